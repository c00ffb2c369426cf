"""What becomes of a job that cannot finish."""

import logging

from sqlalchemy import Connection

from app.services.access.callers import WORKER
from app.services.context import Context
from app.store import audit, jobs
from app.store.engine.database import Row

MAX_ATTEMPTS = 3

logger = logging.getLogger(__name__)


def give_up(connection: Connection, job: Row, reason: str) -> None:
    """Fail a refit, so that a new one is accepted at once. Other jobs are retried."""
    if job.kind != "refit" and job.attempts < MAX_ATTEMPTS:
        jobs.requeue(connection, job)
    elif jobs.finish(connection, job, "failed", reason=reason):
        audit.record(connection, job.study_id, WORKER.key_id, f"{job.kind}.failed", job=job.id, reason=reason)
        logger.error("A job failed", extra={"fields": {"job": job.id, "kind": job.kind}})


def recover_abandoned(context: Context) -> None:
    with context.database.read() as connection:
        abandoned = jobs.abandoned(connection, context.settings.job_lease_seconds)
    for job in abandoned:
        with context.database.write() as connection:
            give_up(connection, job, "The worker stopped before it had finished. Request another refit.")
