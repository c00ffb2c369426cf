"""Readying the database when the API starts."""

import logging

from app.services.access.callers import COMMAND_LINE, EVERY_STUDY
from app.services.access.keys import KeyRequest, add_key, generate_key
from app.services.context import Context
from app.services.outbox.encryption import encrypt_stored, protection
from app.store import keys
from app.store.engine.migrate import migrate

logger = logging.getLogger(__name__)


def warn_about_secrets(context: Context) -> None:
    if problem := protection(context).problem:
        logger.warning(problem)


def prepare(context: Context) -> str | None:
    """Migrate, encrypt any secrets and register the admin key. Returns the key if it had to be generated."""
    migrate(context.database)
    encrypt_stored(context)
    warn_about_secrets(context)
    configured = context.settings.admin_key
    key = configured.get_secret_value().strip() if configured else generate_key()
    name = "VISITSCREEN_ADMIN_KEY" if configured else "first key"
    with context.database.write_exclusively("first-key") as connection:
        if not configured and any(row.role == "admin" for row in keys.every(connection)):
            return None
        add_key(
            connection, COMMAND_LINE.key_id, key, KeyRequest(name=name, role="admin", studies=[EVERY_STUDY])
        )
    return None if configured else key
