"""The list of studies, a study's overview, and its refits."""

from fastapi import Request, Response

from app.api.routing import Ctx, InPath, Who
from app.console.links import study_link
from app.console.rendering import fragment, page, redirect
from app.console.routing import Offset, Viewed, console_router
from app.services.models.refits import RefitRequest, get_refit, list_refits, request_refit
from app.services.models.versions import summary_of
from app.services.monitoring.sites import site_statuses
from app.services.monitoring.studies import study_health
from app.services.paging import Paging
from app.services.review.trail import EventFilter, list_events
from app.services.studies.definitions import list_studies

STUDIES_A_PAGE = 20
RECENT_EVENTS = 8

router = console_router()


@router.get("")
def studies_page(request: Request, context: Ctx, caller: Who, offset: Offset = 0) -> Response:
    studies = list_studies(context, caller, Paging(limit=STUDIES_A_PAGE, offset=offset))
    readable = [each.study for each in studies.items if caller.has_role("read", each.study)]
    health = {name: study_health(context, caller, name) for name in readable}
    return page(request, "studies.html", studies=studies, health=health)


@router.get("/studies/{study}")
def overview_page(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    manages = caller.has_role("manage", view.study)
    latest = list_refits(context, caller, view.study, Paging(limit=1)).items if manages else []
    return page(
        request,
        "overview.html",
        study=view,
        # Asking by id also ends a refit whose worker has died.
        refit=get_refit(context, caller, latest[0].id) if latest else None,
        health=study_health(context, caller, view.study),
        maturity=summary_of(context, caller, view.study).maturity,
        flagged=sum(status == "flagged" for status in site_statuses(context, caller, view.study).values()),
        events=list_events(context, caller, view.study, EventFilter(limit=RECENT_EVENTS)).items,
    )


@router.post("/studies/{study}/refit")
def start_refit(context: Ctx, caller: Who, study: InPath) -> Response:
    request_refit(context, caller, RefitRequest(study=study))
    return redirect(study_link(study))


@router.get("/refits/{id}")
def refit_progress(request: Request, context: Ctx, caller: Who, id: InPath) -> Response:
    refit = get_refit(context, caller, id)
    health = None if refit.under_way else study_health(context, caller, refit.study)
    return fragment(request, "_progress.html", refit=refit, health=health)
