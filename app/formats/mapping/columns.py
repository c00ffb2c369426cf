"""Turning the distinct cells of a column into numbers or dates, once the whole table has been seen."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from app.definition import Endpoint, StudyDefinition
from app.formats.mapping.cells import NOTHING, NotANumber, decimal_marks, is_blank
from app.formats.mapping.dates import PartialDate, date_order, parse_date, serial_origin
from app.formats.mapping.values import Value, ValueReader, is_censored
from app.formats.table import WITHDRAWN, Table, fold, quoted
from app.records import UnreadableEndpoint, UnreadableFile


@dataclass(slots=True)
class Cell:
    """One spelling in a column, shared by every row that has it."""

    row: int  # the first such row
    value: float | None = None
    withdrawn: bool = False
    problem: str | None = None  # why a date cannot be read; it matters only if the date is needed
    unit: str | None = ""  # as in `Value`
    left_out: str | None = None  # why a result gave no value


@dataclass(slots=True)
class Column:
    name: str
    codes: dict[str, float] = field(default_factory=dict)
    cells: dict[str, Cell] = field(default_factory=dict)
    endpoint: Endpoint | None = None
    unit: str = ""
    # What a column stands in with, where the numeric result is empty. Results as collected have other units.
    stands_in: Literal["", "text", "collected"] = ""
    by_unit: dict[str, "Column"] = field(default_factory=dict)  # the cells of rows that state a unit

    def add(self, text: str, row: int, unit: str = "") -> Cell:
        if unit not in NOTHING:
            if unit not in self.by_unit:
                self.by_unit[unit] = replace(self, cells={}, unit=unit, by_unit={})
            return self.by_unit[unit].add(text, row)
        return self.cells.get(text) or self.cells.setdefault(text, Cell(row))

    def every_cell(self) -> Iterator[tuple[str, Cell, str]]:
        """Each spelling with the unit of its column or row."""
        for part in (self, *self.by_unit.values()):
            for text, cell in part.cells.items():
                yield text, cell, part.unit


def read_numbers(
    times: list[Column], values: list[Column], table: Table, definition: StudyDefinition, ungrouped: bool
) -> None:
    """`ungrouped` says that the exporter never writes a thousands separator."""
    columns = times + values
    shown = [decimal_marks(text for text, _, _ in column.every_cell()) for column in columns]
    in_file = set().union(*shown)
    errors = []
    for column, in_column in zip(columns, shown, strict=True):
        marks = _marks(in_column or in_file, table, definition.decimal_mark, ungrouped)
        reader = ValueReader(definition, column.endpoint, column.codes)
        for text, cell, _ in column.every_cell():
            cell.withdrawn = text == WITHDRAWN
            try:
                if not cell.withdrawn:
                    cell.value, cell.unit, cell.left_out = _value(reader, column, text, marks)
            except ValueError as error:
                message = f"{table.place(cell.row)}, column {quoted(column.name)}: {error}."
                endpoint = column.endpoint.name if column.endpoint and isinstance(error, NotANumber) else ""
                errors.append((cell.row, message, endpoint))
                break
    if errors:
        _, message, endpoint = min(errors)
        raise UnreadableEndpoint(message, endpoint) if endpoint else UnreadableFile(message)


def _value(reader: ValueReader, column: Column, text: str, marks: tuple[str, str]) -> Value:
    try:
        value = reader.read(text, *marks)
    except NotANumber:
        if not column.stands_in or is_censored(text):
            raise
        return Value(None, left_out="result in words")
    is_coded_or_censored = value.unit is None or is_censored(text)
    if column.stands_in == "collected" and value.number is not None and not is_coded_or_censored:
        return Value(None, left_out="result not standardised")
    return value


def _marks(shown: set[str], table: Table, stated: str | None, ungrouped: bool) -> tuple[str, str]:
    """Which marks are decimal and which group thousands in a cell such as `1,234`."""
    if ungrouped:
        return ".,", ""
    if stated:
        decimal = stated
    elif shown == {","} or (table.semicolons and not shown):
        decimal = "," if shown else ",."
    else:
        decimal = "" if "," in shown else "."
    return decimal + "." * table.typed, ".,".replace(stated, "") if stated else ""


def read_dates(columns: list[Column], table: Table, definition: StudyDefinition, partial_ok: bool) -> None:
    missing = {fold(str(code).removesuffix(".0")) for code in definition.missing_codes} | {WITHDRAWN}
    in_file = date_order(text for column in columns for text in column.cells)
    for column in columns:
        order = definition.date_order or date_order(column.cells) or in_file
        filled = {
            text: cell for text, cell in column.cells.items() if not (is_blank(text) or fold(text) in missing)
        }
        if serial := serial_origin(filled):
            table.notes.append(f"The numbers in {quoted(column.name)} were read as the dates of {serial[1]}.")
        for text, cell in filled.items():
            try:
                cell.value = serial[0] + int(text[:5]) if serial else parse_date(text, order)
            except ValueError as error:
                if not (partial_ok and isinstance(error, PartialDate)):
                    cell.problem = f"{table.place(cell.row)}, column {quoted(column.name)}: {error}."
