"""The tables of studies and their data, and the column types that all tables share."""

import uuid
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
    text,
)


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    return uuid.uuid4().hex


class UtcTime(TypeDecorator[datetime]):
    """SQLite keeps no time zone and Postgres answers in the session's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


Serial = BigInteger().with_variant(Integer, "sqlite")
metadata = MetaData()


def required(name: str, *definition: Any, **options: Any) -> Column[Any]:
    return Column(name, *definition, nullable=False, **options)


def flag(name: str) -> Column[Any]:
    return required(name, Boolean, server_default=false())


def study_id(**options: Any) -> Column[Any]:
    return required("study_id", Integer, ForeignKey("studies.id"), **options)


def of_visit() -> tuple[Any, ...]:
    # No foreign key to the study: in Postgres every screen would take a share of one row's lock.
    return (
        required("study_id", Integer),
        required("subject_id", BigInteger),
        required("visit_number", Integer),
        ForeignKeyConstraint(["subject_id", "visit_number"], ["visits.subject_id", "visits.number"]),
    )


def unique_where(name: str, column: list[str], condition: str) -> Index:
    return Index(name, *column, unique=True, sqlite_where=text(condition), postgresql_where=text(condition))


keys = Table(
    "keys",
    metadata,
    Column("id", Text, primary_key=True),
    required("digest", Text, unique=True),
    required("name", Text),
    required("role", Text),
    required("studies", JSON),
    required("created_at", UtcTime),
    Column("revoked_at", UtcTime),
    Column("sites", JSON(none_as_null=True)),
    Column("expires_at", UtcTime),
)

studies = Table(
    "studies",
    metadata,
    Column("id", Integer, primary_key=True),
    required("name", Text, unique=True),
    required("definition", Text),
    required("revision", Integer),
    required("fits_from", Integer),  # a model of an earlier definition revision no longer fits
    Column("model_version", Integer),
    Column("model_digest", Text),
    required("created_at", UtcTime),
    Column("locked_at", UtcTime),
)

definitions = Table(
    "definitions",
    metadata,
    study_id(primary_key=True),
    Column("revision", Integer, primary_key=True),
    required("definition", Text),
)

subjects = Table(
    "subjects",
    metadata,
    Column("id", Serial, primary_key=True),
    study_id(),
    required("name", Text),
    Column("site", Text),
    required("version", Integer),  # raised by every write to the subject's visits, verdicts or alerts
    flag("alerted"),  # it has had an alert, so most screens need not look for one
    UniqueConstraint("study_id", "name"),
)

visits = Table(
    "visits",
    metadata,
    Column("subject_id", BigInteger, ForeignKey("subjects.id"), primary_key=True),
    Column("number", Integer, primary_key=True),  # in order of arrival
    required("revision", Integer),
    Column("name", Text),
    required("time", Double),
    Column("site", Text),
    required("readings", JSON),
    Column("errors", JSON(none_as_null=True)),  # readings that review confirmed as errors
    Column("confirmed", JSON(none_as_null=True)),  # the readings and time that it confirmed as correct
    Column("date", Text),
    Column("repeats", JSON(none_as_null=True)),  # the readings behind each average
    flag("removed"),
)

revisions = Table(
    "revisions",
    metadata,
    Column("id", Serial, primary_key=True),
    *of_visit(),
    required("revision", Integer),
    required("definition_revision", Integer),
    Column("name", Text),
    required("time", Double),
    Column("site", Text),
    required("readings", JSON),
    required("source", Text),
    required("key_id", Text),
    required("at", UtcTime),
    Column("date", Text),
    Column("repeats", JSON(none_as_null=True)),
    Column("person", Text),  # who saved the form, if the caller said
    UniqueConstraint("subject_id", "visit_number", "revision"),
    Index("revisions_by_study", "study_id", "id"),
)

verdicts = Table(
    "verdicts",
    metadata,
    Column("id", Text, primary_key=True),
    *of_visit(),
    required("revision", Integer),
    required("definition_revision", Integer),
    Column("model_version", Integer),
    required("source", Text),
    required("verdict", Text),
    required("level", Double),
    required("inputs", JSON),
    required("result", JSON),
    required("key_id", Text),
    required("at", UtcTime),
    Index("verdicts_by_study", "study_id", "at"),
    Index("verdicts_by_visit", "subject_id", "visit_number"),
)

events = Table(
    "events",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("study_id", Integer),
    required("action", Text),
    required("detail", JSON),
    required("key_id", Text),
    required("at", UtcTime),
    Index("events_by_study", "study_id", "id"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    study_id(),
    required("kind", Text),  # refit, sweep or sites
    required("status", Text),
    required("progress", Double),
    required("stage", Text),
    required("attempts", Integer),
    required("seed", BigInteger),
    required("key_id", Text),
    Column("definition_revision", Integer),
    Column("data_revision", BigInteger),  # the study's newest row in `revisions` when the job began
    Column("model_version", Integer),
    Column("reason", Text),
    Column("diagnostics", JSON(none_as_null=True)),
    required("created_at", UtcTime),
    Column("started_at", UtcTime),
    Column("heartbeat_at", UtcTime),
    Column("finished_at", UtcTime),
    unique_where("one_refit_per_study", ["study_id"], "kind = 'refit' AND status IN ('queued', 'running')"),
    Index("jobs_by_status", "status", "kind"),
    Index("jobs_by_study", "study_id", "kind", "created_at"),
)

models = Table(
    "models",
    metadata,
    study_id(primary_key=True),
    Column("version", Integer, primary_key=True),
    required("refit_id", Text, ForeignKey("jobs.id")),
    required("definition_revision", Integer),
    required("data_revision", BigInteger),
    required("seed", BigInteger),
    required("created_at", UtcTime),
    required("digest", Text),
    required("diagnostics", JSON),
    required("draws", LargeBinary),
)

site_assessments = Table(
    "site_assessments",
    metadata,
    Column("id", Serial, primary_key=True),
    study_id(),
    required("site", Text),
    required("latest", Boolean),
    required("status", Text),
    required("model_version", Integer),
    required("result", JSON),
    required("at", UtcTime),
    unique_where("one_latest_assessment", ["study_id", "site"], "latest"),
    Index("assessments_by_site", "study_id", "site", "id"),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    required("seen_at", UtcTime),
)
