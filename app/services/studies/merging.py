"""Finding the stored visit that a record means, and merging the record into it."""

from collections.abc import Iterable, Mapping

from app.fields import MAX_VISITS_PER_SUBJECT
from app.services.errors import Conflict, Invalid
from app.store.subjects import Subject, Visit

# Times that agree to six decimals are one time, so 10 days is 1.428571 weeks however it was divided.
TIME_DECIMALS = 6
State = tuple[str | None, float, str | None, dict[str, float]]


def _moment(time: float) -> float:
    return round(time, TIME_DECIMALS)


def _state(visit: Visit) -> State:
    return visit.name, visit.time, visit.site, visit.values


class Merger:
    """Applies records to one subject in memory, and remembers which visits they changed."""

    __slots__ = ("_before", "_by_name", "_by_time", "subject")

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._before: dict[int, State] = {}
        self._by_name: dict[str, Visit] = {}
        self._by_time: dict[float, list[Visit]] = {}
        for visit in subject.visits:
            self._index(visit)

    def find(self, name: str | None, time: float | None) -> Visit | None:
        """By name, or else by time. A name also finds a visit at its time that has none yet."""
        if name in self._by_name:
            return self._by_name[name]
        same_time = [] if time is None else self._by_time.get(_moment(time), [])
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

    def merge(
        self, name: str | None, time: float, site: str | None, values: Mapping[str, float | None]
    ) -> Visit:
        visit = self.find(name, time) or self._add(time)
        self._before.setdefault(visit.number, _state(visit))
        self._by_time[_moment(visit.time)].remove(visit)
        visit.name = name or visit.name
        if _moment(time) != _moment(visit.time):
            visit.time = time
        self._index(visit)
        if site is not None and (visit.revision == 0 or site != (visit.site or self.subject.site)):
            visit.site = site
        merged = {**visit.values, **values}
        visit.values = {endpoint: value for endpoint, value in merged.items() if value is not None}
        return visit

    def clear(self, visits: Iterable[Visit], endpoints: Iterable[str]) -> None:
        blanks = dict.fromkeys(endpoints)
        for visit in visits:
            self.merge(visit.name, visit.time, None, blanks)

    @property
    def touched(self) -> int:
        return len(self._before)

    def finish(self) -> list[Visit]:
        """The visits that differ from the stored ones. The subject takes the site of its latest visit."""
        visits = self.subject.visits
        changed = [
            visits[n]
            for n, before in self._before.items()
            if not visits[n].revision or _state(visits[n]) != before
        ]
        if changed and (sited := [visit for visit in visits if visit.site]):
            self.subject.site = max(sited, key=lambda visit: (visit.time, visit.number)).site
        return changed

    def _add(self, time: float) -> Visit:
        visits = self.subject.visits
        if len(visits) >= MAX_VISITS_PER_SUBJECT:
            raise Invalid(
                f"Subject {self.subject.name!r} would have over {MAX_VISITS_PER_SUBJECT:,} visits, the limit."
            )
        visits.append(Visit(len(visits), 0, None, time, None, {}))
        self._index(visits[-1])
        return visits[-1]

    def _index(self, visit: Visit) -> None:
        self._by_time.setdefault(_moment(visit.time), []).append(visit)
        if visit.name is not None:
            self._by_name[visit.name] = visit
