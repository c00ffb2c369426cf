"""Alerts. They are written only while their subject is held."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, count, page
from app.store.schema.tables import alerts, new_id, now, subjects, verdicts, visits

_FULL = (
    sa.select(alerts, subjects.c.name.label("subject"), subjects.c.site, verdicts.c.result, verdicts.c.inputs)
    .add_columns(visits.c.name.label("visit"), visits.c.time)
    .select_from(alerts)
    .join(subjects, subjects.c.id == alerts.c.subject_id)
    .join(verdicts, verdicts.c.id == alerts.c.verdict_id)
    .join(visits, (visits.c.subject_id == alerts.c.subject_id) & (visits.c.number == alerts.c.visit_number))
)
_RANK = (alerts.c.error_probability.desc(), alerts.c.tail_probability, alerts.c.id)
_BY_ID = _FULL.where(alerts.c.id == sa.bindparam("alert"))
_OF_VISIT = _FULL.where(
    alerts.c.subject_id == sa.bindparam("subject"), alerts.c.visit_number == sa.bindparam("number")
)
_INSERT = sa.insert(alerts)


def find(connection: sa.Connection, alert_id: str) -> Row | None:
    return connection.execute(_BY_ID, {"alert": alert_id}).first()


def of_visit(connection: sa.Connection, subject_id: int, number: int) -> Sequence[Row]:
    return connection.execute(_OF_VISIT, {"subject": subject_id, "number": number}).all()


def add(connection: sa.Connection, **row: Any) -> str:
    alert_id = new_id()
    connection.execute(_INSERT, row | {"id": alert_id, "status": "open", "opened_at": now()})
    return alert_id


def update(connection: sa.Connection, alert_id: str, **change: Any) -> None:
    connection.execute(sa.update(alerts).where(alerts.c.id == alert_id).values(change))


def close(connection: sa.Connection, alert_id: str, status: str, key_id: str, comment: str | None) -> None:
    update(connection, alert_id, status=status, resolved_at=now(), resolved_by=key_id, comment=comment)


def open_visits(connection: sa.Connection, study_id: int) -> set[tuple[int, int]]:
    query = sa.select(alerts.c.subject_id, alerts.c.visit_number).filter_by(study_id=study_id, status="open")
    return {(subject_id, number) for subject_id, number in connection.execute(query)}


def every_open(connection: sa.Connection, study_id: int, site: str | None) -> Sequence[Row]:
    query = _FULL.where(alerts.c.study_id == study_id, alerts.c.status == "open").order_by(*_RANK)
    return connection.execute(query if site is None else query.where(subjects.c.site == site)).all()


def count_open(connection: sa.Connection, study_id: int) -> int:
    return count(connection, sa.select(alerts).filter_by(study_id=study_id, status="open"))


def search(
    connection: sa.Connection,
    study_id: int,
    limit: int,
    offset: int,
    *,
    status: str | None,
    site: str | None,
    subject: str | None,
    source: str | None,
    min_error_probability: float | None,
) -> tuple[Sequence[Row], int]:
    """Likeliest errors first."""
    wanted = {
        alerts.c.status: status,
        alerts.c.source: source,
        subjects.c.site: site,
        subjects.c.name: subject,
    }
    conditions = [column == value for column, value in wanted.items() if value is not None]
    if min_error_probability is not None:
        conditions.append(alerts.c.error_probability >= min_error_probability)
    # Ranking narrow rows first spares reading the verdict of every alert in the study.
    ranked = sa.select(alerts.c.id).join(subjects, subjects.c.id == alerts.c.subject_id)
    ranked = ranked.where(alerts.c.study_id == study_id, *conditions).order_by(*_RANK)
    shown, total = page(connection, ranked, limit, offset)
    query = _FULL.where(alerts.c.id.in_([row.id for row in shown])).order_by(*_RANK)
    return connection.execute(query).all(), total
