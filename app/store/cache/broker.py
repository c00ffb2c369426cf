"""Redis, as a cache of draws and the queue of refits. Nothing here fails when Redis does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.serializers import JSONSerializer

QUEUE_NAME = "visitscreen-refits"
DRAWS_TTL_SECONDS = 7 * 24 * 3600
TIMEOUT_SECONDS = 0.5

logger = logging.getLogger(__name__)


def refit_queue(redis: Redis) -> Queue:
    return Queue(QUEUE_NAME, connection=redis, serializer=JSONSerializer)


@contextmanager
def _tolerating_outage() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        logger.warning("Redis is unavailable", extra={"fields": {"error": type(error).__name__}})


class Broker:
    def __init__(self, url: str) -> None:
        self._redis = Redis.from_url(
            url,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
        )

    def is_up(self) -> bool:
        with _tolerating_outage():
            return bool(self._redis.ping())
        return False

    def get_draws(self, digest: str) -> bytes | None:
        with _tolerating_outage():
            draws = self._redis.get(f"visitscreen:draws:{digest}")
            return draws if isinstance(draws, bytes) else None
        return None

    def put_draws(self, digest: str, draws: bytes) -> None:
        with _tolerating_outage():
            self._redis.set(f"visitscreen:draws:{digest}", draws, ex=DRAWS_TTL_SECONDS)

    def offer_refits(self, refit_ids: Sequence[str]) -> None:
        """Queue those that are not there. One queued twice still runs once: the database decides."""
        with _tolerating_outage():
            queue = refit_queue(self._redis)
            waiting = set(queue.get_job_ids())
            for refit_id in refit_ids:
                if refit_id not in waiting:
                    # The worker enforces its own timeout, and the outcome is kept in the database.
                    queue.enqueue_call(
                        "worker.jobs.rq_worker.run_refit",
                        (refit_id,),
                        job_id=refit_id,
                        timeout=-1,
                        result_ttl=0,
                        failure_ttl=3600,
                    )

    def close(self) -> None:
        self._redis.close()
