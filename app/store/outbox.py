"""Work for other systems, committed with the change that causes it and delivered later."""

from typing import Any

import sqlalchemy as sa

from app.store.database import insert_new
from app.store.tables import now, outbox


def enqueue(
    connection: sa.Connection,
    study_id: int,
    kind: str,
    payload: dict[str, Any],
    dedupe_key: str | None = None,
) -> None:
    """Add a pending entry, unless one with this `dedupe_key` exists."""
    row = {"study_id": study_id, "kind": kind, "payload": payload, "dedupe_key": dedupe_key}
    state = {"status": "pending", "attempts": 0, "next_attempt_at": now(), "created_at": now()}
    connection.execute(insert_new(connection, outbox), row | state)
