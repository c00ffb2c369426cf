"""Signing in to the console. A session stands for a key, and has that key's role and studies."""

import secrets
from datetime import timedelta

from app.services.access.callers import Caller
from app.services.access.keys import authenticate, digest_of
from app.services.context import Context
from app.store import console
from app.store.schema.tables import now

SESSION_LENGTH = timedelta(hours=8)


def new_token() -> str:
    return secrets.token_urlsafe(32)


def sign_in(context: Context, key: str) -> str:
    """The new session's token. Only its digest is stored."""
    caller, token = authenticate(context, key), new_token()
    with context.database.write() as connection:
        console.add_session(
            connection, digest=digest_of(token), key_id=caller.key_id, expires_at=now() + SESSION_LENGTH
        )
    return token


def signed_in(context: Context, token: str) -> Caller | None:
    with context.database.read() as connection:
        key = console.key_of_session(connection, digest_of(token))
    return (
        None
        if key is None
        else Caller(key.id, key.name, key.role, tuple(key.studies), key.sites and tuple(key.sites))
    )


def sign_out(context: Context, token: str) -> None:
    with context.database.write() as connection:
        console.remove_session(connection, digest_of(token))


def forget_expired(context: Context) -> None:
    """Delete the sessions and unconfirmed uploads whose time is up."""
    with context.database.write() as connection:
        console.remove_expired(connection)
