"""Knowing a stored visit again when only its time identifies it, and a corrected date has changed that."""

from collections.abc import Callable, Iterator

from app.formats.mapping.visit_names import identity, unscheduled_series, without_time
from app.records import VisitRecord
from app.services.studies.merging import TIME_DECIMALS, Merger
from app.store.subjects import Visit


def follow_dates(
    merger: Merger, records: list[VisitRecord]
) -> Iterator[tuple[VisitRecord, float, Visit | None]]:
    """Each of one subject's records with its time, and its visit where a name or that time cannot find it."""
    if not merger.subject.visits or not any(record.timed_by for record in records):
        yield from ((record, record.time, None) for record in records)
        return
    start = _stored_start(merger, records)
    times = [merger.time_between(start, each.date) if start and each.date else each.time for each in records]
    pairs = _pair(merger, records, times)
    taken = {visit.number for visit in pairs.values()}
    is_shifted = any(
        visit.date == records[at].date and visit.time != times[at] for at, visit in pairs.items()
    )
    # Those that move go first, so that they leave their old times to the others.
    for at in sorted(range(len(records)), key=lambda at: at not in pairs):
        record, time, visit = records[at], times[at], pairs.get(at)
        if visit is None and _series(record.visit) is not None and (found := merger.find(record.visit, time)):
            is_other_day = is_shifted and time != 0 and found.date not in (None, record.date)
            visit = merger.add(record.visit, time) if found.number in taken or is_other_day else None
        yield record, time, visit


def _series(name: str | None) -> str | None:
    """What a name says of a visit that its time identifies. None if the name alone does."""
    if name is None:
        return ""
    return identity(without_time(name)) if unscheduled_series(name) or without_time(name) != name else None


def _holds(visit: Visit, record: VisitRecord) -> bool:
    return all(visit.values.get(endpoint) == value for endpoint, value in record.values.items())


def _stored_start(merger: Merger, records: list[VisitRecord]) -> str | None:
    """The stored baseline's date, if the file counts from its own first date only for want of that visit."""
    baseline = merger.dated_baseline()
    first = next((each for each in records if each.timed_by == "first_date" and each.time == 0), None)
    if not (baseline and baseline.date and first and first.date) or first.date <= baseline.date:
        return None
    if first.visit and baseline.name:
        return None if merger.named(first.visit) is baseline else baseline.date
    later = {visit.date for visit in merger.subject.visits if visit.date and visit.time > 0}
    is_cumulative = bool(later) and later <= {record.date for record in records}
    is_corrected = all(date > first.date for date in later) and (is_cumulative or _holds(baseline, first))
    return None if is_corrected else baseline.date


def _pair(merger: Merger, records: list[VisitRecord], times: list[float]) -> dict[int, Visit]:
    """By the record's position: those that are unchanged, then of the same date, then of the same values."""
    endpoints = {endpoint for record in records for endpoint in record.values}
    left = [at for at, each in enumerate(records) if each.timed_by and _series(each.visit) is not None]
    free = [visit for visit in merger.subject.visits if _series(visit.name) is not None] if left else []
    pairs: dict[int, Visit] = {}

    def match(is_same: Callable[[int, Visit], bool]) -> None:
        for at in list(left):
            series = _series(records[at].visit)
            if visit := next(
                (each for each in free if is_same(at, each) and _series(each.name) == series), None
            ):
                pairs[at] = visit
                left.remove(at)
                free.remove(visit)

    def at_same_time(at: int, visit: Visit) -> bool:
        return round(visit.time - times[at], TIME_DECIMALS) == 0

    match(lambda at, visit: at_same_time(at, visit) and _holds(visit, records[at]))
    match(lambda at, visit: records[at].date is not None and visit.date == records[at].date)
    is_shifted = any(not at_same_time(at, visit) for at, visit in pairs.items())
    match(lambda at, visit: at_same_time(at, visit) and (times[at] == 0 or not is_shifted))
    # Values may recur by chance. They identify a visit only in a file that has all the subject's others.
    free = [visit for visit in free if not endpoints.isdisjoint(visit.values)]
    if len(records) > 1 and all(any(_holds(visit, records[at]) for at in left) for visit in free):
        match(lambda at, visit: _holds(visit, records[at]))
    return pairs
