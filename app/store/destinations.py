"""The addresses that admins have configured. One worker thread at a time holds each, under a lease."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Literal

import sqlalchemy as sa

from app.store.engine.database import Row, insert_new
from app.store.schema.outbox import call_slots, destinations, outbox
from app.store.schema.tables import new_id, now, studies

Kind = Literal["redcap", "webhook"]

_OF_STUDY = (
    sa.select(destinations)
    .filter_by(study_id=sa.bindparam("study"), kind=sa.bindparam("wanted"))
    .order_by(destinations.c.created_at)
)
_MOMENT = sa.bindparam("moment", type_=destinations.c.held_until.type)
_UNLOCKED = destinations.c.study_id.in_(sa.select(studies.c.id).where(studies.c.locked_at.is_(None)))
_FREE = (destinations.c.held_until <= _MOMENT) & (destinations.c.paused_until <= _MOMENT) & _UNLOCKED
_WAITING = sa.select(destinations.c.id).where(
    _FREE,
    sa.exists().where(
        outbox.c.destination_id == destinations.c.id,
        outbox.c.status == "pending",
        outbox.c.next_attempt_at <= _MOMENT,
    ),
)


def of_study(connection: sa.Connection, study_id: int, kind: Kind) -> Sequence[Row]:
    return connection.execute(_OF_STUDY, {"study": study_id, "wanted": kind}).all()


def every(connection: sa.Connection, *, hold: bool = False) -> Sequence[Row]:
    query = sa.select(destinations).order_by(destinations.c.id)
    return connection.execute(query.with_for_update() if hold else query).all()


def add(connection: sa.Connection, study_id: int, kind: Kind, **settings: Any) -> Row:
    row = {"id": new_id(), "study_id": study_id, "kind": kind, "revision": 1, "state": {}, "outages": 0}
    row |= dict.fromkeys(("paused_until", "held_until", "created_at"), now())
    return connection.execute(sa.insert(destinations).values(row | settings).returning(destinations)).one()


def update(connection: sa.Connection, destination_id: str, **change: Any) -> Row:
    statement = sa.update(destinations).filter_by(id=destination_id).values(change)
    return connection.execute(statement.returning(destinations)).one()


def resume(connection: sa.Connection, destination_id: str) -> None:
    statement = sa.update(destinations).filter_by(id=destination_id)
    connection.execute(statement.values(outages=0, paused_until=now()))


def remove(connection: sa.Connection, destination_id: str) -> None:
    connection.execute(sa.delete(destinations).filter_by(id=destination_id))
    connection.execute(sa.delete(outbox).filter_by(destination_id=destination_id))


def waiting(connection: sa.Connection) -> Sequence[str]:
    """Those with work due that are not held, paused or of a locked study."""
    return connection.scalars(_WAITING, {"moment": now()}).all()


def take(connection: sa.Connection, destination_id: str, lease: timedelta) -> Row | None:
    """The destination, or None if another thread has taken it."""
    statement = sa.update(destinations).where(destinations.c.id == destination_id, _FREE)
    statement = statement.values(holder=new_id(), held_until=now() + lease)
    return connection.execute(statement.returning(destinations), {"moment": now()}).first()


def renew(connection: sa.Connection, held: Row, lease: timedelta, **change: Any) -> Row | None:
    """The destination, or None if it has since been taken over, configured anew, removed or locked."""
    statement = sa.update(destinations).filter_by(id=held.id, holder=held.holder, revision=held.revision)
    statement = statement.where(_UNLOCKED).values(held_until=now() + lease, **change)
    return connection.execute(statement.returning(destinations)).first()


def release(connection: sa.Connection, held: Row) -> None:
    statement = sa.update(destinations).filter_by(id=held.id, holder=held.holder)
    connection.execute(statement.values(holder=None, held_until=now()))


def book_call(connection: sa.Connection, host: str, gap: float, earliest: float) -> float:
    """When to call this host: `gap` seconds after the last call booked, and not before `earliest`."""
    connection.execute(insert_new(connection, call_slots).values(host=host, last_slot=0))
    following = call_slots.c.last_slot + gap
    slot = sa.case((following > earliest, following), else_=earliest)
    statement = sa.update(call_slots).filter_by(host=host).values(last_slot=slot)
    return connection.execute(statement.returning(call_slots.c.last_slot)).scalar_one()
