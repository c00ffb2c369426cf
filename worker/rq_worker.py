"""Takes refits from the RQ queue, and outlives any outage of Redis."""

import logging
import threading
from collections.abc import Callable
from contextvars import ContextVar
from types import FrameType

from redis import Redis, RedisError
from rq import SimpleWorker
from rq.serializers import JSONSerializer

from app.store.broker import refit_queue

RECONNECT_SECONDS = 1

logger = logging.getLogger(__name__)
_runner: ContextVar[Callable[[str], None]] = ContextVar("runner")


def run_refit(refit_id: str) -> None:
    """The function that queued jobs name."""
    _runner.get()(refit_id)


class RefitWorker(SimpleWorker):
    """It need not fork, because each job already runs in a child process."""

    max_connection_wait_time = 2.0
    stopping: threading.Event

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        self.stopping.set()  # hands a running refit back to the queue, where RQ would wait for it
        super().request_stop(signum, frame)


def consume(redis_url: str, run: Callable[[str], None], stopping: threading.Event) -> None:
    """Call this on the main thread, where RQ handles signals."""
    _runner.set(run)
    while not stopping.is_set():
        try:
            with Redis.from_url(redis_url, socket_connect_timeout=2) as redis:
                worker = RefitWorker(
                    [refit_queue(redis)], connection=redis, serializer=JSONSerializer, worker_ttl=30
                )
                worker.stopping = stopping
                worker.work(logging_level="WARNING")
        except RedisError as error:
            logger.warning("Redis is unavailable", extra={"fields": {"error": type(error).__name__}})
        stopping.wait(RECONNECT_SECONDS)
