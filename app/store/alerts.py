"""Alerts and their histories. They are written only while their subject is held."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.store.audit import actor_name
from app.store.engine.database import Row, Select, count, page
from app.store.schema.alerts import alert_steps, alerts
from app.store.schema.tables import new_id, now, subjects, verdicts, visits
from app.store.studies import Sites, at_sites, of_subject_at

LIVE = ("open", "queried")


@dataclass(frozen=True, slots=True)
class Concern:
    """What one `out` verdict asks about. An alert has several when different forms of its visit are out."""

    verdict_id: str
    values: dict[str, float]  # all that the visit then held
    time: float
    in_hindsight: bool  # the verdict saw the later visits too
    level: float
    reason: str | None
    suspects: list[str]  # none when it is about the time
    message: str
    error_probability: float
    tail_probability: float


@dataclass(slots=True)
class StoredAlert:
    id: str
    visit_number: int
    status: str
    source: str
    site: str | None  # the one that holds the visit's source
    opened_at: datetime
    concerns: list[Concern]  # the newest last
    wrong: dict[str, float] | None = None  # of a confirmed error; empty when it is the time that is wrong
    awaiting_correction: bool = False
    attended: bool = False  # a person is following it, so it does not close without their seeing it
    unseen: str | None = None  # what has happened that they have yet to see
    reason: str | None = None  # why it was withdrawn
    resolved_at: datetime | None = None
    resolved_by: str | None = None
    comment: str | None = None

    def columns(self) -> dict[str, Any]:
        return _by_name(self) | {
            "concerns": [_by_name(concern) for concern in self.concerns],
            "verdict_id": self.concerns[-1].verdict_id,
            "error_probability": max(concern.error_probability for concern in self.concerns),
            "tail_probability": min(concern.tail_probability for concern in self.concerns),
        }


def _by_name(record: Concern | StoredAlert) -> dict[str, Any]:
    """As `asdict`, without its slow deep copy."""
    return {name: getattr(record, name) for name in record.__dataclass_fields__}


_FULL = (
    sa.select(alerts, subjects.c.name.label("subject"), verdicts.c.result, verdicts.c.inputs)
    .add_columns(visits.c.name.label("visit"), visits.c.time, visits.c.readings)
    .select_from(alerts)
    .join(subjects, subjects.c.id == alerts.c.subject_id)
    .join(verdicts, verdicts.c.id == alerts.c.verdict_id)
    .join(visits, (visits.c.subject_id == alerts.c.subject_id) & (visits.c.number == alerts.c.visit_number))
)
_RANK = (alerts.c.error_probability.desc(), alerts.c.tail_probability, alerts.c.id)
_BY_ID = _FULL.where(alerts.c.id == sa.bindparam("alert"))
_OF_SUBJECT = _FULL.where(alerts.c.subject_id == sa.bindparam("subject")).order_by(alerts.c.opened_at)
_INSERT = sa.insert(alerts)
_INSERT_STEP = sa.insert(alert_steps)
_LISTS = {
    "live": alerts.c.status.in_(LIVE),
    "awaiting_correction": alerts.c.awaiting_correction,
    "answered": alerts.c.unseen.is_not(None),
}


def concerns_of(row: Row) -> list[Concern]:
    if row.concerns:
        return [Concern(**concern) for concern in row.concerns]
    inputs, result = row.inputs, row.result
    # A baseline's verdict also holds the values of any other visits at its time.
    values = {n: v for n, v in inputs["values"].items() if n in row.readings or n in result["suspects"]}
    said = [result[name] for name in ("level", "reason", "suspects", "message")]
    ranking = {"error_probability": row.error_probability, "tail_probability": row.tail_probability}
    return [Concern(row.verdict_id, values, inputs["time"], inputs["position"] is not None, *said, **ranking)]


def as_stored(row: Row) -> StoredAlert:
    alert = StoredAlert(*(getattr(row, name) for name in StoredAlert.__dataclass_fields__))
    alert.concerns = concerns_of(row)
    return alert


def find(connection: sa.Connection, alert_id: str) -> Row | None:
    return connection.execute(_BY_ID, {"alert": alert_id}).first()


def of_subject(connection: sa.Connection, subject_id: int) -> list[StoredAlert]:
    """The oldest first."""
    return [as_stored(row) for row in connection.execute(_OF_SUBJECT, {"subject": subject_id})]


def of_visit(connection: sa.Connection, subject_id: int, number: int) -> Sequence[Row]:
    query = _OF_SUBJECT.where(alerts.c.visit_number == number)
    return connection.execute(query, {"subject": subject_id}).all()


def add(connection: sa.Connection, **row: Any) -> str:
    row = {"id": new_id(), "status": "open", "opened_at": now()} | row
    connection.execute(_INSERT, row)
    connection.execute(sa.update(subjects).filter_by(id=row["subject_id"]).values(alerted=True))
    return str(row["id"])


def update(connection: sa.Connection, alert_id: str, **change: Any) -> None:
    connection.execute(sa.update(alerts).where(alerts.c.id == alert_id).values(change))


def close(connection: sa.Connection, alert_id: str, status: str, key_id: str, comment: str | None) -> None:
    update(connection, alert_id, status=status, resolved_at=now(), resolved_by=key_id, comment=comment)


def add_step(connection: sa.Connection, **row: Any) -> None:
    connection.execute(_INSERT_STEP, row | {"at": now()})


def steps_of(connection: sa.Connection, alert_ids: Sequence[str]) -> Sequence[Row]:
    """The oldest first, each with the name of whoever took it."""
    by = sa.func.coalesce(alert_steps.c.person, actor_name(alert_steps))
    query = sa.select(alert_steps, by.label("by"))
    query = query.where(alert_steps.c.alert_id.in_(alert_ids)).order_by(alert_steps.c.id)
    return connection.execute(query).all()


def open_visits(connection: sa.Connection, study_id: int) -> set[tuple[int, int]]:
    query = sa.select(alerts.c.subject_id, alerts.c.visit_number).filter_by(study_id=study_id, status="open")
    return {(subject_id, number) for subject_id, number in connection.execute(query)}


def count_open(connection: sa.Connection, study_id: int, sites: Sites = None) -> int:
    query = sa.select(alerts).filter_by(study_id=study_id, status="open")
    return count(connection, query.where(of_subject_at(alerts.c.subject_id, sites)))


def _chosen(
    query: Select,
    study_id: int,
    *,
    sites: Sites = None,
    status: str | None = None,
    site: str | None = None,
    subject: str | None = None,
    source: str | None = None,
    search: str | None = None,
    min_error_probability: float | None = None,
    below_error_probability: float | None = None,
) -> Select:
    wanted = {alerts.c.source: source, alerts.c.site: site, subjects.c.name: subject}
    conditions: list[Any] = [column == value for column, value in wanted.items() if value is not None]
    if status is not None:
        conditions.append(_LISTS.get(status, alerts.c.status == status))
    if search is not None:
        conditions.append(subjects.c.name.icontains(search, autoescape=True))
    if min_error_probability is not None:
        conditions.append(alerts.c.error_probability >= min_error_probability)
    if below_error_probability is not None:
        conditions.append(alerts.c.error_probability < below_error_probability)
    return query.where(alerts.c.study_id == study_id, at_sites(sites), *conditions)


def _narrow(*columns: Any) -> Select:
    return sa.select(*columns).select_from(alerts.join(subjects, subjects.c.id == alerts.c.subject_id))


def every(connection: sa.Connection, study_id: int, **wanted: Any) -> Sequence[Row]:
    return connection.execute(_chosen(_FULL, study_id, **wanted).order_by(*_RANK)).all()


def every_open(connection: sa.Connection, study_id: int, site: str | None) -> Sequence[Row]:
    return every(connection, study_id, status="open", site=site)


def search(
    connection: sa.Connection, study_id: int, limit: int, offset: int, **wanted: Any
) -> tuple[Sequence[Row], int]:
    """Likeliest errors first."""
    # Ranking narrow rows first spares reading the verdict of every alert in the study.
    ranked = _chosen(_narrow(alerts.c.id), study_id, **wanted).order_by(*_RANK)
    shown, total = page(connection, ranked, limit, offset)
    query = _FULL.where(alerts.c.id.in_([row.id for row in shown])).order_by(*_RANK)
    return connection.execute(query).all(), total


def tally(connection: sa.Connection, study_id: int, **wanted: Any) -> tuple[int, float]:
    """How many alerts match, and how many of them are expected to be errors."""
    totals = _narrow(sa.func.count(), sa.func.sum(alerts.c.error_probability))
    matching, expected = connection.execute(_chosen(totals, study_id, **wanted)).one()
    return matching, expected or 0.0


def sites_of(connection: sa.Connection, study_id: int, sites: Sites = None) -> Sequence[str]:
    query = sa.select(alerts.c.site).distinct().filter_by(study_id=study_id)
    query = query.where(of_subject_at(alerts.c.subject_id, sites))
    return connection.scalars(query.where(alerts.c.site.is_not(None))).all()
