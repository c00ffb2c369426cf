"""Reading a table's rows into observations. Only the columns that the layout names are ever read."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from app.definition import StudyDefinition
from app.formats.layouts.filters import Filters
from app.formats.layouts.layout import Layout
from app.formats.layouts.value_columns import Groups, Units, ValueColumns
from app.formats.mapping.cells import NOTHING, check_name, is_blank
from app.formats.mapping.columns import Cell, Column, read_dates, read_numbers
from app.formats.mapping.units import days_in
from app.formats.mapping.visit_names import unscheduled_series
from app.formats.table import Progress, Table, fold, listed, quoted
from app.records import UnreadableFile

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "median")
_FURTHER_SUMMARIES = (*_SUMMARIES, "sd", "sem", "min", "max", "n", "count")  # by themselves, likelier names
_AS_FLOAT = re.compile(r"[1-9]\d*\.0")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")


@dataclass(frozen=True, slots=True, eq=False)
class Label:
    """What a row says about its visit apart from the time, shared by the rows that say the same."""

    table: Table
    layout: Layout
    site: str | None
    names: tuple[str, ...]
    repeat: str
    instrument: bool  # the name is that of a repeating form, in a project without events
    baseline: bool
    qualifiers: tuple[str, ...]
    form: str = ""  # the repeating form that the row is of


@dataclass(slots=True)
class Observation:
    label: Label
    row: int
    values: tuple[tuple[str, Cell], ...]
    time: Cell | None = None  # in the study's unit
    date: Cell | None = None
    inactive: bool = False

    @property
    def has_value(self) -> bool:
        return any(cell.value is not None for _, cell in self.values)

    def place(self) -> str:
        return self.label.table.place(self.row)


@dataclass(slots=True)
class Observations:
    """Everything that a load's tables hold, by subject."""

    by_subject: dict[str, list[Observation]] = field(default_factory=lambda: defaultdict(list))
    sites: dict[str, str] = field(default_factory=dict)
    baseline_dates: dict[str, Cell] = field(default_factory=dict)
    event_days: dict[str, float] = field(default_factory=dict)
    visit_names: dict[str, None] = field(default_factory=dict)
    endpoints: set[str] = field(default_factory=set)
    other_codes: dict[str, None] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    units: Units = field(default_factory=dict)


def whole_numbers(table: Table, position: int | None) -> Callable[[str], str]:
    """Reads a column of names. pandas writes site 31 as `31.0` once any row has none."""
    is_text = position is None or table.format not in ("CSV", "TSV")
    cells = [] if is_text else [cell for (cell,) in table.sample([position or 0]) if cell not in NOTHING]
    if cells and all(map(_AS_FLOAT.fullmatch, cells)):
        return lambda cell: cell.removesuffix(".0")
    return str


class RowReader:
    def __init__(
        self, table: Table, layout: Layout, definition: StudyDefinition, found: Observations
    ) -> None:
        self.table, self.layout, self.definition, self.found = table, layout, definition, found
        self.positions: list[int] = []
        self.subject = self._slot(layout.subject)
        self.filters = Filters(table, layout, definition, self._slot)
        self.times, self.days = self._columns(layout.time), self._columns(layout.study_day)
        self.dates, self.baseline_dates = self._columns(*layout.date), self._columns(layout.baseline_date)
        self.time_unit = self._slot(None if layout.time is None else layout.units.get(layout.time))
        self.visit_dates = {visit: self._columns(position) for visit, position in layout.visit_dates.items()}
        self.values = ValueColumns(table, layout, definition, self._slot)
        self.imputed, self.site = self._slot(layout.imputed), self._slot(layout.site)
        self.inactive = [(self._slot(position), cells) for position, cells in layout.inactive]
        marks = (layout.site, layout.repeat, layout.instrument, layout.baseline_flag)
        self.labelled = [self._slot(position) for position in (*marks, *layout.visit, *layout.qualifiers)]
        self.summaries: tuple[str, ...] = _SUMMARIES
        self.placed = [self._slot(position) for position in {layout.site, *layout.visit} - table.added]
        self.subject_name, self.site_name = (whole_numbers(table, at) for at in (layout.subject, layout.site))
        self.label: Callable[..., Label] = cache(self._label)
        self.rows = 0

    def read(self, progress: Progress) -> None:
        table, found = self.table, self.found
        for row, cells in table.read(self.positions):
            self.rows += 1
            cells.append("")  # what slot -1, a column that the table lacks, reads as
            try:
                if reason := self._take(row, cells):
                    found.skipped[reason] += 1
            except UnreadableFile:
                raise
            except ValueError as error:
                raise UnreadableFile(f"{table.place(row)}: {error}.") from None
            if self.rows % 5000 == 1:
                progress(row / max(table.size, row))
        standard = self.layout.standard
        times = [column for _, column in self.times + self.days]
        read_numbers(times, self.values.columns, table, self.definition, standard in ("REDCap", "ODM"))
        dated = self.dates + self.baseline_dates + [each for own in self.visit_dates.values() for each in own]
        read_dates([column for _, column in dated], table, self.definition, partial_ok=bool(standard))
        self._convert_times()
        self.values.convert(found.units)
        found.endpoints.update(self.values.names)
        found.other_codes |= self.values.other_codes

    def _slot(self, position: int | None) -> int:
        if position is None:
            return -1
        if position not in self.positions:
            self.positions.append(position)
        return self.positions.index(position)

    def _columns(self, *positions: int | None) -> list[tuple[int, Column]]:
        return [(self._slot(at), Column(self.table.header[at])) for at in positions if at is not None]

    def _take(self, row: int, cells: list[str]) -> str | None:
        """Note one row's observations, or say why it is skipped."""
        groups = self.values.of_row(cells)
        if isinstance(groups, str):
            return groups
        if cells[self.imputed] not in NOTHING:
            return "imputed (DTYPE)"
        if not self.filters.keeps_row(cells):
            return "filtered out"
        subject = self.subject_name(cells[self.subject])
        if subject in NOTHING:
            if not all(is_blank(cells[source.slot]) for group in groups.values() for source in group):
                raise ValueError(f"the subject ({self.table.header[self.layout.subject]}) is empty")
            return "no value"
        if self.definition.subjects_per_site and cells[self.site] not in NOTHING:
            subject = f"{self.site_name(cells[self.site])}-{subject}"
        if subject not in self.found.by_subject:
            # With a site or a visit, `SUM` is a subject's initials.
            if fold(subject).rstrip(":") in self.summaries and not any(cells[slot] for slot in self.placed):
                self.summaries = _FURTHER_SUMMARIES
                return "summary row"
            if _ROUNDED.fullmatch(check_name(subject, "subject")):
                raise ValueError(
                    f"the subject {quoted(subject)} was written as a rounded number. Save IDs as text"
                )
        if self.inactive and any(cells[slot].lower() in marks for slot, marks in self.inactive):
            return self._withdraw(subject, groups, row, cells)
        return self._observe(subject, groups, row, cells)

    def _observe(self, subject: str, groups: Groups, row: int, cells: list[str]) -> str | None:
        time = self._filled(self.times, cells, row, self.time_unit) or self._filled(self.days, cells, row)
        date = self._filled(self.dates, cells, row)
        if start := self._filled(self.baseline_dates, cells, row):
            self.found.baseline_dates.setdefault(subject, start)
        keeps, reason = self.filters.keeps_value, "filtered out"
        for visit, group in groups.items():
            values = tuple(
                [(each.endpoint, each.cell(cells, row)) for each in group if keeps(each.endpoint, cells)]
            )
            if values:
                label = self.label(visit, *[cells[slot] for slot in self.labelled])
                # A row that holds several visits has no one time or date.
                when = (
                    (None, self._filled(self.visit_dates.get(visit, []), cells, row))
                    if visit
                    else (time, date)
                )
                self.found.by_subject[subject].append(Observation(label, row, values, *when))
                reason = ""
        return reason

    def _withdraw(self, subject: str, groups: Groups, row: int, cells: list[str]) -> str:
        """An earlier export may have held the record. Its name finds the visit; its date is not trusted."""
        for visit, group in groups.items():
            label = self.label(visit, *[cells[slot] for slot in self.labelled])
            kept = [each.endpoint for each in group if self.filters.keeps_value(each.endpoint, cells)]
            if kept and label.names and not unscheduled_series(label.names[0]):
                values = tuple((endpoint, Cell(row, withdrawn=True)) for endpoint in kept)
                self.found.by_subject[subject].append(Observation(label, row, values, inactive=True))
        return "removed in the EDC"

    def _filled(
        self, columns: list[tuple[int, Column]], cells: list[str], row: int, unit: int = -1
    ) -> Cell | None:
        for slot, column in columns:
            if (text := cells[slot]) not in NOTHING:
                if self.layout.dates_may_differ and {cells[other] for other, _ in columns} - NOTHING != {
                    text
                }:
                    others = [each.name for other, each in columns if cells[other] not in NOTHING]
                    fix = "Set `columns.date`" if len(set(others)) == len(others) else "Rename the others"
                    cause = f"any of {listed(others)} may be the visit's date. {fix}"
                    return Cell(row, problem=f"{self.table.place(row)}: {cause}.")
                return column.add(text, row, cells[unit])
        return None

    def _label(self, visit: str, *cells: str) -> Label:
        site, repeat, instrument, flag, *rest = ("" if cell in NOTHING else cell for cell in cells)
        count, repeat = len(self.layout.visit), repeat.removesuffix(".0")
        names = (visit,) if visit else tuple(filter(None, rest[:count]))
        named_by_form = bool(instrument and not names)
        if named_by_form:
            names, repeat = (instrument,), repeat or "1"
        elif instrument or repeat == "1":
            repeat = ""  # A form that repeats within an event holds repeat readings of that visit.
        for name in names:
            check_name(f"{name} #{repeat}" if repeat else name, "visit")
        self.found.visit_names |= dict.fromkeys(names)
        site = sys.intern(check_name(self.site_name(site), "site"))
        baseline, qualifiers = flag.upper() == "Y", tuple(rest[count:])
        return Label(
            self.table,
            self.layout,
            site or None,
            names,
            repeat,
            named_by_form,
            baseline,
            qualifiers,
            instrument,
        )

    def _convert_times(self) -> None:
        unit_days = self.definition.days_per_unit
        for _, column in self.times:
            for _, cell, unit in column.every_cell():
                days = days_in(cell.unit or unit)
                if cell.value is not None and unit and days is None:
                    raise UnreadableFile(f"{self.table.place(cell.row)}: {quoted(unit)} is no unit of time.")
                if (
                    cell.value is not None
                    and (scale := days / unit_days if days else self.layout.time_scale) != 1
                ):
                    cell.value = round(cell.value * scale, 6)
        for _, column in self.days:
            for cell in column.cells.values():
                if cell.value == 0:
                    raise UnreadableFile(
                        f"{self.table.place(cell.row)}: {column.name} is 0, but study days go from -1 to 1. "
                        "If this column counts days from baseline, name it in `columns.time`."
                    )
                if cell.value is not None:
                    days = cell.value - (cell.value > 0)
                    cell.value = round(days / unit_days, 6)
