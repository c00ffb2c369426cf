"""The two ends of a refit: gathering its data, and publishing or rejecting its model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.services.access.callers import WORKER
from app.services.context import Context
from app.services.studies.series import series_of, usable
from app.services.studies.timetable import Span, Timetable, usual_times
from app.stats.model.fitted import CorruptModel, Model
from app.stats.types import Course, FitSpec
from app.store import audit, jobs, studies, subjects, versions
from app.store.engine.database import Row
from app.store.studies import Study
from app.store.subjects import Subject


@dataclass(frozen=True)
class Training:
    study: Study
    data_revision: int
    spec: FitSpec
    courses: list[Course]
    borrowed: Sequence[Course]
    previous: Model | None
    timetable: dict[str, Span] = field(default_factory=dict)


def gather_training(context: Context, job: Row) -> Training:
    with context.database.read() as connection:
        study = studies.get(connection, job.study_id)
        spec = study.definition.fit_spec()
        data_revision = studies.data_revision(connection, study.id)
        people = subjects.every(connection, study.id)
        borrowed = _borrowed(connection, study, spec)
    with context.database.write() as connection:
        jobs.update(connection, job, definition_revision=study.revision, data_revision=data_revision)
    try:
        previous = context.draws.get(study.id, study.model_digest) if study.model_digest else None
    except CorruptModel:
        previous = None  # a refit is the cure for that, so it starts cold
    courses, usual = training_courses(people, study.definition)
    return Training(study, data_revision, spec, courses, borrowed, previous, usual)


def training_courses(
    people: Sequence[Subject], definition: StudyDefinition
) -> tuple[list[Course], dict[str, Span]]:
    """What a fit sees, and the visits' usual times, by which some were left out."""
    usual, scales = usual_times(people, definition), definition.fit_spec().scales
    timely = map(Timetable(definition, usual).timely, people)
    return [series_of(subject, definition).course(scales) for subject in timely], usual


def publish(
    context: Context, job: Row, training: Training, model: Model, diagnostics: dict[str, Any]
) -> None:
    """Store the version, put it in service and queue its checks, in one transaction."""
    draws = replace(model, timetable=training.timetable).to_bytes()
    if context.broker:
        context.broker.put_draws(versions.digest_of(draws), draws)
    with context.database.write() as connection:
        study = studies.lock(connection, job.study_id)
        if study.fits_from > training.study.revision:
            reason = "The study's endpoints or time unit changed during the fit. Request another refit."
            reject(connection, job, reason, diagnostics)
            return
        version = versions.newest(connection, study.id) + 1
        if not jobs.finish(
            connection, job, "published", progress=1.0, model_version=version, diagnostics=diagnostics
        ):
            return  # its lease ran out, and it has been reported as failed
        versions.add(
            connection,
            study.id,
            version,
            draws,
            refit_id=job.id,
            definition_revision=training.study.revision,
            data_revision=training.data_revision,
            seed=job.seed,
            diagnostics=diagnostics,
        )
        versions.activate(connection, study.id, version)
        audit.record(
            connection,
            study.id,
            job.key_id,
            "model.published",
            version=version,
            refit=job.id,
            was=study.model_version,
        )
        for kind in ("sites", "sweep"):
            if not jobs.latest(connection, study.id, kind, "queued"):
                jobs.add(connection, study.id, kind, WORKER.key_id)


def reject(connection: Connection, job: Row, reason: str, diagnostics: dict[str, Any] | None = None) -> None:
    if jobs.finish(connection, job, "rejected", progress=1.0, reason=reason, diagnostics=diagnostics):
        audit.record(connection, job.study_id, job.key_id, "refit.rejected", job=job.id, reason=reason)


def _borrowed(connection: Connection, study: Study, spec: FitSpec) -> list[Course]:
    """The lender's subjects on this study's endpoints and time unit. Its sites are not this study's."""
    definition = study.definition
    lender = studies.find(connection, definition.borrow_from) if definition.borrow_from else None
    if lender is None:
        return []
    factor = DAYS_PER_UNIT[lender.definition.time_unit] / DAYS_PER_UNIT[definition.time_unit]
    courses = []
    people = subjects.every(connection, lender.id)
    for subject in map(Timetable(lender.definition, usual_times(people, lender.definition)).timely, people):
        for visit in subject.visits:
            visit.time *= factor
            visit.values = usable(visit, lender.definition)
        courses.append(replace(series_of(subject, definition), site=None).course(spec.scales))
    return courses
