"""The cells of a row that hold the endpoints' values, and bringing them all into one unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts.headers import sources
from app.formats.layouts.layout import Layout
from app.formats.mapping.cells import is_blank
from app.formats.mapping.columns import Cell, Column
from app.formats.mapping.units import conversion_advice, converted, factor_to_study, header_unit, unit_key
from app.formats.table import Table, fold, listed, quoted
from app.records import MixedUnits

_LIKE_A_CODE = re.compile(r"-9{2,}(?:\.0+)?")
Units = dict[str, tuple[str, str]]  # by endpoint: the unit of its values, and the place that first gave it


@dataclass(slots=True)
class Source:
    """Slots are places among the cells that are read."""

    endpoint: str
    slot: int
    unit_slot: int
    column: Column
    stand_ins: list["Source"] = field(default_factory=list)

    def cell(self, cells: Sequence[str], row: int) -> Cell:
        if self.stand_ins and is_blank(cells[self.slot]):
            for other in self.stand_ins:
                if not is_blank(cells[other.slot]):
                    return other.cell(cells, row)
        return self.column.add(cells[self.slot], row, cells[self.unit_slot])


Groups = dict[str, list[Source]]  # by the visit that their headers name, if any


class ValueColumns:
    def __init__(
        self, table: Table, layout: Layout, definition: StudyDefinition, slot: Callable[[int | None], int]
    ) -> None:
        self._table, self._layout, self._definition, self._slot = table, layout, definition, slot
        self.columns: list[Column] = []
        self.names: dict[str, list[str]] = defaultdict(list)  # by endpoint, its columns or parameters
        self.other_codes: dict[str, None] = {}
        self._wide: Groups = defaultdict(list)
        for endpoint, position, visit in layout.wide:
            self._wide[visit].append(self._source(endpoint, position))
            self.names[endpoint.name].append(table.header[position])
        self._parameter = [slot(position) for position in layout.parameter]
        # A long table's sources are made as its rows are read, so their slots are taken beforehand.
        for position in layout.parts().get("value", ()):
            slot(position)
            slot(layout.units.get(position))
        self._of_codes: Callable[..., Groups | str] = cache(self._long)

    def of_row(self, cells: Sequence[str]) -> Groups | str:
        """The row's values, or why it has none."""
        return self._of_codes(*[cells[slot] for slot in self._parameter]) if self._parameter else self._wide

    def _source(self, endpoint: Endpoint, position: int, unit: str = "") -> Source:
        name = self._table.header[position]
        unit = self._layout.header_units.get(position) or header_unit(name, endpoint) or unit
        self.columns.append(column := Column(name, endpoint.codes, endpoint=endpoint, unit=unit))
        return Source(
            endpoint.name, self._slot(position), self._slot(self._layout.units.get(position)), column
        )

    def _long(self, *codes: str) -> Groups | str:
        folded = {fold(code).rstrip(".") for code in codes}
        group = []
        for endpoint in self._definition.endpoints:
            if self._layout.value is None or folded.isdisjoint(map(fold, sources(endpoint))):
                continue
            unit = next(
                filter(None, (header_unit(code, endpoint) for code in codes)), ""
            )  # as ADaM's PARAM has
            group.append(source := self._source(endpoint, self._layout.value, unit))
            for position, kind in self._layout.stand_ins:
                source.stand_ins.append(self._source(endpoint, position, unit))
                source.stand_ins[-1].column.stands_in = kind
            if codes[0] not in self.names[endpoint.name]:
                self.names[endpoint.name].append(codes[0])
        if group:
            return {"": group}
        if codes[0] in self._layout.unit_items:
            return "unit of another row"
        self.other_codes[unicodedata.normalize("NFC", codes[0])] = None
        return "parameter not in the study"

    def convert(self, units: Units) -> None:
        """Once the numbers are read. `units` holds what the load's other tables have shown."""
        for column in self.columns:
            if (endpoint := column.endpoint) is None:
                continue
            cells = [
                (c, c.unit or unit) for _, c, unit in column.every_cell() if None not in (c.value, c.unit)
            ]
            cells.sort(key=lambda entry: entry[0].row)
            factors = {unit: 0.0 for _, unit in cells if unit}
            for cell, unit in cells:
                if unit and not factors[unit]:
                    factors[unit] = self._factor(endpoint, unit, cell.row, units)
                cell.value = converted(cell.value or 0.0, factors.get(unit))
            is_scaled = any(cell.unit == "%" for cell, _ in cells)
            for cell, unit in cells if is_scaled or set(factors.values()) - {1} else ():
                # Among percentages, only a fraction is in doubt.
                if not unit and (not is_scaled or 0 < abs(cell.value or 0) < 1):
                    raise MixedUnits(
                        f"{self._table.place(cell.row)}: {endpoint.name} has no unit here, but is in "
                        f"{listed(factors)} in other rows. Fill it in.",
                        endpoint.name,
                    )

    def _factor(self, endpoint: Endpoint, unit: str, row: int, units: Units) -> float:
        place = self._table.place(row)
        try:
            factor = factor_to_study(endpoint, unit)
        except ValueError as error:
            raise MixedUnits(f"{place}: {error}.", endpoint.name, (endpoint.unit or "", unit)) from None
        if factor is None or endpoint.unit:
            first, there = units.setdefault(endpoint.name, (endpoint.unit or unit, place))
            if factor is None and unit_key(first) != unit_key(unit):
                raise MixedUnits(
                    f"{place}: {endpoint.name} is in {quoted(unit)} here but in {quoted(first)} in {there}. "
                    f"{conversion_advice(unit, first)}.",
                    endpoint.name,
                    (first, unit),
                )
        return factor or 1.0

    def notes(self) -> list[str]:
        """What became of results that are no plain number."""
        found: dict[str, dict[str, None]] = defaultdict(dict)
        for column in self.columns:
            name = column.endpoint.name if column.endpoint else column.name
            for text, cell, unit in column.every_cell():
                if cell.left_out:
                    found[f"These values of {name} were left out ({cell.left_out})"][text] = None
                elif cell.value is None and len(text) > 1 and not cell.withdrawn:
                    found["These cells were read as no value"][text] = None
                elif _LIKE_A_CODE.fullmatch(text) and cell.unit is not None:
                    found["These cells were stored as values. If they mean none, set `missing_codes`"][
                        text
                    ] = None
                elif cell.value is not None and column.endpoint and (stated := cell.unit or unit):
                    if cell.unit is not None and factor_to_study(column.endpoint, stated) not in (None, 1):
                        found[f"Values of {name} were converted from"][stated] = None
                    elif cell.unit == "%":
                        found["Percentages were read as they are shown, so 42% as 42, in"][column.name] = None
        return [f"{remark}: {listed(cases)}." for remark, cases in found.items()]
