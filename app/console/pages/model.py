"""A study's model: its classes, calibration, diagnostics and versions."""

from typing import Annotated

from fastapi import Form, Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.links import study_link
from app.console.plots.classes import class_plots
from app.console.rendering import done, page
from app.console.routing import Managed, Offset, console_router
from app.services.models.refits import list_refits
from app.services.models.versions import get_version, list_versions, roll_back
from app.services.paging import Paging

VERSIONS_A_PAGE = 10
RECENT_REFITS = 5

router = console_router()


@router.get("/studies/{study}/model")
def model_page(
    request: Request, context: Ctx, caller: Who, view: Managed, version: int | None = None, offset: Offset = 0
) -> Response:
    number = view.model_version if version is None else version
    shown = None if number is None else get_version(context, caller, view.study, number)
    return page(
        request,
        "model.html",
        study=view,
        shown=shown,
        curves=class_plots(shown.diagnostics["clustering"]) if shown else {},
        versions=list_versions(context, caller, view.study, Paging(limit=VERSIONS_A_PAGE, offset=offset)),
        refits=list_refits(context, caller, view.study, Paging(limit=RECENT_REFITS)).items,
    )


@router.post("/studies/{study}/rollback")
def put_in_service(
    request: Request, context: Ctx, caller: Who, study: InPath, version: Annotated[int, Form()]
) -> Response:
    roll_back(context, caller, study, version)
    return done(request, study_link(study, "model"), f"Version {version} is now in service.")
