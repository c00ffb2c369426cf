"""Refits, sweeps and site assessments as jobs. A running job holds a lease that its worker renews."""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Literal

import sqlalchemy as sa

from app.store.audit import actor_name
from app.store.engine.database import Row, Select, count, insert_new, page
from app.store.schema.tables import jobs, new_id, now, studies, workers

Kind = Literal["refit", "sweep", "sites"]
UNDER_WAY = ("queued", "running")
_WITH_NAME = sa.select(jobs, actor_name(jobs, "created_at").label("by"))
_WAITING = {"status": "queued", "stage": "waiting for a worker", "progress": 0.0}


def add(
    connection: sa.Connection, study_id: int, kind: Kind, key_id: str, seed: int | None = None
) -> Row | None:
    """The new job, or None for a refit of a study that has one under way."""
    row = {"id": new_id(), "study_id": study_id, "kind": kind, "key_id": key_id, "created_at": now()}
    row |= {"attempts": 0, "seed": secrets.randbits(31) if seed is None else seed}
    return connection.execute(insert_new(connection, jobs).values(row | _WAITING).returning(jobs)).first()


def find(connection: sa.Connection, job_id: str) -> Row | None:
    return connection.execute(_WITH_NAME.where(jobs.c.id == job_id)).first()


def _newest_first(study_id: int, kind: Kind) -> Select:
    return _WITH_NAME.filter_by(study_id=study_id, kind=kind).order_by(jobs.c.created_at.desc())


def latest(connection: sa.Connection, study_id: int, kind: Kind, *statuses: str) -> Row | None:
    query = _newest_first(study_id, kind).limit(1)
    return connection.execute(query.where(jobs.c.status.in_(statuses)) if statuses else query).first()


def search(
    connection: sa.Connection, study_id: int, kind: Kind, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    return page(connection, _newest_first(study_id, kind), limit, offset)


def swept_up_to(connection: sa.Connection, study_id: int) -> int:
    """The newest data revision that a finished sweep has put to a model."""
    query = sa.select(sa.func.max(jobs.c.data_revision)).filter_by(
        study_id=study_id, kind="sweep", status="done"
    )
    return connection.scalar(query.where(jobs.c.model_version.is_not(None))) or 0


def queued(connection: sa.Connection, kinds: Sequence[Kind]) -> Sequence[str]:
    query = sa.select(jobs.c.id).where(jobs.c.status == "queued", jobs.c.kind.in_(kinds))
    return connection.scalars(query.order_by(jobs.c.created_at)).all()


def start(connection: sa.Connection, job_id: str) -> Row | None:
    """Take a queued job, or None if another worker has."""
    change = {"status": "running", "stage": "starting", "attempts": jobs.c.attempts + 1}
    statement = sa.update(jobs).filter_by(id=job_id, status="queued")
    statement = statement.values(started_at=now(), heartbeat_at=now(), **change)
    return connection.execute(statement.returning(jobs)).first()


def update(connection: sa.Connection, job: Row, **change: Any) -> bool:
    """Change a job if this attempt at it is still running; says whether it was."""
    statement = sa.update(jobs).filter_by(id=job.id, status="running", attempts=job.attempts)
    return connection.execute(statement.values(change)).rowcount == 1


def finish(connection: sa.Connection, job: Row, status: str, **change: Any) -> bool:
    return update(connection, job, status=status, stage=status, finished_at=now(), **change)


def cancel(connection: sa.Connection, study_id: int, reason: str) -> Sequence[Row]:
    """End the study's jobs. A worker that is running one stops at its next heartbeat."""
    status = sa.case((jobs.c.kind == "refit", "rejected"), else_="cancelled")
    statement = sa.update(jobs).where(jobs.c.study_id == study_id, jobs.c.status.in_(UNDER_WAY))
    statement = statement.values(status=status, stage=status, reason=reason, finished_at=now())
    return connection.execute(statement.returning(jobs)).all()


def requeue(connection: sa.Connection, job: Row) -> bool:
    return update(connection, job, **_WAITING)


def abandoned(connection: sa.Connection, lease_seconds: float) -> Sequence[Row]:
    lapsed = jobs.c.heartbeat_at < now() - timedelta(seconds=lease_seconds)
    return connection.execute(sa.select(jobs).where(jobs.c.status == "running", lapsed)).all()


def count_with_status(connection: sa.Connection, status: str) -> int:
    return count(connection, sa.select(jobs).filter_by(status=status))


def refit_totals(connection: sa.Connection) -> Sequence[Row]:
    query = sa.select(studies.c.name, jobs.c.status, sa.func.count()).join_from(jobs, studies)
    return connection.execute(
        query.where(jobs.c.kind == "refit").group_by(studies.c.name, jobs.c.status)
    ).all()


def report_worker(connection: sa.Connection, worker_id: str, *, alive: bool = True) -> None:
    long_gone = workers.c.seen_at < now() - timedelta(days=1)
    connection.execute(sa.delete(workers).where((workers.c.id == worker_id) | long_gone))
    if alive:
        connection.execute(sa.insert(workers).values(id=worker_id, seen_at=now()))


def live_workers(connection: sa.Connection, lease_seconds: float) -> Sequence[str]:
    alive = workers.c.seen_at >= now() - timedelta(seconds=lease_seconds)
    return connection.scalars(sa.select(workers.c.id).where(alive)).all()
