"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from app.store.engine.database import Database

_PACKAGE = Path(__file__).resolve().parents[2]


class UnknownSchema(Exception):
    """The database was written by a later release."""


def migrate(database: Database) -> None:
    packaged = _PACKAGE / "data" / "migrations"
    scripts = packaged if packaged.is_dir() else _PACKAGE.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    with database.write_exclusively("migrate") as connection:
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise UnknownSchema(f"The database was written by a later release: {error}") from error
