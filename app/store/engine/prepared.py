"""Statements that SQLAlchemy compiles once and the driver then runs directly.

SQLAlchemy's own work for each execution costs more than the query does, which matters to screening and
to bulk loads. Everything else uses it in the ordinary way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast

import sqlalchemy as sa
from psycopg.errors import DivisionByZero

from app.store.engine.database import Database, Deadlock, Select

COPY_FROM_ROWS = 50
Parameters = Mapping[str, Any]
Result = TypeVar("Result")
Converter = Callable[[Any], Any]


class Stale(Exception):
    """What a write was based on changed after it was read. Read it again and redo the work."""


def until_stored(attempt: Callable[[], Result]) -> Result:
    """Repeat work that reads, computes and then writes, for as long as it loses a race."""
    while True:
        with suppress(Stale, Deadlock):
            return attempt()


@dataclass(frozen=True)
class _Compiled:
    sql: str
    constants: dict[str, Any]
    encoders: list[tuple[str, Converter]]
    decoders: list[tuple[int, Converter]]
    order: Sequence[str] | None  # None where the driver takes parameters by name

    def bind(self, parameters: Parameters) -> Any:
        values = {**self.constants, **parameters}
        for name, encode in self.encoders:
            values[name] = encode(values[name])
        return values if self.order is None else [values[name] for name in self.order]

    def decode(self, row: Sequence[Any]) -> list[Any]:
        values = list(row)
        for index, decode in self.decoders:
            values[index] = decode(values[index])
        return values


class Prepared:
    """Every call must give the same parameter names as the first."""

    def __init__(self, statement: Select | sa.Insert | sa.Update) -> None:
        self._statement = statement
        self._compiled: dict[str, _Compiled] = {}

    def rows(self, connection: sa.Connection, parameters: Parameters) -> list[Sequence[Any]]:
        compiled, cursor = self._ready(connection, parameters)
        cursor.execute(compiled.sql, compiled.bind(parameters))
        rows = cursor.fetchall()
        return [compiled.decode(row) for row in rows] if compiled.decoders else rows

    def run(self, connection: sa.Connection, *rows: Parameters) -> int:
        """Run once for each of the rows, and count the rows that were written."""
        if not rows:
            return 0
        if isinstance(connection, _Gathering):
            connection.writes += [(self, row) for row in rows]
            return len(rows)
        compiled, cursor = self._ready(connection, rows[0])
        if len(rows) == 1:
            cursor.execute(compiled.sql, compiled.bind(rows[0]))
        elif (
            len(rows) >= COPY_FROM_ROWS and isinstance(self._statement, sa.Insert) and hasattr(cursor, "copy")
        ):
            names = list(rows[0])
            with cursor.copy(f"COPY {self._statement.table.name} ({', '.join(names)}) FROM STDIN") as copy:
                for values in map(compiled.bind, rows):
                    copy.write_row([values[name] for name in names])
        else:
            cursor.executemany(compiled.sql, map(compiled.bind, rows))
        return cursor.rowcount

    def compiled(self, dialect: sa.Dialect, parameters: Parameters) -> _Compiled:
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = self._compile(dialect, list(parameters))
        return self._compiled[dialect.name]

    def _ready(self, connection: sa.Connection, parameters: Parameters) -> tuple[_Compiled, Any]:
        return self.compiled(connection.dialect, parameters), _cursor(connection, self)

    def _compile(self, dialect: sa.Dialect, names: list[str]) -> _Compiled:
        compiled = self._statement.compile(dialect=dialect, column_keys=names)
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        encoders = {
            name: bind.type.dialect_impl(dialect).bind_processor(dialect) for name, bind in binds.items()
        }
        decoders = {
            index: column.type.dialect_impl(dialect).result_processor(dialect, None)
            for index, column in enumerate(self._statement.exported_columns)
            if not isinstance(column.type, sa.Double)  # both drivers give floats
        }
        return _Compiled(
            compiled.string,
            {name: bind.value for name, bind in binds.items() if not bind.required},
            [(name, encode) for name, encode in encoders.items() if encode],
            [(index, decode) for index, decode in decoders.items() if decode],
            compiled.positiontup,
        )


@dataclass
class _Gathering:
    """Stands in for a connection. It has no `execute`, so only Prepared writes can use it."""

    writes: list[tuple[Prepared, Parameters]]


@contextmanager
def write_at_once(database: Database) -> Iterator[sa.Connection]:
    """A transaction of a few Prepared writes, which Postgres is sent as one statement on leaving.

    The first write guards the rest: if it changes no row, nothing is stored and Stale is raised.
    """
    if database.is_sqlite:
        with database.write() as connection:
            yield connection
        return
    gathering = _Gathering([])
    yield cast(sa.Connection, gathering)
    with database.read() as connection:
        parts = [(write.compiled(connection.dialect, row), row) for write, row in gathering.writes]
        sql = _joined(tuple(part.sql for part, _ in parts))
        values = {
            f"{n}_{name}": v for n, (part, row) in enumerate(parts) for name, v in part.bind(row).items()
        }
        try:
            _cursor(connection, sql).execute(sql, values)
        except DivisionByZero:
            raise Stale from None


@cache
def _joined(statements: tuple[str, ...]) -> str:
    steps = [f"step{n} AS ({sql.replace('%(', f'%({n}_')} RETURNING 1)" for n, sql in enumerate(statements)]
    # Plain SQL has no other way to fail on a condition. The later steps run only after this SELECT.
    return f"WITH {', '.join(steps)} SELECT 1 / count(*) FROM step0"


def _cursor(connection: sa.Connection, statement: object) -> Any:
    """psycopg keeps its adapters while a cursor repeats one query, so each statement has its own."""
    pooled = connection.connection
    if statement not in pooled.info:
        pooled.info[statement] = pooled.cursor()
    return pooled.info[statement]
