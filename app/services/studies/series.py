"""A subject's stored visits, in the form that the statistics take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.definition import StudyDefinition
from app.services.studies.timetable import Timetable
from app.stats.model.fitted import Model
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
    # These two have an entry for the baseline, and then one for each visit.
    names: list[str | None] | None = None
    confirmed: list[tuple[str, ...]] | None = None  # the endpoints whose values review confirmed

    def course(self, scales: Sequence[Scale]) -> Course:
        rows, trusted = as_rows([self.baseline, *self.values], scales), None
        if self.confirmed:
            trusted = np.array([[scale.name in names for scale in scales] for names in self.confirmed])
        return Course(rows[0], np.array(self.times), rows[1:], self.site, trusted)

    def latest(self, count: int) -> "Series":
        if len(self.times) <= count:
            return self
        names, confirmed = self.names, self.confirmed
        return replace(
            self,
            times=self.times[-count:],
            values=self.values[-count:],
            names=names and [names[0], *names[-count:]],
            confirmed=confirmed and [confirmed[0], *confirmed[-count:]],
        )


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
    first, later = baseline_visits(subject), follow_ups(subject, definition, before)
    baseline: Values = {}
    for visit in first:
        baseline |= usable(visit, definition)
    names = [first[-1].name if first else None, *(visit.name for visit, _ in later)]
    confirmed = [sum((visit.confirmed_endpoints for visit in first), ())]
    confirmed += [visit.confirmed_endpoints for visit, _ in later]
    return Series(
        subject.site,
        baseline,
        [visit.time for visit, _ in later],
        [values for _, values in later],
        names if any(names) else None,
        confirmed if any(confirmed) else None,
    )


def served_scales(definition: StudyDefinition, model: Model) -> list[Scale]:
    """The model's scales. One that the study has since dropped or measures anew loses its name, and so
    its values, until the next refit.
    """
    measures = definition.measures
    return [s if (s.name, s.low, s.high, s.step) in measures else replace(s, name="") for s in model.scales]


def course_of(
    subject: Subject, definition: StudyDefinition, model: Model, before: float = math.inf
) -> Course:
    """The subject as that model is to see them."""
    timely = Timetable.of(definition, model).timely(subject)
    return series_of(timely, definition, before).course(served_scales(definition, model))
