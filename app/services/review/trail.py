"""Reading the audit trail, and reproducing a verdict from it."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.fields import Name
from app.services.access.callers import Caller, open_record, open_study
from app.services.context import Context
from app.services.inspection.trail import TrailFilter, open_trail
from app.services.paging import Page, Paging
from app.services.screening.judge import Judge
from app.services.screening.judgement import BASELINE, Case, Judgement
from app.services.screening.verdicts import CASE, Source, Verdict, as_verdict
from app.services.studies.series import served_scales
from app.services.studies.subjects import open_subject
from app.stats.model.fitted import Model
from app.stats.screening.sweep import sweep
from app.store import studies, subjects, verdicts, versions
from app.store.engine.database import Row
from app.store.inspection.trail import events_only
from app.store.studies import Study


class EventFilter(TrailFilter):
    pass


class VerdictFilter(Paging):
    subject: Name | None = None


class Event(BaseModel):
    id: int
    at: datetime
    key_id: str
    by: str = Field(default="", description="The person's or key's name")
    action: str
    detail: dict[str, Any]


class Revision(BaseModel):
    id: int
    at: datetime
    key_id: str
    source: str
    visit_number: int = Field(description="Stays the same when the visit's name or time is corrected")
    revision: int
    definition_revision: int
    visit: str | None
    time: float
    site: str | None
    values: dict[str, float]
    date: str | None = None
    by: str = Field(default="", description="The person's or key's name")
    user: str | None = Field(default=None, description="Who saved the form, if the hook said")


class StoredVerdict(Verdict):
    at: datetime
    key_id: str
    source: Source


class Reproduction(BaseModel):
    identical: bool
    stored: Judgement
    recomputed: Judgement | None = Field(description="Null if a sweep's finding is no longer made")
    inputs: dict[str, Any] = Field(description="The values and history that were judged")


def list_events(context: Context, caller: Caller, name: str | None, wanted: EventFilter) -> Page[Event]:
    """A study's events, newest first; without a study, sign-ins and those about keys and grants."""
    with context.database.read() as connection:
        choice = open_trail(connection, caller, name, wanted)
        rows, total = events_only(connection, choice, wanted.limit, wanted.offset)
    return wanted.wrap((Event(**row._asdict()) for row in rows), total)


def list_revisions(
    context: Context, caller: Caller, name: str, subject_name: str, paging: Paging
) -> Page[Revision]:
    with context.database.read() as connection:
        subject = open_subject(
            connection, open_study(connection, caller, name, "read"), subject_name, removed_too=True
        )
        rows, total = subjects.revisions_of(connection, subject.id, paging.limit, paging.offset)
    return paging.wrap(
        (Revision(visit=row.name, user=row.person, values=row.readings, **row._asdict()) for row in rows),
        total,
    )


def list_verdicts(context: Context, caller: Caller, name: str, wanted: VerdictFilter) -> Page[StoredVerdict]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        subject = (
            open_subject(connection, study, wanted.subject, removed_too=True) if wanted.subject else None
        )
        subject_id = subject.id if subject else None
        rows, total = verdicts.search(
            connection, study.id, subject_id, wanted.limit, wanted.offset, study.sites
        )
    return wanted.wrap((_stored(row, study) for row in rows), total)


def get_verdict(context: Context, caller: Caller, verdict_id: str) -> StoredVerdict:
    with context.database.read() as connection:
        return _stored(*_open(connection, caller, verdict_id))


def reproduce_verdict(context: Context, caller: Caller, verdict_id: str) -> Reproduction:
    """Judge the stored inputs again, under the definition and the model version of the time."""
    with context.database.read() as connection:
        row, study = _open(connection, caller, verdict_id)
        definition = studies.definition_at(connection, study.id, row.definition_revision)
        version = versions.find(connection, study.id, row.model_version) if row.model_version else None
    model = context.draws.get(study.id, version.digest) if version else None
    stored = Judgement(**row.result)
    again = _judge_again(definition, model, row.model_version, CASE.validate_python(row.inputs))
    identical = again is not None and again.model_dump_json() == stored.model_dump_json()
    return Reproduction(identical=identical, stored=stored, recomputed=again, inputs=row.inputs)


def _judge_again(
    definition: StudyDefinition, model: Model | None, version: int | None, case: Case
) -> Judgement | None:
    judge = Judge(definition, model, version, case)
    if case.position is None or model is None:
        return judge.judge()
    wanted = None if case.position == BASELINE else case.position
    findings = sweep(model, case.series.course(served_scales(definition, model)), case.level)
    return next((judge.describe(found.screening) for found in findings if found.visit == wanted), None)


def _open(connection: Connection, caller: Caller, verdict_id: str) -> tuple[Row, Study]:
    row = verdicts.find(connection, verdict_id)
    return open_record(connection, caller, row, "read", f"verdict {verdict_id!r}")


def _stored(row: Row, study: Study) -> StoredVerdict:
    return StoredVerdict(at=row.at, key_id=row.key_id, source=row.source, **vars(as_verdict(row, study)))
