"""One form's fields as an EDC holds them, read by the same mapping as a file's cells."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.definition import Endpoint, StudyDefinition
from app.fields import MAX_VALUE
from app.formats.layouts.headers import sources
from app.formats.mapping.cells import code_key, decimal_marks, is_blank
from app.formats.mapping.dates import PartialDate, date_order, parse_date
from app.formats.mapping.units import converted, factor_to_study, header_unit, names_unit_of
from app.formats.mapping.values import ValueReader
from app.formats.mapping.visits import combined
from app.formats.table import squash
from app.mapping import as_list


@dataclass(frozen=True, slots=True)
class Form:
    values: Mapping[str, float | None]
    date: str | None = None
    repeats: dict[str, list[float]] | None = None  # the readings behind each average


class UnreadableField(ValueError):
    def __init__(self, field: str, problem: str) -> None:
        super().__init__(problem)
        self.field = field


def read_form(fields: Mapping[str, object], definition: StudyDefinition, *, dated: bool) -> Form:
    """The form is the source, so a field that is blank clears its value. Other fields are not looked at."""
    reader = _Reader(fields, definition)
    values: dict[str, float | None] = {}
    repeats = {}
    for endpoint in definition.endpoints:
        *stated, name = sources(endpoint)
        names = reader.named(stated) or reader.named([name])
        if not names or not reader.matches(endpoint.where):
            continue
        readings = [number for each in names if (number := reader.number(each, endpoint)) is not None]
        rule = endpoint.repeats or definition.repeats
        if len(set(readings)) > 1 and rule == "refuse":
            problem = f"{' and '.join(names)} give different values of {endpoint.name}. Set its `repeats`"
            raise UnreadableField(names[-1], problem)
        values[endpoint.name], averaged = combined(readings, rule) if readings else (None, False)
        if averaged:
            repeats[endpoint.name] = readings
    dates = map(reader.date, reader.named(as_list(definition.columns.date)) if dated else ())
    return Form(values, next(filter(None, dates), None), repeats)


class _Reader:
    def __init__(self, fields: Mapping[str, object], definition: StudyDefinition) -> None:
        self._fields, self._definition = fields, definition
        self._loosely = {squash(name): name for name in fields}
        self._missing = {code_key(code) for code in definition.missing_codes}

    def named(self, names: Sequence[str]) -> list[str]:
        found = (name if name in self._fields else self._loosely.get(squash(name)) for name in names)
        return list(dict.fromkeys(filter(None, found)))

    def matches(self, where: Mapping[str, object]) -> bool:
        """A filter on a field that the form lacks does not apply."""
        for column, wanted in where.items():
            allowed = {code_key(str(each)) for each in (wanted if isinstance(wanted, list) else [wanted])}
            if any(code_key(self._text(name)) not in allowed for name in self.named([column])):
                return False
        return True

    def number(self, name: str, endpoint: Endpoint) -> float | None:
        text = self._text(name)
        stated = self._definition.decimal_mark if isinstance(self._fields[name], str) else "."
        decimal = stated or ("," if decimal_marks([text]) == {","} else ".")
        reader = ValueReader(self._definition, endpoint, endpoint.codes)
        try:
            number, unit, _ = reader.read(text, decimal, ".,".replace(stated, "") if stated else "")
            if number is None or unit is None:
                return number
            if (endpoint.unit or endpoint.unit_factors) and (unit := unit or self._unit(name, endpoint)):
                number = converted(number, factor_to_study(endpoint, unit))
        except ValueError as error:
            raise UnreadableField(name, str(error)) from None
        if abs(number) > MAX_VALUE:
            raise UnreadableField(name, f"must be within ±{MAX_VALUE:g}")
        return number

    def _unit(self, name: str, endpoint: Endpoint) -> str:
        for other in self._fields:
            if "u" in other.lower() and names_unit_of(other, name) and not self._is_blank(self._text(other)):
                return self._text(other)
        return header_unit(name, endpoint)

    def date(self, name: str) -> str | None:
        text = self._text(name)
        if self._is_blank(text):
            return None
        try:
            day = parse_date(text, self._definition.date_order or date_order([text]))
        except PartialDate:
            return None
        except ValueError as error:
            raise UnreadableField(name, str(error)) from None
        return datetime.date.fromordinal(day).isoformat()

    def _is_blank(self, text: str) -> bool:
        return is_blank(text) or code_key(text) in self._missing

    def _text(self, name: str) -> str:
        held = self._fields[name]
        if isinstance(held, list | dict):
            raise UnreadableField(name, "must be text or a number")
        return "" if held is None else str(held).strip()
