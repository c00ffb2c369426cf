"""What a visit's name says about its time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.formats.mapping.wording import BASELINE, FOLLOW_UP, UNSCHEDULED, days_in_name
from app.formats.table import fold, squash

# REDCap ends event names with the arm, which may name the treatment. It first cuts them to 18 characters,
# and gives a letter to each further event whose name has then been taken.
_ARM = re.compile(r"(_arm_\d+)([a-z]{0,2})$|( \(arm \d+:.*\))$", re.IGNORECASE)
_CUT_IN_A_NUMBER = re.compile(r"\w{17}\d_arm_\d+")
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
    """`visit_arm_1` is `visit`, and `visit_arm_1b`, which is another event, is `visit_b`."""
    return _ARM.sub(lambda match: f"_{match[2]}" if match[2] else "", event) or event


def is_lettered(event: str) -> bool:
    match = _ARM.search(event)
    return bool(match and match[2])


def without_time(name: str) -> str:
    return _AT_TIME.sub("", name)


@lru_cache(maxsize=4096)
def identity(name: str) -> str:
    """What one visit's name keeps however it is spelled: `WEEK 04` and `week_4` are one."""
    text = re.sub(r"#(?:\w+\[1]/)*\w+\[(\d+)]$", r"#\1", fold(name))  # Rave's repeat keys, as once stored
    text = re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+(?![\d.])", "", text).replace("#", " repeat ")
    return _key(re.sub(r"(?<![a-z])(d|day)-(?=\d)", r"\1 minus", text)) or name


def at_time(name: str, time: float) -> str:
    """The name that tells a visit from others of its series."""
    return f"{name} (time {time:.10g})"


@lru_cache(maxsize=1024)
def unscheduled_series(name: str) -> str | None:
    """The name without its time, if it is one that any number of visits may share."""
    series = without_time(name)
    return series if UNSCHEDULED.search(fold(series)) and not re.search(r"\d", series) else None


def _stated(name: str) -> tuple[float, str] | None:
    """A name that REDCap has cut may have lost digits, or all that told it from another."""
    return None if is_lettered(name) or _CUT_IN_A_NUMBER.fullmatch(name) else days_in_name(without_arm(name))


class Schedule:
    """Looks up the names that a load's files use."""

    def __init__(
        self, definition: StudyDefinition, event_days: Mapping[str, float], names: Iterable[str]
    ) -> None:
        self._planned = definition.visits
        self.unit = DAYS_PER_UNIT[definition.time_unit]
        spellings = defaultdict(list)
        for name in definition.visits:
            for key in {_key(name), identity(name)}:
                spellings[key].append(name)
        self._spelled = {key: found[0] for key, found in spellings.items() if len(found) == 1}
        self._offsets = _from_baseline(event_days)
        # Without scheduling, REDCap's offsets merely number the events.
        days = sorted(set(event_days.values()))
        self.offsets_are_order = all(later - day == 1 for day, later in pairwise(days))
        if self.offsets_are_order and any((_stated(event) or (0,))[0] for event in event_days):
            self._offsets = {event: day for event, day in self._offsets.items() if day == 0}
        self._stated = _in_order({name: _stated(name) for name in names})
        self._first_spelling: dict[str, str] = {}
        for name in self._stated:
            self._first_spelling.setdefault(identity(without_arm(name)), without_arm(name))
        self._known: dict[tuple[tuple[str, ...], str, bool], VisitName] = {}

    def starts_at_day_one(self, names: Iterable[str]) -> bool:
        """Whether one subject's names make `Day 1` its baseline. No other subject's names have a say."""
        stated = {self._stated.get(name) for name in names}
        return (1.0, "day") in stated and not any(
            each and not each[0] and each[1] != "day" for each in stated
        )

    def look_up(self, names: tuple[str, ...], repeat: str, day_one: bool = False) -> VisitName:
        """`names` are one visit's name and its other labels; `repeat` is its number in a series."""
        if (names, repeat, day_one) not in self._known:
            self._known[names, repeat, day_one] = self._describe(names, repeat, day_one)
        return self._known[names, repeat, day_one]

    def _describe(self, names: tuple[str, ...], repeat: str, day_one: bool) -> VisitName:
        series = self._first_spelling.get(identity(without_arm(names[0])), without_arm(names[0]))
        suffix = f" #{repeat}" if repeat else ""
        first = repeat in ("", "1")
        listed = (
            (self._listed(names, " #1") or self._listed(names, "")) if first else self._listed(names, suffix)
        )
        offset = self._offsets.get(names[0]) if first else None
        stated = next(filter(None, (self._stated.get(name, _stated(name)) for name in names if first)), None)
        implied = None
        if stated:
            implied = (stated[0] - (day_one and stated[1] == "day" and stated[0] >= 0)) / self.unit
        words = fold(" ".join(names))
        return VisitName(
            stored=listed or (self._listed(names, "") or series) + suffix,
            series=series,
            planned=self._planned[listed] if listed else None,
            offset=None if offset is None else offset / self.unit,
            implied=implied,
            baseline=implied == 0,
            screening="screen" in words and implied != 0,
            unscheduled=not repeat and bool(UNSCHEDULED.search(words)) and not re.search(r"\d", series),
        )

    def _listed(self, names: tuple[str, ...], suffix: str) -> str | None:
        """The study's own spelling, so that files and `/screen` name a visit alike."""
        for name in names:
            for spelling in (name + suffix, without_arm(name) + suffix):
                if spelling in self._planned:
                    return spelling
                if found := self._spelled.get(_key(spelling)) or self._spelled.get(identity(spelling)):
                    return found
        return None


def _in_order(stated: dict[str, tuple[float, str] | None]) -> dict[str, tuple[float, str] | None]:
    """A follow-up that would come before a visit of the treatment counts from the end of that."""
    follow_ups = {name for name in stated if FOLLOW_UP.search(fold(name))}
    last = max((days[0] for name, days in stated.items() if days and name not in follow_ups), default=0)
    return {
        name: None if name in follow_ups and days and 0 < days[0] < last else days
        for name, days in stated.items()
    }


def _key(name: str) -> str:
    """Spelling aside, but keeping what tells `Day -1` from `Day 1` and `Week 1.5` from `Week 15`."""
    text = re.sub(r"(?<![a-z\d])-(?=\d)", "minus", fold(name).removeprefix("event."))
    return squash(re.sub(r"(?<=\d)\W+(?=\d)|(?<=\d)_(?=\d)", "point", text))


def _from_baseline(event_days: Mapping[str, float]) -> dict[str, float]:
    """Offsets may count from screening or from 1, and each arm has its own."""
    arms: dict[str, dict[str, float]] = defaultdict(dict)
    for event, day in event_days.items():
        arm = _ARM.search(event)
        arms[arm[1] or arm[3] if arm else ""][event] = day
    offsets = {}
    for days in arms.values():
        if len(days) > 1 and len(set(days.values())) == 1:
            continue
        named = [day for event, day in days.items() if BASELINE.search(fold(event))]
        start = min(named) if named else max(min(days.values()), 0)
        offsets.update({event: day - start for event, day in days.items()})
    return offsets
