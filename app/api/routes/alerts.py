from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.paging import Page
from app.services.review import alerts
from app.services.review.alerts import Alert, AlertFilter, Resolution

router = keyed_router("Alerts")


@router.get("/studies/{study}/alerts")
def list_alerts(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[AlertFilter, Query()]
) -> Page[Alert]:
    """Alerts, the likeliest errors first. Role: manage."""
    return alerts.list_alerts(context, caller, study, wanted)


@router.get("/alerts/{id}")
def get_alert(context: Ctx, caller: Who, id: InPath) -> Alert:
    """Role: manage."""
    return alerts.get_alert(context, caller, id)


@router.post("/alerts/{id}/resolve")
def resolve_alert(context: Ctx, caller: Who, id: InPath, resolution: Resolution) -> Alert:
    """Close an alert. A confirmed error leaves training data and histories until corrected. Role: manage."""
    return alerts.resolve_alert(context, caller, id, resolution)
