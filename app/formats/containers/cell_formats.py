"""Units that a workbook holds only in its cells' formats, as with 0.42 shown as 42% or 64 as 64 kg."""

import html
import io
import re
import warnings
import zipfile
from collections import defaultdict
from functools import lru_cache

Units = dict[int, dict[int, str]]  # by column from 0, then by row from 1

_STYLES = "xl/styles.xml"
_BUILT_IN_PERCENT = re.compile(rb"""<(?:\w+:)?xf\s[^>]*numFmtId=["'](?:9|10)["']""")
_CUSTOM = re.compile(r'formatCode="([^"]*)"')
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')


def shown_units(data: bytes, package: zipfile.ZipFile, sheets: list[str]) -> dict[str, Units]:
    """The fast parser drops formats, so a slower one reads the few workbooks whose styles have a unit."""
    styles = package.read(_STYLES) if _STYLES in package.namelist() else b""
    cell_styles = styles.partition(b"cellXfs")[2]
    codes = map(html.unescape, _CUSTOM.findall(styles.decode("utf-8", "replace")))
    if not _BUILT_IN_PERCENT.search(cell_styles) and not any(map(_unit_of, codes)):
        return {}
    import openpyxl

    found: dict[str, Units] = {name: defaultdict(dict) for name in sheets}
    with warnings.catch_warnings(action="ignore"):  # about features that it would drop on saving
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for name in sheets:
            book[name].reset_dimensions()
            for cell in (cell for row in book[name].iter_rows() for cell in row):
                if as_number(cell.value) is not None and (unit := _unit_of(cell.number_format)):
                    found[name][cell.column - 1][cell.row] = unit
    return found


def as_number(cell: object) -> float | None:
    """A fraction that was saved as text is still one."""
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if re.fullmatch(r"0[.,]\d+", cell) else None
    return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None


@lru_cache(maxsize=256)
def _unit_of(code: str) -> str:
    positive = re.sub(r"\[[^]]*]|[_*].", "", code.partition(";")[0])
    digits = _LITERAL.sub("", positive)
    if "%" in digits:
        return "%"
    if not re.search("[0#]|General", digits):
        return ""
    unit = "".join(text + letter for text, letter in _LITERAL.findall(positive)).strip()
    if unit == "%":
        return "percent"  # a sign that is only shown, and scales nothing
    return unit if re.search(r"[^\W\d]", unit) else ""
