"""Names and numbers as people write them.

A column is read whole, since its other cells often settle what one such as `1,234` means.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

from app.fields import MAX_NAME_LENGTH, is_name
from app.formats.table import fold, quoted

# What R, pandas, SAS and spreadsheets write in an empty cell of any column.
NOTHING = frozenset(
    {"", ".", "NA", "<NA>", "NaN", "nan", "NaT", "None", "NULL", "null", "#N/A", "#NULL!", "\\N"}
)
BLANKS = frozenset({*map(str.lower, NOTHING), "-", "–", "—", "n/a", "n.a.", "nd", "not done"})
# The special missing values of SAS and Stata, a spreadsheet's errors, and Castor's reasons.
_ALSO_BLANK = re.compile(r"\.[a-z_]|#(?:div/0|value|ref|num)!|#name\?|##user_missing_\d+##|missing \(.*\)")
_SAS_ZERO = 1e-78  # pandas reads a zero in an XPT file as 5.4e-79

_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}


class NotANumber(ValueError):
    pass


def is_blank(cell: str) -> bool:
    """Whether a cell that should hold a number or a date says that it has none."""
    return not cell[:1].isdigit() and (cell.lower() in BLANKS or bool(_ALSO_BLANK.fullmatch(cell.lower())))


def check_name(name: str, what: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"the {what} {quoted(name)} is longer than {MAX_NAME_LENGTH} characters")
    if name and not is_name(name):
        raise ValueError(f"the {what} {quoted(name)} holds a line break or control character")
    return name


def code_key(code: str | float) -> str | float:
    """What a cell and a declared code are compared by: `-999` is `-999.0` and `unk` is `UNK`."""
    if not isinstance(code, str):
        return code
    text = _tidy(code)
    return (
        float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else re.sub(r"(?<=[<>=≤≥]) ", "", fold(code))
    )


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    marks = set()
    for text in map(_tidy, cells):
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if plain and not grouped:
            marks.add(plain[1] or plain[2])
        elif grouped and not plain:
            marks.add(grouped[2] or _OTHER_MARK.get(grouped[1]))
    return marks - {None}


def parse_number(cell: str, decimal: str, grouping: str = "") -> float:
    """In a cell such as `1,234`, the mark must be among those known as `decimal` or as `grouping`."""
    text = _tidy(cell)
    plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
    if plain and grouped and grouped[1] not in decimal + grouping:
        raise ValueError(
            f"{quoted(cell)} is ambiguous: it may be {text.replace(grouped[1], '')} or "
            f"{float(text.replace(',', '.')):g} with a decimal point. Set `decimal_mark` in the study"
        )
    if grouped and not (plain and grouped[1] in decimal):
        text = text.replace(grouped[1], "")
    elif not plain:
        raise NotANumber(f"{quoted(cell)} is not a number")
    number = float(text.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(f"{quoted(cell)} is not a finite number")
    return number if abs(number) > _SAS_ZERO else 0.0


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # NFKC alone would turn 10² into 102.
    narrow = re.sub("[\uff01-\uff5e\u00a0\u2009\u202f]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
    return re.sub("[\ufeff\u200b-\u200f]", "", narrow).replace("−", "-").strip()
