"""The alerts of a 0.1.0 database, on both kinds of database."""

import zipfile
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from app.store.engine.database import SQLITE_FILE, Database
from tests.support.alerts import PATH, actions, alerts, step
from tests.support.api import ANOMALOUS, ORDINARY, ok, screen
from tests.support.needs import on_both_databases

ROOT = Path(__file__).parents[2]


@pytest.fixture
def settings(settings, request):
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


@on_both_databases
def test_every_alert_has_its_history_and_its_ruling(client):
    for status in ("open", "corrected", "confirmed_correct", "confirmed_error"):
        (alert,) = alerts(client, status)
        assert (alert["status"], alert["site"]) == (status, "S01")
        assert alert["awaiting_correction"] == (status == "confirmed_error")
        assert actions(client, alert) == ["opened", status][: 1 + (status != "open")]
    assert alert["history"][-1]["comment"] == "Checked"

    def confirmed():
        return ok(client.get(f"{PATH}/subjects/confirmed_correct"))["visits"][-1]["confirmed_correct"]

    assert (
        set(confirmed()) == set(ANOMALOUS) and not screen(client, 4, ANOMALOUS, "confirmed_correct")["query"]
    )
    step(client, alerts(client, "confirmed_correct")[0], "reopen")
    assert confirmed() == []
    assert screen(client, 4, ORDINARY, "open")["alert"]["status"] == "corrected"
