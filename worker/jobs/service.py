"""A worker: the periodic tasks, one refit at a time, and one sweep or site assessment beside it."""

import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from app.services.context import Context
from app.services.monitoring.service import new_worker_id
from app.store import jobs
from app.store.engine.database import DatabaseUnavailable
from worker.jobs.rq_worker import consume
from worker.jobs.runner import HEARTBEATS_PER_LEASE, run_job
from worker.jobs.schedule import TASKS, Task, repeat

SHUTDOWN_SECONDS = 5


def run_worker(context: Context, stopping: threading.Event) -> None:
    """Work until `stopping` is set or a signal arrives. Refits come from RQ if there is a Redis."""
    settings, worker_id = context.settings, new_worker_id()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    tasks = [
        *TASKS,
        Task("report", settings.job_lease_seconds / HEARTBEATS_PER_LEASE, partial(_report, worker_id, True)),
        Task("checks", 0.5, partial(_run_next, ["sites", "sweep"], stopping)),
    ]
    if settings.redis_url:
        tasks.append(Task("refits", 1, partial(consume, settings.redis_url, stopping)))
    else:
        tasks.append(Task("refits", 0.1, partial(_run_next, ["refit"], stopping)))
    threads = [
        threading.Thread(target=repeat, args=(context, t, stopping), name=t.name, daemon=True) for t in tasks
    ]
    for thread in threads:
        thread.start()
    try:
        stopping.wait()
    finally:
        stopping.set()
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        with suppress(DatabaseUnavailable):
            _report(worker_id, False, context)


def _report(worker_id: str, alive: bool, context: Context) -> None:
    with context.database.write() as connection:
        jobs.report_worker(connection, worker_id, alive=alive)


def _run_next(kinds: Sequence[jobs.Kind], stopping: threading.Event, context: Context) -> None:
    with context.database.read() as connection:
        queued = jobs.queued(connection, kinds)
    if queued:
        run_job(context, queued[0], stopping)
