"""The append-only record of who did what. Visit revisions and verdicts have tables of their own."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.schema.access import event_scopes
from app.store.schema.tables import events, now, subjects

_INSERT = sa.insert(events).returning(events.c.id)
_INSERT_SCOPE = sa.insert(event_scopes)
_SUBJECT = sa.select(subjects.c.id).filter_by(study_id=sa.bindparam("study"), name=sa.bindparam("subject"))


def record(
    connection: sa.Connection, study_id: int | None, key_id: str, action: str, /, **detail: Any
) -> None:
    """A `subject`, a `site` or, with no study, `studies` in the detail says whom the event concerns."""
    row = {"study_id": study_id, "key_id": key_id, "action": action, "detail": detail, "at": now()}
    event_id = connection.execute(_INSERT, row).scalar_one()
    scopes: list[dict[str, Any]] = []
    if study_id is None:
        scopes = [{"study": study} for study in dict.fromkeys(detail.get("studies", ()))]
    elif "subject" in detail:
        scopes = [
            {"subject_id": connection.scalar(_SUBJECT, {"study": study_id, "subject": detail["subject"]})}
        ]
    elif "site" in detail:
        scopes = [{"site": detail["site"]}]
    if scopes:
        connection.execute(_INSERT_SCOPE, [scope | {"event_id": event_id} for scope in scopes])


def search(
    connection: sa.Connection, study_id: int | None, action: str | None, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    query = sa.select(events).where(events.c.study_id == study_id).order_by(events.c.id.desc())
    if action:
        query = query.where(events.c.action == action)
    return page(connection, query, limit, offset)
