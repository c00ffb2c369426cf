"""The alert queue."""

from typing import Annotated

from fastapi import Form, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from app.api.routes.queries import export_queries
from app.api.routing import Ctx, InPath, Who
from app.console.links import within_console
from app.console.pages.sites import every_site
from app.console.phrases import ALERT_STATUSES
from app.console.rendering import done, fragment, page
from app.console.routing import Managed, console_router
from app.services.errors import Invalid
from app.services.review.actions import Resolution, resolve_alert
from app.services.review.alerts import AlertFilter, list_alerts
from app.services.review.queries import QueryFilter
from app.services.studies.definitions import get_study

ALERTS_A_PAGE = 25

router = console_router()


class ResolutionForm(BaseModel):
    status: str
    verdict_id: str
    comment: str = ""
    endpoints: list[str] = []
    back: str = ""
    in_place: bool = False  # the script wants the closed alert, not a new page


@router.get("/studies/{study}/alerts")
def alerts_page(request: Request, context: Ctx, caller: Who, view: Managed) -> Response:
    chosen = {name: value for name, value in request.query_params.items() if value}
    try:
        wanted = AlertFilter.model_validate(chosen | {"limit": ALERTS_A_PAGE})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error
    return page(
        request,
        "alerts.html",
        study=view,
        alerts=list_alerts(context, caller, view.study, wanted),
        wanted=wanted,
        filtered=wanted.model_dump(exclude={"limit"}) != AlertFilter().model_dump(exclude={"limit"}),
        sites=sorted(site.site for site in every_site(context, caller, view.study)),
    )


@router.get("/studies/{study}/queries")
def download_queries(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[QueryFilter, Query()]
) -> Response:
    return export_queries(context, caller, study, wanted)


@router.post("/alerts/{id}/resolve")
def resolve(
    request: Request, context: Ctx, caller: Who, id: InPath, form: Annotated[ResolutionForm, Form()]
) -> Response:
    if form.status == "confirmed_error" and not form.endpoints:
        raise Invalid("Tick the values that are wrong.")
    given = {
        "comment": form.comment.replace("\r\n", "\n").strip() or None,
        "endpoints": form.endpoints or None,
    }
    try:
        resolution = Resolution.model_validate(form.model_dump(include={"status", "verdict_id"}) | given)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error
    alert = resolve_alert(context, caller, id, resolution)
    if form.in_place:
        study = get_study(context, caller, alert.study)
        return fragment(request, "_alert.html", alert=alert, study=study)
    notice = f"The alert on subject {alert.subject} is closed: {ALERT_STATUSES[alert.status].lower()}."
    return done(request, within_console(form.back), notice)
