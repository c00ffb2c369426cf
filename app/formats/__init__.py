"""File readers. Every format and layout comes out as the same visit records."""

import csv
import io
import json
import math
from collections.abc import Callable, Sequence

from app.definition import StudyDefinition
from app.records import Reading, UnreadableFile, VisitRecord


def _number(cell: object, where: str) -> float:
    try:
        value = float(str(cell))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UnreadableFile(f"{where}: {cell!r} is not a number.")
    return value


def read_visits(
    files: Sequence[tuple[str, bytes]],
    definition: StudyDefinition,
    progress: Callable[[float], None] | None = None,
) -> Reading:
    names = [endpoint.name for endpoint in definition.endpoints]
    try:
        text = files[0][1].decode("utf-8-sig")
        is_json = text.lstrip().startswith("[")
        rows = json.loads(text) if is_json else list(csv.DictReader(io.StringIO(text)))
        visits = []
        for number, row in enumerate(rows, 1 if is_json else 2):
            where = f"row {number}"
            cells = row["values"] if is_json else {name: row[name] for name in names if row.get(name)}
            if unknown := set(cells) - set(names):
                raise UnreadableFile(f"{where}: unknown endpoint {min(unknown)!r}.")
            values = {name: None if cell is None else _number(cell, where) for name, cell in cells.items()}
            time = _number(row["time"], where)
            visits.append(
                VisitRecord(row["subject"], time, values, row.get("site") or None, row.get("visit"), where)
            )
    except (KeyError, TypeError, UnicodeError, json.JSONDecodeError) as error:
        raise UnreadableFile(f"The file cannot be read: {error}") from error
    return Reading("JSON" if is_json else "CSV", visits)
