"""CSV and TSV, with any usual delimiter and with titles above the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from app.formats import limits
from app.formats.containers.text import TextFile
from app.formats.table import HeaderScore, Row, Table, find_header
from app.records import NotData, UnreadableFile

_DELIMITERS = ",;\t|"
_R_TABLE = re.compile(r'"[^"\n]*" "')  # `write.table` parts quoted names with spaces
# Among commas, a bare number could as well be a subject whose row a decimal comma has lengthened.
_R_ROW_NAME = re.compile(r'[^\r\n]*[\r\n]+(?:"\d+"|\d+\t)')
_END_MARK = re.compile(r"\W*(?:eof|end|eot)?\W*", re.IGNORECASE)
# `="007"` and `'007` keep a spreadsheet from dropping zeros. `b'007'` is how pandas writes a SAS file's text.
_WRAPPED = re.compile(r"""="(.*)"|b'(.*)'|'(-?\d[\d.,]*)""")


def open_delimited(file: TextFile, score: HeaderScore) -> Table:
    start = file.start()
    marks = _DELIMITERS + " " * bool(_R_TABLE.match(start))
    ranks = {mark: find_header(_sample(start, mark), score) for mark in marks}
    delimiter = max(ranks, key=lambda mark: ranks[mark][0])
    (known, _), above = ranks[delimiter]
    size = file.line_count()
    limits.check(size, limits.MAX_ROWS, "rows")
    top = [[], *(cells for _, cells in islice(_records(file, delimiter), above + 1))]
    header = top[-1]
    names = [name.strip() for name in header]
    if not above and _R_ROW_NAME.match(start) and _has_row_names(start, delimiter, len(names)):
        names.insert(0, "")

    def read(columns: Sequence[int]) -> Iterator[Row]:
        named = max(position for position, name in enumerate(names, 1) if name)
        first: tuple[int, int] | None = None  # the first row's number and width
        passed: Counter[str] = Counter()
        for number, cells in islice(_records(file, delimiter), above + 1, None):
            if not "".join(cells).strip():
                continue
            if cells == header:
                passed["repeated header"] += 1
                continue
            if first is None or len(cells) != first[1] or len(cells) > len(names):
                if len(cells) < named and _is_remark(cells):
                    passed["remark"] += 1
                    continue
                first = first or (number, len(cells))
                # A spare empty cell may be the tail of a row that an unquoted comma has shifted.
                if len(cells) < named or "".join(cells[len(names) :]).strip():
                    raise _ragged(table, known, number, len(cells))
                if len(cells) != first[1] and max(len(cells), first[1]) > len(names):
                    raise _ragged(table, known, *max(first, (number, len(cells)), key=lambda row: row[1]))
            cells += [""] * (len(names) - len(cells))  # under headers that are empty too
            yield number, [_unwrap(cells[column].strip()) for column in columns]
        table.skipped |= passed

    table = Table("TSV" if delimiter == "\t" else "CSV", names[:], read, size, semicolons=delimiter == ";")
    table.set_preamble([[cell.strip() for cell in row] for row in top[1:-1]])
    return table


def _has_row_names(start: str, delimiter: str, width: int) -> bool:
    """R writes a number before each row, with no header over it."""
    rows = [row for row in islice(_sample(start, delimiter), 1, 20) if row]
    return all(len(row) == width + 1 and row[0].isdecimal() for row in rows) and any(row[-1] for row in rows)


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
            yield line.replace("\0", "").strip("\x1a\f")  # padding, and marks of a page or the end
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
    """A line of prose, such as `Exported on 1 May` below the data, or a mark of the end."""
    first = cells[0].strip()
    alone = not "".join(cells[1:]).strip()
    if first.startswith("#") or first.endswith(":"):
        return True
    return alone and (len(first.split()) > 1 or bool(_END_MARK.fullmatch(first)))


def _unwrap(cell: str) -> str:
    if cell.startswith(('="', "b'", "'")) and (wrapped := _WRAPPED.fullmatch(cell)):
        return wrapped[1] or wrapped[2] or wrapped[3] or ""
    return cell


def _ragged(table: Table, header_score: int, number: int, width: int) -> UnreadableFile:
    if header_score <= 0:
        return NotData(
            f"It is no table of visits: it names no known column, and row {number} is of another width."
        )
    headers = len(table.header) - len(table.added)
    cause = "Is it cut short?" if width < headers else "Put quotes around any cell with a comma."
    return UnreadableFile(f"{table.place(number)}: {width} cells under {headers} headers. {cause}")
