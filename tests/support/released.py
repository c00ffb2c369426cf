"""The database that 0.1.0 wrote, not yet migrated, on either backend, and starting the service on it."""

import zipfile
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from fastapi.testclient import TestClient

from app.main import create_app
from app.services.startup import prepare
from app.store.engine.database import SQLITE_FILE, Database
from tests.support.api import ADMIN_KEY, bearer

ROOT = Path(__file__).parents[2]


def with_first_release(settings, request):
    with zipfile.ZipFile(ROOT / "tests/released/0.1.0.zip") as files:
        files.extractall(settings.data_dir)
    if not settings.database_url:
        return settings
    url = request.getfixturevalue("postgres").new_database()
    source, target = sa.create_engine(f"sqlite:///{settings.data_dir / SQLITE_FILE}"), Database(url, None)
    config, tables = Config(), sa.MetaData()
    config.set_main_option("script_location", str(ROOT / "migrations"))
    with source.connect() as reading, target.write() as writing:
        config.attributes["connection"] = writing
        command.upgrade(config, "0001")
        tables.reflect(reading, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            if rows := reading.execute(sa.select(table)).mappings().all():
                writing.execute(sa.insert(table), rows)
            if "id" in table.c and isinstance(table.c.id.type, sa.Integer):
                writing.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', max(id)) FROM {table.name}")
    source.dispose()
    target.close()
    return settings.model_copy(update={"database_url": url})


@contextmanager
def restarted(settings, **changes):
    with TestClient(create_app(settings.model_copy(update=changes)), headers=bearer(ADMIN_KEY)) as client:
        prepare(client.app.state.context)
        yield client, client.app.state.context
