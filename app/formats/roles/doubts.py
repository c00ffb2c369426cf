"""Refusing a column that was chosen by its name when the data say that it holds something else."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from app.definition import StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import NOTHING, code_key
from app.formats.mapping.dates import date_order, parse_date
from app.formats.mapping.units import names_unit_of
from app.formats.mapping.wording import days_in_name
from app.formats.table import Table, quoted, squash, words
from app.records import DoubtfulColumn

_MAY_NUMBER_ROWS = ("id", "record", "recordid", "pid")
NAMES_PEOPLE = re.compile(
    r"id|no|nr|num|number|code|subj\w*|pat\w*|pt|ptid|participant|person|case|mrn|pin|\w+id"
)
MOST_COLUMNS = 60
# Planned and actual times differ, but never by as much as days do from weeks.
MOST_STRETCH, CLOCK_STRETCH = 4, 1.5
LEAST_SPAN_DAYS = 7
_UNIT_RATIOS = (7, 30.4, 365.25, 30.4 / 7)


def check_guesses(table: Table, layout: Layout, definition: StudyDefinition) -> None:
    stated, ignored = definition.columns, Header(table.header).all(definition.ignore_columns)
    rest = Header(table.header).without({*layout.positions(), *ignored})
    if stated.subject is None and squash(table.header[layout.subject]) in _MAY_NUMBER_ROWS:
        _check_subject(table, layout, rest)
    if stated.site is None and layout.site is not None and not definition.subjects_per_site:
        _check_site(table, layout, layout.site, rest)
    has_own_unit = layout.time is not None and any(
        names_unit_of(name, table.header[layout.time]) for name in table.header
    )
    if (
        stated.time is None
        and layout.time is not None
        and definition.time_from == "auto"
        and not has_own_unit
    ):
        _check_time(table, layout, layout.time, rest, definition)


def _check_subject(table: Table, layout: Layout, rest: Header) -> None:
    """Row numbers give every row a subject of its own, while another column gathers them."""
    stated = [at for at in (*layout.visit[:1], layout.time, layout.study_day) if at is not None]
    when = [*stated, *layout.date[:1], *layout.parameter[:1]]
    if not when or len(subjects := table.sample([layout.subject])) != len({cell for (cell,) in subjects}):
        return
    named = [at for at, name in enumerate(rest.names) if any(map(NAMES_PEOPLE.fullmatch, words(name)))]
    # A date alone tells most rows apart, so with it any column would seem to gather them.
    others = [at for at, name in enumerate(rest.names) if name and stated and at not in named]
    rivals = [*named, *others][:MOST_COLUMNS]
    rows = table.sample([*when, *rivals])
    for slot, rival in enumerate(rivals, len(when)):
        people = {row[slot] for row in rows}
        visits = {(row[slot], *row[: len(when)]) for row in rows}
        if people.isdisjoint(NOTHING) and len(people) <= 0.75 * len(rows) and len(visits) >= 0.95 * len(rows):
            chosen, other = table.header[layout.subject], table.header[rival]
            raise DoubtfulColumn(
                f"{quoted(chosen)} differs in every row, so it may number rows and not subjects, whose "
                f"visits {quoted(other)} gathers. Set `columns.subject` to the right one.",
                subject=other,
            )


def _check_site(table: Table, layout: Layout, site: int, rest: Header) -> None:
    """A site of the body changes from row to row, while the centre does not."""
    rivals = [at for name in headers.SITE for at in rest.every(name)]
    rows = table.sample([layout.subject, site, *rivals]) if rivals else []
    subjects, *pairs = (len({(row[0], row[slot]) for row in rows}) for slot in range(2 + len(rivals)))
    for rival, count in zip(rivals, pairs[1:], strict=True):
        if pairs[0] >= 1.5 * subjects and count == subjects:
            chosen, other = table.header[site], table.header[rival]
            raise DoubtfulColumn(
                f"{quoted(chosen)} changes between a subject's rows and {quoted(other)} does not, so either "
                "may be the trial's site. Set `columns.site` to the right one.",
                site=other,
            )


def _check_time(table: Table, layout: Layout, time: int, rest: Header, definition: StudyDefinition) -> None:
    name, dates = table.header[time], [at for each in headers.DATE for at in rest.every(each)][:1]
    rows = table.sample([layout.subject, time, *dates])
    numbers = [number for row in rows if not isinstance(number := code_key(row[1]), str)]
    is_calendar = squash(name) == "years" and all(1900 <= number <= 2100 for number in numbers)
    if numbers and (is_calendar or (squash(name) in ("day", "month") and _has_parts_of_dates(rest, name))):
        raise DoubtfulColumn(
            f"{quoted(name)} seems to be part of a date, and no time from baseline. Give the whole date a "
            "column, and name it in `columns.date`. If it is that time, name it in `columns.time`."
        )
    scale = layout.time_scale * definition.days_per_unit
    # 930 and 1015 may be times of day, which would agree with the dates as loosely as that by chance.
    may_be_clock = all(100 <= number < 2400 and number % 100 < 60 for number in numbers)
    stretch = CLOCK_STRETCH if may_be_clock else MOST_STRETCH
    order = definition.date_order or date_order(row[-1] for row in rows)
    if dates and _mostly_off(_rates(rows, lambda cell: parse_date(cell, order), scale), stretch):
        other = table.header[dates[0]]
        raise DoubtfulColumn(
            f"The dates in {quoted(other)} contradict {quoted(name)} as the time from baseline in "
            f"{definition.time_unit}s. To go by the dates, name their column in `columns.date`. To go by "
            "that column, check its unit and name it in `columns.time`.",
            date=other,
        )
    if layout.visit:
        _check_against_names(table.sample([layout.subject, time, layout.visit[0]]), name, scale, stretch)


def _check_against_names(rows: list[list[str]], name: str, scale: float, stretch: float) -> None:
    stated = {visit: days_in_name(visit) for _, _, visit in rows}
    starts = {code_key(cell) for _, cell, visit in rows if stated[visit] == (0, "") and cell not in NOTHING}
    if squash(name) in ("day", "days") and starts == {1} and all(code_key(row[1]) != 0 for row in rows):
        raise DoubtfulColumn(
            f"Every baseline has {quoted(name)} 1, so it seems to be a study day. If so, name it in "
            "`columns.study_day`. If it counts from 0, name it in `columns.time`.",
            study_day=name,
        )
    rates = _rates(rows, lambda visit: (stated[visit] or (None,))[0], scale)
    # In one or two subjects it may be a mistyped year, which is for an alert to query.
    is_of_column = len(rates) > 2 or stretch == CLOCK_STRETCH or all(map(_is_unit_slip, rates))
    if is_of_column and _mostly_off(rates, stretch):
        error = DoubtfulColumn(
            f"The visits' names contradict {quoted(name)} as the time from baseline. If it is in another "
            f"unit, put that in its header, as in `{name} (weeks)`. To go by the names, put it in "
            "`ignore_columns`. If it is right, name it in `columns.time`."
        )
        error.remedy = {"ignore_columns": [name]}
        raise error


def _rates(rows: list[list[str]], day_of: Callable[[str], float | None], scale: float) -> list[float]:
    """For each subject, the days that its times span, over those that the rows' last cells span."""
    spans = defaultdict(list)
    for subject, time, other in rows:
        with suppress(ValueError):
            if (day := day_of(other)) is not None:
                spans[subject].append((day, float(code_key(time)) * scale))
    return [
        (last[1] - first[1]) / (last[0] - first[0])
        for first, last in ((min(each), max(each)) for each in spans.values() if each)
        if last[0] - first[0] >= LEAST_SPAN_DAYS
    ]


def _mostly_off(rates: list[float], stretch: float) -> bool:
    return 2 * sum(1 / stretch < rate < stretch for rate in rates) < len(rates)


def _is_unit_slip(rate: float) -> bool:
    return any(abs(rate / ratio - 1) < 0.1 or abs(rate * ratio - 1) < 0.1 for ratio in _UNIT_RATIOS)


def _has_parts_of_dates(rest: Header, name: str) -> bool:
    return all(rest.every(part) for part in {"day", "month", "year"} - {squash(name)})
