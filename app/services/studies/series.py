"""A subject's stored visits, in the form that the statistics take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.definition import StudyDefinition
from app.stats.types import Array, Course, Scale
from app.store.subjects import Subject, Visit

Values = dict[str, float]


@dataclass(frozen=True, slots=True)
class Series:
    """The usable values of one subject, by endpoint name, so that it suits a model of any endpoint order."""

    site: str | None
    baseline: Values
    times: list[float]
    values: list[Values]

    def course(self, scales: Sequence[Scale]) -> Course:
        return Course(
            as_rows([self.baseline], scales)[0], np.array(self.times), as_rows(self.values, scales), self.site
        )

    def latest(self, count: int) -> "Series":
        return replace(self, times=self.times[-count:], values=self.values[-count:])


def as_rows(visits: Sequence[Mapping[str, float]], scales: Sequence[Scale]) -> Array:
    rows = [[values.get(scale.name, math.nan) for scale in scales] for values in visits]
    return np.array(rows, dtype=float).reshape(len(visits), len(scales))


def recorded(visit: Visit, definition: StudyDefinition) -> Values:
    """The visit's values, less those of endpoints that the study no longer has."""
    return {e.name: visit.values[e.name] for e in definition.endpoints if e.name in visit.values}


def usable(visit: Visit, definition: StudyDefinition) -> Values:
    """The recorded values, less those out of range or confirmed as errors and not yet corrected."""
    errors = visit.errors or {}
    return {
        endpoint.name: value
        for endpoint in definition.endpoints
        if (value := visit.values.get(endpoint.name)) is not None
        and endpoint.in_range(value)
        and errors.get(endpoint.name) != value
    }


def in_time_order(visits: Iterable[Visit]) -> list[Visit]:
    return sorted(visits, key=lambda visit: (visit.time, visit.name or ""))


def site_of(subject: Subject, visit: Visit) -> str | None:
    """The site that holds the visit's source: its own, or else the one that the subject was then at."""
    if visit.site:
        return visit.site
    sited = sorted((each for each in subject.visits if each.site), key=lambda each: (each.time, each.number))
    nearest = [each for each in sited if each.time <= visit.time][-1:] or sited[:1]
    return nearest[0].site if nearest else None


def baseline_visits(subject: Subject) -> list[Visit]:
    """The visit at time 0, or else the last before it. Several named visits may share that time."""
    candidates = [visit for visit in subject.visits if visit.time <= 0 and visit.values]
    latest = max((visit.time for visit in candidates), default=None)
    return in_time_order(visit for visit in candidates if visit.time == latest)


def follow_ups(
    subject: Subject, definition: StudyDefinition, before: float = math.inf
) -> list[tuple[Visit, Values]]:
    visits = in_time_order(visit for visit in subject.visits if 0 < visit.time < before)
    return [(visit, values) for visit in visits if (values := usable(visit, definition))]


def series_of(subject: Subject, definition: StudyDefinition, before: float = math.inf) -> Series:
    baseline: Values = {}
    for visit in baseline_visits(subject):
        baseline |= usable(visit, definition)
    later = follow_ups(subject, definition, before)
    return Series(subject.site, baseline, [visit.time for visit, _ in later], [values for _, values in later])
