"""Redis stopped, flushed, frozen and corrupted under a running service."""

import pytest

from tests.faults.helpers import begin_refit, frozen, job_process, stopped
from tests.support.api import ANOMALOUS, DEFINITION, ORDINARY, await_refit, enter_history, ok, refit, screen
from tests.support.processes import Running, serving
from tests.support.servers import wait_for


@pytest.fixture
def backend():
    return "postgres"


def hung(server):
    return frozen(server.process.pid)


def verdicts(client):
    return [screen(client, 4, values, dry_run=True) for values in (ORDINARY, ANOMALOUS)]


@pytest.fixture
def expected(client, fitted):
    """The verdicts of a service that has no Redis at all."""
    enter_history(client)
    return verdicts(client)


def await_health(client, status):
    wait_for(lambda: ok(client.get("/health"))["status"] == status)


def queue_quick_refit(client):
    ok(client.put("/studies/empty", json=DEFINITION))
    return ok(client.post("/refit", json={"study": "empty"}))["id"]


@pytest.mark.parametrize("outage", [stopped, hung])
def test_screening_goes_on_and_refits_wait_for_its_return(with_redis, redis_server, expected, outage):
    with Running(with_redis, "worker") as worker, serving(with_redis) as service:
        client = service.client
        await_health(client, "ok")
        with outage(redis_server):
            assert verdicts(client) == expected  # from a process that has not loaded the model yet
            assert screen(client, 4, ANOMALOUS)["tail_probability"] == expected[1]["tail_probability"]
            assert ok(client.get("/health")).items() >= {"status": "degraded", "redis": "down"}.items()
            assert client.get("/health/ready").status_code == 200
            refit_id = queue_quick_refit(client)
            assert ok(client.get(f"/refit/{refit_id}"))["status"] == "queued"
        assert await_refit(client, refit_id, 60)["status"] == "rejected"
        await_health(client, "ok")
        assert worker.process.poll() is None


def test_a_flush_loses_neither_a_queued_refit_nor_a_running_one(with_redis, redis_server, expected):
    with Running(with_redis, "worker") as worker, serving(with_redis) as service:
        client = service.client
        running = begin_refit(client)
        with frozen(job_process(worker.process.pid).pid):
            queued = queue_quick_refit(client)
            redis_server.client().flushall()
            assert verdicts(client) == expected
        assert await_refit(client, running)["status"] == "published"
        assert await_refit(client, queued, 60)["status"] == "rejected"
        assert screen(client, 4, ANOMALOUS)["model_version"] == 2


def test_a_worker_starts_and_stops_cleanly_without_redis(with_redis, redis_server, client):
    redis_server.stop()
    with Running(with_redis, "worker") as worker:
        wait_for(lambda: ok(client.get("/health"))["workers"] == 1)
        redis_server.start()
        ok(client.put("/studies/empty", json=DEFINITION))
        assert refit(client, "empty")["status"] == "rejected"
        logged = len(worker.log.read_text())
        redis_server.stop()
        wait_for(lambda: "Redis" in worker.log.read_text()[logged:])
    assert worker.process.returncode == 0, worker.log.read_text()
    assert ok(client.get("/health"))["workers"] == 0


def test_one_changed_byte_in_the_cached_draws_is_noticed_and_mended(with_redis, redis_server, expected):
    redis = redis_server.client()
    with serving(with_redis) as first:
        assert verdicts(first.client) == expected
    (key,) = redis.keys("visitscreen:draws:*")
    draws = redis.get(key)
    redis.setrange(key, len(draws) // 2, bytes([draws[len(draws) // 2] ^ 1]))
    with serving(with_redis) as second:
        assert verdicts(second.client) == expected
    assert redis.get(key) == draws
    assert "corrupt" in second.log.read_text()
