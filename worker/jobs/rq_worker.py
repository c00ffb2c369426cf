"""Takes refits from the RQ queue."""

import logging
import threading
from contextvars import ContextVar
from typing import Any

from redis import Redis, RedisError
from rq import SimpleWorker
from rq.exceptions import StopRequested
from rq.serializers import JSONSerializer
from rq.timeouts import TimerDeathPenalty

from app.services.context import Context
from app.store.cache.broker import refit_queue
from worker.jobs.runner import run_job

logger = logging.getLogger(__name__)
_worker: ContextVar[tuple[Context, threading.Event]] = ContextVar("worker")


def run_refit(refit_id: str) -> None:
    """The function that queued jobs name."""
    context, stopping = _worker.get()
    run_job(context, refit_id, stopping)


class RefitWorker(SimpleWorker):
    """It need not fork, because each job already runs in a child process.

    It looks each second whether to stop. RQ's own way is to raise from a signal handler, which is lost
    if it lands in code that catches errors.
    """

    death_penalty_class = TimerDeathPenalty
    dequeue_timeout = 1
    max_connection_wait_time = 1.0

    def heartbeat(self, *args: Any, **options: Any) -> None:
        _, stopping = _worker.get()
        if stopping.is_set():
            raise StopRequested
        super().heartbeat(*args, **options)

    def _install_signal_handlers(self) -> None:
        pass

    def subscribe(self) -> None:
        """Take no commands through Redis: they act by signals too."""


def consume(redis_url: str, stopping: threading.Event, context: Context) -> None:
    """Work until `stopping` is set or RQ gives up on Redis."""
    _worker.set((context, stopping))
    try:
        with Redis.from_url(redis_url, socket_connect_timeout=2) as redis:
            worker = RefitWorker(
                [refit_queue(redis)], connection=redis, serializer=JSONSerializer, worker_ttl=30
            )
            worker.work(logging_level="WARNING")
    except RedisError as error:
        logger.warning("Redis is unavailable", extra={"fields": {"error": type(error).__name__}})
