"""Creating, checking and revoking API keys."""

import hashlib
import secrets
from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from app.fields import Input, Name
from app.services.access.callers import Caller, Role
from app.services.context import Context
from app.services.errors import Forbidden, NotFound, Unauthenticated
from app.services.paging import Page, Paging
from app.store import audit, keys
from app.store.engine.database import Row


class KeyRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "EDC hook", "role": "screen", "studies": ["AD-301"]}]}
    )

    name: Name = "unnamed"
    role: Role
    studies: list[Name] = Field(min_length=1, max_length=1000, description='Study names, or `["*"]` for all')


class KeyView(BaseModel):
    id: str
    name: str
    role: Role
    studies: list[str]
    created_at: datetime
    revoked_at: datetime | None


class NewKey(KeyView):
    key: str = Field(description="Shown this once. Only its hash is stored")


def digest_of(key: str) -> str:
    # Generated keys hold 256 random bits, so a slow hash would add latency and no strength.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def generate_key() -> str:
    return f"vs_{secrets.token_urlsafe(32)}"


def authenticate(context: Context, key: str | None) -> Caller:
    if not key:
        raise Unauthenticated("Send a key in the header `Authorization: Bearer KEY`.")
    with context.database.read() as connection:
        row = keys.find_active(connection, digest_of(key))
    if row is None:
        raise Unauthenticated("This key is unknown or has been revoked.")
    key_id, name, role, studies = row
    return Caller(key_id, name, role, tuple(studies))


def add_key(connection: Connection, by_key_id: str, key: str, request: KeyRequest) -> Row | None:
    row = keys.add(
        connection, secrets.token_hex(6), digest_of(key), request.name, request.role, request.studies
    )
    if row:
        audit.record(connection, None, by_key_id, "key.created", id=row.id, **request.model_dump())
    return row


def create_key(context: Context, caller: Caller, request: KeyRequest) -> NewKey:
    caller.require("admin")
    if not _within_reach(caller, request.studies):
        raise Forbidden("A key cannot grant studies that it does not cover itself.")
    key = generate_key()
    with context.database.write() as connection:
        row = add_key(connection, caller.key_id, key, request)
    assert row is not None, "a generated key cannot be known already"
    return NewKey(key=key, **row._asdict())


def list_keys(context: Context, caller: Caller, paging: Paging) -> Page[KeyView]:
    caller.require("admin")
    with context.database.read() as connection:
        rows = keys.every(connection)
    return paging.cut([KeyView(**row._asdict()) for row in rows if _within_reach(caller, row.studies)])


def revoke_key(context: Context, caller: Caller, key_id: str) -> KeyView:
    caller.require("admin")
    with context.database.write() as connection:
        row = keys.find(connection, key_id)
        if row is None:
            raise NotFound(f"There is no key with the id {key_id!r}.")
        if not _within_reach(caller, row.studies):
            raise Forbidden("That key covers studies that this key does not.")
        if row.revoked_at is None:
            row = keys.revoke(connection, key_id)
            audit.record(connection, None, caller.key_id, "key.revoked", id=key_id, name=row.name)
    return KeyView(**row._asdict())


def _within_reach(caller: Caller, studies: list[str]) -> bool:
    return all(caller.covers(study) for study in studies)
