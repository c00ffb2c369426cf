"""What the database must be, and what may stand in front of it."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.cli.commands import run
from app.services.context import open_context
from app.store.engine.database import DatabaseUnavailable
from tests.faults.helpers import stopped
from tests.support.api import HISTORY, ORDINARY, items, screen
from tests.support.servers import wait_for


def test_an_old_sqlite_gets_one_line(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    monkeypatch.setattr("sys.argv", ["visitscreen", "keys", "list", "--data-dir", str(tmp_path / "data")])
    with pytest.raises(SystemExit, match=r"^Error: .*SQLite 3\.34\.1, and 3\.35 or later is needed.*$"):
        run()
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("backend", ["postgres"])
def test_an_unknown_option_in_the_url_is_named(settings):
    settings = settings.model_copy(update={"database_url": f"{settings.database_url}?pgbouncer=true"})
    with (
        open_context(settings) as context,
        pytest.raises(DatabaseUnavailable, match=r"URL is wrong.*pgbouncer"),
        context.database.read(),
    ):
        pass


@pytest.mark.parametrize("backend", ["postgres", "pgbouncer"])
def test_statements_are_prepared_only_on_a_direct_connection(context, backend):
    with context.database.write() as connection:
        query = "SELECT count(*) FROM pg_prepared_statements"
        counts = [connection.exec_driver_sql(query).scalar_one() for _ in range(10)]
    assert (counts[-1] > 0) == (backend == "postgres")


@pytest.mark.parametrize("backend", ["pgbouncer"])
def test_simultaneous_requests_share_a_pooler(client, fitted):
    def enter(subject):
        verdicts = [
            screen(client, time, values, subject) for time, values in (HISTORY | {4: ORDINARY}).items()
        ]
        stored = items(client, f"/studies/{fitted}/subjects/{subject}/revisions")
        return verdicts[-1]["subject"], verdicts[-1]["verdict"], len(stored)

    subjects = [f"NEW-{number}" for number in range(24)]
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(enter, subjects)) == [(subject, "in", 3) for subject in subjects]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["pgbouncer"])
def test_an_outage_behind_a_pooler_is_a_503_and_needs_no_restart(client, postgres, study):
    request = {"study": study, "subject": "NEW", "time": 0, "values": ORDINARY}
    with stopped(postgres):
        assert client.post("/screen", json=request).status_code == 503
    wait_for(lambda: client.get("/health/ready").is_success)
    assert screen(client, 0, ORDINARY)["revision"] == 1
