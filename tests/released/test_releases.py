"""Every release's database and model still open. If this fails, mend the code and leave the archive alone."""

import json
import zipfile

import pytest

from tests.released.write import FOLDER, REPLIES_FILE, write_archive
from tests.support.api import ANOMALOUS, ORDINARY, STUDY, enter_history, ok, screen
from tests.support.jobs import run_queued
from tests.support.lived_in import PATH, read_everything, reproductions

RELEASES = sorted(path.stem for path in FOLDER.glob("*.zip"))


@pytest.fixture(scope="module", params=[*RELEASES, "unreleased"])
def archive(request, tmp_path_factory):
    if request.param in RELEASES:
        return FOLDER / f"{request.param}.zip"
    path = tmp_path_factory.mktemp("release") / "unreleased.zip"
    write_archive(path)
    return path


@pytest.fixture
def settings(settings, archive):
    """`client` then migrates this database as it starts."""
    with zipfile.ZipFile(archive) as files:
        files.extractall(settings.data_dir)
    return settings


def assert_keeps(present, past, where="", tolerance=0.0):
    """Later releases may add fields."""
    if isinstance(past, dict):
        for name in past:
            assert name in present, f"{where}.{name} has gone"
            assert_keeps(present[name], past[name], f"{where}.{name}", tolerance)
    elif isinstance(past, list):
        assert len(present) == len(past), where
        for index, pair in enumerate(zip(present, past, strict=True)):
            assert_keeps(*pair, f"{where}[{index}]", tolerance)
    else:
        wanted = pytest.approx(past, rel=1e-4, abs=tolerance) if isinstance(past, float) else past
        assert present == wanted, where


def test_everything_reads_as_it_did(client, settings):
    replies = json.loads((settings.data_dir / REPLIES_FILE).read_text())
    assert {alert["status"] for alert in replies[f"{PATH}/alerts"]} >= {
        "open",
        "corrected",
        "confirmed_error",
    }
    assert all(site["assessed_at"] for site in replies[f"{PATH}/sites"])
    assert_keeps(read_everything(client), replies)


def test_its_verdicts_reproduce(client):
    found = reproductions(client)
    assert {each["stored"]["verdict"] for each in found} == {"in", "out", "unscreened"}
    for reproduction in found:
        # Another processor may round a score differently, and so count one more point into a tail.
        assert_keeps(reproduction["recomputed"], reproduction["stored"], tolerance=0.005)


def test_its_model_screens_and_is_succeeded_by_a_refit(client, context):
    enter_history(client)
    verdicts = [screen(client, 4, values) for values in (ANOMALOUS, ORDINARY)]
    assert [(each["verdict"], each["model_version"]) for each in verdicts] == [("out", 1), ("in", 1)]
    assert ok(client.post("/predict", json={"study": STUDY, "subject": "NEW", "times": [8]}))["steps"]
    ok(client.post("/refit", json={"study": STUDY, "seed": 2}))
    run_queued(context, "refit")
    assert screen(client, 4, ANOMALOUS).items() >= {"verdict": "out", "model_version": 2}.items()
