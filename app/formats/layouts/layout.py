"""Working out from a table's header which column plays which part."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header, sources
from app.formats.mapping.units import days_in, split_header
from app.formats.mapping.wording import days_in_name
from app.formats.roles.by_visit import VisitColumns
from app.formats.roles.inactive import inactive_marks
from app.formats.roles.placing import find_time, find_visit, require_time
from app.formats.roles.unit_columns import find_unit_column, join_unit_rows
from app.formats.table import Table, fold, listed, squash
from app.mapping import as_list
from app.records import UnreadableFile

Standard = Literal["REDCap", "ODM", "SDTM", "ADaM", ""]


class NoVisits(UnreadableFile):
    """A table that lacks the columns of visit data. It may still be a companion, or a sheet of notes."""


@dataclass(slots=True)
class Layout:
    """Column positions. Where there are several, a row's first filled one counts."""

    standard: Standard
    subject: int
    site: int | None = None
    visit: list[int] = field(default_factory=list)  # the name, then other labels that `visits` may use
    repeat: int | None = None
    instrument: int | None = None
    time: int | None = None
    time_scale: float = 1.0  # study units in one unit of the time column
    study_day: int | None = None
    date: list[int] = field(default_factory=list)
    date_is_guess: bool = False
    dates_may_differ: bool = False  # the study has not said that any of these columns will do
    visit_dates: dict[str, int] = field(default_factory=dict)  # where the headers name the visits
    baseline_date: int | None = None
    baseline_flag: int | None = None
    imputed: int | None = None
    inactive: list[tuple[int, frozenset[str]]] = field(default_factory=list)  # with the cells that say so
    qualifiers: list[int] = field(default_factory=list)  # what may tell repeat readings apart
    windowed: bool = False  # visit names are analysis windows, which may list one visit twice
    # Wide: (endpoint, column, the visit that the header names). Long: a row's parameter names its endpoint.
    wide: list[tuple[Endpoint, int, str]] = field(default_factory=list)
    parameter: list[int] = field(default_factory=list)
    value: int | None = None
    stand_ins: list[tuple[int, Literal["text", "collected"]]] = field(default_factory=list)  # as in `Column`
    units: dict[int, int] = field(default_factory=dict)  # by the column whose unit it holds
    header_units: dict[int, str] = field(default_factory=dict)
    unit_items: set[str] = field(default_factory=set)  # the parameters that are the units of others

    def parts(self) -> dict[str, list[int]]:
        """The columns that are read besides a wide table's values, by the part that they play."""
        every: dict[str, list[int | None]] = {
            "subject": [self.subject],
            "site": [self.site],
            "visit": [*self.visit, self.instrument, self.repeat],
            "time": [self.time],
            "study_day": [self.study_day],
            "date": [*self.date, *self.visit_dates.values()],
            "baseline_date": [self.baseline_date],
            "parameter": [*self.parameter],
            "value": [self.value, *(position for position, _ in self.stand_ins)],
            "unit": [*self.units.values()],
            "flag": [self.baseline_flag, self.imputed, *(position for position, _ in self.inactive)],
        }
        found = {
            part: [at for at in dict.fromkeys(columns) if at is not None] for part, columns in every.items()
        }
        return {part: columns for part, columns in found.items() if columns}

    def positions(self) -> set[int]:
        return {at for columns in self.parts().values() for at in columns} | {at for _, at, _ in self.wide}

    def column_of_visit(self, visit: str) -> int | None:
        return next((position for _, position, name in self.wide if name == visit), None)


def find_layout(table: Table, definition: StudyDefinition, id_field: str | None = None) -> Layout:
    layout, header, domain = begin_layout(table, definition, id_field)
    _find_wide(layout, table, header, definition)
    is_long = find_long(layout, header, definition, domain)
    rest = header.without({layout.subject, *layout.positions()})
    find_visit(layout, rest, definition, domain)
    find_time(layout, table, rest, definition, domain)
    if not is_long:
        _find_by_visit(layout, table, header, definition)
    _require_endpoint(layout, table, header, definition)
    if table.title and not (layout.visit or any(visit for _, _, visit in layout.wide)):
        _name_by_title(layout, table, definition)
    require_time(layout, rest, definition)
    if layout.standard not in ("REDCap", "ODM"):
        layout.inactive = inactive_marks(rest)
    _find_units(layout, table, header, definition)
    absent = [name for name in definition.columns.names() if not header.every(name)]
    if absent:
        table.notes.append(f"`columns` names {listed(absent)}, which the file does not have.")
    return layout


def begin_layout(
    table: Table, definition: StudyDefinition, id_field: str | None = None
) -> tuple[Layout, Header, str]:
    """The standard and the subject, with the header that may be read and any SDTM domain."""
    whole = Header(table.header)
    header = whole.without({at for name in definition.ignore_columns for at in whole.every(name)})
    domain = next((squash(header.names[at])[:2] for at in header.matching("[a-z]{2}testcd")), "")
    standard = _standard(table, header, domain, id_field)
    return (
        Layout(standard, _subject(header, standard, id_field or definition.columns.subject)),
        header,
        domain,
    )


def _standard(table: Table, header: Header, domain: str, id_field: str | None) -> Standard:
    if table.format == "ODM":
        return "ODM"
    if header.matching("paramcd") and header.matching("aval|avalc"):
        return "ADaM"  # It may carry SDTM's columns too.
    if domain:
        return "SDTM"
    redcap = header.matching("redcap.+|dataaccessgroup|repeatinstrument")
    completion = any(re.fullmatch(r"\w+_complete|complete\?", fold(name)) for name in header.names)
    plain = header.matching("subject") and header.matching("visit")
    return "REDCap" if id_field or redcap or (completion and not plain) else ""


def _subject(header: Header, standard: Standard, stated: str | None) -> int:
    found = header.first(as_list(stated))
    if found is None and standard == "REDCap":
        # The record ID is the first field whatever its name, unless a tool has reordered the columns.
        first = next(position for position, name in enumerate(header.names) if name)
        added = header.matching("redcap.+|eventname|repeatinstrument|dataaccessgroup")
        found = header.first(["recordid"])
        if found is None and min(added, default=None) == first + 1:
            found = first
        if found is None:
            found = header.first([*headers.SUBJECT, "studyid"])
        if found is None and not added and "complete" not in fold(header.names[first]):
            found = first
    if found is None:
        found = header.first(headers.SUBJECT)
    if found is None:
        raise NoVisits(
            f"No column names the subject; the file has {header.shown() or 'no header'}. "
            "Call it `subject`, or set `columns.subject` in the study."
        )
    return found


def _find_wide(layout: Layout, table: Table, header: Header, definition: StudyDefinition) -> None:
    if header.first(as_list(definition.columns.parameter)) is not None or layout.standard in ("SDTM", "ADaM"):
        return
    visits = VisitColumns(table, header, definition)
    # `EASI (Week 4)` is no plain EASI.
    bracketed = ((at, split_header(name)[1]) for at, name in enumerate(header.names))
    plain = header.without({at for at, tag in bracketed if tag and visits.is_visit(tag)})
    for endpoint in definition.endpoints:
        stated = as_list(endpoint.source)
        whole = [at for at, name in enumerate(header.names) if name in stated and not plain.names[at]]
        columns = [*whole, *plain.all(stated)] or plain.all([endpoint.name])
        layout.wide += [(endpoint, column, "") for column in columns]


def find_long(layout: Layout, header: Header, definition: StudyDefinition, domain: str) -> bool:
    """Whether each row holds one parameter's value, and if so in which columns."""
    stated = definition.columns
    parameter, value = header.first(as_list(stated.parameter)), header.first(as_list(stated.value))
    if layout.standard == "ADaM":
        results, codes = ["aval", "avalc"], ["paramcd", "param"]
    else:
        results = [domain + suffix for suffix in ("stresn", "stresc", "orres") if domain]
        codes = [*(domain + suffix for suffix in ("testcd", "test") if domain), *headers.PARAMETER]
    if value is None:
        value = header.first([*results, *headers.VALUE, "avalc"])
    parameters = [at for name in codes for at in header.every(name)] if parameter is None else [parameter]
    if value is None or not parameters or any(column != value for _, column, _ in layout.wide):
        return False
    # A long table's value column may bear an endpoint's name, such as `score`.
    if layout.wide and not header.matching("param.*|endpoint|testcd"):
        return False
    layout.wide, layout.parameter, layout.value = [], list(dict.fromkeys(parameters)), value
    if value in (present := header.all(results)):
        layout.stand_ins = [
            (at, "collected" if squash(header.names[at]).endswith("orres") else "text")
            for at in present[present.index(value) + 1 :]
        ]
    return True


def _find_by_visit(layout: Layout, table: Table, header: Header, definition: StudyDefinition) -> None:
    """A row for each subject, with headers such as `easi_week_4`."""
    visits = VisitColumns(table, header.without({layout.subject}), definition)
    is_placed = bool(layout.visit) or (layout.time, layout.study_day, layout.instrument) != (None, None, None)
    if layout.wide and is_placed:
        return
    lacking = [each for each in definition.endpoints if not any(each is found for found, _, _ in layout.wide)]
    taken = {position for _, position, _ in layout.wide}
    more = [each for each in visits.by_header(lacking, undated_too=not is_placed) if each[1] not in taken]
    layout.wide, layout.header_units = visits.by_source(layout.wide) + more, visits.units
    tags = dict.fromkeys(tag for _, _, tag in layout.wide)
    if any(tags):
        layout.visit_dates = {tag: at for tag in tags if tag and (at := visits.date_of(tag)) is not None}
        if "" not in tags:
            layout.date, layout.date_is_guess = [], False


def _require_endpoint(layout: Layout, table: Table, header: Header, definition: StudyDefinition) -> None:
    wanted = [name for endpoint in definition.endpoints for name in sources(endpoint)]
    if not layout.wide and layout.value is None:
        raise NoVisits(
            f"No column holds an endpoint: the study looks for {listed(wanted)} and the file has "
            f"{header.shown()}. Set each endpoint's `source`."
        )
    # Among several, a table of other findings need not have times or the filters' columns.
    if table.name and layout.parameter:
        rows = {tuple(cells): None for _, cells in table.read(layout.parameter)}
        if set(map(fold, wanted)).isdisjoint(fold(code).rstrip(".") for codes in rows for code in codes):
            raise NoVisits(no_parameter(wanted, dict.fromkeys(codes[0] for codes in rows)))


def no_parameter(wanted: Iterable[str], found: Iterable[str]) -> str:
    return (
        f"No row holds an endpoint: the study looks for {listed(wanted)} and the file has "
        f"{listed(found, 20)}. Set each endpoint's `source`."
    )


def _name_by_title(layout: Layout, table: Table, definition: StudyDefinition) -> None:
    """A sheet or a file for each visit."""
    is_timed = bool(layout.date) or (layout.time, layout.study_day) != (None, None)
    is_planned = squash(table.title) in map(squash, definition.visits)
    is_sheet = table.name.startswith("sheet") and not layout.standard
    if definition.visit_names and (is_planned or (not is_timed and (is_sheet or days_in_name(table.title)))):
        layout.visit = [table.add_constant("Visit", table.title)]


def _find_units(layout: Layout, table: Table, header: Header, definition: StudyDefinition) -> None:
    values = [position for _, position, _ in layout.wide]
    if layout.value is not None:
        values = [layout.value, *(position for position, _ in layout.stand_ins)]
    rest = header.without(layout.positions())
    for position in values:
        is_only = len(values) == 1 or position == layout.value
        if (found := find_unit_column(table, rest, position, is_only, values)) is not None:
            layout.units[position] = found
    if layout.time is not None and (found := find_unit_column(table, rest, layout.time, False)) is not None:
        is_of_time = any(days_in(cell) for (cell,) in table.sample([found]))
        layout.units |= {layout.time: found} if is_of_time and found not in layout.units.values() else {}
    if layout.value is not None and layout.value not in layout.units and layout.standard == "":
        placing = ("subject", "site", "visit", "time", "study_day", "date")
        place = [at for part in placing for at in layout.parts().get(part, ())]
        found, layout.unit_items = join_unit_rows(table, definition, layout.parameter[0], layout.value, place)
        layout.units |= {} if found is None else {layout.value: found}
