"""Refusing a column that was chosen by its name when the data say that it holds something else."""

import re
from collections import defaultdict
from contextlib import suppress

from app.definition import StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import NOTHING, code_key
from app.formats.mapping.dates import date_order, parse_date
from app.formats.mapping.units import names_unit_of
from app.formats.table import Table, quoted, squash, words
from app.records import DoubtfulColumn

_MAY_NUMBER_ROWS = ("id", "record", "recordid", "pid")
NAMES_PEOPLE = re.compile(
    r"id|no|nr|num|number|code|subj\w*|pat\w*|pt|ptid|participant|person|case|mrn|pin|\w+id"
)
MOST_COLUMNS = 60
# Planned and actual times differ, but never by as much as days do from weeks.
MOST_STRETCH = 4
LEAST_SPAN_DAYS = 7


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
    order, spans = definition.date_order or date_order(row[-1] for row in rows), defaultdict(list)
    for subject, cell, date in rows if dates else ():
        with suppress(ValueError):
            days = float(code_key(cell)) * layout.time_scale * definition.days_per_unit
            spans[subject].append((parse_date(date, order), days))
    agree = [
        1 / MOST_STRETCH < (last[1] - first[1]) / (last[0] - first[0]) < MOST_STRETCH
        for first, last in ((min(each), max(each)) for each in spans.values() if each)
        if last[0] - first[0] >= LEAST_SPAN_DAYS
    ]
    if 2 * sum(agree) < len(agree):
        other = table.header[dates[0]]
        raise DoubtfulColumn(
            f"The dates in {quoted(other)} contradict {quoted(name)} as the time from baseline in "
            f"{definition.time_unit}s. To go by the dates, name their column in `columns.date`. To go by "
            "that column, check its unit and name it in `columns.time`.",
            date=other,
        )


def _has_parts_of_dates(rest: Header, name: str) -> bool:
    return all(rest.every(part) for part in {"day", "month", "year"} - {squash(name)})
