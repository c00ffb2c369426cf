"""JSON and NDJSON: our own visits, Dataset-JSON, and flat records such as REDCap's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from app.formats import limits
from app.formats.containers.jsonstream import JsonStream
from app.formats.table import Row, Table, Variable, cell_text, listed
from app.records import NotData, UnreadableFile


@dataclass(frozen=True, slots=True)
class VisitArray:
    """Visits in the API's own shape, which need no mapping."""

    visits: Iterable[Any]
    size: int


def open_json(text: str) -> Table | VisitArray:
    stream = JsonStream(text)
    if stream.peek() == "[":
        return _objects(text, lambda: _whole_array(text))
    members: dict[str, Any] = {}
    rows_start = None
    for key in stream.each_key():
        if key == "rows" and stream.peek() == "[":
            rows_start = stream.position
            for _ in stream.elements():  # The columns may come after the rows.
                pass
        else:
            members[key] = stream.value()
    if "columns" in members:
        if rows_start is None:
            return _dataset(members, lambda: JsonStream(text, stream.position).lines())
        stream.finish()
        return _dataset(members, lambda: JsonStream(text, rows_start).elements())
    if "datasetJSONVersion" in members:
        raise UnreadableFile("This Dataset-JSON file has no `columns`. Export it as version 1.1.")
    if not stream.peek() and "subject" not in members:
        raise NotData(f"Send a JSON array of visits, not an object with the keys {listed(members)}.")
    return _objects(text, lambda: JsonStream(text).lines())


def records_table(records: Callable[[], Iterable[Any]]) -> Table:
    """Flat objects as rows. A key that one of them lacks is an empty cell."""
    keys: dict[str, Any] = {}
    size = 0
    for size, record in enumerate(records(), 1):
        if not isinstance(record, dict):
            raise UnreadableFile(f"Row {size} must be a JSON object.")
        keys.update(record)
        limits.check(len(keys), limits.MAX_COLUMNS, "columns")
    header = list(keys)

    def read(columns: Sequence[int]) -> Iterator[Row]:
        names = [header[column] for column in columns]
        for number, record in enumerate(records(), 1):
            yield number, [cell_text(record.get(name)) for name in names]

    return Table("JSON", header[:], read, size, typed=True)


def _whole_array(text: str) -> Iterator[Any]:
    stream = JsonStream(text)
    yield from stream.elements()
    stream.finish()


def _objects(text: str, objects: Callable[[], Iterator[Any]]) -> Table | VisitArray:
    first: Any = next(objects(), {"values": {}})
    if isinstance(first, dict) and "values" in first:
        return VisitArray(objects(), text.count('"values"'))
    return records_table(objects)


def _dataset(members: dict[str, Any], rows: Callable[[], Iterator[Any]]) -> Table:
    try:
        header = [cell_text(column["name"]) for column in members["columns"]]
    except (KeyError, TypeError):
        raise UnreadableFile("Each of a Dataset-JSON file's `columns` needs a `name`.") from None
    stated = members.get("records")
    size = stated if isinstance(stated, int) else 0

    def read(columns: Sequence[int]) -> Iterator[Row]:
        number = 0
        for number, row in enumerate(rows(), 1):
            if not isinstance(row, list) or len(row) != len(header):
                raise UnreadableFile(f"{table.place(number)}: expected an array of {len(header)} values.")
            yield number, [cell_text(row[column]) for column in columns]
        if number < size:
            raise UnreadableFile(f"The file is cut short: `records` is {size}, but it has {number} rows.")

    table = Table("Dataset-JSON", header[:], read, size, typed=True)
    for name, column in zip(header, members["columns"], strict=True):
        table.variables[name] = Variable(cell_text(column.get("label")))
    return table
