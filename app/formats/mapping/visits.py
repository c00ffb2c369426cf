"""Grouping one subject's observations into visits, and combining each visit's readings."""

import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from app.formats.layouts.observations import Observation
from app.formats.mapping.visit_names import Schedule, VisitName
from app.formats.table import quoted
from app.mapping import Repeats
from app.records import UnreadableFile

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
    for each in observations:
        label = each.label
        name = schedule.look_up(label.names, label.repeat) if label.names else None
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
        drafts += group if len(group) == 1 else _join_namesakes(subject, group, repeats)
    return drafts


def _join_namesakes(subject: str, group: list[Draft], repeats: dict[str, Repeats]) -> list[Draft]:
    """A visit's forms may be days apart, but an endpoint measured again on a later day is a new visit."""
    group.sort(key=lambda draft: (draft.time is None, draft.time or 0, draft.date is None, draft.date or 0))
    joined = group[:1]
    for draft in group[1:]:
        undated = draft.time is None and draft.date is None
        again = joined[-1].endpoints() & draft.endpoints()
        if undated or not again:
            joined[0 if undated else -1].absorb(draft)
        elif draft.observations[0].label.layout.standard:
            draft.extra = True
            joined.append(draft)
        elif all(repeats[endpoint] != "refuse" for endpoint in again):
            joined[-1].absorb(draft)
        else:
            here, there = draft.observations[0], joined[-1].observations[0]
            raise UnreadableFile(
                f"{here.place()}: subject {quoted(subject)} has visit {quoted(here.label.names[0])} at two "
                f"different times, here and in {there.place()}. Correct one or, if they are two visits, "
                "rename one or set `visit_names` to false."
            )
    return joined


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
        if differing and repeats[endpoint] == "refuse":
            raise _conflict(subject, endpoint, (value, first), differing[0])
        if differing:
            found.sort(key=lambda reading: reading[1].row)
            numbers = [number for number, _ in found]
            value, is_average = combined(numbers, repeats[endpoint])
            if is_average:
                draft.averaged = (draft.averaged or {}) | {endpoint: numbers}
        values[endpoint] = value
    return values


def _conflict(
    subject: str, endpoint: str, one: tuple[float, Observation], other: tuple[float, Observation]
) -> UnreadableFile:
    there, here = one[1], other[1]
    for each in (there, here):
        if each.date and each.date.problem and not each.time:
            return UnreadableFile(each.date.problem)  # Unread dates are why the rows seem to be one visit.
    label = here.label
    fix = "Correct the file, or say how repeat readings combine with `repeats`."
    if label.table is there.label.table:
        for column, a, b in zip(
            label.layout.qualifiers, there.label.qualifiers, label.qualifiers, strict=True
        ):
            if a != b:
                fix = (
                    f"They differ in {label.table.header[column]} ({quoted(a)} and {quoted(b)}): choose one "
                    "with the endpoint's `where`, or combine them with `repeats`."
                )
                break
    visit = f"visit {quoted(label.names[0])}" if label.names else "one visit"
    return UnreadableFile(
        f"{here.place()}: subject {quoted(subject)} has two different values of {endpoint} for {visit}, "
        f"{other[0]:.12g} here and {one[0]:.12g} in {there.place()}. {fix}"
    )
