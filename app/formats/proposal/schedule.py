"""Times for visits that only their order places."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

from app.definition import DAYS_PER_UNIT
from app.formats.load import Load
from app.formats.mapping.cells import code_key
from app.formats.mapping.visit_names import Schedule, VisitName, without_arm
from app.formats.mapping.wording import days_in_name
from app.formats.proposal.settings import Settings


def unit_of_names(names: Iterable[str]) -> str | None:
    """The unit that most visits' names count in."""
    units = Counter(stated[1] for name in names if (stated := days_in_name(without_arm(name))) and stated[1])
    return max(units, key=lambda unit: (units[unit], -DAYS_PER_UNIT[unit]), default=None)


def nominal_times(load: Load) -> tuple[Settings, list[str]]:
    """`visits` for every name, and those of them whose time is only a guess from its place in the order."""
    found = load.found
    schedule = Schedule(load.definition, found.event_days, found.visit_names)
    courses = []
    unscheduled: dict[str, dict[str, None]] = {}
    for observations in found.by_subject.values():
        labels = [each.label for each in observations if each.label.names and each.has_value]
        day_one = schedule.starts_at_day_one(name for label in labels for name in label.names)
        names = [schedule.look_up(label.names, label.repeat, day_one) for label in labels]
        courses.append(list({name.stored: name for name in names if not name.unscheduled}.values()))
        for label, name in zip(labels, names, strict=True):
            if name.unscheduled and label.layout.visit:
                column = label.table.header[label.layout.visit[0]]
                unscheduled.setdefault(column, {})[label.names[0]] = None
    order = _in_order(courses)
    known = {at: time for at, name in enumerate(order) if (time := _stated(name)) is not None}
    numbers = [code_key(name.stored) for name in order]
    if order and not any(isinstance(number, str) for number in numbers):
        times = {at: float(number) - float(numbers[0]) for at, number in enumerate(numbers)}
    else:
        first = next((at for at, name in enumerate(order) if not name.screening), 0)
        times = _filled(known or {first: 0.0}, len(order))
    settings: Settings = {"visits": {name.stored: round(times[at], 6) for at, name in enumerate(order)}}
    if unscheduled:
        settings["exclude"] = {column: list(names) for column, names in unscheduled.items()}
    return settings, [name.stored for at, name in enumerate(order) if at not in known and times[at]]


def _stated(name: VisitName) -> float | None:
    return next((time for time in (name.planned, name.implied, name.offset) if time is not None), None)


def _in_order(courses: list[list[VisitName]]) -> list[VisitName]:
    """As the subjects' rows have them, unless their own numbers or times say otherwise."""
    order: dict[str, VisitName] = {}
    for course in sorted(courses, key=len, reverse=True):
        for at, name in enumerate(course):
            if name.stored not in order:
                items = list(order.items())
                after = list(order).index(course[at - 1].stored) + 1 if at else 0
                order = dict([*items[:after], (name.stored, name), *items[after:]])
    names = list(order.values())
    groups: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        pattern = "" if _stated(name) is not None else re.sub(r"-?[\d.]*\d", "0", name.stored)
        groups.setdefault(pattern, []).append(at)
    for places in groups.values():
        for at, name in zip(places, sorted((names[at] for at in places), key=_rank), strict=True):
            names[at] = name
    return sorted(names, key=lambda name: (not name.screening, not name.baseline))


def _rank(name: VisitName) -> list[float]:
    stated = _stated(name)
    numbers = re.findall(r"(?:^-)?\d+(?:\.\d+)?", name.stored)
    return [float(number) for number in numbers] if stated is None else [stated]


def _filled(known: dict[int, float], count: int) -> dict[int, float]:
    """Between two known times evenly, and beyond them at their usual gap."""
    gaps = [(known[b] - known[a]) / (b - a) for a, b in pairwise(known) if known[b] > known[a]]
    gap, times = median(gaps) if gaps else 1.0, {}
    for at in range(count):
        before, after = (
            max((k for k in known if k <= at), default=None),
            min((k for k in known if k >= at), default=None),
        )
        if before is not None and after is not None and before != after:
            times[at] = known[before] + (known[after] - known[before]) * (at - before) / (after - before)
        else:
            nearest = min(known, key=lambda k: abs(k - at))
            times[at] = known[nearest] + gap * (at - nearest)
    return times
