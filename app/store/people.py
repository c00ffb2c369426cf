"""People who have signed in through the provider, and the grants that give them access."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, insert_new
from app.store.schema.access import grants, people, person_names
from app.store.schema.tables import new_id, now


def note_sign_in(connection: sa.Connection, issuer: str, account: str, **claims: Any) -> Row:
    """The person, with what the provider now says of them."""
    known, seen = {"issuer": issuer, "account": account}, claims | {"seen_at": now()}
    is_new = connection.execute(
        insert_new(connection, people).values(id=new_id(), **known, **seen).returning(people.c.id)
    ).first()
    was = connection.execute(sa.select(people).filter_by(**known).with_for_update()).one()
    if is_new or was.name != claims["name"]:
        name = {"person_id": was.id, "since": seen["seen_at"], "name": claims["name"]}
        connection.execute(insert_new(connection, person_names).values(name))
    return connection.execute(sa.update(people).filter_by(id=was.id).values(seen).returning(people)).one()


def find(connection: sa.Connection, person_id: str) -> Row | None:
    return connection.execute(sa.select(people).filter_by(id=person_id)).first()


def every(connection: sa.Connection) -> Sequence[Row]:
    return connection.execute(sa.select(people).order_by(people.c.name, people.c.id)).all()


def add_grant(connection: sa.Connection, **row: Any) -> Row:
    statement = sa.insert(grants).values(id=new_id(), created_at=now(), **row)
    return connection.execute(statement.returning(grants)).one()


def find_grant(connection: sa.Connection, grant_id: str) -> Row | None:
    return connection.execute(sa.select(grants).filter_by(id=grant_id).with_for_update()).first()


def standing_grants(connection: sa.Connection) -> Sequence[Row]:
    query = sa.select(grants).where(grants.c.revoked_at.is_(None))
    return connection.execute(query.order_by(grants.c.created_at)).all()


def revoke_grant(connection: sa.Connection, grant_id: str) -> Row:
    statement = sa.update(grants).filter_by(id=grant_id).values(revoked_at=now())
    return connection.execute(statement.returning(grants)).one()
