"""The backup and restore commands of docs/operations.md, run as they are printed there."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sqlalchemy as sa

from app.services.context import open_context
from tests.faults.helpers import Stream
from tests.support.api import DEFINITION, ORDINARY, load_trial, ok, screen
from tests.support.jobs import publish_fit
from tests.support.lived_in import PATH, live_in, read_everything, reproductions
from tests.support.needs import need, on_both_databases
from tests.support.processes import run_command, serving
from tests.support.servers import postgres_programs

OPERATIONS = Path(__file__).resolve().parents[2] / "docs" / "operations.md"


def run_documented(start, folder, **variables):
    (line,) = re.findall(rf"^{start} .*", OPERATIONS.read_text(), re.MULTILINE)
    command = line.partition(" && visitscreen serve")[0]  # the test starts that, on a free port
    subprocess.run(command, shell=True, check=True, cwd=folder, env=os.environ | variables)


@pytest.fixture
def settings(settings, tmp_path):
    key = "0123456789abcdef" * 3 if settings.database_url else None
    return settings.model_copy(update={"data_dir": tmp_path / "visitscreen-data", "secret_key": key})


@pytest.fixture
def back_up_and_restore(request, settings, tmp_path):
    """A function that returns the settings of the restored copy."""

    def sqlite():
        need(shutil.which("sqlite3"), "sqlite3")
        run_documented("sqlite3", tmp_path)
        run_documented("cp -p visitscreen-data/secret.key", tmp_path)
        run_documented("mkdir restored", tmp_path)
        return settings.model_copy(update={"data_dir": tmp_path / "restored"})

    def postgres():
        empty = request.getfixturevalue("postgres").new_database()
        path = f"{postgres_programs()}{os.pathsep}{os.environ['PATH']}"
        run_documented("pg_dump", tmp_path, PATH=path, VISITSCREEN_DATABASE_URL=settings.database_url)
        run_documented("pg_restore", tmp_path, PATH=path, EMPTY_DATABASE_URL=empty)
        return settings.model_copy(update={"database_url": empty})

    return postgres if settings.database_url else sqlite


@on_both_databases
def test_a_backup_taken_under_load_restores_whole(
    client, context, small_trial, small_fit, back_up_and_restore
):
    load_trial(client, small_trial, classes=2)
    publish_fit(context, small_fit)
    live_in(client, context)
    before = read_everything(client)
    ok(client.put("/studies/busy", json=DEFINITION))
    ok(client.put("/studies/hooked", json=DEFINITION))
    ok(client.post("/studies/hooked/webhooks", json={"url": "http://127.0.0.1/never-called"}))
    with Stream(client, "busy", clients=1) as stream:
        stream.await_more(10)
        earlier = list(stream.acknowledged)
        restored = back_up_and_restore()

    with serving(restored) as service:
        again = service.client
        assert read_everything(again) == before
        assert "Encrypted: 1." in run_command(restored, "secrets", "check").stdout
        assert all(reproduction["identical"] for reproduction in reproductions(again))
        assert all(again.get(f"/verdicts/{verdict['id']}").is_success for verdict in earlier)
        visits = ok(again.get("/studies/busy"))["counts"]["visits"]
        assert visits == ok(again.get("/studies/busy/verdicts"))["total"]

        assert screen(again, 4, ORDINARY, "open").items() >= {"revision": 2, "verdict": "in"}.items()
        assert screen(again, 0, ORDINARY, "newcomer")["revision"] == 1
        assert ok(again.get(PATH))["counts"]["subjects"] == before[PATH]["counts"]["subjects"] + 1

    with (
        pytest.raises(sa.exc.IntegrityError, match="append-only"),
        open_context(restored) as copy,
        copy.database.write() as connection,
    ):
        connection.exec_driver_sql("DELETE FROM revisions")
