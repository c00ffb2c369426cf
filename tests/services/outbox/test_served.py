"""The recipes in the docs, and a restart, against `visitscreen serve` as real processes."""

import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support.api import ADMIN_KEY, ANOMALOUS, ORDINARY, STUDY, bearer, enter_history, items, new_key, ok
from tests.support.needs import need
from tests.support.peers import deliveries
from tests.support.processes import Running, serving
from tests.support.redcap import TOKEN, WEEK_4
from tests.support.servers import wait_for

DOCS = Path(__file__).resolve().parents[3] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def run(script, service, **variables):
    need(shutil.which("curl"), "curl")
    environment = {"PATH": os.environ["PATH"], "SERVICE": service.url, "KEY": ADMIN_KEY, **variables}
    return json.loads(subprocess.check_output(["sh", "-c", script], env=environment, timeout=120))


@pytest.fixture
def recipe(monkeypatch):
    """The functions in hooks.md."""
    monkeypatch.setenv("no_proxy", "*")
    names = {}
    exec("\n".join(blocks("hooks.md", "python")), names)
    return names


@contextmanager
def deployed(settings):
    with ExitStack() as stack:
        started = [stack.enter_context(Running(settings, "worker"))] if settings.redis_url else []
        service = stack.enter_context(serving(settings))
        service.processes = [psutil.Process(each.process.pid) for each in (service, *started)]
        yield service


def kill(service):
    for process in [each for top in service.processes for each in (top, *top.children(recursive=True))]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.mark.parametrize("timeout", [2])
@pytest.mark.parametrize("backend", ["sqlite", "postgres"])
@pytest.mark.slow
def test_a_trigger_ends_in_a_verdict_after_a_stall_a_504_and_a_restart(
    request, backend, client, settings, fitted, redcap
):
    redis_url = request.getfixturevalue("redis_server").url if backend == "postgres" else None
    settings = settings.model_copy(update={"redis_url": redis_url, "log_level": "debug"})
    put, check = blocks("redcap.md", "sh")

    def save(service, values):
        redcap.save("007", WEEK_4, **values)
        ok(redcap.trigger(service.client, path, "007"))

    with deployed(settings) as service:
        path = run(put, service, REDCAP_API=redcap.api, REDCAP_TOKEN=TOKEN)["trigger_path"]
        assert run(check, service)["ok"]
        wait_for(lambda: ok(client.get(f"/studies/{STUDY}/redcap"))["pulled_at"])
        redcap.enrol("007")
        save(service, ANOMALOUS)
        wait_for(lambda: redcap.shown("007")[0] == "out")

        redcap.faults = {"export": [redcap.stall], "import": [(504, b"<html>Gateway Time-out</html>")]}
        save(service, ORDINARY)
        wait_for(lambda: redcap.shown("007")[0] == "in")
        assert redcap.faults == {"export": [], "import": []}

        redcap.faults["import"] = [redcap.stall] * 100
        save(service, {"easi": 70.0})
        wait_for(lambda: len(redcap.faults["import"]) < 100)
        redcap.enrol("008", ANOMALOUS)
        ok(redcap.trigger(service.client, path, "008"))
        shown = service.client.get("/metrics").text
        kill(service)

    redcap.faults["import"].clear()
    assert (redcap.shown("007")[0], redcap.shown("008")[0]) == ("in", "")
    with deployed(settings):
        wait_for(lambda: len(deliveries(client, status="done")) == 2)
    assert redcap.shown("007")[0] == redcap.shown("008")[0] == "out" and "70.0" in redcap.shown("007")[1]
    assert len(items(client, f"/studies/{STUDY}/verdicts", subject="007")) == 5

    shown += "".join(log.read_text() for log in settings.data_dir.glob("*.log"))
    shown += "".join(
        client.get(f"/studies/{STUDY}/{page}").text for page in ("redcap", "audit", "deliveries")
    )
    assert "A delivery failed" in shown and "/redcap/trigger" in shown
    assert TOKEN not in shown and path.partition("secret=")[2] not in shown


@pytest.mark.slow
def test_the_hook_raises_a_query_and_its_webhook_is_genuine(client, settings, fitted, receiver, recipe):
    query_for, is_genuine, waiting = recipe["query_for"], recipe["is_genuine"], []
    visit, key = json.loads(blocks("hooks.md", "json")[0]), new_key(client, "screen", [STUDY])
    enter_history(client, visit["subject"])

    def calls():
        return [c for c in receiver.calls if json.loads(c.body)["data"]["subject"] == visit["subject"]]

    with serving(settings) as service:
        secret = run(blocks("hooks.md", "sh")[0], service, RECEIVER=receiver.url)["secret"]
        ok(service.client.post("/screen", json=visit | {"dry_run": True}, headers=bearer(key)))
        query = query_for(service.url, key, visit, waiting)
        assert "EASI 71.1 at WEEK 4" in query
        (call,) = wait_for(calls)
        assert query_for(service.url, key, visit | {"values": ORDINARY}, waiting) is None and waiting == []
        with pytest.raises(ValueError, match=r"values\.eczema"):
            query_for(service.url, key, visit | {"values": {"eczema": 1}}, waiting)

    assert json.loads(call.body)["data"]["message"] == query and is_genuine(secret, call.headers, call.body)
    assert not is_genuine(secret, call.headers, call.body + b" ")
    assert not is_genuine("whsec_AAAA", call.headers, call.body) and not is_genuine(secret, {}, call.body)
    receiver.status = 503
    assert query_for(receiver.url, key, visit, waiting) is None and waiting == [visit]
