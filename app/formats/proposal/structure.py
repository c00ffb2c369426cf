"""Guessing the subject, time and parameter of a table that gives none of them a usual name."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from app.definition import StudyDefinition
from app.formats.layouts.headers import KNOWN, STUDY_DAY, TIME, VISIT, Header
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import NOTHING, code_key, is_blank
from app.formats.mapping.dates import is_date
from app.formats.proposal.settings import Settings
from app.formats.roles.doubts import NAMES_PEOPLE
from app.formats.roles.placing import time_unit_in
from app.formats.table import Table, squash, words

MOST_COLUMNS = 40
MOST_NUMBERED_VISITS = 60
_SURVEYED_ROWS = 20_000
_TIME = re.compile(r"\w*time\w*|t|days?|dy|weeks?|wks?|months?|mo|years?|yrs?")
_ORDER = re.compile(r"\w*visit\w*|period|wave|occasion|session|cycle|round|phase|follow\w*|fu|tp|age|event")
_PARAMETER = re.compile(r"item|test|param\w*|measure\w*|variable|question|analyte|lab|field|marker")
_VALUE = re.compile(r"value|val|result|response|answer|score")
_SITE = re.compile(
    r"(?:study|trial)?(?:site|cent(?:re|er|ro)|zentrum|hospital|clinic|institut\w*)(?:id|name|code|n\w{1,5})?"
)
_NOT_PEOPLE = re.compile(r"site|cent(?:re|er)|visit|row|arm|group|sample|item|form|event")


def guess_subject(table: Table) -> Settings:
    """A column that is filled in every row: one named for people, or else one that gathers the visits."""
    named = [at for at, name in enumerate(table.header) if _has_word(name, NAMES_PEOPLE)]
    header = Header(table.header)
    when = [at for name in (*TIME, *STUDY_DAY, *VISIT) for at in header.every(name)][:1]
    others = [
        at for at, name in enumerate(table.header) if name and squash(name) not in KNOWN and at not in named
    ]
    columns = [
        at for at in (*named, *others[: None if when else 1]) if not _has_word(table.header[at], _NOT_PEOPLE)
    ][:MOST_COLUMNS]
    rows = table.sample([*columns, *when]) if columns else []
    fits = []
    for slot, at in enumerate(columns):
        names = {row[slot] for row in rows}
        is_repeated = len(names) <= 0.75 * len(rows)
        if at not in (*named, *others[:1]) and len({(row[slot], row[-1]) for row in rows}) < 0.95 * len(rows):
            continue
        is_fraction = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", name) for name in names)
        if len(names) > 1 and names.isdisjoint(NOTHING) and not is_fraction and (is_repeated or at in named):
            fits.append((not is_repeated, slot, table.header[at]))
    return {"columns": {"subject": min(fits)[2]}} if fits else {}


def guess_site(table: Table, header: Header, layout: Layout) -> Settings:
    """A column such as `hospital`, if each subject has one and shares it with others."""
    for at in (
        at for at, name in enumerate(header.names) if layout.site is None and _SITE.fullmatch(squash(name))
    ):
        pairs = {
            (subject, site) for subject, site in table.sample([layout.subject, at]) if site not in NOTHING
        }
        if 1 < len({site for _, site in pairs}) < len(pairs) == len(dict(pairs)):
            return {"columns": {"site": header.names[at]}}
    return {}


def guess_long(table: Table, header: Header, layout: Layout) -> Settings:
    """A pair of columns such as `ItemId` and `ItemValue`, where a visit has several rows."""
    names = [name for name in header.names if name]
    value = next((name for name in names if _VALUE.fullmatch("".join(words(name)[-1:]))), None)
    for parameter in (name for name in names if name != value and _has_word(name, _PARAMETER)):
        if value and tells_rows_apart(table, layout, table.header.index(parameter)):
            return {"columns": {"parameter": parameter, "value": value}}
    return {}


def tells_rows_apart(table: Table, layout: Layout, column: int) -> bool:
    """Whether a column of words gives one visit's rows a parameter each."""
    rows = table.sample([column, layout.subject, *occasion_columns(layout)], _SURVEYED_ROWS)
    is_words = all(isinstance(code_key(row[0]), str) and not is_date(row[0]) for row in rows[:50])
    return is_words and len({tuple(row) for row in rows}) >= 1.3 * len({tuple(row[1:]) for row in rows})


def occasion_columns(layout: Layout) -> list[int]:
    when = [at for at in (layout.time, layout.study_day) if at is not None] or layout.date
    return [*layout.visit[:1], *when]


def guess_time(table: Table, header: Header, layout: Layout, definition: StudyDefinition) -> Settings:
    """A count of days or the like, or else a date, or else anything that numbers the visits."""
    is_timed = layout.time is not None or layout.study_day is not None or layout.date
    if is_timed or definition.visits or definition.time_from != "auto" or layout.instrument is not None:
        return {}
    top = table.sample(range(len(header.names)), 50)
    dates = [at for at, name in enumerate(header.names) if name and _are_dates(row[at] for row in top)]
    times = [at for at, name in enumerate(header.names) if _has_word(name, _TIME) and at not in dates]
    orders = [at for at, name in enumerate(header.names) if _has_word(name, _ORDER) and not layout.visit]
    for at in [*times, *dates, *orders][:MOST_COLUMNS]:
        courses = _courses(table, layout, at)
        numbers = [[code_key(cell) for cell in course] for course in courses]
        flat = [number for course in numbers for number in course if not isinstance(number, str)]
        is_numeric, name = len(flat) == sum(map(len, courses)), header.names[at]
        if not courses:
            continue
        if at in dates:
            return {"columns": {"date": name}}
        # Beside named visits, a number of days may as well be an endpoint.
        if layout.visit and not (is_numeric and all(_rises(course) for course in numbers)):
            continue
        is_from_zero = is_numeric and squash(name) != "age" and not all(1900 <= n <= 2100 for n in flat)
        if is_from_zero and at in times and (time_unit_in(name) or min(flat) <= 0):
            return {"columns": {"time": name}}
        if not layout.visit:
            is_few = len({cell for course in courses for cell in course}) <= MOST_NUMBERED_VISITS
            return {"columns": {"visit" if is_few or not is_numeric else "time": name}}
    return {}


def _courses(table: Table, layout: Layout, column: int) -> list[list[str]]:
    """Each subject's cells, if the column tells nearly all of their visits apart."""
    seen: dict[tuple[str, ...], list[str]] = defaultdict(list)
    rows = table.sample([column, layout.subject, *layout.parameter[:1], *layout.qualifiers], _SURVEYED_ROWS)
    for cell, *series in rows:
        if not is_blank(cell):
            seen[tuple(series)].append(cell)
    courses = [course for course in seen.values() if len(course) > 1]
    distinct, filled = sum(len(set(course)) for course in courses), sum(map(len, courses))
    return courses if distinct >= 0.9 * filled and sum(map(len, seen.values())) >= 0.8 * len(rows) else []


def _rises(course: list[str | float]) -> bool:
    return all(float(earlier) <= float(later) for earlier, later in pairwise(course))


def _are_dates(cells: Iterable[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return bool(filled) and all(map(is_date, filled))


def _has_word(name: str, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(name)))
