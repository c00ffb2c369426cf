"""Excel workbooks, one table for each sheet."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from app.formats import limits
from app.formats.containers import archive
from app.formats.table import HeaderScore, Row, Table, cell_text, find_header, fold, listed, quoted
from app.records import UnreadableFile

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d{1,12})["'][^>]*(?<!/)>""")


def open_workbook(data: bytes, wanted: str | None, score: HeaderScore) -> list[Table]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    package = archive.open_zip(data)
    if "xl/workbook.xml" not in package.namelist():
        raise UnreadableFile("The file is not an xlsx workbook. Save it as xlsx or CSV.")
    with _parsing():
        errors = _survey(package)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if (fold(sheet.name) == fold(wanted) if wanted else sheet.visible == SheetVisibleEnum.Visible)
        ]
        if not names:
            raise UnreadableFile(f"`sheet` is {quoted(wanted)}, but there are {listed(book.sheet_names)}.")
        sheets = [sheet for name in names if (sheet := book.get_sheet_by_name(name)).height]
        tables = [_table(sheet, score, named=len(sheets) > 1) for sheet in sheets]
    for table in tables if errors else ():
        table.notes.append("The workbook has cells with errors such as #DIV/0!, which count as empty.")
    return tables


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (UnreadableFile, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is not an Exception.
        raise UnreadableFile("The workbook is damaged. Open it and save it again.") from error


def _survey(package: zipfile.ZipFile) -> bool:
    """Whether any cell holds an error, which the parser does not report.

    It also allocates each sheet's whole rectangle, so a stray far cell must be refused beforehand.
    """
    cells, errors = 0, False
    for entry in package.infolist():
        columns, rows, tail = {b""}, 0, b""
        with package.open(entry) as part:  # Read to the end, which also verifies the declared size.
            while chunk := part.read(2**20):
                if found := _FILLED_CELL.findall(tail + chunk):
                    columns.update(column for column, _ in found)
                    rows = max(rows, *(int(row) for _, row in found))
                errors = errors or b' t="e"' in tail + chunk
                tail = chunk[-200:]
        last = max(columns, key=lambda column: (len(column), column))
        cells += rows * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last[:6])))
        limits.check(cells, limits.MAX_SHEET_CELLS, "cells in a workbook, empty ones included")
    return errors


def _table(sheet: Any, score: HeaderScore, named: bool) -> Table:
    _, above = find_header(([cell_text(cell) for cell in row] for row in sheet.iter_rows()), score)
    header = next(islice(sheet.iter_rows(), above, None))

    def read(columns: Sequence[int]) -> Iterator[Row]:
        for number, cells in islice(enumerate(sheet.iter_rows(), 1), above + 1, None):
            if cells != header and any(cell != "" for cell in cells):
                yield number, [cell_text(cells[column]) for column in columns]

    name = f"sheet {quoted(sheet.name)}" if named else ""
    return Table("xlsx", [cell_text(cell) for cell in header], read, sheet.height, name, typed=True)
