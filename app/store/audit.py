"""The append-only record of who did what. Visit revisions and verdicts have tables of their own."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.schema.tables import events, now

_INSERT = sa.insert(events)


def record(
    connection: sa.Connection, study_id: int | None, key_id: str, action: str, /, **detail: Any
) -> None:
    row = {"study_id": study_id, "key_id": key_id, "action": action, "detail": detail, "at": now()}
    connection.execute(_INSERT, row)


def search(
    connection: sa.Connection, study_id: int | None, action: str | None, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    query = sa.select(events).where(events.c.study_id == study_id).order_by(events.c.id.desc())
    if action:
        query = query.where(events.c.action == action)
    return page(connection, query, limit, offset)
