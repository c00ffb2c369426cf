"""What admins grant to people, directly or through a group of the provider's."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import Connection

from app.fields import Name
from app.services.access.callers import Caller, Role
from app.services.access.keys import Access, require_reach, within_reach
from app.services.context import Context
from app.services.errors import NotFound, invalid
from app.services.paging import Page, Paging
from app.store import audit, people
from app.store.engine.database import Row

Kind = Literal["person", "email", "group"]


class GrantRequest(Access):
    """Give exactly one of `email`, `group` and `person`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"group": "monitors-07", "role": "review", "studies": ["AD-301"], "sites": ["07"]}]
        }
    )

    email: Name | None = Field(default=None, description="Works before their first sign-in")
    group: Name | None = Field(default=None, description="A value of the provider's groups claim")
    person: Name | None = Field(default=None, description="An `id` from `GET /people`")

    @model_validator(mode="after")
    def _check_grantee(self) -> Self:
        if [self.email, self.group, self.person].count(None) != 2:
            raise ValueError("give exactly one of email, group and person")
        if self.email and (len(self.email.split()) > 1 or "@" not in self.email.strip()[1:-1]):
            raise ValueError("email must be one e-mail address")
        return self

    @property
    def grantee(self) -> tuple[Kind, str]:
        if self.email:
            return "email", self.email.strip().lower()
        return ("group", self.group) if self.group else ("person", self.person or "")


class Grant(BaseModel):
    id: str
    kind: Kind
    grantee: str = Field(description="The address, the group or the person's id")
    name: str = Field(description="The same, with a person's name in place of their id")
    role: Role
    studies: list[str]
    sites: list[str] | None
    created_at: datetime
    revoked_at: datetime | None


class Person(BaseModel):
    """As the provider described them at their latest sign-in."""

    id: str
    name: str
    email: str | None
    email_verified: bool
    groups: list[str]
    seen_at: datetime
    grants: list[Grant] = Field(description="Those that reach them, of the studies that you administer")


def create_grant(context: Context, caller: Caller, request: GrantRequest) -> Grant:
    require_reach(caller, request.studies)
    kind, grantee = request.grantee
    access = request.model_dump(include={"role", "studies", "sites"})
    with context.database.write() as connection:
        if kind == "person" and people.find(connection, grantee) is None:
            raise invalid("person", "must be the id of someone who has signed in", grantee)
        grant = _view(connection, people.add_grant(connection, kind=kind, grantee=grantee, **access))
        _record(connection, caller, "grant.created", grant, request.reason)
    return grant


def revoke_grant(context: Context, caller: Caller, grant_id: str, reason: str | None = None) -> Grant:
    caller.require("admin")
    with context.database.write() as connection:
        row = people.find_grant(connection, grant_id)
        if row is None:
            raise NotFound(f"There is no grant with the id {grant_id!r}.")
        require_reach(caller, row.studies)
        if row.revoked_at is None:
            row = people.revoke_grant(connection, grant_id)
            _record(connection, caller, "grant.revoked", _view(connection, row), reason)
        return _view(connection, row)


def list_grants(context: Context, caller: Caller, paging: Paging) -> Page[Grant]:
    """Those that stand, the oldest first. The trail has the rest."""
    caller.require("admin")
    with context.database.read() as connection:
        return paging.cut(_administered(connection, caller))


def list_people(context: Context, caller: Caller, paging: Paging) -> Page[Person]:
    caller.require("admin")
    with context.database.read() as connection:
        grants, everyone = _administered(connection, caller), people.every(connection)
    return paging.cut(
        [Person(grants=[g for g in grants if _reaches(g, row)], **row._asdict()) for row in everyone]
    )


def as_caller(connection: Connection, person: Row) -> Caller | None:
    """Worked out at each request, so that taking a grant away acts at once. None if they have no grant."""
    held = [
        Caller(person.id, person.name, row.role, tuple(row.studies), row.sites and tuple(row.sites))
        for row in people.standing_grants(connection)
        if _reaches(row, person)
    ]
    return replace(held[0], further=tuple(held[1:])) if held else None


def _reaches(grant: Row | Grant, person: Row) -> bool:
    names: dict[str, Sequence[str]] = {
        "person": [person.id],
        "email": [person.email.lower()] if person.email and person.email_verified else [],
        "group": person.groups,
    }
    return grant.grantee in names[grant.kind]


def _administered(connection: Connection, caller: Caller) -> list[Grant]:
    rows = people.standing_grants(connection)
    return [_view(connection, row) for row in rows if within_reach(caller, row.studies)]


def _view(connection: Connection, row: Row) -> Grant:
    person = people.find(connection, row.grantee) if row.kind == "person" else None
    return Grant(name=person.name if person else row.grantee, **row._asdict())


def _record(connection: Connection, caller: Caller, action: str, grant: Grant, reason: str | None) -> None:
    detail = grant.model_dump(include={"id", "role", "studies", "sites"}) | {grant.kind: grant.name}
    audit.record(connection, None, caller.key_id, action, reason=reason, **detail)
