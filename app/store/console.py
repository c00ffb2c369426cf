"""Console sessions, and uploads that await confirmation."""

from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row
from app.store.schema.access import people
from app.store.schema.console import sessions, staged_loads
from app.store.schema.tables import keys, now


def add_session(connection: sa.Connection, **row: Any) -> None:
    connection.execute(sa.insert(sessions).values(row))


def key_of_session(connection: sa.Connection, digest: str) -> Row | None:
    """The key behind a session, unless either has expired or the key was revoked."""
    query = sa.select(keys).join(sessions).where(sessions.c.digest == digest)
    query = query.where(keys.c.expires_at.is_(None) | (keys.c.expires_at > now()))
    return connection.execute(query.where(sessions.c.expires_at > now(), keys.c.revoked_at.is_(None))).first()


def person_of_session(connection: sa.Connection, digest: str) -> Row | None:
    query = sa.select(people).join(sessions, sessions.c.person_id == people.c.id)
    return connection.execute(query.where(sessions.c.digest == digest, sessions.c.expires_at > now())).first()


def remove_session(connection: sa.Connection, digest: str) -> None:
    connection.execute(sa.delete(sessions).filter_by(digest=digest))


def add_staged(connection: sa.Connection, **row: Any) -> None:
    connection.execute(sa.insert(staged_loads).values(row))


def find_staged(connection: sa.Connection, staged_id: str, study_id: int, key_id: str) -> Row | None:
    query = sa.select(staged_loads).filter_by(id=staged_id, study_id=study_id, key_id=key_id)
    return connection.execute(query.where(staged_loads.c.expires_at > now())).first()


def remove_staged(connection: sa.Connection, staged_id: str, study_id: int, key_id: str) -> None:
    connection.execute(sa.delete(staged_loads).filter_by(id=staged_id, study_id=study_id, key_id=key_id))


def remove_expired(connection: sa.Connection) -> None:
    for table in (sessions, staged_loads):
        connection.execute(sa.delete(table).where(table.c.expires_at <= now()))
