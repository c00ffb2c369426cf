"""The append-only record of who did what. Visit revisions and verdicts have tables of their own."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, Select, page
from app.store.schema.access import event_scopes, person_names
from app.store.schema.tables import events, keys, now, subjects

# Only alerts' events have one. Postgres cannot look inside JSON that holds a NUL, as a file's text may.
NAMED_USER = sa.case((events.c.action.startswith("alert."), events.c.detail["user"].as_string()))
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


def actor_name(table: sa.Table, at: str = "at") -> sa.ColumnElement[str]:
    """For a table with a `key_id` and a time: the key's name, or the one that the person then had."""
    of_key = sa.select(keys.c.name).where(keys.c.id == table.c.key_id)
    of_person = sa.select(person_names.c.name).where(person_names.c.person_id == table.c.key_id)
    of_person = of_person.where(person_names.c.since <= table.c[at]).order_by(person_names.c.since.desc())
    names = (each.limit(1).correlate(table).scalar_subquery() for each in (of_key, of_person))
    return sa.func.coalesce(*names, table.c.key_id)


def with_names() -> Select:
    """Events, each with `by`: the user that a hook named, or else whoever held the key or the session."""
    by = sa.func.coalesce(NAMED_USER, actor_name(events))
    return sa.select(events, by.label("by"))


def search(
    connection: sa.Connection, study_id: int | None, action: str | None, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    query = sa.select(events).where(events.c.study_id == study_id).order_by(events.c.id.desc())
    if action:
        query = query.where(events.c.action == action)
    return page(connection, query, limit, offset)
