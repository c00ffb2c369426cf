"""SAS transport files, versions 5 and 8."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from app.formats import limits
from app.formats.table import Row, Table, cell_text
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
    _, meta = _parse(data, code_page, metadataonly=True)
    header: list[str] = meta.column_names
    width = max(sum(meta.variable_storage_width.values()), 1)
    size, spare = divmod(len(data) - rows_header.start() - _RECORD, width)
    # The format has no row count, and the parser would return the rows before a cut without a word.
    if len(data) % _RECORD or data[len(data) - spare :].strip(b" \0") or spare >= _RECORD:
        raise UnreadableFile("The XPT file is cut short or was sent as text. Export it again.")
    limits.check(size, limits.MAX_ROWS, "rows")

    def read(columns: Sequence[int]) -> Iterator[Row]:
        names = [header[column] for column in columns]
        cells, _ = _parse(data, code_page, usecols=list(dict.fromkeys(names)))
        for number, row in enumerate(zip(*(cells.get(name, ()) for name in names), strict=False), 1):
            yield number, [cell_text(cell) if cell == cell else "" for cell in row]

    return Table("SAS XPT", [cell_text(name) for name in header], read, size, typed=True)


def _parse(data: bytes, code_page: str | None, **options: Any) -> tuple[Any, Any]:
    import pyreadstat

    problem = None
    for encoding in (None, code_page or "cp1252"):  # The format does not record one.
        try:
            return pyreadstat.read_xport(io.BytesIO(data), output_format="dict", encoding=encoding, **options)
        except Exception as error:
            problem = error
    raise UnreadableFile(f"The XPT file cannot be read ({problem}). Export it again, or set `encoding`.")
