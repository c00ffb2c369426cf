"""What a visit's name says about its time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.formats.table import fold, squash

# REDCap ends event names with the arm, which may name the treatment.
_ARM = re.compile(r"_arm_\d+[a-z]?$| \(arm \d+:.*\)$", re.IGNORECASE)
_UNITS = {"d": "day", "w": "week", "m": "month", "y": "year"}
_UNIT = r"(days?|weeks?|wks?|months?|mos?|years?|yrs?|(?:^|(?<=\d))[dwmy])"
_COUNT = r"(\d{1,4}(?:\.\d+)?)"
_UNIT_FIRST = re.compile(rf"(?<![a-z]){_UNIT}(?:[\s_.-]|minus)*{_COUNT}(?![\da-z])")
_COUNT_FIRST = re.compile(rf"(?<![\da-z.]){_COUNT}[\s_-]*{_UNIT}(?![a-z])")
_BASELINE = re.compile(r"(?<![a-z])(?<!post.)(?<!pre.)(?:baseline|bl|randomi[sz]ation)(?![a-z])")
_UNSCHEDULED = re.compile(r"unsch|unplanned|ad.?hoc")
_AT_TIME = re.compile(r" \(time [-+.\de]+\)$")


@dataclass(frozen=True, slots=True)
class VisitName:
    stored: str
    series: str  # the name without its repeat number
    planned: float | None  # from the study's `visits`
    offset: float | None  # from the EDC's schedule
    implied: float | None  # from the wording, as in "Week 4"
    baseline: bool
    screening: bool
    unscheduled: bool  # one name for any number of visits


def without_arm(event: str) -> str:
    return _ARM.sub("", event) or event


def at_time(name: str, time: float) -> str:
    """The name that tells a visit from others of its series."""
    return f"{name} (time {time:.10g})"


@lru_cache(maxsize=1024)
def unscheduled_series(name: str) -> str | None:
    """The name without its time, if it is one that any number of visits may share."""
    series = _AT_TIME.sub("", name)
    return series if _UNSCHEDULED.search(fold(series)) and not re.search(r"\d", series) else None


def days_in_name(name: str) -> tuple[float, str] | None:
    """The days that a name such as `WEEK 4` or `6_months` states, and its unit."""
    text = fold(name)
    if _UNSCHEDULED.search(text) or re.search("cycle|period|post|after", text):
        return None  # These count from something other than the baseline.
    if _BASELINE.search(text):
        return 0.0, ""
    found = _UNIT_FIRST.findall(text) or [pair[::-1] for pair in _COUNT_FIRST.findall(text)]
    if len(found) != 1 or len(re.findall("day|week|month|year", text)) > 1:
        return None
    word, count = found[0]
    unit = _UNITS[word[0]]
    sign = -1 if re.search(r"\s-\d|minus|screen|(?<![a-z])d(?:ay)?-\d", text) else 1
    return sign * float(count) * DAYS_PER_UNIT[unit], unit


class Schedule:
    """Looks up the names that a load's files use."""

    def __init__(
        self, definition: StudyDefinition, event_days: Mapping[str, float], names: Iterable[str]
    ) -> None:
        self._planned = definition.visits
        self._unit = DAYS_PER_UNIT[definition.time_unit]
        spellings = defaultdict(list)
        for name in definition.visits:
            spellings[_key(name)].append(name)
        self._spelled = {key: found[0] for key, found in spellings.items() if len(found) == 1}
        self._offsets = _from_baseline(event_days)
        # Without scheduling, REDCap's offsets merely number the events.
        days = sorted(set(event_days.values()))
        self.offsets_are_order = all(later - day == 1 for day, later in pairwise(days))
        stated = {days_in_name(without_arm(name)) for name in names}
        starts_at_one = (1.0, "day") in stated and not any(entry and entry[0] == 0 for entry in stated)
        self._first_day = 1.0 if starts_at_one else 0.0
        self._known: dict[tuple[tuple[str, ...], str], VisitName] = {}

    def look_up(self, names: tuple[str, ...], repeat: str) -> VisitName:
        """`names` are one visit's name and its other labels; `repeat` is its number in a series."""
        if (names, repeat) not in self._known:
            self._known[names, repeat] = self._describe(names, repeat)
        return self._known[names, repeat]

    def _describe(self, names: tuple[str, ...], repeat: str) -> VisitName:
        series = without_arm(names[0])
        suffix = f" #{repeat}" if repeat else ""
        first = repeat in ("", "1")
        listed = (
            (self._listed(names, " #1") or self._listed(names, "")) if first else self._listed(names, suffix)
        )
        offset = self._offsets.get(names[0]) if first else None
        stated = next(filter(None, (days_in_name(without_arm(name)) for name in names if first)), None)
        implied = None
        if stated:
            implied = (stated[0] - self._first_day * (stated[1] == "day" and stated[0] > 0)) / self._unit
        words = fold(" ".join(names))
        return VisitName(
            stored=listed or (self._listed(names, "") or series) + suffix,
            series=series,
            planned=self._planned[listed] if listed else None,
            offset=None if offset is None else offset / self._unit,
            implied=implied,
            baseline=implied == 0,
            screening="screen" in words and implied != 0,
            unscheduled=not repeat and bool(_UNSCHEDULED.search(words)) and not re.search(r"\d", series),
        )

    def _listed(self, names: tuple[str, ...], suffix: str) -> str | None:
        """The study's own spelling, so that files and `/screen` name a visit alike."""
        for name in names:
            for spelling in (name + suffix, without_arm(name) + suffix):
                if spelling in self._planned:
                    return spelling
                if _key(spelling) in self._spelled:
                    return self._spelled[_key(spelling)]
        return None


def _key(name: str) -> str:
    """Spelling aside, but keeping what tells `Day -1` from `Day 1` and `Week 1.5` from `Week 15`."""
    text = re.sub(r"(?<![a-z\d])-(?=\d)", "minus", fold(name).removeprefix("event."))
    return squash(re.sub(r"(?<=\d)\W+(?=\d)|(?<=\d)_(?=\d)", "point", text))


def _from_baseline(event_days: Mapping[str, float]) -> dict[str, float]:
    """Offsets may count from screening or from 1, and each arm has its own."""
    arms: dict[str, dict[str, float]] = defaultdict(dict)
    for event, day in event_days.items():
        arms[event.removeprefix(without_arm(event))][event] = day
    offsets = {}
    for days in arms.values():
        if len(days) > 1 and len(set(days.values())) == 1:
            continue
        named = [day for event, day in days.items() if _BASELINE.search(fold(event))]
        start = min(named) if named else max(min(days.values()), 0)
        offsets.update({event: day - start for event, day in days.items()})
    return offsets
