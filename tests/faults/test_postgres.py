"""Postgres stopped, crashed and frozen under a running service."""

import signal
from contextlib import contextmanager
from functools import partial

import pytest

from tests.faults.helpers import Stream, at_once, await_end, family, frozen, stopped
from tests.support.api import DEFINITION, ORDINARY, ok, refit, screen
from tests.support.processes import serving

# Loose, for a busy machine: what it tells apart is a refusal and a hang.
PATIENCE_SECONDS = 10


@pytest.fixture
def backend():
    return "postgres"


@contextmanager
def crashed(server):
    processes = family(server.process.pid)
    server.process.send_signal(signal.SIGQUIT)  # no checkpoint: it must recover from its log
    await_end(processes)
    with stopped(server):
        yield


def hung(server):
    return frozen(server.process.pid)


def assert_unavailable(client, study):
    get, post = (partial(send, timeout=PATIENCE_SECONDS) for send in (client.get, client.post))
    request = {"study": study, "subject": "LATE", "time": 0, "values": ORDINARY}
    # Several times as many as there are threads, so that most of them wait for one.
    calls = [partial(post, "/screen", json=request)] * 50
    replies = at_once([*calls, partial(get, "/health/ready"), partial(get, "/studies")])
    assert {(reply.status_code, reply.headers.get("retry-after")) for reply in replies} == {(503, "2")}
    assert ok(get("/health"))["status"] == "down"
    assert get("/health/live").status_code == 200


@pytest.mark.parametrize("outage", [stopped, crashed, hung])
def test_an_outage_gets_a_quick_503_loses_nothing_and_needs_no_restart(settings, postgres, fitted, outage):
    with serving(settings) as service:
        client = service.client
        with Stream(client) as stream:
            stream.await_more(30)
            with outage(postgres):
                assert_unavailable(client, fitted)
            stream.await_more(30)
        assert {reply.status_code for reply in stream.refusals} == {503}
        assert client.get(f"/studies/{fitted}/subjects/LATE").status_code == 404
        stream.assert_nothing_lost(client)

        # The worker has come through too. Too little data is the quickest end for a refit.
        ok(client.put("/studies/empty", json=DEFINITION))
        assert refit(client, "empty")["status"] == "rejected"


def test_a_query_that_is_only_slow_is_not_cut_off(context):
    with context.database.read() as connection:
        assert connection.exec_driver_sql("SELECT 1 FROM pg_sleep(2.5)").scalar_one() == 1


def test_the_first_request_after_an_unnoticed_restart_succeeds(client, postgres, study):
    screen(client, 0, ORDINARY)
    with stopped(postgres):
        pass
    assert screen(client, 2, ORDINARY)["revision"] == 1
