"""The commands as real processes, with Stan, Postgres, Redis and RQ."""

import json
import re
import subprocess
import sys
from importlib.metadata import version

import httpx
import psutil
import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.support.api import (
    ADMIN_KEY,
    ANOMALOUS,
    DEFINITION,
    STUDY,
    bearer,
    enter_history,
    items,
    load_trial,
    ok,
    refit,
    screen,
)
from tests.support.processes import Running, run_command, serving
from tests.support.servers import wait_for


def fit_and_screen(client, trial):
    load_trial(client, trial, classes=2)
    assert refit(client)["status"] == "published"
    enter_history(client)
    assert screen(client, 4, ANOMALOUS)["verdict"] == "out"

    def checks():
        health = ok(client.get(f"/studies/{STUDY}/health"))
        return health["sweep"] == health["site_assessment"] == "done"

    wait_for(checks, 180)
    assert "ok" in {site["status"] for site in items(client, f"/studies/{STUDY}/sites")}
    assert ok(client.get("/health"))["status"] == "ok"


@pytest.mark.slow
def test_the_embedded_service_refits_logs_no_secrets_and_stops_cleanly(settings, small_trial):
    with serving(settings) as service:
        fit_and_screen(service.client, small_trial)
        service.client.get(f"/studies/{STUDY}/subjects/NEW", params={"token": "hush"})
        children = psutil.Process(service.process.pid).children(recursive=True)
    assert children and not psutil.wait_procs(children, timeout=10)[1]
    log = service.log.read_text()
    assert any(entry.get("route") == "/screen" for entry in map(json.loads, log.splitlines()))
    assert not any(secret in log for secret in (ADMIN_KEY, "hush", "NEW", "easi"))


@pytest.mark.parametrize("backend", ["postgres", "pgbouncer"])
@pytest.mark.slow
def test_two_api_processes_and_an_rq_worker(settings, redis_server, small_trial):
    settings = settings.model_copy(update={"redis_url": redis_server.url})
    with Running(settings, "worker"), serving(settings, "--workers", 2) as service:
        fit_and_screen(service.client, small_trial)
        assert len(redis_server.client().keys("visitscreen:draws:*")) == 1
        assert run_command(settings, "worker", "--check").returncode == 0
        service.client.headers["Connection"] = "close"  # so that both processes get a share
        for subject in range(20):
            screen(service.client, 0, {"easi": 99.0}, str(subject))
        for _ in range(5):
            assert 'visitscreen_verdicts_total{verdict="out"} 21.0' in service.client.get("/metrics").text


@pytest.mark.slow
def test_the_first_key_is_shown_once(settings):
    settings = settings.model_copy(update={"admin_key": None})
    with serving(settings) as service:
        (key,) = re.findall(r"vs_\S+", service.log.read_text())
    with serving(settings) as service:
        assert "vs_" not in service.log.read_text()
        assert httpx.get(f"{service.url}/keys", headers=bearer(key), trust_env=False).is_success


@pytest.mark.slow
def test_import_and_keys_work_beside_a_running_service(client, settings, tmp_path):
    (tmp_path / "study.json").write_text(json.dumps(DEFINITION))
    export = tmp_path / "visits.csv"
    export.write_text("subject,site,time,easi,iga,scorad\n[red],A,0,30,4,60\n")
    arguments = ("import", export, "--study", STUDY)
    assert "1 new" in run_command(settings, *arguments, "--definition", tmp_path / "study.json").stdout
    export.write_text(export.read_text().replace("30", "31"))
    assert "changed: subject [red]" in run_command(settings, *arguments, "--preview").stdout
    assert ok(client.get(f"/studies/{STUDY}/subjects/[red]"))["visits"][0]["values"]["easi"] == 30
    refused = run_command(settings, "import", export, "--study", "nope")
    assert refused.returncode == 1 and refused.stderr.endswith("Error: There is no study 'nope'.\n")

    key = run_command(settings, "keys", "create", "hook", "--study", STUDY).stdout.strip()
    assert client.get(f"/studies/{STUDY}", headers=bearer(key)).status_code == 200
    (key_id,) = re.findall(r"(\w+)\s+hook", run_command(settings, "keys", "list").stdout)
    run_command(settings, "keys", "revoke", key_id)
    assert client.get(f"/studies/{STUDY}", headers=bearer(key)).status_code == 401


@pytest.mark.slow
def test_the_demo_shows_both_verdicts(settings):
    demo = run_command(settings, "demo", "--exit", "--subjects", 80)
    assert demo.returncode == 0, demo.stderr
    assert "entered correctly: IN" in demo.stdout and "mistyped: OUT" in demo.stdout


def test_an_api_process_loads_no_sampler():
    probe = "import sys, app.cli.commands, app.api.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True)
    assert not {"worker", "stanli", "cmdstanpy", "pandas"} & set(loaded.stdout.split())


def test_version():
    shown = CliRunner().invoke(cli, ["--version"])
    assert (shown.exit_code, shown.output) == (0, f"visitscreen {version('visitscreen')}\n")


@pytest.mark.parametrize(
    "command", ["", *(each.name or each.callback.__name__ for each in cli.registered_commands), "keys create"]
)
def test_help(command):
    shown = CliRunner().invoke(cli, [*command.split(), "--help"])
    assert shown.exit_code == 0 and "Usage" in shown.output


@pytest.mark.parametrize("command", ["backtest", "import", "simulate", "keys create"])
def test_a_missing_argument_is_named(command):
    shown = CliRunner().invoke(cli, command.split())
    assert shown.exit_code == 2 and "Missing argument" in shown.output
