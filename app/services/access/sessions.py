"""Signing in to the console. A session stands for a key or a person, with the access that they now have."""

import secrets
from dataclasses import asdict, dataclass
from datetime import timedelta

from sqlalchemy import Connection

from app.services.access.callers import Caller
from app.services.access.grants import as_caller
from app.services.access.keys import authenticate, digest_of
from app.services.context import Context
from app.services.errors import Forbidden
from app.store import audit, console, people
from app.store.schema.tables import now

SESSION_LENGTH = timedelta(hours=8)


@dataclass(frozen=True)
class Identity:
    """Who the provider says that someone is."""

    account: str
    name: str
    email: str | None
    email_verified: bool
    groups: list[str]


def new_token() -> str:
    return secrets.token_urlsafe(32)


def sign_in(context: Context, key: str) -> str:
    """The new session's token. Only its digest is stored."""
    caller, token = authenticate(context, key), new_token()
    with context.database.write() as connection:
        console.add_session(
            connection, digest=digest_of(token), key_id=caller.key_id, expires_at=now() + SESSION_LENGTH
        )
        _record(connection, caller, "session.started", using="key")
    return token


def sign_in_person(context: Context, identity: Identity) -> str:
    """The same for a person. One with no grant gets no session, but is listed for admins to see."""
    token, said = new_token(), {"using": "provider", "email": identity.email}
    with context.database.write() as connection:
        person = people.note_sign_in(connection, context.settings.oidc_issuer or "", **asdict(identity))
        if caller := as_caller(connection, person):
            console.add_session(
                connection, digest=digest_of(token), person_id=person.id, expires_at=now() + SESSION_LENGTH
            )
            _record(connection, caller, "session.started", **said)
        else:
            audit.record(connection, None, person.id, "session.refused", reason="No grant", **said)
    if caller is None:
        raise Forbidden(
            f"The provider knows you as {identity.name}, but you have no access here. Ask an admin for it."
        )
    return token


def signed_in(context: Context, token: str) -> Caller | None:
    with context.database.read() as connection:
        if key := console.key_of_session(connection, digest_of(token)):
            return Caller(key.id, key.name, key.role, tuple(key.studies), key.sites and tuple(key.sites))
        person = console.person_of_session(connection, digest_of(token))
        is_vouched_for = person and person.issuer == context.settings.oidc_issuer
        return as_caller(connection, person) if person and is_vouched_for else None


def sign_out(context: Context, token: str) -> None:
    caller = signed_in(context, token)
    with context.database.write() as connection:
        console.remove_session(connection, digest_of(token))
        if caller:
            _record(connection, caller, "session.ended")


def forget_expired(context: Context) -> None:
    """Delete the sessions and unconfirmed uploads whose time is up."""
    with context.database.write() as connection:
        console.remove_expired(connection)


def _record(connection: Connection, caller: Caller, action: str, **detail: str | None) -> None:
    """It belongs in the trail of each study that they can open."""
    studies = sorted({study for each in (caller, *caller.further) for study in each.studies})
    audit.record(connection, None, caller.key_id, action, studies=studies, **detail)
