"""The table of text that every file format is opened as, and how its headers are compared."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

Row = tuple[int, list[str]]
Progress = Callable[[float], None]
HeaderScore = Callable[[Sequence[str]], int]

# The cell of a value that the file withdraws, as opposed to one that it leaves empty.
WITHDRAWN = "\0withdrawn"
HEADER_SEARCH_ROWS = 300
SAMPLE_ROWS = 2000


@dataclass(slots=True)
class Variable:
    """What a file or its dictionary says about a column or parameter."""

    label: str = ""
    unit: str = ""
    low: float | None = None
    high: float | None = None
    step: float | None = None
    choices: dict[str, str] = field(default_factory=dict)  # labels by code
    not_measure: str = ""  # what it holds, if that is never a number
    is_identifier: bool = False
    is_soft: bool = False  # its range only prompts a second look
    stated_by: str = ""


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
    title: str = ""  # of its sheet or file, which may be a visit's name
    above: list[str] = field(default_factory=list)  # the row over the header
    variables: dict[str, Variable] = field(default_factory=dict)  # by column name
    unread: list[str] = field(default_factory=list)  # what the file holds and the table leaves out
    added: set[int] = field(default_factory=set)  # the columns that the file itself does not have

    def place(self, row: int) -> str:
        return f"{self.row_word} {row} of {self.name}" if self.name else f"{self.row_word} {row}"

    def set_preamble(self, rows: Sequence[list[str]]) -> None:
        """The rows before the header."""
        self.above = rows[-1] if rows else []
        if count := sum(map(any, rows)):
            self.skipped["above the header"] = count

    def sample(self, columns: Sequence[int], rows: int = SAMPLE_ROWS) -> list[list[str]]:
        return [cells for _, cells in islice(self.read(columns), rows)]

    def add_column(self, name: str, cell_of_row: Callable[[int], str]) -> int:
        """Gives what the file holds elsewhere, such as in a cell's format, a column like any other."""
        position, read = len(self.header), self.read

        def with_column(columns: Sequence[int]) -> Iterator[Row]:
            slots = [slot for slot, column in enumerate(columns) if column == position]
            for number, cells in read([0 if column == position else column for column in columns]):
                for slot in slots:
                    cells[slot] = cell_of_row(number)
                yield number, cells

        self.header, self.read = [*self.header, name], with_column
        self.added.add(position)
        return position

    def add_constant(self, name: str, cell: str) -> int:
        return self.add_column(name, lambda _: cell)

    def relabel(self, position: int, labels: Mapping[str, str]) -> None:
        read = self.read

        def rewritten(columns: Sequence[int]) -> Iterator[Row]:
            for number, cells in read(columns):
                pairs = zip(columns, cells, strict=True)
                yield (
                    number,
                    [labels.get(cell, cell) if column == position else cell for column, cell in pairs],
                )

        self.read = rewritten


def unit_column(name: str) -> str:
    """The name for an added column of another's units."""
    return f"{name} unit"


def cell_text(cell: object) -> str:
    """A typed cell as a CSV would spell it, so that one set of rules reads every format."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None:
        return ""
    if isinstance(cell, float):
        return f"{cell:.15g}" if cell == cell else ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell)


def fold(name: str) -> str:
    """A name without its letter case, padding and invisible marks."""
    if name.isascii():
        return " ".join(name.lower().split())
    visible = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", name))
    return " ".join(visible.casefold().split())


def squash(name: str) -> str:
    """A name without its punctuation either: `Subject ID` and `subject_id` are one."""
    return re.sub(r"[\W_]+", "", fold(name))


def words(name: str) -> list[str]:
    """`VisitDate2` and `visit_date_2` are both `visit`, `date`, `2`."""
    return re.findall(r"\d+|[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:500])))


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listed(names: Iterable[object], most: int = 8) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def find_header(rows: Iterable[Sequence[str]], score: HeaderScore) -> tuple[tuple[int, int], int]:
    """The rank and position of the likeliest header, which title rows may precede.

    Of rows that tie, the widest wins. So where no column is known, the error can still list them.
    """
    filled = ((position, row) for position, row in enumerate(rows) if any(row))
    ranked = (
        ((score(row), sum(map(bool, row))), position) for position, row in islice(filled, HEADER_SEARCH_ROWS)
    )
    return max(ranked, key=lambda entry: entry[0], default=((0, 0), 0))
