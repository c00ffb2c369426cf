"""What a load would store, change and remove."""

from collections import defaultdict
from dataclasses import dataclass, field

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.formats.table import listed
from app.records import Reading, TableAccount, VisitRecord
from app.services.errors import Invalid, Refusal
from app.services.studies.merging import Merger
from app.services.studies.redating import follow_dates
from app.services.studies.stored_units import check_units
from app.store import subjects
from app.store.studies import Study
from app.store.subjects import Subject, Visit

SAMPLE_SIZE = 20
MISSING_SHOWN = 200
REDATED = (
    "The times of these subjects' visits follow from dates that were stored earlier, or are corrected here"
)


class SampleVisit(BaseModel):
    subject: str
    site: str | None
    visit: str | None
    time: float
    values: dict[str, float]
    new: bool


class MissingVisit(BaseModel):
    subject: str
    visit: str | None
    time: float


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
    missing: int = Field(default=0, description="Stored visits of the file's endpoints that the file lacks")
    missing_visits: list[MissingVisit] = Field(default=[], description="The first of them")
    removed: int = Field(default=0, description="All of them with `remove_missing`, and otherwise none")
    tables: list[TableAccount] = Field(default=[], description="What became of each file's columns")


@dataclass
class Plan:
    changes: list[tuple[Subject, Visit]]
    result: LoadResult
    units: dict[str, str] = field(default_factory=dict)  # of the study's values, once the load is stored


def plan_load(connection: Connection, study: Study, reading: Reading, preview: bool, remove: bool) -> Plan:
    stored = subjects.by_name(connection, study.id)
    named: dict[str, list[VisitRecord]] = defaultdict(list)
    for record in reading.visits:
        # An earlier release stored pandas' `1001.0` as it stood.
        as_float = f"{record.subject}.0"
        named[as_float if as_float in stored and record.subject not in stored else record.subject].append(
            record
        )
    mergers = {
        name: Merger(stored.get(name) or Subject(name), study.definition.days_per_unit)
        for name in (*named, *sorted(stored.keys() - named.keys()))
    }
    for clearing in reading.cleared:
        if not (merger := mergers.get(clearing.subject)):
            continue
        if clearing.visit is None and clearing.time is None:
            merger.clear(merger.subject.visits, clearing.endpoints)
        elif visit := merger.find(clearing.visit, clearing.time):
            merger.clear([visit], clearing.endpoints)
    redated = [name for name, records in named.items() if _merge(mergers[name], records)]
    units = check_units(connection, study, reading, mergers.values())

    # A file of some forms says nothing of the visits that hold others.
    endpoints = {name for record in reading.visits for name in record.values}
    missing = [
        (merger, visit)
        for merger in mergers.values()
        for visit in merger.untouched()
        if visit.values and endpoints.issuperset(visit.values)
    ]
    for merger, visit in missing if remove else ():
        merger.remove(visit)
    every_change = [(merger.subject, visit) for merger in mergers.values() for visit in merger.finish()]
    changes = [change for change in every_change if not change[1].removed]
    new = sum(visit.revision == 0 for _, visit in changes)
    result = LoadResult(
        preview=preview,
        format=reading.format,
        stored=len(changes),
        unchanged=sum(merger.touched for merger in mergers.values()) - len(every_change),
        new=new,
        changed=len(changes) - new,
        subjects=len(named),
        out_of_range=sum(_is_out_of_range(visit, study.definition) for _, visit in changes),
        skipped=reading.skipped,
        notes=[*reading.notes, *([f"{REDATED}: {listed(redated, 5)}."] if redated else [])],
        tables=reading.tables,
        sample=_sample(changes) if preview else [],
        missing=len(missing),
        missing_visits=[
            MissingVisit(subject=merger.subject.name, visit=visit.name, time=visit.time)
            for merger, visit in missing[:MISSING_SHOWN]
        ],
        removed=len(every_change) - len(changes),
    )
    return Plan(every_change, result, units)


def _merge(merger: Merger, records: list[VisitRecord]) -> bool:
    """Says whether a date put any of them at another time than the file or the store had."""
    is_redated, record = False, records[0]
    try:
        for record, time, visit in follow_dates(merger, records):
            is_redated |= time != record.time or bool(visit and visit.revision and visit.time != time)
            if record.time_is_planned and (found := merger.find(record.visit, None)):
                time = found.time
            merger.merge(record.visit, time, record.site, record.values, record.date, record.repeats, visit)
    except Refusal as refusal:
        raise Invalid(f"{record.origin}: {refusal.detail}") from refusal
    return is_redated


def _is_out_of_range(visit: Visit, definition: StudyDefinition) -> bool:
    return bool(definition.out_of_range(visit.values))


def _sample(changes: list[tuple[Subject, Visit]]) -> list[SampleVisit]:
    return [
        SampleVisit(
            subject=s.name, site=s.site, visit=v.name, time=v.time, values=v.values, new=v.revision == 0
        )
        for s, v in sorted(changes, key=lambda change: change[1].revision == 0)[:SAMPLE_SIZE]
    ]
