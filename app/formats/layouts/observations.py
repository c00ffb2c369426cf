"""Reading a table's rows into observations. Only the columns that the layout names are ever read."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from app.definition import DAYS_PER_UNIT, Endpoint, StudyDefinition
from app.formats.layouts.filters import Filters
from app.formats.layouts.headers import sources
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import check_name
from app.formats.mapping.columns import Cell, Column, read_dates, read_numbers
from app.formats.table import Progress, Table, fold, listed, quoted
from app.records import UnreadableFile

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "median")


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


@dataclass(slots=True)
class Observation:
    label: Label
    row: int
    values: tuple[tuple[str, Cell], ...]
    time: Cell | None = None  # in the study's unit
    date: Cell | None = None

    def place(self) -> str:
        return self.label.table.place(self.row)


@dataclass(slots=True)
class Observations:
    """Everything that a load's tables hold, by subject."""

    by_subject: dict[str, list[Observation]] = field(default_factory=lambda: defaultdict(list))
    sites: dict[str, str] = field(default_factory=dict)
    baseline_dates: dict[str, Cell] = field(default_factory=dict)
    event_days: dict[str, float] = field(default_factory=dict)
    visit_names: set[str] = field(default_factory=set)
    endpoints: set[str] = field(default_factory=set)
    other_codes: dict[str, None] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)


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
        self.wide: dict[str, list[tuple[str, int, Column]]] = defaultdict(list)
        shared: dict[tuple[str, str], Column] = {}
        for endpoint, position, visit in layout.wide:
            name = table.header[position]
            column = shared[endpoint.name, name] = Column(name, endpoint.codes)
            self.wide[visit].append((endpoint.name, self._slot(position), column))
        self.values = shared
        self.units: dict[str, tuple[str, int]] = {}
        self.imputed, self.value, self.unit = map(self._slot, (layout.imputed, layout.value, layout.unit))
        self.parameter = [self._slot(position) for position in layout.parameter]
        marks = (layout.site, layout.repeat, layout.instrument, layout.baseline_flag)
        self.labelled = [self._slot(position) for position in (*marks, *layout.visit, *layout.qualifiers)]
        self.placed = [self._slot(position) for position in (layout.site, *layout.visit)]
        self.label: Callable[..., Label] = cache(self._label)
        self.endpoints_of: Callable[..., list[Endpoint]] = cache(self._endpoints_of)

    def read(self, progress: Progress) -> None:
        table, found = self.table, self.found
        for count, (row, cells) in enumerate(table.read(self.positions)):
            cells.append("")  # what slot -1, a column that the table lacks, reads as
            try:
                if reason := self._take(row, cells):
                    found.skipped[reason] += 1
            except UnreadableFile:
                raise
            except ValueError as error:
                raise UnreadableFile(f"{table.place(row)}: {error}.") from None
            if count % 5000 == 0:
                progress(row / max(table.size, row))
        standard = self.layout.standard
        times = [column for _, column in self.times + self.days]
        read_numbers(times, [*self.values.values()], table, self.definition, standard in ("REDCap", "ODM"))
        dates = [column for _, column in self.dates + self.baseline_dates]
        read_dates(dates, table, self.definition, partial_ok=bool(standard))
        self._convert_times()
        found.endpoints.update(endpoint for endpoint, _ in self.values)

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
        groups = self.wide
        if self.parameter:
            endpoints = self.endpoints_of(*[cells[slot] for slot in self.parameter])
            if not endpoints:
                return "parameter not in the study"
            groups = {"": [(each.name, self.value, self.values[each.name, ""]) for each in endpoints]}
        if cells[self.imputed]:
            return "imputed (DTYPE)"
        if not self.filters.keeps_row(cells):
            return "filtered out"
        subject = cells[self.subject]
        if not subject:
            if any(cells[slot] for group in groups.values() for _, slot, _ in group):
                raise ValueError(f"the subject ({self.table.header[self.layout.subject]}) is empty")
            return "no value"
        if subject not in self.found.by_subject:
            # With a site or a visit, `SUM` is a subject's initials.
            if fold(subject).rstrip(":") in _SUMMARIES and not any(cells[slot] for slot in self.placed):
                return "summary row"
            check_name(subject, "subject")
        time = self._filled(self.times, cells, row) or self._filled(self.days, cells, row)
        date = self._filled(self.dates, cells, row)
        if start := self._filled(self.baseline_dates, cells, row):
            self.found.baseline_dates.setdefault(subject, start)
        for visit, group in groups.items():
            values = tuple(
                [
                    (endpoint, column.add(cells[slot], row))
                    for endpoint, slot, column in group
                    if self.filters.keeps_value(endpoint, cells)
                ]
            )
            if not values:
                return "filtered out"
            if cells[self.unit] and cells[self.value]:
                self._check_unit(values[0][0], cells[self.unit], row)
            label = self.label(visit, *[cells[slot] for slot in self.labelled])
            # A row that holds several visits has no one time or date.
            observation = Observation(label, row, values, *(() if visit else (time, date)))
            self.found.by_subject[subject].append(observation)
        return None

    def _filled(self, columns: list[tuple[int, Column]], cells: list[str], row: int) -> Cell | None:
        for slot, column in columns:
            if text := cells[slot]:
                if self.layout.date_is_guess and any(cells[other] not in ("", text) for other, _ in columns):
                    names = listed(each.name for other, each in columns if cells[other])
                    cause = f"any of {names} may be the visit's date. Set `columns.date`"
                    return Cell(row, problem=f"{self.table.place(row)}: {cause}.")
                return column.add(text, row)
        return None

    def _label(self, visit: str, site: str, repeat: str, instrument: str, flag: str, *rest: str) -> Label:
        count = len(self.layout.visit)
        names = (visit,) if visit else tuple(filter(None, rest[:count]))
        named_by_form = bool(instrument and not names)
        if named_by_form:
            names, repeat = (instrument,), repeat or "1"
        elif instrument or repeat == "1":
            repeat = ""  # A form that repeats within an event holds repeat readings of that visit.
        for name in names:
            check_name(f"{name} #{repeat}" if repeat else name, "visit")
        self.found.visit_names.update(names)
        site = sys.intern(check_name(site, "site"))
        baseline = flag.upper() == "Y"
        return Label(
            self.table, self.layout, site or None, names, repeat, named_by_form, baseline, rest[count:]
        )

    def _endpoints_of(self, *codes: str) -> list[Endpoint]:
        folded = {fold(code).rstrip(".") for code in codes}
        endpoints = [
            endpoint
            for endpoint in self.definition.endpoints
            if not folded.isdisjoint(map(fold, sources(endpoint)))
        ]
        for endpoint in endpoints:
            name = self.table.header[self.positions[self.value]]
            self.values.setdefault((endpoint.name, ""), Column(name, endpoint.codes))
        if not endpoints:
            self.found.other_codes[codes[0]] = None
        return endpoints

    def _check_unit(self, endpoint: str, unit: str, row: int) -> None:
        first, first_row = self.units.setdefault(endpoint, (unit, row))
        if unit != first and fold(unit) != fold(first):
            raise ValueError(
                f"{endpoint} is in {quoted(unit)} here but in {quoted(first)} in "
                f"{self.table.place(first_row)}. Convert it, or keep one unit with the endpoint's `where`"
            )

    def _convert_times(self) -> None:
        for _, column in self.times:
            for cell in column.cells.values():
                if cell.value is not None and self.layout.time_scale != 1:
                    cell.value = round(cell.value * self.layout.time_scale, 6)
        for _, column in self.days:
            for cell in column.cells.values():
                if cell.value == 0:
                    raise UnreadableFile(
                        f"{self.table.place(cell.row)}: {column.name} is 0, but study days go from -1 to 1. "
                        "If this column counts days from baseline, name it in `columns.time`."
                    )
                if cell.value is not None:
                    days = cell.value - (cell.value > 0)
                    cell.value = round(days / DAYS_PER_UNIT[self.definition.time_unit], 6)
