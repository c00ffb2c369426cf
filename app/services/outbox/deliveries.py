"""The state of a study's outbox, and retrying what has failed."""

from datetime import datetime

from pydantic import BaseModel, Field

from app.fields import Name
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import NotFound
from app.services.paging import Page, Paging
from app.store import audit, destinations, outbox, studies
from app.store.engine.database import Row


class Delivery(BaseModel):
    id: int
    destination_id: str = Field(description="The id of the webhook or the REDCap connection")
    kind: outbox.Kind
    about: str = Field(description="The REDCap record, or the `webhook-id`")
    status: outbox.Status
    failures: int = Field(description="Failed attempts in a row")
    last_error: str | None = Field(description="Null once an attempt succeeds")
    queued_at: datetime
    next_attempt_at: datetime | None
    succeeded_at: datetime | None


class DeliveryFilter(Paging):
    status: outbox.Status | None = None
    kind: outbox.Kind | None = None
    about: Name | None = None


class Retried(BaseModel):
    queued: int


def list_deliveries(context: Context, caller: Caller, name: str, wanted: DeliveryFilter) -> Page[Delivery]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        rows, total = outbox.search(connection, study.id, **wanted.model_dump())
    return wanted.wrap(map(_view, rows), total)


def retry_deliveries(context: Context, caller: Caller, name: str, delivery_id: int | None) -> Retried:
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "manage").id)
        queued = 0
        for kind in ("redcap", "webhook"):
            for destination in destinations.of_study(connection, study.id, kind):
                destinations.resume(connection, destination.id)
                queued += outbox.retry(connection, destination.id, delivery_id)
        if delivery_id is not None and not queued:
            raise NotFound(f"The study has no delivery {delivery_id}.")
        audit.record(connection, study.id, caller.key_id, "deliveries.retried", id=delivery_id, queued=queued)
    return Retried(queued=queued)


def _view(row: Row) -> Delivery:
    next_attempt = row.next_attempt_at if row.status == "pending" else None
    return Delivery.model_validate(row._asdict() | {"next_attempt_at": next_attempt})
