"""SAS transport files, versions 5 and 8."""

import re

from app.formats.containers.datasets import Dataset
from app.formats.table import Table
from app.records import UnreadableFile

_RECORD = 80
_HEADER = b"HEADER RECORD*******"


def is_xpt(data: bytes) -> bool:
    return data.startswith(_HEADER + b"LIB")


def open_xpt(data: bytes, code_page: str | None) -> Table:
    if data.count(_HEADER + b"MEMB") > 1:
        raise UnreadableFile("The XPT file holds several data sets. Export each to a file of its own.")
    rows_header = re.search(re.escape(_HEADER) + b"OBS", data)
    if rows_header is None:
        raise UnreadableFile("The XPT file is cut short. Export it again.")
    dataset = Dataset("SAS XPT", data, code_page)
    size, spare = divmod(len(data) - rows_header.start() - _RECORD, max(dataset.row_bytes, 1))
    # The format has no row count, and the parser would return the rows before a cut without a word.
    if len(data) % _RECORD or data[len(data) - spare :].strip(b" \0") or spare >= _RECORD:
        raise UnreadableFile("The XPT file is cut short or was sent as text. Export it again.")
    return dataset.table(size)
