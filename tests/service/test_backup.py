"""The backup and restore steps of docs/operations.md."""

import sqlite3
import subprocess
from contextlib import closing

from fastapi.testclient import TestClient

from app.api.main import create_app
from app.services.startup import prepare
from tests.support.api import ANOMALOUS, enter_history, ok, screen
from tests.support.needs import on_both_databases
from tests.support.servers import postgres_programs


@on_both_databases
def test_a_backup_taken_while_serving_restores(request, client, settings, fitted, tmp_path):
    enter_history(client)
    verdict = screen(client, 4, ANOMALOUS)
    if settings.database_url:
        restored = {"database_url": request.getfixturevalue("postgres").new_database()}
        programs, dump = postgres_programs(), tmp_path / "backup.dump"
        subprocess.run(
            [programs / "pg_dump", "--format", "custom", "--file", dump, settings.database_url], check=True
        )
        subprocess.run(
            [programs / "pg_restore", "--no-owner", "--dbname", restored["database_url"], dump], check=True
        )
    else:
        restored = {"data_dir": tmp_path}
        live, copy = (sqlite3.connect(folder / "visitscreen.db") for folder in (settings.data_dir, tmp_path))
        with closing(live), closing(copy):
            live.backup(copy)

    with TestClient(create_app(settings.model_copy(update=restored)), headers=client.headers) as again:
        prepare(again.app.state.context)
        assert ok(again.get(f"/verdicts/{verdict['id']}/reproduction"))["identical"]
        assert screen(again, 4, ANOMALOUS) == verdict
        assert screen(again, 4, {"easi": 17.1})["revision"] == 2
