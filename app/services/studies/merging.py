"""Finding the stored visit that a record means, and merging the record into it."""

import datetime
from collections.abc import Iterable, Mapping, Sequence

from app.definition import StudyDefinition
from app.fields import MAX_VISITS_PER_SUBJECT
from app.formats.mapping.visit_names import at_time, identity, unscheduled_series
from app.records import VisitRecord
from app.services.errors import Conflict, Invalid
from app.store.subjects import Subject, Visit

# Times that agree to six decimals are one time, so 10 days is 1.428571 weeks however it was divided.
TIME_DECIMALS = 6
Repeats = dict[str, list[float]]
State = tuple[str | None, float, str | None, dict[str, float], str | None, Repeats | None, bool]


def _moment(time: float) -> float:
    return round(time, TIME_DECIMALS)


def _state(visit: Visit) -> State:
    return visit.name, visit.time, visit.site, visit.values, visit.date, visit.repeats, visit.removed


class Merger:
    """Applies records to one subject in memory, and remembers which visits they changed."""

    __slots__ = (
        "_before",
        "_by_identity",
        "_by_name",
        "_by_time",
        "_day_zero",
        "_days_per_unit",
        "corrected",
        "subject",
    )

    def __init__(self, subject: Subject, days_per_unit: float = 1.0) -> None:
        self.subject, self._days_per_unit = subject, days_per_unit
        self.corrected = False  # whether a stored value or time has changed or gone, as against been added to
        self._before: dict[int, tuple[Visit, State]] = {}
        self._by_name: dict[str, Visit] = {}
        self._by_identity: dict[str, Visit] = {}  # for a name that is spelled another way
        self._by_time: dict[float, list[Visit]] = {}
        self._day_zero: Visit | None = None  # a baseline whose date is new
        for visit in subject.visits:
            self._index(visit)

    def named(self, name: str | None) -> Visit | None:
        """The visit that this name alone identifies, as that of unscheduled visits does not."""
        if not name or unscheduled_series(name) == name:
            return None
        return self._by_name.get(name) or self._by_identity.get(identity(name))

    def find(self, name: str | None, time: float | None) -> Visit | None:
        """By name, or else by time. A name also finds a visit at its time that has none yet."""
        same_time = [] if time is None else self._by_time.get(_moment(time), [])
        if name and (series := unscheduled_series(name)):
            among = self.subject.visits if time is None and name == series else same_time
            alike = [visit for visit in among if _series_of(visit.name) == identity(series)]
            if len(alike) > 1 and time is None:
                detail = f"Subject {self.subject.name!r} has several {name!r} visits. Give its time or date."
                raise Conflict(detail, field="time", rule="is required when visits share a name")
            if alike:
                return alike[0]
        if found := self.named(name):
            return found
        unnamed = next((visit for visit in same_time if visit.name is None), None)
        if unnamed or name is not None or not same_time:
            return unnamed
        if len(same_time) > 1:
            names = " and ".join(repr(visit.name) for visit in same_time)
            raise Conflict(
                f"Subject {self.subject.name!r} has {names} at time {time:g}. Say which in `visit`.",
                field="visit",
                rule="is required when visits share a time",
            )
        return same_time[0]

    def dated_baseline(self) -> Visit | None:
        return next((visit for visit in self._by_time.get(0, ()) if visit.date), None)

    def time_between(self, start: str, end: str) -> float:
        days = (datetime.date.fromisoformat(end) - datetime.date.fromisoformat(start)).days
        return _moment(days / self._days_per_unit)

    def merge(
        self,
        name: str | None,
        time: float,
        site: str | None,
        values: Mapping[str, float | None],
        date: str | None = None,
        repeats: Repeats | None = None,
        into: Visit | None = None,
    ) -> Visit:
        """`into` is the visit that the record means, where its name and time would not find it."""
        visit = into or self.find(name, time) or self.add(name, time)
        self._touch(visit)
        if into and name and name != into.name:
            self._unindex(into)
            into.name = None
            self._index(into)
        if visit.name is None and name:
            visit.name = at_time(name, time) if name in self._by_name else name
        if _moment(time) != _moment(visit.time):
            visit.date = None
        self._move(visit, time)
        if date and date != visit.date:
            visit.date, self._day_zero = date, visit if time == 0 else self._day_zero
        if site is not None and (visit.revision == 0 or site != (visit.site or self.subject.site)):
            visit.site = site
        merged = {**visit.values, **values}
        if visit.repeats or repeats:
            kept = {
                endpoint: readings
                for endpoint, readings in (visit.repeats or {}).items()
                if merged[endpoint] == visit.values[endpoint] and (repeats is None or endpoint not in values)
            }
            visit.repeats = kept | (repeats or {}) or None
        visit.values = {endpoint: value for endpoint, value in merged.items() if value is not None}
        return visit

    def clear(self, visits: Iterable[Visit], endpoints: Iterable[str]) -> None:
        blanks = dict.fromkeys(endpoints)
        for visit in visits:
            self.merge(visit.name, visit.time, None, blanks)

    def remove(self, visit: Visit) -> None:
        """Its earlier revisions keep what it held."""
        self._touch(visit)
        self._unindex(visit)
        visit.values, visit.repeats, visit.removed = {}, None, True
        self.subject.visits.remove(visit)
        self.subject.removed.append(visit)

    @property
    def touched(self) -> int:
        return len(self._before)

    def untouched(self) -> list[Visit]:
        return [visit for visit in self.subject.visits if visit.number not in self._before]

    def finish(self) -> list[Visit]:
        """The visits that differ from the stored ones. The subject takes the site of its latest visit."""
        if self._day_zero and (zero := self._day_zero.date):
            for visit in self.untouched():
                if visit.date and _moment(visit.time) != (time := self.time_between(zero, visit.date)):
                    self._touch(visit)
                    self._move(visit, time)
        changed = []
        for visit, before in self._before.values():
            if not visit.revision or _state(visit) != before:
                changed.append(visit)
                self.corrected |= before[1] != visit.time or not before[3].items() <= visit.values.items()
        if changed:
            sited = [visit for visit in self.subject.visits if visit.site]
            self.subject.site = (
                max(sited, key=lambda visit: (visit.time, visit.number)).site if sited else None
            )
        return changed

    def add(self, name: str | None, time: float) -> Visit:
        visits, removed = self.subject.visits, self.subject.removed
        if len(visits) >= MAX_VISITS_PER_SUBJECT:
            raise Invalid(
                f"Subject {self.subject.name!r} would have over {MAX_VISITS_PER_SUBJECT:,} visits, the limit."
            )
        # A removed visit that is sent again keeps its number, and so what review said of its values.
        if visit := next((each for each in removed if _is_namesake(each, name, time)), None):
            self._touch(visit)
            removed.remove(visit)
            visit.name, visit.removed = None, False
        else:
            visit = Visit(len(visits) + len(removed), 0, None, time, None, {})
        visits.append(visit)
        self._index(visit)
        return visit

    def _touch(self, visit: Visit) -> None:
        self._before.setdefault(visit.number, (visit, _state(visit)))

    def _move(self, visit: Visit, time: float) -> None:
        self._unindex(visit)
        if _moment(time) != _moment(visit.time):
            visit.time = time
            if visit.name and (series := unscheduled_series(visit.name)) and series != visit.name:
                visit.name = at_time(series, time)
        self._index(visit)

    def _index(self, visit: Visit) -> None:
        self._by_time.setdefault(_moment(visit.time), []).append(visit)
        if visit.name is not None:
            self._by_name[visit.name] = self._by_identity[identity(visit.name)] = visit

    def _unindex(self, visit: Visit) -> None:
        self._by_time[_moment(visit.time)].remove(visit)
        if visit.name is not None and self._by_name.get(visit.name) is visit:
            del self._by_name[visit.name]
            self._by_identity.pop(identity(visit.name), None)


def merged_subjects(records: Sequence[VisitRecord], definition: StudyDefinition) -> list[Subject]:
    """As a load would store them in a new study, in an order that does not depend on the file's."""
    names = sorted({record.subject for record in records})
    mergers = {name: Merger(Subject(name), definition.days_per_unit) for name in names}
    for each in records:
        mergers[each.subject].merge(each.visit, each.time, each.site, each.values, each.date, each.repeats)
    for merger in mergers.values():
        merger.finish()
    return [merger.subject for merger in mergers.values()]


def _series_of(name: str | None) -> str | None:
    series = unscheduled_series(name) if name else None
    return series and identity(series)


def _is_namesake(visit: Visit, name: str | None, time: float) -> bool:
    series = unscheduled_series(name) if name else None
    if name and not series:
        return visit.name is not None and identity(visit.name) == identity(name)
    return _moment(visit.time) == _moment(time) and (visit.name and unscheduled_series(visit.name)) == series
