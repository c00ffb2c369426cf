"""Work for other systems, committed with the change that causes it and delivered later."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa

from app.store.engine.database import Row, insert_new, page
from app.store.schema.outbox import destinations, outbox
from app.store.schema.tables import now, studies

Kind = Literal["redcap.record", "redcap.pull", "alert.opened", "alert.closed", "site.flagged"]
Status = Literal["pending", "done", "failed"]

_WITH_DESTINATION = outbox.join(destinations, destinations.c.id == outbox.c.destination_id)


def _due_now() -> dict[str, Any]:
    return {"status": "pending", "failures": 0, "queued_at": now(), "next_attempt_at": now()}


def add(
    connection: sa.Connection,
    destination_id: str,
    kind: Kind,
    about: Iterable[str],
    payload: dict[str, Any] | None = None,
) -> None:
    """Add a pending entry about each thing that has none yet."""
    entry: dict[str, Any] = {"destination_id": destination_id, "kind": kind, "payload": payload or {}}
    entry |= {"urgent": False, "version": 0}
    if rows := [entry | _due_now() | {"about": each} for each in about]:
        connection.execute(insert_new(connection, outbox), rows)


def demand(
    connection: sa.Connection, destination_id: str, kind: Kind, about: str, *, urgent: bool = True
) -> None:
    """Have this entry done afresh even if an attempt is under way and, if urgent, ahead of routine work."""
    add(connection, destination_id, kind, [about])
    statement = sa.update(outbox).filter_by(destination_id=destination_id, kind=kind, about=about)
    first = urgent or outbox.c.urgent & (outbox.c.status == "pending")
    connection.execute(statement.values(urgent=first, version=outbox.c.version + 1, **_due_now()))


def repeat(connection: sa.Connection, destination_id: str, kind: Kind, about: Sequence[str]) -> None:
    """Have these entries done once more. One that is pending keeps its turn and its back-off."""
    add(connection, destination_id, kind, about)
    statement = sa.update(outbox).filter_by(destination_id=destination_id, kind=kind)
    statement = statement.where(outbox.c.about.in_(about), outbox.c.status != "pending")
    connection.execute(statement.values(urgent=False, **_due_now()))


def retry(connection: sa.Connection, destination_id: str, entry_id: int | None = None) -> int:
    """Make one entry, or all that are not done, due now. Says how many there were."""
    chosen = outbox.c.status != "done" if entry_id is None else outbox.c.id == entry_id
    statement = sa.update(outbox).filter_by(destination_id=destination_id).where(chosen)
    return connection.execute(statement.values(version=outbox.c.version + 1, **_due_now())).rowcount


def due(connection: sa.Connection, destination_id: str, limit: int) -> Sequence[Row]:
    query = sa.select(outbox).filter_by(destination_id=destination_id, status="pending")
    query = query.where(outbox.c.next_attempt_at <= now()).limit(limit)
    return connection.execute(
        query.order_by(outbox.c.urgent.desc(), outbox.c.next_attempt_at, outbox.c.id)
    ).all()


def settle(connection: sa.Connection, entry: Row, **outcome: Any) -> None:
    """Record how an attempt ended, unless the entry was asked for again meanwhile."""
    connection.execute(sa.update(outbox).filter_by(id=entry.id, version=entry.version).values(outcome))


def search(
    connection: sa.Connection,
    study_id: int,
    limit: int,
    offset: int,
    *,
    status: Status | None,
    kind: Kind | None,
    about: str | None,
) -> tuple[Sequence[Row], int]:
    """Those with an error first, then the newest."""
    wanted = {outbox.c.status: status, outbox.c.kind: kind, outbox.c.about: about}
    query = sa.select(outbox).select_from(_WITH_DESTINATION).where(destinations.c.study_id == study_id)
    query = query.where(*(column == value for column, value in wanted.items() if value is not None))
    order = (outbox.c.last_error.is_(None), outbox.c.queued_at.desc(), outbox.c.id.desc())
    return page(connection, query.order_by(*order), limit, offset)


def error_totals(connection: sa.Connection) -> Sequence[Row]:
    """(study, status, count) of the entries whose last attempt failed."""
    query = sa.select(studies.c.name, outbox.c.status, sa.func.count())
    query = query.select_from(_WITH_DESTINATION.join(studies)).where(outbox.c.last_error.is_not(None))
    return connection.execute(query.group_by(studies.c.name, outbox.c.status)).all()


def forget_done(connection: sa.Connection, before: datetime) -> None:
    connection.execute(sa.delete(outbox).where(outbox.c.status == "done", outbox.c.succeeded_at < before))
