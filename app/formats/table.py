"""The table of text that every file format is opened as, and how its headers are compared."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

Row = tuple[int, list[str]]
Progress = Callable[[float], None]
HeaderScore = Callable[[Sequence[str]], int]

# The cell of a value that the file withdraws, as opposed to one that it leaves empty.
WITHDRAWN = "\0withdrawn"
HEADER_SEARCH_ROWS = 50


@dataclass(slots=True)
class Table:
    """`read` takes column positions and yields each row's number with just those cells, trimmed."""

    format: str
    header: list[str]
    read: Callable[[Sequence[int]], Iterator[Row]]
    size: int  # about the last row's number, for progress
    name: str = ""  # the file or sheet, where a load has several
    row_word: str = "row"
    typed: bool = False  # numbers were written by a program, so a dot is a decimal point
    semicolons: bool = False
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    event_days: dict[str, float] = field(default_factory=dict)
    withdrawn: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)  # (subject, endpoints)

    def place(self, row: int) -> str:
        return f"{self.row_word} {row} of {self.name}" if self.name else f"{self.row_word} {row}"


def cell_text(cell: object) -> str:
    """A typed cell as a CSV would spell it, so that one set of rules reads every format."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None:
        return ""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell)


def fold(name: str) -> str:
    """A name without its letter case, padding and invisible marks."""
    visible = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", name))
    return " ".join(visible.casefold().split())


def squash(name: str) -> str:
    """A name without its punctuation either: `Subject ID` and `subject_id` are one."""
    return re.sub(r"[\W_]+", "", fold(name))


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listed(names: Iterable[object], most: int = 8) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def find_header(rows: Iterable[Sequence[str]], score: HeaderScore) -> tuple[tuple[int, int], int]:
    """The rank and position of the likeliest header, which title rows may precede.

    Where no column is known, the widest row stands in, so that the error can list its columns.
    """
    filled = ((position, row) for position, row in enumerate(rows) if any(row))
    ranked = (
        ((known := score(row), 0 if known else sum(map(bool, row))), position)
        for position, row in islice(filled, HEADER_SEARCH_ROWS)
    )
    return max(ranked, key=lambda entry: entry[0], default=((0, 0), 0))
