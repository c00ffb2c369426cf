"""What vendors put around a table: further header rows, a row of units, and labels for coded visits."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from app.formats.layouts import headers
from app.formats.mapping.cells import is_blank
from app.formats.mapping.units import header_unit, is_unit
from app.formats.table import HeaderScore, Row, Table, Variable, squash, unit_column, word_set

MOST_HEADER_ROWS = 3
_HAND_MADE = ("CSV", "TSV", "xlsx")
_OF_CASTOR = word_set(
    "institute instituteabbreviation siteabbreviation castorrecordid castorparticipantid recordcreationdate "
    "participantcreationdate"
)
_SUBJECT_WORD = re.compile(r"subject|patient|participant|record|response|identif|\bid\b", re.IGNORECASE)
_TYPE = re.compile(
    r"<\w+>|[-=_:]{2,}|char\w*|num\w*|int\w*|float|double|text|string|date\w*|units?|.*yy.*|\{\"ImportId.*",
    re.IGNORECASE,
)


def reframe(table: Table, score: HeaderScore) -> None:
    """Leaves the table with one header and nothing but data under it."""
    _label_visits(table)
    if table.format not in _HAND_MADE:
        return
    width = len(table.header) - len(table.added)
    above, extra = table.above, 0
    if len(above) >= width - 1 and _names_columns(above, table.header[:width], score):
        _merge_names(table, above, score)
    else:
        _name_by_group(table)
    for row in table.sample(range(width), MOST_HEADER_ROWS):
        if _describes_cells(row):
            for name, cell in zip(table.header[:width], row, strict=True):
                if is_unit(cell):
                    table.add_constant(unit_column(name), cell.strip("()[]"))
        elif _names_columns(row, table.header[:width], score):
            _merge_names(table, row, score)
        else:
            break
        extra += 1
    if extra:
        read, table.skipped["further header"] = table.read, extra

        def data(columns: Sequence[int]) -> Iterator[Row]:
            return islice(read(columns), extra, None)

        table.read = data


def own_missing_codes(table: Table) -> list[str]:
    """Castor, known by its columns, writes a reason for a missing number or date as one of these."""
    if _OF_CASTOR.isdisjoint(map(squash, table.header)):
        return []
    return [text for code in range(95, 100) for text in (f"-{code}", f"01-01-29{code}")]


def _describes_cells(row: list[str]) -> bool:
    """A row of units, types or rules."""
    filled = [cell for cell in row if not is_blank(cell)]
    others = [cell for cell in filled if not (is_unit(cell) or _TYPE.fullmatch(cell.strip("()[]")))]
    # A remark may stand beside the units, but a subject or a number makes it data.
    is_unowned = is_blank(row[0]) and not any(cell[0].isdigit() for cell in others)
    return len(others) < len(filled) and (not others or (is_unowned and 2 * len(others) <= len(filled)))


def _names_columns(row: list[str], header: list[str], score: HeaderScore) -> bool:
    """A second header holds no number, and calls the subject's column by a name."""
    if any(re.fullmatch(r"[\d\W]*\d[\d\W]*", cell) for cell in row) or 2 * sum(map(bool, row)) <= len(header):
        return False
    return score(row) >= 6 or any(
        squash(cell) in headers.SUBJECT or (squash(name) in headers.SUBJECT and _SUBJECT_WORD.search(cell))
        for cell, name in zip(row, header, strict=False)
        if not re.search(r"\d|:$", cell)
    )


def _merge_names(table: Table, row: list[str], score: HeaderScore) -> None:
    """Each column takes whichever of its two names is known, or else is a code. The other is its label."""
    for position, other in enumerate(row[: len(table.header) - len(table.added)]):
        name = table.header[position]
        if other:
            name, other = sorted((name, other), key=lambda n: (-score([n]), " " in n, not n.isupper()))
        table.header[position] = name
        table.variables[name] = Variable(other)
        if unit := header_unit(other):
            table.add_constant(unit_column(name), unit)


def _name_by_group(table: Table) -> None:
    """Where names recur under headings such as `Baseline` and `Week 4`, each takes its heading."""
    counts, heading, named = Counter(filter(None, table.header)), "", list(table.header)
    for position, name in enumerate(table.header):
        heading = next(iter(table.above[position : position + 1]), "") or heading
        if counts[name] > 1 and heading:
            named[position] = f"{heading} {name}"
    if len(set(filter(None, named))) == counts.total():
        table.header = named


def _label_visits(table: Table) -> None:
    """SPSS and Stata hold `Week 4` as a code with a label, and the code is no time."""
    for position, name in enumerate(table.header):
        choices = table.variables[name].choices if name in table.variables else {}
        is_visit = bool(choices) and squash(name) in headers.VISIT + headers.TIME
        if is_visit and all(cell in choices for (cell,) in table.sample([position]) if cell):
            table.relabel(position, choices)
