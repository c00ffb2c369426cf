"""What every worker does periodically, each task on a thread of its own."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

from app.services.access.sessions import forget_expired
from app.services.context import Context
from app.services.models.leases import recover_abandoned
from app.services.models.schedule import queue_due_jobs
from app.services.outbox.dispatch import forget_old_deliveries, start_deliveries
from app.store import jobs
from app.store.engine.database import DatabaseUnavailable
from worker.jobs.runner import remove_stale_work

OUTAGE_PAUSE_SECONDS = 2

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Task:
    name: str
    seconds: float  # the pause between runs
    run: Callable[[Context], object]
    # Run by one worker at a time. The lock takes up one of a pooler's connections, so use it sparingly.
    exclusive: bool = False


def offer_queued_refits(context: Context) -> None:
    """Put back on the RQ queue whatever Redis has lost or never received."""
    if context.broker:
        with context.database.read() as connection:
            queued = jobs.queued(connection, ["refit"])
        if queued:
            context.broker.offer_refits(queued)


TASKS = (
    Task("recover-jobs", 2, recover_abandoned),
    Task("remove-stale-work", 5, remove_stale_work),
    Task("offer-refits", 1, offer_queued_refits),
    Task("queue-due-jobs", 5, queue_due_jobs, exclusive=True),
    Task("start-deliveries", 0.2, start_deliveries),
    Task("forget-deliveries", 3600, forget_old_deliveries),
    Task("forget-expired", 300, forget_expired),
)


def repeat(context: Context, task: Task, stopping: threading.Event) -> None:
    """Run the task until the worker stops. A failure is logged, and the task runs again."""
    while not stopping.is_set():
        pause = max(task.seconds, OUTAGE_PAUSE_SECONDS)
        try:
            _run_once(context, task)
            pause = task.seconds
        except DatabaseUnavailable as error:
            logger.warning(
                "The database is unavailable", extra={"fields": {"task": task.name, "cause": str(error)}}
            )
        except Exception:
            logger.exception("A periodic task failed", extra={"fields": {"task": task.name}})
        stopping.wait(pause)


def _run_once(context: Context, task: Task) -> None:
    if not task.exclusive:
        task.run(context)
        return
    with context.database.exclusively(task.name) as held:
        if held:
            task.run(context)
