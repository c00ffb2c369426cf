"""One cell as an endpoint's value, by the same rules in a file and in a form."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from app.definition import Endpoint, StudyDefinition
from app.formats.mapping.cells import NotANumber, code_key, is_blank, parse_number
from app.formats.mapping.units import days_in, split_cell, unit_key
from app.formats.table import fold, quoted

CENSORED = "censored result"
_CENSORED = re.compile(r"(?:[<>]=?|[≤≥]|(?:less|more|greater) than|below|above)\s*(.+)", re.IGNORECASE)
_NO_LIMIT = re.compile(r"b[lq]{2}|b?[lu]?lo[dq]|bdl|not detected|undetect\w+")
YES = ("yes", "y", "true", "t", "checked")
NO = ("no", "n", "false", "f", "unchecked")
_MEANS_MISSING = re.compile(r"un?k\w*|n[ik]|nask|asku|nav|navu|msk|miss\w*|refused|not \w+|n\.d\.?|\?+")


class Value(NamedTuple):
    number: float | None
    unit: str | None = ""  # as the cell states it. None: the study's own `codes` gave the number
    left_out: str | None = None


def is_censored(cell: str) -> bool:
    return bool(_CENSORED.fullmatch(cell) or _NO_LIMIT.fullmatch(fold(cell)))


def means_missing(cell: str) -> bool:
    """Whether a word that is not blank by itself is likely a study's code for no value."""
    return bool(_MEANS_MISSING.fullmatch(fold(cell)))


class ValueReader:
    """With no endpoint, it reads times."""

    def __init__(
        self, definition: StudyDefinition, endpoint: Endpoint | None, codes: Mapping[str, float]
    ) -> None:
        self._endpoint, self._censored = endpoint, definition.censored
        missing = (*definition.missing_codes, *(endpoint.missing_codes if endpoint else ()))
        self._missing = {code_key(code) for code in missing}
        self._codes = {code_key(code): value for code, value in codes.items()}
        is_binary = endpoint is not None and endpoint.type == "binary"
        # Among other words, `None` is a grade.
        self._is_graded = is_binary or any(code[0].isalpha() and not is_censored(code) for code in codes)
        if is_binary and not codes:
            self._codes = {**dict.fromkeys(YES, 1.0), **dict.fromkeys(NO, 0.0)}

    def read(self, cell: str, decimal: str, grouping: str) -> Value:
        if self._codes or self._missing:
            key = code_key(cell)
            if key in self._codes:
                return Value(self._codes[key], None)
            if key in self._missing:
                return Value(None)
        if is_blank(cell) and not (self._is_graded and cell.lower() == "none"):
            return Value(None)
        try:
            return Value(parse_number(cell, decimal, grouping))
        except NotANumber:
            return self._read_words(cell, decimal, grouping)

    def _read_words(self, cell: str, decimal: str, grouping: str) -> Value:
        endpoint, text = self._endpoint, cell
        if endpoint and is_censored(cell):
            limit = _CENSORED.fullmatch(cell)
            if self._censored == "skip":
                return Value(None, left_out=CENSORED)
            if self._censored == "limit" and limit:
                text = limit[1]
        number, unit = split_cell(text.removesuffix(" 00:00:00"), endpoint)  # as pandas writes 14 days
        try:
            value = parse_number(number, decimal, grouping)
        except NotANumber:
            raise self._refusal(cell, self._advice(cell)) from None
        if endpoint is None:
            if days_in(unit) is None:
                raise self._refusal(cell, self._advice(cell))
        elif unit and not endpoint.unit and not endpoint.unit_factors:
            if unit_key(unit) != "%":
                raise self._refusal(cell, "Set the endpoint's `unit`, and any `unit_factors`, to read it")
            if endpoint.max is None:
                raise ValueError(
                    f"{quoted(cell)} is a percentage, which may be meant as {value:g} or as {value / 100:g}. "
                    "Set the endpoint's `unit` to % for the first, or its `max` to 1 for the second"
                )
            if endpoint.max <= 1:
                return Value(float(f"{value / 100:.12g}"), None)
        return Value(value, unit)

    def _advice(self, cell: str) -> str:
        if means_missing(cell):
            return "If it means no value, add it to the study's `missing_codes`"
        if self._endpoint is None:
            return "If this column holds dates or visits' names, name it in `columns.date` or `columns.visit`"
        if is_censored(cell):
            limit = "to `limit` to store the limit, or " if re.search(r"\d", cell) else ""
            return (
                f"Give it one in the endpoint's `codes`, or set `censored` {limit}to `skip` to leave it out"
            )
        if re.search(r"[^\W\d_]{2}|^\D+$", cell):
            return "Give it one in the endpoint's `codes`, or correct it"
        return "Correct it"

    @staticmethod
    def _refusal(cell: str, advice: str) -> NotANumber:
        return NotANumber(f"{quoted(cell)} is not a number. {advice}")
