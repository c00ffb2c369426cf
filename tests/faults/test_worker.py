"""Workers and their jobs killed in the middle of a real fit."""

import pytest

from tests.faults.helpers import await_end, begin_refit, family, frozen, job_process
from tests.support.api import ANOMALOUS, DEFINITION, await_refit, enter_history, items, ok, refit, screen
from tests.support.processes import Running, serving
from tests.support.servers import wait_for

SAMPLING = 0.15  # a refit's progress once its sampler has started
QUICK = DEFINITION | {"classes": 2}
SLOW = DEFINITION | {"classes": 12}  # still sampling long after the test has struck

on_postgres = pytest.mark.parametrize("backend", ["postgres"])


@pytest.fixture
def settings(settings):
    return settings.model_copy(update={"job_lease_seconds": 4})


@pytest.fixture
def verdict(client, fitted):
    enter_history(client)
    ok(client.put(f"/studies/{fitted}", json=SLOW))
    return screen(client, 4, ANOMALOUS)


def assert_cleared_up(client, refit_id, verdict, processes, temporary, reason):
    await_end(processes)
    assert screen(client, 4, ANOMALOUS) == verdict
    ended = await_refit(client, refit_id, 120)
    assert ended["status"] == "failed" and reason in ended["reason"]
    wait_for(lambda: not any(temporary.iterdir()), 30)
    assert screen(client, 4, ANOMALOUS) == verdict


def assert_refits_again(client, study):
    ok(client.put(f"/studies/{study}", json=QUICK))
    assert refit(client).items() >= {"status": "published", "model_version": 2}.items()


@on_postgres
def test_an_rq_worker_killed_mid_fit(with_redis, client, fitted, verdict, temporary):
    with Running(with_redis, "worker") as worker:
        refit_id = begin_refit(client, progress=SAMPLING)
        processes = family(worker.process.pid)
        assert any(temporary.iterdir())
        worker.process.kill()
        assert_cleared_up(client, refit_id, verdict, processes, temporary, "worker stopped")
    with Running(with_redis, "worker"):
        assert_refits_again(client, fitted)


@on_postgres
def test_only_the_job_killed_as_when_memory_runs_out(with_redis, client, fitted, verdict, temporary):
    with Running(with_redis, "worker") as worker:
        refit_id = begin_refit(client, progress=SAMPLING)
        processes = family(job_process(worker.process.pid).pid)
        processes[0].kill()
        assert_cleared_up(client, refit_id, verdict, processes, temporary, "signal 9")
        assert_refits_again(client, fitted)


def test_the_embedded_worker_killed_with_its_job_is_replaced(settings, fitted, verdict, temporary):
    with serving(settings) as service:
        refit_id = begin_refit(service.client, progress=SAMPLING)
        worker, *job = family(service.process.pid)[1:]
        with frozen(worker.pid):  # so that neither can clear up after the other
            for process in (worker, *job):
                process.kill()
        assert_cleared_up(service.client, refit_id, verdict, job, temporary, "worker stopped")
        assert_refits_again(service.client, fitted)


@on_postgres
def test_a_worker_that_is_asked_to_stop_hands_its_refit_on(with_redis, client, fitted, verdict, temporary):
    with Running(with_redis, "worker") as worker:
        refit_id = begin_refit(client, progress=SAMPLING)
        processes = family(worker.process.pid)
    await_end(processes)
    assert worker.process.returncode == 0 and not any(temporary.iterdir())
    assert ok(client.get(f"/refit/{refit_id}"))["status"] == "queued"
    ok(client.put(f"/studies/{fitted}", json=QUICK))
    with Running(with_redis, "worker"):
        assert await_refit(client, refit_id)["status"] == "published"


def test_a_fit_that_outlives_its_time_limit_is_ended(settings, client, verdict, temporary):
    with Running(settings.model_copy(update={"job_timeout_seconds": 1}), "worker"):
        refit_id = ok(client.post("/refit", json={"study": verdict["study"]}))["id"]
        assert_cleared_up(client, refit_id, verdict, [], temporary, "the limit for one job")
    assert len(items(client, f"/studies/{verdict['study']}/versions")) == 1
