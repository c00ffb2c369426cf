"""Loading accumulated data: all or nothing, and only what changed."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.fields import MAX_NAME_LENGTH, MAX_TIME, MAX_VALUE, is_name
from app.formats import read_visits
from app.records import FileTooLarge, Reading, UnreadableFile, VisitRecord
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, Invalid, Refusal, TooLarge
from app.services.screening.sweep import queue_sweep, sweep_subject
from app.services.studies.merging import Merger
from app.store import audit, studies, subjects
from app.store.engine.database import Deadlock
from app.store.engine.prepared import Stale
from app.store.studies import Study
from app.store.subjects import Subject, Visit

SAMPLE_SIZE = 20

# A large file takes hundreds of megabytes to read, so a process reads few at a time.
_READERS = threading.Semaphore(2)


class SampleVisit(BaseModel):
    subject: str
    site: str | None
    visit: str | None
    time: float
    values: dict[str, float]
    new: bool


class LoadResult(BaseModel):
    preview: bool = Field(description="True if nothing was stored, and the counts say what would be")
    format: str
    stored: int = Field(description="Visits that are new or changed")
    unchanged: int
    new: int
    changed: int
    subjects: int = Field(description="Subjects in the file")
    out_of_range: int = Field(description="Stored visits with a value outside its endpoint's range")
    skipped: dict[str, int] = Field(description="Rows that were passed over, by reason")
    notes: list[str]
    sample: list[SampleVisit] = Field(description="In a preview, the first changed and new visits")


@dataclass
class _Plan:
    changes: list[tuple[Subject, Visit]]
    result: LoadResult


def load_files(
    context: Context,
    caller: Caller,
    name: str,
    files: Sequence[tuple[str, bytes]],
    *,
    preview: bool = False,
    progress: Callable[[float], None] | None = None,
) -> LoadResult:
    """Load one data file with its companions, given as (file name, content)."""
    with files_read(context, caller, name, files, progress) as (study, reading):
        return load_reading(context, caller, study, reading, preview=preview)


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
    with _READERS:
        try:
            reading = read_visits(files, study.definition, progress)
        except UnreadableFile as error:
            raise (TooLarge if isinstance(error, FileTooLarge) else Invalid)(str(error)) from error
        yield study, reading


def load_reading(
    context: Context, caller: Caller, study: Study, reading: Reading, *, preview: bool = False
) -> LoadResult:
    """Store visits that were read under this study's definition."""
    caller.require("manage", study.name)
    for record in reading.visits:
        _check(record, study.definition)
    while True:
        with suppress(Deadlock):
            plan = _attempt(context, caller, study, reading, preview)
            break
    if plan.changes and not preview:
        _rejudge_alerted(context, caller, study, plan)
    return plan.result


def _attempt(context: Context, caller: Caller, study: Study, reading: Reading, preview: bool) -> _Plan:
    with context.database.read() as connection:
        plan = _plan(connection, study, reading, preview)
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
            plan = _plan(connection, study, reading, preview)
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


def _plan(connection: Connection, study: Study, reading: Reading, preview: bool) -> _Plan:
    named = dict.fromkeys(record.subject for record in reading.visits)
    wanted = named.keys() | {clearing.subject for clearing in reading.cleared if is_name(clearing.subject)}
    stored = subjects.find_many(connection, study.id, wanted)
    mergers = {
        name: Merger(stored.get(name) or Subject(name), study.definition.days_per_unit)
        for name in (*named, *(stored.keys() - named))
    }
    for clearing in reading.cleared:
        if not (merger := mergers.get(clearing.subject)):
            continue
        if clearing.visit is None and clearing.time is None:
            merger.clear(merger.subject.visits, clearing.endpoints)
        elif visit := merger.find(clearing.visit, clearing.time):
            merger.clear([visit], clearing.endpoints)
    for record in reading.visits:
        merger = mergers[record.subject]
        timed = (record.time_is_planned and merger.find(record.visit, None)) or record
        try:
            merger.merge(record.visit, timed.time, record.site, record.values, record.date, record.repeats)
        except Refusal as refusal:
            raise Invalid(f"{record.origin}: {refusal.detail}") from refusal

    changes = [(merger.subject, visit) for merger in mergers.values() for visit in merger.finish()]
    new = sum(visit.revision == 0 for _, visit in changes)
    result = LoadResult(
        preview=preview,
        format=reading.format,
        stored=len(changes),
        unchanged=sum(merger.touched for merger in mergers.values()) - len(changes),
        new=new,
        changed=len(changes) - new,
        subjects=len(named),
        out_of_range=sum(_is_out_of_range(visit, study.definition) for _, visit in changes),
        skipped=reading.skipped,
        notes=reading.notes,
        sample=_sample(changes) if preview else [],
    )
    return _Plan(changes, result)


def _is_out_of_range(visit: Visit, definition: StudyDefinition) -> bool:
    return any(e.name in visit.values and not e.in_range(visit.values[e.name]) for e in definition.endpoints)


def _sample(changes: list[tuple[Subject, Visit]]) -> list[SampleVisit]:
    return [
        SampleVisit(
            subject=s.name, site=s.site, visit=v.name, time=v.time, values=v.values, new=v.revision == 0
        )
        for s, v in sorted(changes, key=lambda change: change[1].revision == 0)[:SAMPLE_SIZE]
    ]


def _store(connection: Connection, caller: Caller, study: Study, plan: _Plan) -> None:
    subjects.claim(connection, study, list({subject.name: subject for subject, _ in plan.changes}.values()))
    subjects.save_visits(connection, study, plan.changes, caller.key_id, "load")
    summary = plan.result.model_dump(include={"format", "new", "changed", "unchanged", "skipped"})
    audit.record(connection, study.id, caller.key_id, "visits.loaded", **summary)
    # The sweep checks what was loaded, and settles its alerts too should this process stop before it can.
    if study.model_version or any(subject.alerted for subject, _ in plan.changes):
        queue_sweep(connection, study)


def _rejudge_alerted(context: Context, caller: Caller, study: Study, plan: _Plan) -> None:
    """A correction closes its alert whether it arrives alone or in next week's export."""
    changed = defaultdict(set)
    for subject, visit in plan.changes:
        if subject.alerted:
            changed[subject.name].add(visit.number)
    for name, numbers in changed.items():
        sweep_subject(context, study, name, caller.key_id, "other_visit_changed", numbers)
