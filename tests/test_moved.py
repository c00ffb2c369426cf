"""Released import paths. A list of names holds a module and its public names on each line."""

import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path

import pytest

from app.store.cache.broker import refit_queue
from tests.support.api import await_refit, ok
from worker.jobs.rq_worker import consume

ROOT = Path(__file__).parents[1]
MAX_MODULES = 18


@pytest.mark.parametrize("listing", sorted(Path(__file__).parent.glob("names-*.txt")), ids=lambda p: p.stem)
def test_every_released_name_imports_by_its_old_path(listing):
    # In a new process, where no new path has been imported first.
    lines = [line.split() for line in listing.read_text().splitlines()]
    script = [
        f"from {module} import {', '.join(names)}" if names else f"import {module}"
        for module, *names in reversed(lines)
    ]
    assert len(script) > 150
    subprocess.run([sys.executable, "-c", "\n".join(script)], check=True)


def test_an_old_path_gives_the_same_objects():
    from app.services import judging
    from app.services.redcap.client import CALLS_PER_MINUTE
    from app.services.screening import screen_visit
    from app.stats.design import Subject

    assert judging is import_module("app.services.screening.judge")
    assert CALLS_PER_MINUTE is import_module("app.services.outbox.redcap.client").CALLS_PER_MINUTE
    assert screen_visit is import_module("app.services.screening.live").screen_visit
    assert Subject is import_module("app.stats.types").Course


def test_an_unknown_name_is_still_an_error():
    with pytest.raises(ImportError):
        from app.services.screening import no_such_name  # noqa: F401


def test_a_moved_module_still_runs_as_a_program():
    ran = subprocess.run([sys.executable, "-m", "worker.job"], capture_output=True, text=True)
    assert "main() missing 3 required positional arguments" in ran.stderr


@pytest.mark.slow
def test_a_job_that_0_1_0_left_in_redis_runs(client, context, study, redis_server):
    refit_id = ok(client.post("/refit", json={"study": study}))["id"]
    refit_queue(redis_server.client()).enqueue_call("worker.rq_worker.run_refit", (refit_id,), timeout=-1)
    stopping = threading.Event()
    worker = threading.Thread(target=consume, args=(redis_server.url, stopping, context))
    worker.start()
    try:
        assert await_refit(client, refit_id, 120)["status"] == "rejected"  # the study has no visits
    finally:
        stopping.set()
        worker.join()


def test_every_package_is_small_and_says_what_it_is_for():
    for marker in (*ROOT.glob("app/**/__init__.py"), *ROOT.glob("worker/**/__init__.py")):
        assert marker.read_text().startswith('"""'), marker
        assert len(list(marker.parent.glob("*.py"))) <= MAX_MODULES, marker
