"""The alert queue."""

from typing import Annotated, Any

from fastapi import Form, Query, Request, Response
from pydantic import BaseModel

from app.api.routes.queries import export_queries
from app.api.routing import Ctx, InPath, Who
from app.console.cards import alert_cards
from app.console.forms import checked
from app.console.links import study_link, within_console
from app.console.phrases import ALERT_STATUSES, count
from app.console.rendering import done, fragment, page
from app.console.routing import Viewed, console_router
from app.services.errors import Invalid
from app.services.monitoring.sites import site_statuses
from app.services.review.actions import Action, BulkReview, Remark, review_alert, review_alerts
from app.services.review.alerts import AlertFilter, get_alert, list_alerts, query_threshold, sum_up_queue
from app.services.review.matches import alert_matches
from app.services.review.queries import QueryFilter
from app.services.screening.sweep import request_sweep
from app.services.studies.definitions import get_study

ALERTS_A_PAGE = 25
# Asking for any of these shows alerts of every chance.
_BEYOND_THE_DEFAULT = {"status", "subject", "search", "min_error_probability", "below_error_probability"}

router = console_router()


class ResolutionForm(BaseModel):
    status: Action
    verdict_id: str
    comment: str = ""
    endpoints: list[str] = []
    every_value: bool = False
    back: str = ""
    in_place: bool = False  # the script wants the alert, not a new page


class BulkForm(BaseModel):
    step: Action
    chosen: list[str] = []  # each is an alert's id and its verdict's, with a colon between
    comment: str = ""
    back: str = ""


@router.get("/studies/{study}/alerts")
def alerts_page(request: Request, context: Ctx, caller: Who, view: Viewed) -> Response:
    chosen: dict[str, Any] = {name: value for name, value in request.query_params.items() if value}
    worth_a_query = {"min_error_probability": query_threshold(view)}
    default = worth_a_query if _BEYOND_THE_DEFAULT.isdisjoint(chosen) else {}
    wanted = checked(AlertFilter, chosen | default | {"limit": ALERTS_A_PAGE})
    alerts = list_alerts(context, caller, view.study, wanted)
    queue = sum_up_queue(context, caller, view.study, wanted)
    return page(
        request,
        "alerts.html",
        study=view,
        alerts=alerts,
        cards=alert_cards(context, caller, view, alerts.items),
        queue=queue,
        wanted=wanted,
        choice=wanted.model_dump(exclude={"limit", "offset"}),
        among=wanted.model_dump(include={"site", "subject", "search", "source"}, exclude_none=True),
        filtered=wanted.model_dump(exclude_defaults=True, exclude={"limit", "offset"}) != worth_a_query,
        sites=sorted({*queue.sites, *site_statuses(context, caller, view.study)}),
    )


@router.get("/alerts/{id}/matches")
def matches_page(request: Request, context: Ctx, caller: Who, id: InPath) -> Response:
    alert = get_alert(context, caller, id)
    study, matches = get_study(context, caller, alert.study), alert_matches(context, caller, id)
    return page(request, "matches.html", study=study, alert=alert, matches=matches)


@router.get("/studies/{study}/queries")
def download_queries(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[QueryFilter, Query()]
) -> Response:
    return export_queries(context, caller, study, wanted)


@router.post("/alerts/{id}/resolve")
def resolve(
    request: Request, context: Ctx, caller: Who, id: InPath, form: Annotated[ResolutionForm, Form()]
) -> Response:
    wrong = list(get_alert(context, caller, id).endpoints) if form.every_value else form.endpoints
    if form.status == "confirmed_error" and not wrong and get_alert(context, caller, id).suspects:
        raise Invalid("Tick the values that are wrong.")
    remark = checked(Remark, {"verdict_id": form.verdict_id, "comment": _comment(form.comment)})
    alert = review_alert(context, caller, id, form.status, remark, wrong)
    if form.in_place:
        study = get_study(context, caller, alert.study)
        cards = alert_cards(context, caller, study, [alert])
        return fragment(request, "_alert.html", alert=alert, study=study, cards=cards)
    state = "closed:" if alert.resolved_at else "now"
    notice = f"The alert on subject {alert.subject} is {state} {ALERT_STATUSES[alert.status].lower()}."
    return done(request, within_console(form.back), notice)


@router.post("/studies/{study}/alerts")
def review_together(
    request: Request, context: Ctx, caller: Who, study: InPath, form: Annotated[BulkForm, Form()]
) -> Response:
    if not form.chosen:
        raise Invalid("Tick the alerts first.")
    seen = dict(each.partition(":")[::2] for each in form.chosen)
    fields = {
        "action": form.step,
        "alerts": list(seen),
        "verdict_ids": seen,
        "comment": _comment(form.comment),
    }
    reviewed = review_alerts(context, caller, study, checked(BulkReview, fields))
    return done(request, within_console(form.back), f"Updated {count(len(reviewed), 'alert')}.")


@router.post("/studies/{study}/sweep")
def check_stored_visits(request: Request, context: Ctx, caller: Who, study: InPath) -> Response:
    request_sweep(context, caller, study)
    return done(
        request, study_link(study, "alerts"), "The stored visits are being checked. Reload in a moment."
    )


def _comment(text: str) -> str | None:
    return text.replace("\r\n", "\n").strip() or None
