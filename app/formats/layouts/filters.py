"""The study's `where` and `exclude` rules, applied to rows."""

from collections.abc import Callable, Sequence
from functools import cache

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts.headers import Header
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import NOTHING, code_key
from app.formats.mapping.visit_names import without_arm
from app.formats.table import Table, fold, quoted
from app.mapping import Code, RowFilter
from app.records import UnreadableFile


class Filters:
    """`slot` gives the place of a table's column among the cells that are read."""

    def __init__(
        self, table: Table, layout: Layout, definition: StudyDefinition, slot: Callable[[int], int]
    ) -> None:
        self._table, self._header, self._slot = table, Header(table.header), slot
        # The service's own CSV has been filtered already, so it need not hold the filters' columns.
        self._optional = not layout.standard and not layout.parameter and layout.time is not None
        self._where = self._tests(definition.where)
        self._exclude = self._tests(definition.exclude)
        self._endpoints = {endpoint.name: endpoint for endpoint in definition.endpoints}
        self._own = {
            name: self._tests(endpoint.where) if self._has_columns(endpoint) else None
            for name, endpoint in self._endpoints.items()
        }

    def keeps_row(self, cells: Sequence[str]) -> bool:
        if not self._where and not self._exclude:
            return True
        return all(test(cells[slot]) for slot, test in self._where) and not any(
            test(cells[slot]) for slot, test in self._exclude
        )

    def keeps_value(self, endpoint: str, cells: Sequence[str]) -> bool:
        tests = self._own[endpoint]
        if tests is None:  # Only a file that holds the endpoint must hold its filter's columns.
            tests = self._own[endpoint] = self._tests(self._endpoints[endpoint].where)
        return not tests or all(test(cells[slot]) for slot, test in tests)

    def _has_columns(self, endpoint: Endpoint) -> bool:
        return self._optional or all(self._header.find(name) is not None for name in endpoint.where)

    def _tests(self, rules: RowFilter) -> list[tuple[int, Callable[[str], bool]]]:
        tests = []
        for name, codes in rules.items():
            column = self._header.find(name)
            if column is not None:
                tests.append((self._slot(column), _is_among(codes if isinstance(codes, list) else [codes])))
            elif self._optional:
                self._table.notes.append(f"The filter on {quoted(name)} is unused: there is no such column.")
            else:
                raise UnreadableFile(
                    f"The study filters on {quoted(name)}, but the file has only {self._header.shown()}."
                )
        return tests


def _is_among(codes: list[Code]) -> Callable[[str], bool]:
    """Text matches as text, so that `"007"` does not select subject 7; a number matches any spelling."""
    wanted = {fold(code) if isinstance(code, str) else code for code in codes}
    wanted |= set(map(fold, NOTHING)) if "" in wanted else set()
    return cache(
        lambda cell: (
            not wanted.isdisjoint(
                (fold(cell), fold(without_arm(cell)), cell.removesuffix(".0"), code_key(cell))
            )
        )
    )
