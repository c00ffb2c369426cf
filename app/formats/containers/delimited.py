"""CSV and TSV, with any usual delimiter and with titles above the header."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice

from app.formats import limits
from app.formats.containers.text import TextFile
from app.formats.table import HeaderScore, Row, Table, find_header
from app.records import UnreadableFile

_DELIMITERS = ",;\t|"


def open_delimited(file: TextFile, score: HeaderScore) -> Table:
    start = file.start()
    ranks = {mark: find_header(_sample(start, mark), score) for mark in _DELIMITERS}
    delimiter = max(ranks, key=lambda mark: ranks[mark][0])
    above = ranks[delimiter][1]
    size = file.line_count()
    limits.check(size, limits.MAX_ROWS, "rows")
    header = next(islice(_records(file, delimiter), above, None), (0, []))[1]
    names = [name.strip() for name in header]

    def read(columns: Sequence[int]) -> Iterator[Row]:
        named = max(position for position, name in enumerate(names, 1) if name)
        first: tuple[int, int] | None = None  # the first row's number and width
        for number, cells in islice(_records(file, delimiter), above + 1, None):
            if not "".join(cells).strip() or cells == header:
                continue
            if first is None or len(cells) != first[1] or len(cells) > len(names):
                if len(cells) < named and _is_remark(cells):
                    table.skipped["remark"] = table.skipped.get("remark", 0) + 1
                    continue
                first = first or (number, len(cells))
                # A spare empty cell may be the tail of a row that an unquoted comma has shifted.
                if len(cells) < named or "".join(cells[len(names) :]).strip():
                    raise _ragged(table, number, len(cells))
                if len(cells) != first[1] and max(len(cells), first[1]) > len(names):
                    raise _ragged(table, *max(first, (number, len(cells)), key=lambda row: row[1]))
            yield number, [_unwrap(cells[column].strip()) for column in columns]

    table = Table("TSV" if delimiter == "\t" else "CSV", names, read, size, semicolons=delimiter == ";")
    return table


def _sample(start: str, delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return


def _records(file: TextFile, delimiter: str) -> Iterator[Row]:
    """Rows as a spreadsheet numbers them."""

    # Spaces after a closing quote are harmless, but a quote left open swallows rows, so the lenient
    # reader runs and a mark after the last line shows whether the file ended inside a quoted cell.
    def lines() -> Iterator[str]:
        for line in file.open():
            yield line.rstrip("\x1a")
        yield "\0"

    number, cells = 0, ["\0"]
    try:
        for number, cells in enumerate(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1):
            if not cells or not cells[-1].endswith("\0"):
                yield number, cells
    except csv.Error as error:
        raise UnreadableFile(f"Row {number + 1} is malformed: {error}. Is a quote left open?") from error
    if cells != ["\0"]:
        raise UnreadableFile(f"Row {number} opens a quote that is never closed. Is the file cut short?")


def _is_remark(cells: list[str]) -> bool:
    """A line of prose, such as `Exported on 1 May` below the data."""
    return cells[0].startswith("#") or (len(cells) == 1 and len(cells[0].split()) > 1)


def _unwrap(cell: str) -> str:
    """`="007"` is how exporters keep a spreadsheet from dropping zeros."""
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell


def _ragged(table: Table, number: int, width: int) -> UnreadableFile:
    cause = "Is it cut short?" if width < len(table.header) else "Put quotes around any cell with a comma."
    return UnreadableFile(f"{table.place(number)}: {width} cells under {len(table.header)} headers. {cause}")
