"""News for other systems."""

from typing import Any, Literal

from sqlalchemy import Connection

from app.store import outbox
from app.store.studies import Study

Topic = Literal["alert.opened", "site.flagged"]


def announce(
    connection: Connection, study: Study, topic: Topic, payload: dict[str, Any], dedupe_key: str
) -> None:
    """Call this in the transaction that makes the news true, so that neither exists without the other."""
    outbox.enqueue(connection, study.id, topic, {"study": study.name, **payload}, f"{topic}:{dedupe_key}")
