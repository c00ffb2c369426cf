"""Statements that SQLAlchemy compiles once and the driver then runs directly.

SQLAlchemy's own work for each execution costs more than the query does, which matters to screening and
to bulk loads. Everything else uses it in the ordinary way.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

COPY_FROM_ROWS = 50
Parameters = Mapping[str, Any]
Converter = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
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

    def __init__(self, statement: sa.Select[Any] | sa.Insert | sa.Update) -> None:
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

    def _ready(self, connection: sa.Connection, parameters: Parameters) -> tuple[_Compiled, Any]:
        dialect, pooled = connection.dialect, connection.connection
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = self._compile(dialect, list(parameters))
        # psycopg keeps its adapters while a cursor repeats one query, so each statement has its own.
        if self not in pooled.info:
            pooled.info[self] = pooled.cursor()
        return self._compiled[dialect.name], pooled.info[self]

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
