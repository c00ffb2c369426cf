"""A study's model: its classes, calibration, diagnostics and versions."""

from typing import Annotated, Any

from fastapi import Form, Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.groups import Group, endpoint_groups, group_holding
from app.console.links import study_link
from app.console.plots.classes import class_plots
from app.console.rendering import done, page
from app.console.routing import Managed, Offset, console_router
from app.definition import Endpoint
from app.services.models.refits import list_refits
from app.services.models.versions import get_version, list_versions, roll_back
from app.services.paging import Paging
from app.services.studies.definitions import StudyView

VERSIONS_A_PAGE = 10
RECENT_REFITS = 5

router = console_router()


@router.get("/studies/{study}/model")
def model_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Managed,
    version: int | None = None,
    offset: Offset = 0,
    show: str = "",
) -> Response:
    number = view.model_version if version is None else version
    shown = None if number is None else get_version(context, caller, view.study, number)
    groups = _plotted_groups(view, shown.diagnostics) if shown else [Group(None, [])]
    chosen = group_holding(groups, show) or groups[0]
    return page(
        request,
        "model.html",
        study=view,
        shown=shown,
        groups=groups,
        chosen=chosen,
        curves=class_plots(shown.diagnostics["clustering"], chosen.names) if shown else {},
        versions=list_versions(context, caller, view.study, Paging(limit=VERSIONS_A_PAGE, offset=offset)),
        refits=list_refits(context, caller, view.study, Paging(limit=RECENT_REFITS)).items,
    )


def _plotted_groups(study: StudyView, diagnostics: dict[str, Any]) -> list[Group]:
    """A version may have endpoints that the study has since dropped."""
    known, names = study.by_name, diagnostics["clustering"]["classes"][0]["trajectories"]
    endpoints = [known.get(name) or Endpoint.model_construct(name=name) for name in names]
    return endpoint_groups(endpoints, diagnostics.get("endpoints", {}))


@router.post("/studies/{study}/rollback")
def put_in_service(
    request: Request, context: Ctx, caller: Who, study: InPath, version: Annotated[int, Form()]
) -> Response:
    roll_back(context, caller, study, version)
    return done(request, study_link(study, "model"), f"Version {version} is now in service.")
