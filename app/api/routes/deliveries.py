from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.outbox import deliveries
from app.services.outbox.deliveries import Delivery, DeliveryFilter, Retried
from app.services.paging import Page

router = keyed_router("Deliveries")


@router.get("/studies/{study}/deliveries")
def list_deliveries(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[DeliveryFilter, Query()]
) -> Page[Delivery]:
    """REDCap pulls and webhook calls, those with an error first. Role: manage."""
    return deliveries.list_deliveries(context, caller, study, wanted)


@router.post("/studies/{study}/deliveries/retry")
def retry_deliveries(
    context: Ctx, caller: Who, study: InPath, id: Annotated[int | None, Query(ge=1, le=2**53)] = None
) -> Retried:
    """Try one delivery again now, or all that are not done, the periodic pull included. Role: manage."""
    return deliveries.retry_deliveries(context, caller, study, id)
