"""Dates in their usual spellings, as day numbers."""

import datetime
import re
from collections.abc import Collection, Iterable
from contextlib import suppress

from app.formats.table import fold, quoted

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_CLOCK = re.compile(r"(?:t|,? |(?<=\d{4}):)(?:\d{1,2}:\d\d|(?<=\dt)[\d-]).*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_PARTIAL = re.compile(r"(?:19|20)\d\d(?:-\d\d|---\d\d)?|--.*|.*\b(?:un|uk|unk|unkn|nk|xx)\b.*")
_YEAR_LAST = re.compile(r"(\d{1,2})([./ -]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_ORIGINS = {
    "a spreadsheet": datetime.date(1899, 12, 30).toordinal(),
    "SAS or Stata": datetime.date(1960, 1, 1).toordinal(),
}


class PartialDate(ValueError):
    """A date without its day, which EDC systems allow."""


def date_order(cells: Iterable[str]) -> str | None:
    """`dmy` or `mdy`, if these cells show one of them and not the other."""
    shown, marks = set(), set()
    for cell in cells:
        if match := _YEAR_LAST.fullmatch(_without_clock(cell)):
            marks.add(match[2])
            if max(int(match[1]), int(match[3])) > 12:
                shown.add("dmy" if int(match[1]) > 12 else "mdy")
    if not shown and marks == {"."}:
        return "dmy"  # No country writes the month first with dots.
    return shown.pop() if len(shown) == 1 else None


def parse_date(cell: str, order: str | None) -> int:
    text = _without_clock(cell)
    if _PARTIAL.fullmatch(text):
        raise PartialDate(f"the date {quoted(cell)} is incomplete")
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if order is None and first != second and max(first, second) <= 12:
            raise ValueError(
                f"the date {quoted(cell)} is ambiguous: the day or the month may come first. "
                "Set `date_order` in the study to dmy or mdy"
            )
        day_first = order == "dmy" if order else first > 12
        parts = [match[4], match[3], match[1]] if day_first else [match[4], match[1], match[3]]
    else:
        parts = _year_month_day(text)
    try:
        year, month, day = (int(_MONTHS.get(part, part)) for part in parts)
        if len(parts[0]) == 2:
            year += 2000 if year < 69 else 1900
        if year < 1900:
            raise ValueError
        return datetime.date(year, month, day).toordinal()
    except (ValueError, OverflowError):
        raise ValueError(f"{quoted(cell)} is not a date. Write it as YYYY-MM-DD") from None


def serial_origin(cells: Collection[str]) -> tuple[int, str] | None:
    """Day 0 and its program, if these are all dates from 2000 to 2049 that lost their format."""
    if cells and all(re.fullmatch(r"\d{5}(?:\.\d+)?", cell) for cell in cells):
        for program, origin in _ORIGINS.items():
            years = {datetime.date.fromordinal(origin + int(cell[:5])).year for cell in cells}
            if min(years) >= 2000 and max(years) < 2050:
                return origin, program
    return None


def is_date(cell: str) -> bool:
    """Whether it is one in either order. Digits alone are a number."""
    for order in ("dmy", "mdy") if not cell.isdecimal() else ():
        with suppress(ValueError):
            return bool(parse_date(cell, order))
    return False


def _without_clock(cell: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", fold(cell[:80])))


def _year_month_day(text: str) -> list[str]:
    if re.fullmatch(r"(?:19|20)\d{6}", text):
        return [text[:4], text[4:6], text[6:]]
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b", "", text))
    if len(parts) != 3 or (len(parts[0]) == 4 and parts[0].isdigit()):
        return parts
    if parts[0] in _MONTHS:
        return [parts[2], parts[0], parts[1]]
    return parts[::-1] if parts[1] in _MONTHS else []
