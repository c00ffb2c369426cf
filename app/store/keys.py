"""API keys, of which only a digest is kept."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, insert_new
from app.store.engine.prepared import Prepared
from app.store.schema.tables import keys, now

_ACTIVE = sa.select(keys.c.id, keys.c.name, keys.c.role, keys.c.studies).where(keys.c.revoked_at.is_(None))
_BY_DIGEST = Prepared(_ACTIVE.where(keys.c.digest == sa.bindparam("digest")))


def find_active(connection: sa.Connection, digest: str) -> Sequence[Any] | None:
    """The id, name, role and studies of the key, unless it is unknown or revoked."""
    return next(iter(_BY_DIGEST.rows(connection, {"digest": digest})), None)


def find(connection: sa.Connection, key_id: str) -> Row | None:
    return connection.execute(sa.select(keys).where(keys.c.id == key_id)).first()


def every(connection: sa.Connection) -> Sequence[Row]:
    return connection.execute(sa.select(keys).order_by(keys.c.created_at, keys.c.id)).all()


def add(
    connection: sa.Connection, key_id: str, digest: str, name: str, role: str, studies: list[str]
) -> Row | None:
    """The new key's row, or None if that key is already known."""
    row = {
        "id": key_id,
        "digest": digest,
        "name": name,
        "role": role,
        "studies": studies,
        "created_at": now(),
    }
    return connection.execute(insert_new(connection, keys).values(row).returning(keys)).first()


def revoke(connection: sa.Connection, key_id: str) -> Row:
    statement = sa.update(keys).where(keys.c.id == key_id).values(revoked_at=now())
    return connection.execute(statement.returning(keys)).one()
