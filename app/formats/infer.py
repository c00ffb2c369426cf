"""A study definition worked out from a plain table, for a first look at data that has none."""

from collections import defaultdict

from pydantic import ValidationError

from app.definition import DAYS_PER_UNIT, MAX_ENDPOINTS, Endpoint, StudyDefinition
from app.formats import read_visits
from app.formats.detect import open_file
from app.formats.layouts import headers
from app.formats.mapping.cells import code_key
from app.formats.table import Table, fold, listed, squash
from app.records import UnreadableFile, VisitRecord

_NOT_ENDPOINTS = frozenset(headers.SUBJECT + headers.SITE + headers.VISIT + headers.TIME)
_STEPS = (1.0, 0.5, 0.1, 0.01)


def infer_definition(data: bytes) -> StudyDefinition:
    """Each numeric column that changes within a subject is an endpoint. Ranges cannot be told from data."""
    tables = open_file(data, _definition("day", [Endpoint(name="subject")]), lambda _: None)
    table = tables[0] if isinstance(tables, list) and len(tables) == 1 else None
    time = headers.Header(table.header).first(headers.TIME) if table else None
    if table is None or time is None:
        raise UnreadableFile("It is not a plain table with the columns subject, time and one per endpoint.")
    unit = next((unit for unit in DAYS_PER_UNIT if unit in fold(table.header[time])), "day")
    names = _changing_numbers(table)
    if not 0 < len(names) <= MAX_ENDPOINTS:
        raise UnreadableFile(
            f"A study has 1 to {MAX_ENDPOINTS} endpoints, and {len(names)} columns hold numbers that change "
            f"between visits{': ' * bool(names)}{listed(names)}."
        )
    try:
        visits = read_visits([("", data)], _definition(unit, [Endpoint(name=name) for name in names])).visits
        return _definition(unit, [Endpoint(name=name, step=_step(name, visits)) for name in names])
    except ValidationError as error:
        raise UnreadableFile(f"The columns {listed(names)} cannot all name endpoints.") from error


def _definition(unit: str, endpoints: list[Endpoint]) -> StudyDefinition:
    return StudyDefinition.model_validate({"time_unit": unit, "endpoints": endpoints})


def _changing_numbers(table: Table) -> list[str]:
    subject = headers.Header(table.header).first(headers.SUBJECT)
    if subject is None:
        raise UnreadableFile("No column names the subject.")
    columns = [at for at, name in enumerate(table.header) if name and squash(name) not in _NOT_ENDPOINTS]
    first: dict[tuple[str, int], float] = {}
    changing = set()
    balance: dict[int, int] = defaultdict(int)  # distinct numbers less distinct words
    seen = set()
    for _, (name, *cells) in table.read([subject, *columns]):
        for column, cell in zip(columns, cells, strict=True):
            number = code_key(cell)
            if cell and (column, number) not in seen:
                seen.add((column, number))
                balance[column] += -1 if isinstance(number, str) else 1
            if not isinstance(number, str) and first.setdefault((name, column), number) != number:
                changing.add(column)
    return [table.header[column] for column in columns if column in changing and balance[column] > 0]


def _step(name: str, visits: list[VisitRecord]) -> float | None:
    """The coarsest resolution that nearly all values keep to; a few may be prorated."""
    values = [value for visit in visits if (value := visit.values.get(name)) is not None]
    for step in _STEPS:
        if sum(abs(value / step - round(value / step)) < 1e-6 for value in values) >= 0.95 * len(values):
            return step
    return None
