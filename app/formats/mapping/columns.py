"""Turning the distinct cells of a column into numbers or dates, once the whole table has been seen."""

from dataclasses import dataclass, field

from app.definition import StudyDefinition
from app.formats.mapping.cells import BLANKS, code_key, decimal_marks, parse_number
from app.formats.mapping.dates import PartialDate, date_order, parse_date
from app.formats.table import WITHDRAWN, Table, fold, quoted
from app.records import UnreadableFile


@dataclass(slots=True)
class Cell:
    """One spelling in a column, shared by every row that has it."""

    row: int  # the first such row
    value: float | None = None
    withdrawn: bool = False
    problem: str | None = None  # why a date cannot be read; it matters only if the date is needed


@dataclass(slots=True)
class Column:
    name: str
    codes: dict[str, float] = field(default_factory=dict)
    cells: dict[str, Cell] = field(default_factory=dict)

    def add(self, text: str, row: int) -> Cell:
        return self.cells.get(text) or self.cells.setdefault(text, Cell(row))


def read_numbers(
    times: list[Column], values: list[Column], table: Table, definition: StudyDefinition, ungrouped: bool
) -> None:
    """`ungrouped` says that the exporter never writes a thousands separator."""
    missing = {code_key(code) for code in definition.missing_codes}
    columns = times + values
    shown = [decimal_marks(column.cells) for column in columns]
    in_file = set().union(*shown)
    errors = []
    for column, in_column in zip(columns, shown, strict=True):
        decimal, grouping = _marks(in_column or in_file, table, definition.decimal_mark, ungrouped)
        codes = {code_key(code): value for code, value in column.codes.items()}
        for text, cell in column.cells.items():
            key = code_key(text) if codes or missing else None
            try:
                if key in codes:
                    cell.value = codes[key]
                elif text == WITHDRAWN:
                    cell.withdrawn = True
                elif key not in missing and text.lower() not in BLANKS:
                    cell.value = parse_number(text, decimal, grouping)
            except ValueError as error:
                errors.append((cell.row, f"{table.place(cell.row)}, column {quoted(column.name)}: {error}."))
                break
    if errors:
        raise UnreadableFile(min(errors)[1])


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
    missing = BLANKS | {fold(str(code).removesuffix(".0")) for code in definition.missing_codes} | {WITHDRAWN}
    in_file = date_order(text for column in columns for text in column.cells)
    for column in columns:
        order = definition.date_order or date_order(column.cells) or in_file
        for text, cell in column.cells.items():
            try:
                cell.value = None if fold(text) in missing else parse_date(text, order)
            except ValueError as error:
                if not (partial_ok and isinstance(error, PartialDate)):
                    cell.problem = f"{table.place(cell.row)}, column {quoted(column.name)}: {error}."
