"""Creating, checking and revoking API keys."""

import hashlib
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from sqlalchemy import Connection

from app.fields import Input, Name, Reason
from app.services.access.callers import BLINDED, EVERY_STUDY, Caller, Role
from app.services.context import Context
from app.services.errors import Forbidden, NotFound, Unauthenticated
from app.services.paging import Page, Paging
from app.store import audit, keys, sites, studies
from app.store.engine.database import Row
from app.store.schema.tables import now

_FAR_OFF = datetime(9999, 1, 1, tzinfo=UTC)


class Access(Input):
    """What a key or a grant allows."""

    role: Role
    studies: list[Name] = Field(min_length=1, max_length=1000, description='Study names, or `["*"]` for all')
    sites: list[Name] | None = Field(
        default=None, min_length=1, max_length=1000, description="Limits `review` or `read` to these sites"
    )
    reason: Reason | None = None

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        if self.sites is not None and self.role not in BLINDED:
            raise ValueError("sites can limit only the review and read roles")
        return self


class KeyRequest(Access):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "EDC hook", "role": "screen", "studies": ["AD-301"]}]}
    )

    name: Name = "unnamed"
    expires_at: datetime | None = Field(default=None, description="UTC unless it says otherwise. Null: never")

    @field_validator("expires_at")
    @classmethod
    def _check_expiry(cls, at: datetime | None) -> datetime | None:
        if at is None:
            return None
        at = at if at.tzinfo else at.replace(tzinfo=UTC)
        if not now() < at < _FAR_OFF:
            raise ValueError(f"must be in the future, and before the year {_FAR_OFF.year}")
        return at.astimezone(UTC)


class KeyView(BaseModel):
    id: str
    name: str
    role: Role
    studies: list[str]
    created_at: datetime
    revoked_at: datetime | None
    sites: list[str] | None = None
    expires_at: datetime | None = None

    @property
    def status(self) -> str:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at and self.expires_at <= now() else "active"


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
        row = keys.find_unrevoked(connection, digest_of(key))
    if row is None:
        raise Unauthenticated("This key is unknown or has been revoked.")
    key_id, name, role, covered, limit, expires_at = row
    if expires_at and expires_at <= now():
        raise Unauthenticated(f"This key expired on {expires_at:%Y-%m-%d at %H:%M} UTC.")
    return Caller(key_id, name, role, tuple(covered), limit and tuple(limit))


def add_key(connection: Connection, by_key_id: str, key: str, request: KeyRequest) -> Row | None:
    row = keys.add(
        connection,
        secrets.token_hex(6),
        digest_of(key),
        request.name,
        request.role,
        request.studies,
        sites=request.sites,
        expires_at=request.expires_at,
    )
    if row:
        audit.record(
            connection,
            None,
            by_key_id,
            "key.created",
            id=row.id,
            **request.model_dump(mode="json", exclude_none=True),
        )
    return row


def create_key(context: Context, caller: Caller, request: KeyRequest) -> NewKey:
    require_reach(caller, request.studies)
    key = generate_key()
    with context.database.write() as connection:
        row = add_key(connection, caller.key_id, key, request)
    assert row is not None, "a generated key cannot be known already"
    return NewKey(key=key, **row._asdict())


def list_keys(context: Context, caller: Caller, paging: Paging) -> Page[KeyView]:
    caller.require("admin")
    with context.database.read() as connection:
        rows = keys.every(connection)
    return paging.cut([KeyView(**row._asdict()) for row in rows if within_reach(caller, row.studies)])


def revoke_key(context: Context, caller: Caller, key_id: str, reason: str | None = None) -> KeyView:
    caller.require("admin")
    with context.database.write() as connection:
        row = keys.find(connection, key_id)
        if row is None:
            raise NotFound(f"There is no key with the id {key_id!r}.")
        require_reach(caller, row.studies)
        if row.revoked_at is None:
            row = keys.revoke(connection, key_id)
            held = {"name": row.name, "role": row.role, "studies": row.studies, "sites": row.sites}
            audit.record(connection, None, caller.key_id, "key.revoked", id=key_id, reason=reason, **held)
    return KeyView(**row._asdict())


def grantable_studies(context: Context, caller: Caller) -> list[str]:
    with context.database.read() as connection:
        names = [EVERY_STUDY, *(study.name for study in studies.every(connection))]
    return [name for name in names if caller.has_role("admin", name)]


def sites_without_subjects(context: Context, access: Access) -> list[str]:
    """They may be yet to open, or mistyped."""
    with context.database.read() as connection:
        covered = [s for s in studies.every(connection) if {s.name, EVERY_STUDY} & set(access.studies)]
        known = {site for study in covered for site in sites.subject_counts(connection, study.id)}
    return [site for site in access.sites or () if site not in known]


def require_reach(caller: Caller, names: Sequence[str]) -> None:
    caller.require("admin")
    if not within_reach(caller, names):
        raise Forbidden("An admin can give or take access only to the studies that they administer.")


def within_reach(caller: Caller, names: Sequence[str]) -> bool:
    return all(caller.has_role("admin", name) for name in names)
