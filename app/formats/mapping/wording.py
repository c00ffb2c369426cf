"""The time that a visit's name states, where it surely counts from the baseline."""

import re
from functools import lru_cache

from app.definition import DAYS_PER_UNIT
from app.formats.table import fold, word_set

UNSCHEDULED = re.compile(r"unsch|unplanned|ad.?hoc")
BASELINE = re.compile(r"(?<![a-z])(?<!post.)(?<!pre.)(?:baseline|bl|randomi[sz]ation)(?![a-z])")
FOLLOW_UP = re.compile(r"follow.?up|(?<![a-z])f.?up?(?![a-z])")

_UNITS = {"d": "day", "w": "week", "m": "month", "y": "year"}
_UNIT = r"(days?|weeks?|wks?|months?|mos?|years?|yrs?|(?:^|(?<=\d)|(?<=[_ ])(?=.\d))[dwmy])"
_COUNT = r"(\d{1,4}(?:\.\d+)?)"
_UNIT_FIRST = re.compile(rf"(?<![a-z]){_UNIT}(?:[\s_.-]|minus)*{_COUNT}(?![\da-z])")
_COUNT_FIRST = re.compile(rf"(?<![\da-z.]){_COUNT}[\s_-]*{_UNIT}(?![a-z])")
_FROM_BASELINE = re.compile(
    r"(from|since|after|post|before|pre|prior.to)[\W_]*(?:baseline|bl|randomi[sz]ation)"
)
_OTHER_ORIGIN = re.compile(
    r"cycle|period|post|after|extension|open.?label|safety|wash.?out|cross.?over|maintenance|gestation|"
    r"(?<![a-z])(?:ole|lte|ext|sfu|part|phase|stage|course|from|since|before|prior|off|later|age|old|c\d+|re)"
    r"(?![a-z])"
)
# A word before the count may set its origin, as in `OLE Week 8`, so only these are let pass.
_PLAIN_WORDS = word_set(
    "visit vis v study event se t tp time timepoint point at on of the in treatment trt dose dosing clinic "
    "phone telephone call home remote assessment interim screening screen scr minus double blind db"
)
_ENDING = re.compile(r"(?<![a-z])(?:eo[ts]|et|end|final|last|early|termination|discharge)(?![a-z])")


def has_other_origin(name: str) -> bool:
    return bool(_OTHER_ORIGIN.search(fold(name)) or FOLLOW_UP.search(fold(name)))


@lru_cache(maxsize=4096)
def days_in_name(name: str) -> tuple[float, str] | None:
    """The days that a name such as `WEEK 4` or `6_months` states, and its unit."""
    text = fold(name)
    relation = _FROM_BASELINE.search(text)
    text = _FROM_BASELINE.sub(" ", text)
    if UNSCHEDULED.search(text) or _OTHER_ORIGIN.search(text):
        return None
    if BASELINE.search(text):
        return 0.0, ""
    unit_first = list(_UNIT_FIRST.finditer(text))
    found = unit_first or list(_COUNT_FIRST.finditer(text))
    if len(found) != 1 or len(re.findall("day|week|month|year", text)) > 1:
        return None
    (match,) = found
    word, count = match.groups() if unit_first else match.groups()[::-1]
    before = text[: match.start()]
    if unit_first:
        # `End of treatment (Week 24)` is at week 24, but `EOT + 30 days` and `Follow-up Week 2` count anew.
        before = (
            _ENDING.sub("", before) if "+" not in text and before.rstrip().endswith(("(", "/")) else before
        )
    elif _ENDING.search(text):
        return None
    else:
        before = FOLLOW_UP.sub("", before)
    if not _PLAIN_WORDS.issuperset(re.findall(r"[^\W\d_]+", before)):
        return None
    is_earlier = relation is not None and relation[1].startswith(("before", "pr"))
    sign = -1 if is_earlier or re.search(r"\s-\d|minus|screen|(?<![a-z])d(?:ay)?-\d", text) else 1
    return sign * float(count) * DAYS_PER_UNIT[_UNITS[word[0]]], _UNITS[word[0]]
