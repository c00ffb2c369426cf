"""When each named visit can plausibly have been. One far from that, as with a mistyped year, is set aside."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from app.definition import StudyDefinition
from app.formats.mapping.visit_names import unscheduled_series
from app.stats.model.fitted import Model
from app.store.subjects import Subject, Visit

Span = tuple[float, float]
# Lateness grows with the planned time, but the allowance stays well short of a year.
LEAST_ALLOWANCE_DAYS = 120
MOST_ALLOWANCE_DAYS = 270
ALLOWANCE_SHARE = 0.75
FIRST_FOLLOW_UP_DAYS = 7  # a visit that is due this late cannot have come before the baseline
MIN_SUBJECTS = 5
MAX_SCATTER = 0.3  # of the median time: a name whose middle half is spread wider marks no set time
TIGHT_DAYS = 7


@dataclass(frozen=True)
class Timetable:
    definition: StudyDefinition
    usual: Mapping[str, Span] | None  # from the other subjects. None: no time is checked

    @classmethod
    def of(cls, definition: StudyDefinition, model: Model | None) -> "Timetable":
        """Until there is a model, the plan alone. A model of format 1 keeps its rules, and checks none."""
        return cls(definition, model.timetable if model else {})

    def missed_window(self, visit: Visit) -> Span | None:
        """The plausible times, if the visit's is not among them. Its plan or its peers can vouch for it."""
        if self.usual is None or visit.name is None or visit.time_is_confirmed:
            return None
        planned = self.definition.visits.get(visit.name)
        due = [*self.usual.get(visit.name, ()), *([] if planned is None else [planned])]
        if not due:
            return None
        first, last, days = min(due), max(due), self.definition.days_per_unit
        allowance = (
            min(max(ALLOWANCE_SHARE * abs(last) * days, LEAST_ALLOWANCE_DAYS), MOST_ALLOWANCE_DAYS) / days
        )
        is_follow_up = first * days >= FIRST_FOLLOW_UP_DAYS
        if first - allowance <= visit.time <= last + allowance and not (is_follow_up and visit.time <= 0):
            return None
        return max(first - allowance, 0.0) if is_follow_up else first - allowance, last + allowance

    def timely(self, subject: Subject) -> Subject:
        """The subject without the visits whose time is implausible."""
        visits = [visit for visit in subject.visits if not self.missed_window(visit)]
        return subject if len(visits) == len(subject.visits) else replace(subject, visits=visits)


def usual_times(subjects: Iterable[Subject], definition: StudyDefinition) -> dict[str, Span]:
    """For each name that marks a set time, the span in which all but a few subjects had that visit."""
    by_name = defaultdict(list)
    for subject in subjects:
        for visit in subject.visits:
            if visit.name is not None and not unscheduled_series(visit.name):
                by_name[visit.name].append(visit.time)
    usual = {}
    for name, times in by_name.items():
        if len(times) < MIN_SUBJECTS:
            continue
        times.sort()
        odd = max(1, len(times) // 20)
        low, middle, high = np.quantile(times, [0.25, 0.5, 0.75])
        if high - low <= max(MAX_SCATTER * abs(middle), TIGHT_DAYS / definition.days_per_unit):
            usual[name] = times[odd], times[-1 - odd]
    return usual
