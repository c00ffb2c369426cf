"""API keys, of which only a digest is kept."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, insert_new
from app.store.engine.prepared import Prepared
from app.store.schema.tables import keys, now

_ACTIVE = sa.select(*keys.c["id", "name", "role", "studies", "sites", "expires_at"])
_BY_DIGEST = Prepared(_ACTIVE.where(keys.c.digest == sa.bindparam("digest"), keys.c.revoked_at.is_(None)))


def find_unrevoked(connection: sa.Connection, digest: str) -> Sequence[Any] | None:
    """The id, name, role, studies, sites and expiry of the key."""
    return next(iter(_BY_DIGEST.rows(connection, {"digest": digest})), None)


def find_active(connection: sa.Connection, digest: str) -> Sequence[Any] | None:
    """The id, name, role and studies of the key, unless it is unknown, revoked or expired."""
    row = find_unrevoked(connection, digest)
    return row[:4] if row and (row[5] is None or row[5] > now()) else None


def find(connection: sa.Connection, key_id: str) -> Row | None:
    return connection.execute(sa.select(keys).where(keys.c.id == key_id)).first()


def every(connection: sa.Connection) -> Sequence[Row]:
    return connection.execute(sa.select(keys).order_by(keys.c.created_at, keys.c.id)).all()


def add(
    connection: sa.Connection,
    key_id: str,
    digest: str,
    name: str,
    role: str,
    studies: list[str],
    **limits: Any,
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
    return connection.execute(insert_new(connection, keys).values(row | limits).returning(keys)).first()


def revoke(connection: sa.Connection, key_id: str) -> Row:
    statement = sa.update(keys).where(keys.c.id == key_id).values(revoked_at=now())
    return connection.execute(statement.returning(keys)).one()
