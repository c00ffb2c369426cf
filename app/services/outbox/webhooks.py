"""Webhooks, signed as the Standard Webhooks specification describes."""

import base64
import hmac
import secrets
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

import httpx
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json
from sqlalchemy import Connection

from app.fields import Input, Name
from app.services.access.callers import WORKER, Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.outbox.encryption import decrypt, encrypt
from app.services.outbox.holds import Lane
from app.services.outbox.http import Address, Failure, Outage, post
from app.services.paging import Page, Paging
from app.store import audit, destinations, outbox, studies
from app.store.engine.database import Row
from app.store.schema.tables import now
from app.store.studies import Study

Topic = Literal["alert.opened", "alert.closed", "site.flagged"]
MAX_PER_STUDY = 10
SECRET_PREFIX = "whsec_"
# Each of these answers doubles the gap between calls, and each success narrows it until it is gone.
OVERLOADED = (429, 502, 504)
FIRST_GAP_SECONDS, MAX_GAP_SECONDS, LEAST_GAP_SECONDS = 1.0, 60.0, 0.2
NARROWING = 0.8
GONE = "The receiver answered 410, so this webhook is disabled. Enable it again or remove it."


class WebhookRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "Query tool", "url": "https://hooks.invalid/visitscreen"}]}
    )

    name: Name = "unnamed"
    url: Address
    events: list[Topic] = Field(default=["alert.opened", "site.flagged"], min_length=1, max_length=10)


class Webhook(BaseModel):
    id: str
    name: str
    origin: str = Field(description="The address without its path and query, which may hold a secret")
    events: list[Topic]
    created_at: datetime
    disabled_at: datetime | None = Field(
        default=None, description="When the receiver answered 410. Nothing is sent until it is enabled again"
    )


class NewWebhook(Webhook):
    secret: str = Field(description="Signs each delivery. Shown this once")


def create_webhook(context: Context, caller: Caller, name: str, request: WebhookRequest) -> NewWebhook:
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "admin").id)
        if len(destinations.of_study(connection, study.id, "webhook")) >= MAX_PER_STUDY:
            raise Conflict(f"The study has {MAX_PER_STUDY} webhooks, the limit. Remove one first.")
        options = request.model_dump(exclude={"url"}) | {"origin": _origin(request.url)}
        url, stored = (encrypt(connection, context.settings, text) for text in (request.url, secret))
        row = destinations.add(connection, study.id, "webhook", url=url, secret=stored, options=options)
        shown = _view(row).model_dump(exclude={"disabled_at"})
        audit.record(connection, study.id, caller.key_id, "webhook.created", **shown)
    return NewWebhook(secret=secret, **shown)


def list_webhooks(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Webhook]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "admin")
        return paging.cut([_view(row) for row in destinations.of_study(connection, study.id, "webhook")])


def remove_webhook(context: Context, caller: Caller, name: str, webhook_id: str) -> Webhook:
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "admin").id)
        row = _find(connection, study, webhook_id)
        destinations.remove(connection, row.id)
        audit.record(connection, study.id, caller.key_id, "webhook.removed", id=row.id)
    return _view(row)


def enable_webhook(context: Context, caller: Caller, name: str, webhook_id: str) -> Webhook:
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "admin").id)
        row = _find(connection, study, webhook_id)
        if _is_disabled(row):
            destinations.resume(connection, row.id)
            row = destinations.update(connection, row.id, state={}, revision=row.revision + 1)
            audit.record(connection, study.id, caller.key_id, "webhook.enabled", id=row.id)
    return _view(row)


def announce(connection: Connection, study: Study, topic: Topic, data: dict[str, Any], news_id: str) -> None:
    """Call this in the transaction that makes the news true, so that neither exists without the other."""
    for webhook in destinations.of_study(connection, study.id, "webhook"):
        if topic in webhook.options["events"] and not _is_disabled(webhook):
            news = {"type": topic, "timestamp": now().isoformat(), "data": {"study": study.name, **data}}
            outbox.add(connection, webhook.id, topic, [news_id], news)


def deliver(lane: Lane, due: Sequence[Row]) -> None:
    """Send the first piece of news that is due."""
    entry, webhook = due[0], lane.destination
    gap = webhook.state.get("gap_seconds", 0)
    with lane.attempt([entry]):
        lane.hold()
        if _is_disabled(webhook):
            raise Failure(GONE)
        body, settings = to_json(entry.payload), lane.context.settings
        headers = _headers(decrypt(settings, webhook.secret), entry.about, body)
        reply = post(settings, decrypt(settings, webhook.url), body, headers, read=False)
        if reply.status == 410:
            _disable(lane)
            raise Failure(GONE)
        wait = reply.retry_after
        if reply.status in OVERLOADED:
            gap = min(max(2 * gap, FIRST_GAP_SECONDS), MAX_GAP_SECONDS)
            lane.remember(gap_seconds=gap)
            wait = max(wait, timedelta(seconds=gap))
        if not 200 <= reply.status < 300:
            raise Outage(f"The receiver answered {reply.status}.", retry_after=wait)
        lane.succeed(entry)
        if gap:
            narrower = gap * NARROWING if gap > LEAST_GAP_SECONDS else 0
            state = webhook.state | {"gap_seconds": narrower}
            lane.hold(state=state, paused_until=now() + timedelta(seconds=gap))


def _disable(lane: Lane) -> None:
    webhook = lane.destination
    lane.remember(disabled_at=now().isoformat())
    with lane.context.database.write() as connection:
        audit.record(connection, webhook.study_id, WORKER.key_id, "webhook.disabled", id=webhook.id)


def _is_disabled(webhook: Row) -> bool:
    return "disabled_at" in webhook.state


def _find(connection: Connection, study: Study, webhook_id: str) -> Row:
    for row in destinations.of_study(connection, study.id, "webhook"):
        if row.id == webhook_id:
            return row
    raise NotFound(f"The study has no webhook {webhook_id!r}.")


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


def _origin(address: str) -> str:
    url = httpx.URL(address)
    return f"{url.scheme}://{url.netloc.decode()}"


def _view(row: Row) -> Webhook:
    disabled_at = row.state.get("disabled_at")
    return Webhook(id=row.id, created_at=row.created_at, disabled_at=disabled_at, **row.options)
