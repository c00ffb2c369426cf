"""Creating, changing and describing studies."""

from dataclasses import replace
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.fields import MAX_NAME_LENGTH, is_name
from app.services.access.callers import EVERY_STUDY, Caller, as_seen_by, open_study
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.context import Context
from app.services.errors import Conflict, NotFound, invalid
from app.services.monitoring.sites import queue_assessment
from app.services.paging import Page, Paging
from app.services.screening.sweep import queue_sweep
from app.store import alerts, audit, studies, subjects
from app.store.studies import Study

StoredTimes = Literal["convert", "keep"]


class Counts(BaseModel):
    subjects: int
    sites: int
    visits: int


class StudyView(StudyDefinition):
    study: str
    counts: Counts
    model_version: int | None
    locked: bool = Field(default=False, description="Every write is refused until it is unlocked")
    locked_at: datetime | None = None
    notes: list[str] = Field(default=[], description="After a change, what it did to the model and the data")


def put_study(
    context: Context,
    caller: Caller,
    name: str,
    definition: StudyDefinition,
    stored_times: StoredTimes = "convert",
    reason: str | None = None,
) -> StudyView:
    """Create or change a study. `stored_times` says what a new time unit does to the visits it holds."""
    caller.require("manage", name)
    if not is_name(name) or name == EVERY_STUDY:
        raise invalid("study", f"must be 1 to {MAX_NAME_LENGTH} printable characters, and not `*`", name)
    notes: list[str] = []
    with context.database.write() as connection:
        if definition.borrow_from is not None:
            _check_lender(connection, caller, name, definition.borrow_from, definition)
        if studies.find(connection, name) is None and (study := studies.create(connection, name, definition)):
            audit.record(
                connection, study.id, caller.key_id, "study.created", definition=definition.model_dump()
            )
        else:
            study_id = open_study(connection, caller, name, "manage").id
            study = studies.lock(connection, study_id, against_new_subjects=True)
            if study.definition.model_dump() != definition.model_dump():
                study, notes = _redefine(connection, caller, study, definition, stored_times, reason)
    with context.database.read() as connection:
        return _view(connection, study, notes)


def get_study(context: Context, caller: Caller, name: str) -> StudyView:
    with context.database.read() as connection:
        return _view(connection, open_study(connection, caller, name, "any"), [])


def require_unused(context: Context, caller: Caller, name: str) -> None:
    try:
        get_study(context, caller, name)
    except NotFound:
        return
    raise Conflict(f"There is already a study named {name}. Choose another name.")


def list_studies(context: Context, caller: Caller, paging: Paging) -> Page[StudyView]:
    with context.database.read() as connection:
        covered = [study for study in studies.every(connection) if caller.covers(study.name)]
        shown = covered[paging.offset : paging.offset + paging.limit]
        return paging.wrap(
            (_view(connection, as_seen_by(caller, study, "any"), []) for study in shown), len(covered)
        )


def _view(connection: Connection, study: Study, notes: list[str]) -> StudyView:
    counts = Counts(**studies.counts(connection, study.id, study.sites))
    state = {"study": study.name, "counts": counts, "model_version": study.model_version, "notes": notes}
    state |= {"locked": study.locked_at is not None, "locked_at": study.locked_at}
    if study.sites is not None:
        known = study.definition.countries
        state["countries"] = {site: known[site] for site in study.sites if site in known}
    return StudyView.model_validate(vars(study.definition) | state)


def _check_lender(
    connection: Connection, caller: Caller, name: str, lender_name: str, definition: StudyDefinition
) -> None:
    caller.require("manage", lender_name)
    lender = studies.find(connection, lender_name)
    if lender is None or lender_name == name:
        raise invalid("borrow_from", "must be another study that exists", lender_name)
    if not lender.definition.by_name.keys() & definition.by_name.keys():
        raise invalid("borrow_from", "must share at least one endpoint name with this study", lender_name)


def _redefine(
    connection: Connection,
    caller: Caller,
    before: Study,
    definition: StudyDefinition,
    stored_times: StoredTimes,
    reason: str | None,
) -> tuple[Study, list[str]]:
    study = studies.redefine(connection, before, definition)
    notes = []
    if before.model_version and not study.model_version:
        notes.append(
            f"Model version {before.model_version} no longer fits. Visits are unscreened until a refit."
        )
    elif study.model_version and (waiting := definition.measures - before.definition.measures):
        names = ", ".join(sorted(name for name, *_ in waiting))
        notes.append(
            f"Until the next refit, only the range of {names} is checked. The others are screened as before."
        )
    if removed := [name for name in before.definition.by_name if name not in definition.by_name]:
        notes.append(f"Stored values of {', '.join(removed)} are kept, but no longer screened or fitted.")
    old_unit, new_unit = before.definition.time_unit, definition.time_unit
    if old_unit != new_unit and stored_times == "keep":
        notes.append(f"Stored times keep their numbers, and now mean {new_unit}s.")
    elif old_unit != new_unit:
        converted = _convert_times(
            connection, caller, study, DAYS_PER_UNIT[old_unit] / DAYS_PER_UNIT[new_unit]
        )
        notes.append(
            f"The times of {converted:,} stored visits were converted from {old_unit}s to {new_unit}s."
        )
        if definition.visits == before.definition.visits and any(definition.visits.values()):
            notes.append(f"The times in `visits` are as they were, and now mean {new_unit}s. Check them.")
    audit.record(
        connection,
        study.id,
        caller.key_id,
        "study.changed",
        definition=definition.model_dump(),
        notes=notes,
        reason=reason,
    )
    if study.model_version or alerts.tally(connection, study.id, status="live")[0]:
        queue_sweep(connection, study)
    if definition.countries != before.definition.countries:
        queue_assessment(connection, study)
    return study, notes


def _convert_times(connection: Connection, caller: Caller, study: Study, factor: float) -> int:
    subjects.lock(connection, study.id)

    def convert(time: float) -> float:
        return float(f"{time * factor:.14g}")  # so that converting back restores whole numbers

    people = subjects.every(connection, study.id)
    moved = [(subject, visit) for subject in people for visit in subject.visits if visit.time]
    for _, visit in moved:
        visit.time = convert(visit.time)
    subjects.save_visits(connection, study, moved, caller.key_id, "time_unit_change")
    # A new unit is no correction, so what alerts and reviews said of a time goes with it.
    for subject in (each for each in people if each.alerted):
        stored = alerts.of_subject(connection, subject.id)
        for alert in stored:
            alert.concerns = [replace(concern, time=convert(concern.time)) for concern in alert.concerns]
            alerts.update(connection, alert.id, **alert.columns())
        save_docket(connection, Docket(study, subject, stored), caller.key_id)
    return len(moved)
