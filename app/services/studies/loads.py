"""Loading accumulated data: all or nothing, and only what changed."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.fields import MAX_NAME_LENGTH, MAX_TIME, MAX_VALUE, is_name
from app.formats import read_visits
from app.formats.mapping.assemble import UNTIMED
from app.records import FileTooLarge, Reading, UnreadableFile, VisitRecord
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, Invalid, TooLarge
from app.services.screening.sweep import queue_sweep, sweep_subject
from app.services.studies.load_plan import LoadResult, Plan, plan_load
from app.services.studies.removal import record_removal
from app.services.studies.stored_units import LOADED
from app.store import audit, studies, subjects
from app.store.engine.prepared import Stale, until_stored
from app.store.studies import Study, StudyLocked

NOT_IN_EXPORT = "No longer in the export"

# A large file takes hundreds of megabytes to read, so a process reads few at a time.
_READERS = threading.Semaphore(2)


def load_files(
    context: Context,
    caller: Caller,
    name: str,
    files: Sequence[tuple[str, bytes]],
    *,
    preview: bool = False,
    progress: Callable[[float], None] | None = None,
    remove_missing: bool = False,
) -> LoadResult:
    """Load one data file with its companions, given as (file name, content)."""
    with files_read(context, caller, name, files, progress) as (study, reading):
        return load_reading(context, caller, study, reading, preview=preview, remove_missing=remove_missing)


@contextmanager
def files_read(
    context: Context,
    caller: Caller,
    name: str,
    files: Sequence[tuple[str, bytes]],
    progress: Callable[[float], None] | None = None,
) -> Iterator[tuple[Study, Reading]]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
    with reading_files():
        reading = read_visits(files, study.definition, progress)
        if not reading.cleared:
            require_visits(reading)
        yield study, reading


@contextmanager
def reading_files() -> Iterator[None]:
    """Waits for a turn, and gives what cannot be read as a refusal."""
    with _READERS:
        try:
            yield
        except UnreadableFile as error:
            raise (TooLarge if isinstance(error, FileTooLarge) else Invalid)(str(error)) from error


def require_visits(reading: Reading) -> None:
    if reading.visits:
        return
    skipped = "; ".join(f"{reason}: {rows:,}" for reason, rows in reading.skipped.items())
    cause = f"All of its rows were skipped ({skipped})." if skipped else "It has no rows of values."
    raise Invalid(" ".join(["The file holds no visit with a value.", cause, *reading.notes]))


def check_reading(reading: Reading, definition: StudyDefinition) -> None:
    for record in reading.visits:
        _check(record, definition)


def load_reading(
    context: Context,
    caller: Caller,
    study: Study,
    reading: Reading,
    *,
    preview: bool = False,
    remove_missing: bool = False,
) -> LoadResult:
    """Store visits that were read under this study's definition."""
    caller.require("manage", study.name)
    check_reading(reading, study.definition)
    if remove_missing and reading.skipped.get(UNTIMED):
        raise Invalid(
            "Some of the file's rows have no date or study day, so it cannot show which visits are gone."
        )
    plan = until_stored(partial(_attempt, context, caller, study, reading, preview, remove_missing))
    if plan.changes and not preview:
        with suppress(StudyLocked):  # the load is stored, and its sweep runs when the study is unlocked
            _rejudge_alerted(context, caller, study, plan)
    return plan.result


def _attempt(
    context: Context, caller: Caller, study: Study, reading: Reading, preview: bool, remove: bool
) -> Plan:
    with context.database.read() as connection:
        plan = plan_load(connection, study, reading, preview, remove)
    if preview or not plan.changes:
        return plan
    try:
        with context.database.write() as connection:
            _store(connection, caller, study, plan)
    except Stale:
        # Someone wrote to one of these subjects meanwhile. Plan again with the others kept out.
        with context.database.write() as connection:
            if studies.lock(connection, study.id, against_new_subjects=True).revision != study.revision:
                raise Conflict(
                    "The study's definition changed during the load. Send the file again."
                ) from None
            subjects.lock(connection, study.id)
            plan = plan_load(connection, study, reading, preview, remove)
            _store(connection, caller, study, plan)
    return plan


def _check(record: VisitRecord, definition: StudyDefinition) -> None:
    for field, text in (("subject", record.subject), ("site", record.site), ("visit", record.visit)):
        if text is not None and not is_name(text):
            rule = f"must be 1 to {MAX_NAME_LENGTH} characters, none of them a control character"
            raise Invalid(f"{record.origin}: the {field} {text[:MAX_NAME_LENGTH]!r} {rule}.")
    if not abs(record.time) <= MAX_TIME:
        rule = f"must be within {MAX_TIME:,.0f} {definition.time_unit}s of the baseline"
        raise Invalid(f"{record.origin}: the time {record.time:g} {rule}.")
    for endpoint, value in record.values.items():
        if value is not None and not abs(value) <= MAX_VALUE:
            raise Invalid(f"{record.origin}: {endpoint} {value:g} must be a number within ±{MAX_VALUE:g}.")


def _store(connection: Connection, caller: Caller, study: Study, plan: Plan) -> None:
    claimed = {subject.name: subject for subject, _ in plan.changes}
    subjects.claim(connection, study, list(claimed.values()))
    subjects.save_visits(connection, study, plan.changes, caller.key_id, "load")
    gone = defaultdict(list)
    for subject, visit in plan.changes:
        if visit.removed:
            gone[subject.name].append(visit)
    for name, visits in gone.items():
        record_removal(connection, study, claimed[name], visits, caller.key_id, NOT_IN_EXPORT)
    summary = plan.result.model_dump(include={"format", "new", "changed", "unchanged", "skipped", "removed"})
    audit.record(connection, study.id, caller.key_id, LOADED, **summary, units=plan.units)
    # The sweep checks what was loaded, and settles its alerts too should this process stop before it can.
    if study.model_version or any(subject.alerted for subject, _ in plan.changes):
        queue_sweep(connection, study)


def _rejudge_alerted(context: Context, caller: Caller, study: Study, plan: Plan) -> None:
    """A correction closes its alert whether it arrives alone or in next week's export."""
    changed = defaultdict(set)
    for subject, visit in plan.changes:
        if subject.alerted:
            changed[subject.name].add(visit.number)
    for name, numbers in changed.items():
        sweep_subject(context, study, name, caller.key_id, "other_visit_changed", numbers)
