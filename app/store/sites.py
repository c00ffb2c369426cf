"""Site assessments and their history."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.schema.tables import now, site_assessments, subjects

_LATEST = sa.select(site_assessments).where(site_assessments.c.latest)
_FLAGGED = sa.select(site_assessments.c.id).where(
    site_assessments.c.latest,
    site_assessments.c.status == "flagged",
    site_assessments.c.study_id == sa.bindparam("study"),
    site_assessments.c.site == sa.bindparam("name"),
)


def is_flagged(connection: sa.Connection, study_id: int, site: str) -> bool:
    return connection.scalar(_FLAGGED, {"study": study_id, "name": site}) is not None


def latest(connection: sa.Connection, study_id: int) -> dict[str, Row]:
    return {row.site: row for row in connection.execute(_LATEST.filter_by(study_id=study_id))}


def subject_counts(connection: sa.Connection, study_id: int) -> dict[str, int]:
    query = sa.select(subjects.c.site, sa.func.count()).filter_by(study_id=study_id)
    query = query.where(subjects.c.site.is_not(None)).group_by(subjects.c.site)
    return {row[0]: row[1] for row in connection.execute(query)}


def replace(
    connection: sa.Connection, study_id: int, model_version: int, results: list[dict[str, Any]]
) -> None:
    """Make these the latest assessments. The earlier ones stay as history."""
    superseded = sa.update(site_assessments).filter_by(study_id=study_id).where(site_assessments.c.latest)
    connection.execute(superseded.values(latest=False))
    stamp = {"study_id": study_id, "model_version": model_version, "latest": True, "at": now()}
    rows = [
        stamp | {"site": result["site"], "status": result["status"], "result": result} for result in results
    ]
    if rows:
        connection.execute(sa.insert(site_assessments), rows)


def history(
    connection: sa.Connection, study_id: int, site: str, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    query = sa.select(site_assessments).filter_by(study_id=study_id, site=site)
    return page(connection, query.order_by(site_assessments.c.id.desc()), limit, offset)
