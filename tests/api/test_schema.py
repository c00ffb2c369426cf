"""Schemathesis, against a served study that has a model and an alert."""

import os
import subprocess
import sys

import pytest

from tests.support.api import ADMIN_KEY, ANOMALOUS, STUDY, enter_history, items, screen
from tests.support.processes import serving

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
# For a longer hunt, raise the first and add the phases `coverage` and `stateful` to the second.
EXAMPLES = os.environ.get("SCHEMATHESIS_EXAMPLES", "10")
PHASES = os.environ.get("SCHEMATHESIS_PHASES", "examples,fuzzing")


@pytest.mark.parametrize("backend", ["postgres"])  # it refuses more text and numbers than SQLite does
@pytest.mark.slow
def test_no_request_gives_a_server_error_or_breaks_the_schema(client, settings, fitted, tmp_path):
    enter_history(client, "1001", site="07")
    verdict = screen(client, 4, ANOMALOUS, "1001")
    real = {"study": STUDY, "subject": "1001", "site": "07"}
    ids = {"verdicts": verdict["id"], "alerts": items(client, f"/studies/{STUDY}/alerts")[0]["id"]}
    config = ["[parameters]", *(f'"path.{name}" = "{value}"' for name, value in real.items())]
    for prefix, value in ids.items():
        config += [
            "[[operations]]",
            f'include-path-regex = "^/{prefix}/"',
            f'parameters = {{ id = "{value}" }}',
        ]
    # Left to itself it would redefine or lock the fitted study, and revoke the key that it is using.
    config += ["[[operations]]", 'include-method = "PUT"', 'parameters = { "path.study" = "OTHER" }']
    config += ["[[operations]]", 'include-path-regex = "lock$"', 'parameters = { "path.study" = "OTHER" }']
    config += ["[[operations]]", 'include-method = "DELETE"', 'parameters = { id = "unknown" }']
    # It also makes up addresses for webhooks and REDCap, which must never be called.
    assert not settings.outbound
    config += ["[[operations]]", 'include-path = "/studies/{study}/redcap/check"', "enabled = false"]
    (tmp_path / "schemathesis.toml").write_text("\n".join(config))

    with serving(settings) as service:
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {ADMIN_KEY}", "--checks", CHECKS, "--phases", PHASES]
        command += ["--max-examples", EXAMPLES, "--seed", "1", "--suppress-health-check", "all"]
        command += ["--request-timeout", "60", "--no-color"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=3000)
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr
    assert '"status": 500' not in service.log.read_text()
