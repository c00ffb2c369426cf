"""Removing a subject or a visit, and renaming a subject. The audit trail keeps everything."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection

from app.fields import Input, Name, Reason
from app.services.access.callers import Caller, open_study
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.monitoring.sites import queue_assessment
from app.services.screening.examiner import Examiner, is_watched, serving_model
from app.services.screening.rejudging import rejudge
from app.services.studies.merging import Merger
from app.services.studies.subjects import SubjectView, get_subject, open_subject
from app.store import audit, studies, subjects
from app.store.engine.prepared import until_stored
from app.store.studies import Study
from app.store.subjects import Subject, Visit


class Removal(BaseModel):
    study: str
    subject: str
    visits_removed: int
    alerts_withdrawn: int


class Renaming(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "1010", "reason": "Mistyped ID"}]})

    name: Name
    reason: Reason


def remove_subject(context: Context, caller: Caller, name: str, subject: str, reason: str) -> Removal:
    caller.require("manage", name)
    return remove_visits(context, caller, name, subject, reason, lambda merger: merger.subject.visits)


def remove_visit(
    context: Context, caller: Caller, name: str, subject: str, visit: str, reason: str
) -> Removal:
    """`visit` is its name, or its time if it has none."""
    caller.require("manage", name)

    def choose(merger: Merger) -> list[Visit]:
        found = next((each for each in merger.subject.visits if each.name == visit), None)
        found = found or merger.find(visit, None)
        with suppress(ValueError):
            found = found or merger.find(None, float(visit))
        if found is None:
            detail = f"Subject {subject!r} has no visit {visit!r}."
            raise NotFound(detail, field="visit", rule="must be a visit's name or time", value=visit)
        return [found]

    return remove_visits(context, caller, name, subject, reason, choose)


def remove_visits(
    context: Context,
    caller: Caller,
    name: str,
    subject_name: str,
    reason: str,
    choose: Callable[[Merger], Sequence[Visit]],
) -> Removal:
    """Remove the chosen visits, and judge those that are left without them."""

    def attempt() -> Removal:
        with context.database.read() as connection:
            study = open_study(connection, caller, name, "screen")
            subject = open_subject(connection, study, subject_name)
            merger = Merger(subject)
            for visit in list(choose(merger)):
                merger.remove(visit)
            gone = merger.finish()
            docket, watched = (
                Docket.read(connection, study, subject),
                is_watched(connection, study, subject.site),
            )
        rejudge(
            docket, Examiner(study, serving_model(context, study), subject, watched), "other_visit_changed"
        )
        with context.database.write() as connection:
            subjects.claim(connection, study, [subject])
            subjects.save_visits(
                connection, study, [(subject, each) for each in gone], caller.key_id, "removal"
            )
            record_removal(connection, study, subject, gone, caller.key_id, reason)
            save_docket(connection, docket, caller.key_id)
        withdrawn = sum(step.action == "withdrawn" for step in docket.steps)
        return Removal(study=name, subject=subject_name, visits_removed=len(gone), alerts_withdrawn=withdrawn)

    return until_stored(attempt)


def record_removal(
    connection: Connection, study: Study, subject: Subject, gone: Sequence[Visit], key_id: str, reason: str
) -> None:
    """Put it in the audit trail, and have the sites scored without it."""
    said = {"subject": subject.name, "reason": reason}
    if subject.visits:
        for visit in gone:
            audit.record(
                connection, study.id, key_id, "visit.removed", visit=visit.name, time=visit.time, **said
            )
    else:
        audit.record(connection, study.id, key_id, "subject.removed", visits=len(gone), **said)
    queue_assessment(connection, study)


def rename_subject(context: Context, caller: Caller, name: str, old: str, renaming: Renaming) -> SubjectView:
    until_stored(partial(_rename, context, caller, name, old, renaming))
    return get_subject(context, caller, name, renaming.name)


def _rename(context: Context, caller: Caller, name: str, old: str, renaming: Renaming) -> None:
    with context.database.write() as connection:
        # The lock keeps a new subject from taking the name meanwhile.
        study = studies.lock(
            connection, open_study(connection, caller, name, "manage").id, against_new_subjects=True
        )
        subject = open_subject(connection, study, old)
        if renaming.name == old:
            return
        changes = [(subject, renaming.name)]
        if holder := subjects.find(connection, study.id, renaming.name):
            if holder.visits:
                raise Conflict(
                    f"Study {name!r} already has a subject {renaming.name!r}. To join the two, send these "
                    "visits under that name and remove this subject."
                )
            changes.insert(0, (holder, f"{holder.name[:160]} (removed, {holder.id})"))
        subjects.claim(connection, study, [each for each, _ in changes])
        for each, new in changes:
            said = {"subject": new, "was": each.name, "reason": renaming.reason}
            subjects.rename(connection, each, new)
            audit.record(connection, study.id, caller.key_id, "subject.renamed", **said)
