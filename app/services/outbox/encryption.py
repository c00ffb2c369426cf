"""Tokens, webhook secrets and webhook addresses are stored encrypted, under a key outside the database."""

import base64
import hashlib
import os
import secrets
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from sqlalchemy import Connection

from app.services.access.callers import COMMAND_LINE
from app.services.context import Context
from app.services.errors import Conflict
from app.services.outbox.http import Outage
from app.settings import Settings
from app.store import audit, destinations
from app.store.engine.database import Row

KEY_FILE = "secret.key"
MARK = "encrypted:"  # no token, secret or address starts so
UNENCRYPTED = (
    "REDCap tokens and webhook secrets are stored unencrypted. Set VISITSCREEN_SECRET_KEY for the API and "
    "the workers, to the output of `openssl rand -hex 24`, and restart them."
)
MIN_KEY_LENGTH = 32
# It is used all the same, because refusing to start would stop screening.
TOO_SHORT = (
    f"VISITSCREEN_SECRET_KEY has under {MIN_KEY_LENGTH} characters, and may be guessed. Put the output of "
    "`openssl rand -hex 24` and a comma before it, restart, and run `visitscreen secrets rotate`."
)


class Unreadable(Outage):
    """The key is missing or wrong. Deliveries are tried again, so they resume once it is right."""


@dataclass(frozen=True)
class Protection:
    """How many destinations have their secrets in each state."""

    encrypted: int = 0
    under_an_old_key: int = 0
    unencrypted: int = 0
    unreadable: int = 0
    problem: str | None = None


def encrypt(connection: Connection, settings: Settings, text: str) -> str:
    """What to store. A Postgres deployment that has never had a key stores the text itself."""
    keys = _keys(settings)
    if not keys and _uses_key_file(settings):
        keys = _add_key(settings)
    if keys:
        return _encrypted(keys[0], text)
    if any(row.secret.startswith(MARK) for row in destinations.every(connection)):
        raise Conflict(_cannot_read(settings))
    return text


def decrypt(settings: Settings, stored: str) -> str:
    if (text := _decrypted(_keys(settings), stored)) is None:
        raise Unreadable(_cannot_read(settings))
    return text


def encrypt_stored(context: Context) -> None:
    """At start: make the embedded key, and encrypt what an earlier release or a run without a key stored."""
    settings = context.settings
    with context.database.write_exclusively("secrets") as connection:
        rows, keys = destinations.every(connection, hold=True), _keys(settings)
        clear = [row for row in rows if not row.secret.startswith(MARK)]
        # Where the file has been lost, a new one would only be in the way of restoring it.
        if not keys and _uses_key_file(settings) and len(clear) == len(rows):
            with suppress(Conflict):  # screening must start all the same
                keys = _add_key(settings)
        if not (keys and clear):
            return
        for row in clear:
            _store_under_first(connection, keys, row)
        audit.record(connection, None, COMMAND_LINE.key_id, "secrets.encrypted", destinations=len(clear))
    context.database.erase_old_rows()


def rotate(context: Context) -> int:
    """Encrypt everything under the first key, which for the key file is a new one. Says how many."""
    settings = context.settings
    with context.database.write_exclusively("secrets") as connection:
        rows, keys = destinations.every(connection, hold=True), _keys(settings)
        if any(_state(keys, row) == "unreadable" for row in rows):
            raise Conflict(f"Nothing was changed. {_cannot_read(settings)}")
        if _uses_key_file(settings):
            keys = _add_key(settings)
        if not keys:
            raise Conflict(UNENCRYPTED)
        for row in rows:
            _store_under_first(connection, keys, row)
        audit.record(connection, None, COMMAND_LINE.key_id, "secrets.rotated", destinations=len(rows))
    context.database.erase_old_rows()
    return len(rows)


def protection(context: Context) -> Protection:
    settings, keys = context.settings, _keys(context.settings)
    with context.database.read() as connection:
        states = Counter(_state(keys, row) for row in destinations.every(connection))
    problem = None
    if states["unreadable"]:
        problem = _cannot_read(settings)
    elif states["unencrypted"] or not (keys or _uses_key_file(settings)):
        problem = UNENCRYPTED
    elif any(len(key) < MIN_KEY_LENGTH for key in settings.secret_keys[:1]):
        problem = TOO_SHORT
    return Protection(**states, problem=problem)


def _columns(row: Row) -> dict[str, str]:
    """A webhook's address may itself be the secret that its receiver checks."""
    return {"secret": row.secret} | ({"url": row.url} if row.kind == "webhook" else {})


def _state(keys: list[Fernet], row: Row) -> str:
    if not row.secret.startswith(MARK):
        return "unencrypted"
    if _decrypted(keys[:1], row.secret) is not None:
        return "encrypted"
    return "unreadable" if _decrypted(keys, row.secret) is None else "under_an_old_key"


def _store_under_first(connection: Connection, keys: list[Fernet], row: Row) -> None:
    texts = {name: _decrypted(keys, stored) for name, stored in _columns(row).items()}
    change = {name: _encrypted(keys[0], text) for name, text in texts.items() if text is not None}
    destinations.update(connection, row.id, **change)


def _encrypted(key: Fernet, text: str) -> str:
    return MARK + key.encrypt(text.encode()).decode()


def _decrypted(keys: list[Fernet], stored: str) -> str | None:
    if not stored.startswith(MARK):
        return stored
    try:
        return MultiFernet(keys).decrypt(stored.removeprefix(MARK)).decode() if keys else None
    except InvalidToken:
        return None


def _uses_key_file(settings: Settings) -> bool:
    return settings.database_url is None and not settings.secret_keys


def _key_file(settings: Settings) -> Path:
    return settings.data_dir / KEY_FILE


def _lines(settings: Settings) -> list[str]:
    """Read at each use, so that a rotated or restored file needs no restart."""
    try:
        return [] if settings.database_url else _key_file(settings).read_text(errors="replace").split()
    except OSError:
        return []


def _keys(settings: Settings) -> list[Fernet]:
    """The first encrypts. The file's follow the setting's, so that a deployment can move to the setting."""
    digests = (hashlib.sha256(key.encode()).digest() for key in settings.secret_keys + _lines(settings))
    return [Fernet(base64.urlsafe_b64encode(digest)) for digest in digests]


def _add_key(settings: Settings) -> list[Fernet]:
    """Put a new key first in the file. The caller holds SQLite's write lock, so nobody else is doing so."""
    path = _key_file(settings)
    try:
        earlier = path.read_bytes() if path.exists() else b""
    except OSError as error:  # a file that cannot be read must not be replaced
        raise Conflict(f"{KEY_FILE} in the data directory cannot be read: {error.strerror}.") from None
    with tempfile.NamedTemporaryFile(dir=settings.data_dir, delete=False) as file:  # for its owner only
        file.write(f"{secrets.token_hex(32)}\n".encode() + earlier)
        file.flush()
        os.fsync(file.fileno())
    os.replace(file.name, path)
    return _keys(settings)


def _cannot_read(settings: Settings) -> str:
    if _uses_key_file(settings):
        cause = f"{KEY_FILE} in the data directory is missing, or is not the one that they were stored under"
    elif not settings.secret_keys:
        cause = "VISITSCREEN_SECRET_KEY is not set"
    else:
        cause = "VISITSCREEN_SECRET_KEY is not the key that they were stored under"
    return (
        f"Stored secrets cannot be decrypted: {cause}. Calls to REDCap and webhooks wait, and screening goes "
        "on. Restore the key or, if it is lost, enter the token again and make the webhooks anew."
    )
