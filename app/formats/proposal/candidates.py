"""A column, item or parameter that may be an endpoint, with the cells that it holds."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from app.formats.mapping.cells import NOTHING, code_key, is_blank
from app.formats.table import WITHDRAWN, Variable


class Entry(NamedTuple):
    subject: str
    occasion: tuple[str, ...]  # equal within one visit of one table
    cell: str
    context: Mapping[str, str]  # the row's other cells that may tell two measurements apart


@dataclass
class Candidate:
    name: str
    sources: list[str]
    variable: Variable
    is_parameter: bool = False  # a row of a long table, and so surely a measurement
    is_declared: bool = False  # in an array of visits, which loads only if all of its values are endpoints
    unit_column: str = ""
    where: dict[str, str] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)  # of the subjects that were sampled
    cells: Counter[str] = field(default_factory=Counter)  # of all
    units: Counter[str] = field(default_factory=Counter)

    def add(self, entry: Entry, is_sampled: bool = True) -> None:
        if entry.cell == WITHDRAWN or (is_blank(entry.cell) and entry.cell != "None"):
            return
        self.cells[entry.cell] += 1
        if (unit := entry.context.get(self.unit_column, "")) not in NOTHING:
            self.units[unit] += 1
        if is_sampled:
            self.entries.append(entry)

    def clashes(self, *apart_by: str) -> int:
        """How many visits have different readings that these columns do not tell apart."""
        readings = defaultdict(set)
        for each in self.entries:
            context = (each.context.get(name, "") for name in apart_by)
            readings[each.subject, each.occasion, *context].add(each.cell)
        return sum(len(set(map(code_key, cells))) - 1 for cells in readings.values() if len(cells) > 1)

    def followed(self) -> tuple[int, int]:
        """The subjects who have it at several visits, and those of them in whom it changes."""
        occasions, cells = defaultdict(set), defaultdict(set)
        keys = {cell: code_key(cell) for cell in self.cells}
        for each in self.entries:
            occasions[each.subject].add(each.occasion)
            cells[each.subject].add(keys[each.cell])
        several = [subject for subject, seen in occasions.items() if len(seen) > 1]
        return len(several), sum(len(cells[subject]) > 1 for subject in several)
