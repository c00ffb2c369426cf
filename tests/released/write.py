"""Keeps a database as this release writes it: `python -m tests.released.write`.

Run it once for each release and commit the archive. Never rewrite that of an earlier release.
"""

import json
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

from fastapi.testclient import TestClient

from app.api.main import create_app
from app.services.startup import prepare
from app.settings import Settings
from app.stats.simulation import eczema_trial
from app.store.database import SQLITE_FILE
from tests.support.api import ADMIN_KEY, STUDY, bearer, load_trial, ok
from tests.support.jobs import run_queued
from tests.support.lived_in import live_in, read_everything

FOLDER = Path(__file__).parent
REPLIES_FILE = "replies.json"


def write_archive(path):
    """A SQLite database of simulated data, and what the API said that it held."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(database_url=None, redis_url=None, data_dir=folder, admin_key=ADMIN_KEY)
        with TestClient(create_app(settings), headers=bearer(ADMIN_KEY)) as client:
            context = client.app.state.context
            prepare(context)
            load_trial(client, eczema_trial(seed=1, subjects=60, sites=5), classes=2)
            ok(client.post("/refit", json={"study": STUDY, "seed": 1}))
            run_queued(context, "refit")
            live_in(client, context)
            replies = read_everything(client)
        with zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as archive:
            archive.write(settings.data_dir / SQLITE_FILE, SQLITE_FILE)  # closing it emptied its log
            archive.writestr(REPLIES_FILE, json.dumps(replies))


if __name__ == "__main__":
    target = FOLDER / f"{version('visitscreen')}.zip"
    write_archive(target)
    print(f"Wrote {target.name}: {target.stat().st_size / 1000:.0f} kB")
