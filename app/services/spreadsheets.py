"""Writing CSV that a spreadsheet shows as it is, and never runs."""

import re

ENCODING = "utf-8-sig"  # without the mark, Excel reads a legacy code page
# Where the list separator is not a comma, a spreadsheet starts a new cell after these, even within quotes.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\n\r]))(?=[\s\"]*[=+\-@＝＋－＠])")


def inert(text: str | None) -> str:
    return _FORMULA_START.sub("'", text or "")
