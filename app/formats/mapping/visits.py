"""Grouping one subject's observations into visits, and combining each visit's readings."""

import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from app.formats.layouts.observations import Observation
from app.formats.mapping.conflicts import are_two_events, at_two_sites, at_two_times, conflict
from app.formats.mapping.visit_names import Schedule, VisitName
from app.mapping import Repeats

REPEAT_READING_DAYS = 3  # readings further apart than this are two visits, whatever `repeats` says

_COMBINE: dict[str, Callable[[list[float]], float]] = {
    "mean": lambda values: float(f"{statistics.mean(values):.12g}"),
    "median": lambda values: float(f"{statistics.median(values):.12g}"),
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
}


@dataclass(slots=True)
class Draft:
    """A visit in the making. `time` starts as what its rows state, if anything."""

    observations: list[Observation]
    name: VisitName | None
    time: float | None
    date: float | None
    extra: bool = False  # a later visit under a name that an earlier one has taken
    timed_by_date: bool = False
    averaged: dict[str, list[float]] | None = None  # the readings behind each average, once combined

    def endpoints(self) -> set[str]:
        return {name for each in self.observations for name, cell in each.values if cell.value is not None}

    def absorb(self, other: "Draft") -> None:
        self.observations += other.observations
        self.time = other.time if self.time is None else self.time
        self.date = other.date if self.date is None else self.date


def group_visits(
    subject: str, observations: list[Observation], schedule: Schedule, repeats: dict[str, Repeats]
) -> list[Draft]:
    moments: dict[tuple[str | None, float | None, float | None], Draft] = {}
    day_one = schedule.starts_at_day_one(name for each in observations for name in each.label.names)
    for each in observations:
        label = each.label
        name = schedule.look_up(label.names, label.repeat, day_one) if label.names else None
        time = each.time.value if each.time else None
        date = each.date.value if each.date else None
        key = (name.stored if name else None, time, date if time is None else None)
        if key in moments:
            moments[key].observations.append(each)
        else:
            moments[key] = Draft([each], name, time, date)
    drafts = []
    namesakes = defaultdict(list)
    for draft in moments.values():
        if draft.name is None or draft.name.unscheduled:
            drafts.append(draft)
        else:
            namesakes[draft.name.stored].append(draft)
    for group in namesakes.values():
        drafts += group if len(group) == 1 else _join_namesakes(subject, group, repeats, schedule.unit)
    return drafts


def _join_namesakes(
    subject: str, group: list[Draft], repeats: dict[str, Repeats], unit: float
) -> list[Draft]:
    """A visit's forms may be days apart, but an endpoint measured again on a later day is a new visit."""
    group.sort(key=lambda draft: (draft.time is None, draft.time or 0, draft.date is None, draft.date or 0))
    joined = group[:1]
    for draft in group[1:]:
        undated = draft.time is None and draft.date is None
        again = joined[-1].endpoints() & draft.endpoints()
        here, there = draft.observations[0], joined[-1].observations[0]
        if undated or not again:
            joined[0 if undated else -1].absorb(draft)
        elif here.label.layout.standard and not at_two_sites(there, here):
            draft.extra = True
            joined.append(draft)
        elif all(repeats[each] != "refuse" for each in again) and _are_close(joined[-1], draft, unit):
            joined[-1].absorb(draft)
        else:
            raise at_two_times(subject, there, here)
    return joined


def _are_close(earlier: Draft, later: Draft, unit: float) -> bool:
    if earlier.time is not None and later.time is not None:
        return (later.time - earlier.time) * unit <= REPEAT_READING_DAYS
    return earlier.date is None or later.date is None or later.date - earlier.date <= REPEAT_READING_DAYS


def combined(readings: list[float], rule: Repeats) -> tuple[float, bool]:
    """One value for repeat readings, and whether it is an average of different ones."""
    if len(set(readings)) == 1:
        return readings[0], False
    return _COMBINE[rule](readings), rule in ("mean", "median")


def combine(
    subject: str, draft: Draft, repeats: dict[str, Repeats], clear_blanks: bool
) -> dict[str, float | None]:
    readings: dict[str, list[tuple[float, Observation]]] = {}
    values: dict[str, float | None] = {}
    for each in draft.observations:
        for endpoint, cell in each.values:
            if cell.value is not None:
                readings.setdefault(endpoint, []).append((cell.value, each))
            elif cell.withdrawn or clear_blanks:
                values[endpoint] = None
    for endpoint, found in readings.items():
        value, first = found[0]
        differing = [reading for reading in found if reading[0] != value]
        for other in differing:
            is_unread = bool(
                other[1].date and other[1].date.problem and not other[1].time and draft.name is None
            )
            no_repeat = is_unread or at_two_sites(first, other[1]) or are_two_events(first, other[1])
            if no_repeat or repeats[endpoint] == "refuse":
                raise conflict(subject, endpoint, (value, first), other)
        if differing:
            found.sort(key=lambda reading: reading[1].row)
            numbers = [number for number, _ in found]
            value, is_average = combined(numbers, repeats[endpoint])
            if is_average:
                draft.averaged = (draft.averaged or {}) | {endpoint: numbers}
        values[endpoint] = value
    return values
