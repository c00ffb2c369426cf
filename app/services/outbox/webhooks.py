"""Webhooks, signed as the Standard Webhooks specification describes."""

import base64
import hmac
import secrets
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, get_args

import httpx
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json
from sqlalchemy import Connection

from app.fields import Input, Name
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.outbox.holds import Lane
from app.services.outbox.http import Address, Failure, Outage, post
from app.services.paging import Page, Paging
from app.store import audit, destinations, outbox, studies
from app.store.engine.database import Row
from app.store.schema.tables import now
from app.store.studies import Study

Topic = Literal["alert.opened", "site.flagged"]
MAX_PER_STUDY = 10
SECRET_PREFIX = "whsec_"


class WebhookRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "Query tool", "url": "https://hooks.invalid/visitscreen"}]}
    )

    name: Name = "unnamed"
    url: Address
    events: list[Topic] = Field(default=list(get_args(Topic)), min_length=1, max_length=10)


class Webhook(BaseModel):
    id: str
    name: str
    origin: str = Field(description="The address without its path and query, which may hold a secret")
    events: list[Topic]
    created_at: datetime


class NewWebhook(Webhook):
    secret: str = Field(description="Signs each delivery. Shown this once")


def create_webhook(context: Context, caller: Caller, name: str, request: WebhookRequest) -> NewWebhook:
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "admin").id)
        if len(destinations.of_study(connection, study.id, "webhook")) >= MAX_PER_STUDY:
            raise Conflict(f"The study has {MAX_PER_STUDY} webhooks, the limit. Remove one first.")
        options = request.model_dump(exclude={"url"})
        row = destinations.add(
            connection, study.id, "webhook", url=request.url, secret=secret, options=options
        )
        shown = _view(row).model_dump()
        audit.record(connection, study.id, caller.key_id, "webhook.created", **shown)
    return NewWebhook(secret=secret, **shown)


def list_webhooks(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Webhook]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "admin")
        return paging.cut([_view(row) for row in destinations.of_study(connection, study.id, "webhook")])


def remove_webhook(context: Context, caller: Caller, name: str, webhook_id: str) -> Webhook:
    with context.database.write() as connection:
        study = open_study(connection, caller, name, "admin")
        for row in destinations.of_study(connection, study.id, "webhook"):
            if row.id == webhook_id:
                destinations.remove(connection, row.id)
                audit.record(connection, study.id, caller.key_id, "webhook.removed", id=row.id)
                return _view(row)
    raise NotFound(f"The study has no webhook {webhook_id!r}.")


def announce(connection: Connection, study: Study, topic: Topic, data: dict[str, Any], news_id: str) -> None:
    """Call this in the transaction that makes the news true, so that neither exists without the other."""
    for webhook in destinations.of_study(connection, study.id, "webhook"):
        if topic in webhook.options["events"]:
            news = {"type": topic, "timestamp": now().isoformat(), "data": {"study": study.name, **data}}
            outbox.add(connection, webhook.id, topic, [news_id], news)


def deliver(lane: Lane, due: Sequence[Row]) -> None:
    """Send the first piece of news that is due."""
    entry, webhook = due[0], lane.destination
    with lane.attempt([entry]):
        lane.hold()
        body = to_json(entry.payload)
        headers = _headers(webhook.secret, entry.about, body)
        status = post(lane.context.settings, webhook.url, body, headers, read=False).status
        if status == 410:
            raise Failure("The receiver answered 410: it is gone for good. Remove this webhook.")
        if not 200 <= status < 300:
            raise Outage(f"The receiver answered {status}.")
        lane.succeed(entry)


def _headers(secret: str, news_id: str, body: bytes) -> dict[str, str]:
    sent_at = str(int(time.time()))
    key = base64.b64decode(secret.removeprefix(SECRET_PREFIX))
    signature = hmac.digest(key, f"{news_id}.{sent_at}.".encode() + body, "sha256")
    return {
        "Content-Type": "application/json",
        "webhook-id": news_id,
        "webhook-timestamp": sent_at,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def _view(row: Row) -> Webhook:
    url = httpx.URL(row.url)
    origin = f"{url.scheme}://{url.netloc.decode()}"
    return Webhook(id=row.id, origin=origin, created_at=row.created_at, **row.options)
