"""The state of the service as a whole, with no study data."""

import socket
from typing import Literal

from pydantic import BaseModel, Field

from app.services.context import Context
from app.services.outbox.encryption import protection
from app.store import jobs
from app.store.engine.database import DatabaseUnavailable
from app.store.schema.tables import new_id


class QueueState(BaseModel):
    queued: int
    running: int


class Health(BaseModel):
    status: Literal["ok", "degraded", "down"] = Field(
        description="`degraded` still screens, but cannot refit or cannot call other systems"
    )
    database: Literal["ok", "down"]
    redis: Literal["ok", "down", "not_used"]
    workers: int | None
    queue: QueueState | None
    secrets: Literal["unencrypted", "unreadable"] | None = Field(
        default=None, description="Present only when something is amiss with the stored secrets"
    )


def check_ready(context: Context) -> None:
    """Raises DatabaseUnavailable. Screening needs nothing else."""
    with context.database.read() as connection:
        jobs.live_workers(connection, context.settings.job_lease_seconds)


def new_worker_id() -> str:
    return f"{socket.gethostname()}/{new_id()}"


def has_local_worker(context: Context) -> bool:
    with context.database.read() as connection:
        alive = jobs.live_workers(connection, context.settings.job_lease_seconds)
    return any(worker.startswith(f"{socket.gethostname()}/") for worker in alive)


def check_health(context: Context) -> Health:
    redis: Literal["ok", "down", "not_used"] = "not_used"
    if context.broker:
        redis = "ok" if context.broker.is_up() else "down"
    try:
        with context.database.read() as connection:
            workers = len(jobs.live_workers(connection, context.settings.job_lease_seconds))
            queue = QueueState(
                **{status: jobs.count_with_status(connection, status) for status in jobs.UNDER_WAY}
            )
        found = protection(context)
    except DatabaseUnavailable:
        return Health(status="down", database="down", redis=redis, workers=None, queue=None)
    degraded = redis == "down" or workers == 0 or found.unreadable
    health = Health(
        status="degraded" if degraded else "ok", database="ok", redis=redis, workers=workers, queue=queue
    )
    if found.unreadable or found.unencrypted:
        health.secrets = "unreadable" if found.unreadable else "unencrypted"
    return health
