"""A study's subjects, their visits and their latent classes."""

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.fields import Name, is_name
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.models.versions import require_model
from app.services.paging import Page, Paging
from app.services.screening.examiner import serving_model
from app.services.screening.wording import UNSCREENED
from app.services.studies.series import baseline_visits, course_of, in_time_order, site_of
from app.services.studies.timetable import Timetable
from app.stats.model.fitted import Model
from app.stats.prediction.forecast import class_probabilities
from app.stats.types import Unscreenable
from app.store import subjects
from app.store.studies import Study
from app.store.subjects import Subject


class SubjectFilter(Paging):
    site: Name | None = None
    search: Name | None = Field(default=None, description="Part of a subject's name")


class SubjectSummary(BaseModel):
    subject: str
    site: str | None
    visits: int


class VisitView(BaseModel):
    visit: str | None
    time: float
    site: str | None
    values: dict[str, float]
    revision: int
    baseline: bool
    confirmed_errors: list[str] = Field(description="Endpoints whose present value was confirmed as an error")
    confirmed_correct: list[str] = Field(
        default=[], description="Those whose present value was confirmed correct"
    )
    date: str | None = None
    implausible_time: bool = Field(
        default=False,
        description="It is left out of fits and histories until its time is corrected or confirmed",
    )


class SubjectView(BaseModel):
    study: str
    subject: str
    site: str | None
    visits: list[VisitView]


class ClassProbabilities(BaseModel):
    model_version: int | None
    probabilities: list[float] = Field(
        description="In the order of the version's `diagnostics.clustering.classes`"
    )


def open_subject(connection: Connection, study: Study, name: str, *, removed_too: bool = False) -> Subject:
    subject = subjects.find(connection, study.id, name) if is_name(name) else None
    if not (
        subject and (subject.visits or removed_too) and subjects.is_at(connection, subject.id, study.sites)
    ):
        detail = f"Study {study.name!r} has no subject {name!r}."
        raise NotFound(detail, field="subject", rule="must have a stored visit", value=name)
    return subject


def cannot_predict(error: Unscreenable) -> Conflict:
    return Conflict(f"There is no prediction ({error.reason}): {UNSCREENED[error.reason]}.")


def list_subjects(context: Context, caller: Caller, name: str, wanted: SubjectFilter) -> Page[SubjectSummary]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows, total = subjects.search(
            connection, study.id, wanted.site, wanted.limit, wanted.offset, wanted.search, study.sites
        )
    return wanted.wrap((SubjectSummary(**row._asdict()) for row in rows), total)


def get_subject(context: Context, caller: Caller, name: str, subject_name: str) -> SubjectView:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        subject = open_subject(connection, study, subject_name)
    return subject_view(study, subject, serving_model(context, study))


def subject_view(study: Study, subject: Subject, model: Model | None) -> SubjectView:
    timetable = Timetable.of(study.definition, model)
    baselines = {visit.number for visit in baseline_visits(timetable.timely(subject))}
    visits = [
        VisitView(
            visit=visit.name,
            time=visit.time,
            site=site_of(subject, visit),
            values=visit.values,
            revision=visit.revision,
            baseline=visit.number in baselines,
            confirmed_errors=[e for e, value in (visit.errors or {}).items() if visit.values.get(e) == value],
            confirmed_correct=list(visit.confirmed_endpoints),
            date=visit.date,
            implausible_time=timetable.missed_window(visit) is not None,
        )
        for visit in in_time_order(subject.visits)
    ]
    return SubjectView(study=study.name, subject=subject.name, site=subject.site, visits=visits)


def get_subject_if_stored(
    context: Context, caller: Caller, name: str, subject_name: str
) -> SubjectView | None:
    """An alert outlives its subject's removal."""
    try:
        return get_subject(context, caller, name, subject_name)
    except NotFound:
        return None


def subject_classes(context: Context, caller: Caller, name: str, subject_name: str) -> ClassProbabilities:
    """For the manage role only, because classes may track treatment arms."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        subject = open_subject(connection, study, subject_name)
    model = require_model(context, study)
    try:
        probabilities = class_probabilities(model, course_of(subject, study.definition, model))
    except Unscreenable as error:
        raise cannot_predict(error) from error
    return ClassProbabilities(model_version=study.model_version, probabilities=probabilities.tolist())
