"""One thread's hold on one destination. Its deliveries happen one at a time, however many workers run."""

import logging
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from app.services.context import Context
from app.services.outbox.http import Failure, Outage
from app.store import destinations, outbox
from app.store.engine.database import DatabaseUnavailable, Row
from app.store.schema.tables import now
from app.store.studies import StudyLocked

LEASE_MARGIN_SECONDS = 5
MAX_BACKOFF_SECONDS = 900
MAX_FAILURES = 300  # about three days
MAX_PUT_OFF = timedelta(days=3)  # by a server that keeps answering with Retry-After
MAX_PAUSE_SECONDS = 30
JITTER = 0.1  # so that what failed together does not come back together

logger = logging.getLogger(__name__)


class Displaced(Exception):
    """The destination was taken over, configured anew, removed or locked. Its next holder does the rest."""


def lease(context: Context) -> timedelta:
    """Longer than any call, so that nobody takes over while one is in flight."""
    return timedelta(seconds=context.settings.outbound_timeout_seconds + LEASE_MARGIN_SECONDS)


def backoff(failures: int, at_most: float) -> timedelta:
    return timedelta(seconds=min(2 ** min(failures - 1, 20), at_most))


class Lane:
    def __init__(self, context: Context, destination: Row) -> None:
        self.context, self.destination = context, destination

    @property
    def paused(self) -> bool:
        return self.destination.paused_until > now()

    def hold(self, **change: Any) -> None:
        """Renew the lease. Do so before each call."""
        with self.context.database.write() as connection:
            renewed = destinations.renew(connection, self.destination, lease(self.context), **change)
        if renewed is None:
            raise Displaced
        self.destination = renewed

    def remember(self, **state: Any) -> None:
        self.hold(state=self.destination.state | state)

    @contextmanager
    def attempt(self, entries: Sequence[Row], every: timedelta | None = None) -> Iterator[None]:
        """Record the block's failure against these entries. One that recurs `every` so often goes on."""
        try:
            yield
        except Failure as failure:
            self._fail(entries, failure, every)
        except StudyLocked:
            raise Displaced from None
        except (Displaced, DatabaseUnavailable):
            raise
        except Exception:
            logger.exception("A delivery raised an error")
            self._fail(entries, Outage("The service failed. Its log has the cause."), every)

    def succeed(self, entry: Row, every: timedelta | None = None, **after: Any) -> None:
        after |= {"next_attempt_at": now() + every} if every else {"status": "done"}
        with self.context.database.write() as connection:
            outbox.settle(connection, entry, failures=0, last_error=None, succeeded_at=now(), **after)
        if self.destination.outages:
            self.hold(outages=0)

    def _fail(self, entries: Sequence[Row], failure: Failure, every: timedelta | None) -> None:
        passing = isinstance(failure, Outage)
        asked = failure.retry_after if isinstance(failure, Outage) else timedelta(0)
        if passing:
            # Otherwise a long queue would try a server that is down once for each entry.
            outages = self.destination.outages + 1
            self.hold(outages=outages, paused_until=now() + max(backoff(outages, MAX_PAUSE_SECONDS), asked))
        with self.context.database.write() as connection:
            for entry in entries:
                failures = entry.failures + 1
                wait = every
                if passing and failures < MAX_FAILURES:
                    wait = backoff(failures, MAX_BACKOFF_SECONDS) * random.uniform(1, 1 + JITTER)
                    wait = min(wait, every or wait)
                if asked * failures > MAX_PUT_OFF:
                    wait = every
                after = {"next_attempt_at": now() + max(wait, asked)} if wait else {"status": "failed"}
                outbox.settle(connection, entry, failures=failures, last_error=str(failure), **after)
        # The text may quote a record, so the log only points to it.
        fields = {"kind": entries[0].kind, "deliveries": [entry.id for entry in entries], "outage": passing}
        logger.warning("A delivery failed", extra={"fields": fields})
