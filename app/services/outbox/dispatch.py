"""Working through the outbox. Each destination gets a thread, so a slow one holds up no other."""

import logging
import threading
from contextlib import suppress
from datetime import timedelta

from app.services.context import Context
from app.services.outbox import webhooks
from app.services.outbox.holds import Displaced, Lane, lease
from app.services.outbox.redcap import syncing
from app.store import destinations, outbox
from app.store.engine.database import Row
from app.store.schema.tables import now

BATCH_SIZE = 10
KEEP_DONE = timedelta(days=30)

logger = logging.getLogger(__name__)


def start_deliveries(context: Context) -> list[threading.Thread]:
    """Start on every destination that has work due and no holder."""
    if not context.settings.outbound:
        return []
    with context.database.read() as connection:
        waiting = destinations.waiting(connection)
    threads = []
    for destination_id in waiting:
        with context.database.write() as connection:
            taken = destinations.take(connection, destination_id, lease(context))
        if taken:
            threads.append(threading.Thread(target=_work, args=(context, taken), name="deliver", daemon=True))
            threads[-1].start()
    return threads


def forget_old_deliveries(context: Context) -> None:
    with context.database.write() as connection:
        outbox.forget_done(connection, now() - KEEP_DONE)


def _work(context: Context, destination: Row) -> None:
    lane = Lane(context, destination)
    deliver = syncing.deliver if destination.kind == "redcap" else webhooks.deliver
    try:
        with suppress(Displaced):
            while not lane.paused:
                with context.database.read() as connection:
                    due = outbox.due(connection, destination.id, BATCH_SIZE)
                if not due:
                    break
                deliver(lane, due)
        with context.database.write() as connection:
            destinations.release(connection, destination)
    except Exception:
        logger.exception("Deliveries stopped, and will resume when their lease ends")
