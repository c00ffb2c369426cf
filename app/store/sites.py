"""Site assessments with their history, and the latest assessment's countries and duplicates."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.schema.monitoring import country_assessments, duplicates
from app.store.schema.tables import now, site_assessments, subjects
from app.store.studies import HAS_VISITS, Sites, at_sites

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


def statuses(connection: sa.Connection, study_id: int) -> dict[str, str]:
    query = _LATEST.filter_by(study_id=study_id).with_only_columns(*site_assessments.c["site", "status"])
    return {row.site: row.status for row in connection.execute(query)}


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


def replace_countries(
    connection: sa.Connection, study_id: int, model_version: int, results: list[dict[str, Any]]
) -> None:
    rows = [{"model_version": model_version, "result": result, "at": now()} for result in results]
    _replace_all(connection, country_assessments, study_id, rows)


def countries(connection: sa.Connection, study_id: int) -> Sequence[Row]:
    return connection.execute(
        sa.select(country_assessments).filter_by(study_id=study_id).order_by("place")
    ).all()


def replace_duplicates(connection: sa.Connection, study_id: int, pairs: list[dict[str, Any]]) -> None:
    _replace_all(connection, duplicates, study_id, pairs)


def _replace_all(
    connection: sa.Connection, table: sa.Table, study_id: int, rows: list[dict[str, Any]]
) -> None:
    connection.execute(sa.delete(table).filter_by(study_id=study_id))
    if rows:
        placed = [row | {"study_id": study_id, "place": place} for place, row in enumerate(rows)]
        connection.execute(sa.insert(table), placed)


def _visible(study_id: int, sites: Sites) -> sa.Select[int, str, str | None]:
    return (
        sa.select(*subjects.c["id", "name", "site"])
        .filter_by(study_id=study_id)
        .where(HAS_VISITS, at_sites(sites))
    )


def subject_names(connection: sa.Connection, study_id: int, sites: Sites) -> dict[int, str]:
    """By id, of those who have not been removed."""
    return {row.id: row.name for row in connection.execute(_visible(study_id, sites))}


def duplicate_pairs(
    connection: sa.Connection,
    study_id: int,
    sites: Sites,
    limit: int,
    offset: int,
    site: str | None = None,
    subject: str | None = None,
) -> tuple[Sequence[Row], int]:
    """Under their present names and sites. Both subjects must be at `sites`, and either at `site`."""
    first, second = (_visible(study_id, sites).subquery() for _ in range(2))
    query = (
        sa.select(
            *duplicates.c["probability", "kind"], first.c.name.label("first"), second.c.name.label("second")
        )
        .add_columns(first.c.site.label("first_site"), second.c.site.label("second_site"))
        .join_from(duplicates, first, first.c.id == duplicates.c.first_id)
        .join(second, second.c.id == duplicates.c.second_id)
        .where(duplicates.c.study_id == study_id)
    )
    for column, wanted in (("site", site), ("name", subject)):
        if wanted is not None:
            query = query.where((first.c[column] == wanted) | (second.c[column] == wanted))
    return page(connection, query.order_by(duplicates.c.place), limit, offset)
