from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.paging import Page
from app.services.review import actions, alerts, matches
from app.services.review.actions import BulkReview, Remark, Resolution
from app.services.review.alerts import AlertChoice, AlertFilter, Queue
from app.services.review.matches import Matches
from app.services.review.views import Alert
from app.services.screening import sweep
from app.services.screening.sweep import QueuedSweep

router = keyed_router("Alerts")
_NO_REMARK = Remark()


@router.get("/studies/{study}/alerts")
def list_alerts(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[AlertFilter, Query()]
) -> Page[Alert]:
    """Alerts, the likeliest errors first. Role: read."""
    return alerts.list_alerts(context, caller, study, wanted)


@router.get("/studies/{study}/alerts/summary")
def sum_up_queue(context: Ctx, caller: Who, study: InPath, wanted: Annotated[AlertChoice, Query()]) -> Queue:
    """How many errors to expect, how reviews have turned out, and what is unchecked. Role: read."""
    return alerts.sum_up_queue(context, caller, study, wanted)


@router.post("/studies/{study}/alerts/review")
def review_alerts(context: Ctx, caller: Who, study: InPath, bulk: BulkReview) -> Page[Alert]:
    """Take the same step on many alerts, all or nothing. Role: review."""
    reviewed = actions.review_alerts(context, caller, study, bulk)
    return Page(items=reviewed, total=len(reviewed), limit=actions.MAX_AT_ONCE, offset=0)


@router.post("/studies/{study}/sweep", status_code=202)
def request_sweep(context: Ctx, caller: Who, study: InPath) -> QueuedSweep:
    """Have every stored visit checked by the model in service. Role: manage."""
    return sweep.request_sweep(context, caller, study)


@router.get("/alerts/{id}")
def get_alert(context: Ctx, caller: Who, id: InPath) -> Alert:
    """Role: read."""
    return alerts.get_alert(context, caller, id)


@router.get("/alerts/{id}/matches")
def alert_matches(context: Ctx, caller: Who, id: InPath) -> Matches:
    """The other subject at the site whom the visit's values clearly fit, if any. Role: read."""
    return matches.alert_matches(context, caller, id)


@router.post("/alerts/{id}/resolve")
def resolve_alert(context: Ctx, caller: Who, id: InPath, resolution: Resolution) -> Alert:
    """Close an alert. A confirmed error leaves training data and histories until corrected. Role: review."""
    return actions.resolve_alert(context, caller, id, resolution)


@router.post("/alerts/{id}/query")
def query_alert(context: Ctx, caller: Who, id: InPath, remark: Remark = _NO_REMARK) -> Alert:
    """Record that the site has been asked. It will not now close without your seeing it. Role: review."""
    return actions.review_alert(context, caller, id, "query", remark)


@router.post("/alerts/{id}/dismiss")
def dismiss_alert(context: Ctx, caller: Who, id: InPath, remark: Remark = _NO_REMARK) -> Alert:
    """Close an alert as not worth a query. That says nothing of its values. Role: review."""
    return actions.review_alert(context, caller, id, "dismiss", remark)


@router.post("/alerts/{id}/reopen")
def reopen_alert(context: Ctx, caller: Who, id: InPath, remark: Remark = _NO_REMARK) -> Alert:
    """Put an alert back in the queue, undoing any ruling on its values. Role: review."""
    return actions.review_alert(context, caller, id, "reopen", remark)


@router.post("/alerts/{id}/acknowledge")
def acknowledge_alert(context: Ctx, caller: Who, id: InPath, remark: Remark = _NO_REMARK) -> Alert:
    """Record that you have seen what happened to a queried alert. Role: review."""
    return actions.review_alert(context, caller, id, "acknowledge", remark)
