"""Model versions, which never change once they are published."""

import hashlib
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.schema.tables import models, now, studies

_WITHOUT_DRAWS = sa.select(*(column for column in models.c if column.name != "draws"))


def digest_of(draws: bytes) -> str:
    return hashlib.sha256(draws).hexdigest()


def newest(connection: sa.Connection, study_id: int) -> int:
    """The highest version so far, or 0."""
    return connection.scalar(sa.select(sa.func.max(models.c.version)).filter_by(study_id=study_id)) or 0


def add(connection: sa.Connection, study_id: int, version: int, draws: bytes, **provenance: Any) -> None:
    row = {"study_id": study_id, "version": version, "draws": draws, "digest": digest_of(draws)}
    connection.execute(sa.insert(models).values(created_at=now(), **row, **provenance))


def activate(connection: sa.Connection, study_id: int, version: int) -> None:
    digest = sa.select(models.c.digest).filter_by(study_id=study_id, version=version).scalar_subquery()
    connection.execute(
        sa.update(studies).filter_by(id=study_id).values(model_version=version, model_digest=digest)
    )


def find(connection: sa.Connection, study_id: int, version: int) -> Row | None:
    return connection.execute(_WITHOUT_DRAWS.filter_by(study_id=study_id, version=version)).first()


def search(connection: sa.Connection, study_id: int, limit: int, offset: int) -> tuple[Sequence[Row], int]:
    query = _WITHOUT_DRAWS.filter_by(study_id=study_id).order_by(models.c.version.desc())
    return page(connection, query, limit, offset)


def draws(connection: sa.Connection, study_id: int, digest: str) -> bytes:
    query = sa.select(models.c.draws).filter_by(study_id=study_id, digest=digest)
    return connection.execute(query.order_by(models.c.version.desc()).limit(1)).scalar_one()


def in_service(connection: sa.Connection) -> Sequence[Row]:
    """The study name, version and publication time of each model that is screening."""
    serving = (studies.c.id == models.c.study_id) & (studies.c.model_version == models.c.version)
    query = sa.select(studies.c.name, models.c.version, models.c.created_at).join_from(
        studies, models, serving
    )
    return connection.execute(query).all()
