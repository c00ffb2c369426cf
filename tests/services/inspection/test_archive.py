import hashlib
import io
import json
import subprocess
import zipfile

import numpy as np

from app.definition import StudyDefinition
from app.services.review.trail import _judge_again
from app.services.screening.judgement import Judgement
from app.services.screening.verdicts import CASE
from app.stats.model.fitted import Model
from tests.support.alerts import PATH, raise_alert, redefine, step
from tests.support.api import DEFINITION, items, ok, screen
from tests.support.needs import on_both_databases
from tests.support.route_table import HOOK, REDCAP


@on_both_databases
def test_an_archive_is_whole_and_can_be_checked_and_read_with_ordinary_tools(client, fitted, tmp_path):
    alert = raise_alert(client)
    step(client, alert, "query", comment="Asked")
    redefine(client, level=0.9)
    ok(client.put("/studies/OTHER", json=DEFINITION))
    screen(client, 0, {"easi": 99.0}, "OF-ANOTHER-STUDY", "OTHER")
    ok(client.put(f"{PATH}/redcap", json=REDCAP))
    secrets = [REDCAP["token"], ok(client.post(f"{PATH}/webhooks", json=HOOK))["secret"], "encrypted:"]
    counts = ok(client.post(f"{PATH}/lock", json={"reason": "The end"}))["counts"]

    content, folder = client.get(f"{PATH}/archive").content, tmp_path / "archive"
    zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
    files = [path for path in folder.rglob("*") if path.is_file()]
    checked = subprocess.run(
        ["sha256sum", "--check", "SHA256SUMS"], cwd=folder, capture_output=True, check=True
    )
    assert checked.stdout.count(b": OK") == len(files) - 1
    event = items(client, f"{PATH}/audit")[0]
    assert event["detail"] == {"sha256": hashlib.sha256(content).hexdigest()}
    everything = b"".join(path.read_bytes() for path in files)
    assert not [text for text in (*secrets, "OF-ANOTHER-STUDY") if text.encode() in everything]

    def lines(name):
        return [json.loads(line) for line in (folder / f"{name}.jsonl").read_bytes().splitlines()]

    assert (len(lines("subjects")), len(lines("revisions"))) == (counts["subjects"], counts["visits"])
    assert len(lines("verdicts")) == ok(client.get(f"{PATH}/verdicts"))["total"]
    assert [each["id"] for each in lines("alerts")] == [alert["id"]]
    assert [each["comment"] for each in lines("alert_history")] == [None, "Asked"]
    assert json.loads((folder / "manifest.json").read_bytes())["locked_at"]
    assert json.loads((folder / "definitions/2.json").read_bytes())["level"] == 0.9
    assert "study.locked" in (folder / "trail.csv").read_text()
    assert json.loads(np.load(folder / "models/1.npz")["header"].tobytes())["model"]

    # It holds all that a verdict depends on.
    verdict = next(each for each in lines("verdicts") if each["id"] == alert["verdict_id"])
    draws = (folder / "models/1.npz").read_bytes()
    again = _judge_again(
        StudyDefinition.model_validate_json((folder / "definitions/1.json").read_bytes()),
        Model.from_bytes(draws + hashlib.sha256(draws).digest()),
        verdict["model_version"],
        CASE.validate_python(verdict["inputs"]),
    )
    assert again == Judgement(**verdict["result"])


@on_both_databases
def test_a_snapshot_does_not_see_or_hold_up_later_writes(client, context, study):
    def visits(connection):
        return connection.exec_driver_sql("SELECT count(*) FROM visits").scalar()

    with context.database.snapshot() as connection:
        assert visits(connection) == 0
        screen(client, 0, {"easi": 9.0})
        assert visits(connection) == 0
    with context.database.read() as connection:
        assert visits(connection) == 1
