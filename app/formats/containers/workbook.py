"""Excel workbooks, one table for each sheet."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from app.formats import limits
from app.formats.containers import archive
from app.formats.containers.cell_formats import Units, as_number, shown_units
from app.formats.table import (
    HeaderScore,
    Row,
    Table,
    cell_text,
    find_header,
    fold,
    listed,
    quoted,
    unit_column,
)
from app.records import NotData, UnreadableFile

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d{1,12})["'][^>]*(?<!/)>""")
# The parser gives both as empty, without a word.
_UNREAD_CELLS = {
    "errors such as #DIV/0!": re.compile(rb' t="e"'),
    "formulas that no spreadsheet has calculated yet": re.compile(
        rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    ),
}


def open_workbook(data: bytes, wanted: str | None, score: HeaderScore) -> list[Table]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    package = archive.open_zip(data)
    if "xl/workbook.xml" not in package.namelist():
        is_sheet = any(name == "mimetype" or name.startswith("xl/") for name in package.namelist())
        refusal = UnreadableFile if is_sheet else NotData
        raise refusal("The file is not an xlsx workbook. Save it as xlsx or CSV.")
    with _parsing():
        unread = _survey(package)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if (fold(sheet.name) == fold(wanted) if wanted else sheet.visible == SheetVisibleEnum.Visible)
        ]
        if not names:
            raise UnreadableFile(f"`sheet` is {quoted(wanted)}, but there are {listed(book.sheet_names)}.")
        sheets = [sheet for name in names if (sheet := book.get_sheet_by_name(name)).height]
        shown = shown_units(data, package, [sheet.name for sheet in sheets])
        tables = [_table(sheet, score, len(sheets) > 1, shown.get(sheet.name, {})) for sheet in sheets]
    others = [name for name in book.sheet_names if name not in names]
    for table in tables:
        table.notes += [f"The workbook has cells with {kind}, which count as empty." for kind in unread]
        if others:
            why = "`sheet` names another" if wanted else "they are hidden"
            table.notes.append(f"These sheets were not read, as {why}: {listed(others)}.")
    return tables


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (UnreadableFile, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is not an Exception.
        raise UnreadableFile("The workbook is damaged. Open it and save it again.") from error


def _survey(package: zipfile.ZipFile) -> list[str]:
    """The kinds of `_UNREAD_CELLS` that it has.

    The parser also allocates each sheet's whole rectangle, so a stray far cell must be refused beforehand.
    """
    cells, unread = 0, set[str]()
    for entry in package.infolist():
        columns, rows, tail = {b""}, 0, b""
        with package.open(entry) as part:  # Read to the end, which also verifies the declared size.
            while chunk := part.read(2**20):
                if found := _FILLED_CELL.findall(tail + chunk):
                    columns.update(column for column, _ in found)
                    rows = max(rows, *(int(row) for _, row in found))
                unread.update(kind for kind, cell in _UNREAD_CELLS.items() if cell.search(tail + chunk))
                tail = chunk[-200:]
        last = max(columns, key=lambda column: (len(column), column))
        cells += rows * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last[:6])))
        limits.check(cells, limits.MAX_SHEET_CELLS, "cells in a workbook, empty ones included")
    return sorted(unread)


def _table(sheet: Any, score: HeaderScore, named: bool, units: Units) -> Table:
    _, above = find_header(([cell_text(cell) for cell in row] for _, row in _rows(sheet, {})), score)
    top = [[cell_text(cell) for cell in row] for _, row in islice(_rows(sheet, {}), above + 1)]
    header = top.pop()

    def read(columns: Sequence[int]) -> Iterator[Row]:
        repeated = 0
        for number, cells in islice(_rows(sheet, units), above + 1, None):
            if cells == header:
                table.skipped["repeated header"] = repeated = repeated + 1
            elif any(cell != "" for cell in cells):
                yield number, [cell_text(cells[column]) for column in columns]

    name = f"sheet {quoted(sheet.name)}" if named else ""
    table = Table("xlsx", header[:], read, sheet.height, name, typed=True, title=sheet.name)
    table.set_preamble(top)
    for column, by_row in units.items():
        if set(by_row.values()) != {"%"} and 0 <= column - sheet.start[1] < len(header):
            table.add_column(
                unit_column(header[column - sheet.start[1]]), defaultdict(str, by_row).__getitem__
            )
    return table


def _rows(sheet: Any, units: Units) -> Iterator[tuple[int, list[Any]]]:
    """Cells as they are shown: a percentage with its sign, and a cell merged down a column in each row."""
    left = sheet.start[1]
    ranges = sheet.merged_cell_ranges or ()
    merged = defaultdict(list)  # by row, the columns that go on from the row before
    for (top, column), (bottom, _) in ranges:
        for row in range(top + 2, min(bottom, sheet.end[0]) + 2):
            merged[row].append(column - left)
    before: list[Any] = []
    for number, cells in enumerate(sheet.iter_rows(), 1):
        for column, by_row in units.items():
            at = column - left
            if by_row.get(number) == "%" and (share := as_number(cells[at])) is not None:
                cells[at] = f"{100 * share:.12g}%"
        for at in merged.get(number, ()):
            if 0 <= at < len(before):
                cells[at] = before[at]
        yield number, cells
        before = cells
