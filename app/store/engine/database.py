"""Connections, transactions and locks, alike on SQLite and Postgres."""

import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock, Timeout
from psycopg.errors import DeadlockDetected
from pydantic_core import from_json, to_json
from sqlalchemy.dialects import postgresql, sqlite

from app.store.engine.postgres import postgres_engine

SQLITE_FILE = "visitscreen.db"
OLDEST_SQLITE = (3, 35)  # for RETURNING
LOCK_WAIT_SECONDS = 30
Row = sa.Row[*tuple[Any, ...]]
Select = sa.Select[*tuple[Any, ...]]

_ENGINE_OPTIONS: dict[str, Any] = {
    # Reads then cost one round trip; `Database.write` opens its own transaction.
    "isolation_level": "AUTOCOMMIT",
    "hide_parameters": True,
    "json_serializer": lambda value: to_json(value, inf_nan_mode="null").decode(),
    "json_deserializer": from_json,
    "pool_size": 16,
    "max_overflow": 8,
    "pool_timeout": 5,
    "pool_use_lifo": True,
}


class DatabaseUnavailable(Exception):
    """The database cannot be reached, or stayed locked for too long."""


class Deadlock(DatabaseUnavailable):
    """Postgres undid this transaction so that another could go on. It is safe to start again."""


class Database:
    def __init__(self, url: str | None, data_dir: Path) -> None:
        self.is_sqlite = url is None
        self._data_dir = data_dir
        self.engine = _sqlite_engine(data_dir) if url is None else postgres_engine(url, **_ENGINE_OPTIONS)
        self._driver = self.engine.dialect.loaded_dbapi
        self._sqlite_writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection on which each statement stands alone."""
        try:
            with self.engine.connect() as connection:
                try:
                    yield connection
                except self._driver.OperationalError as error:  # from a Prepared statement
                    connection.invalidate()
                    raise _unavailable(error) from error
        except (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError) as error:
            raise _unavailable(getattr(error, "orig", None) or "no free connection") from error

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """A connection that reads everything as it was at one moment, and holds up no writer."""
        with self.read() as connection:
            begin = "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
            connection.connection.execute(begin)  # the pool rolls it back
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that commits on leaving. On SQLite it shuts out other writers, so keep it short."""
        # Threads queue here, because SQLite's own waiting sleeps in steps of up to 100 ms.
        if self.is_sqlite and not self._sqlite_writer.acquire(timeout=LOCK_WAIT_SECONDS):
            raise DatabaseUnavailable("the database is locked")
        try:
            with self.read() as connection:
                # The pool rolls back whatever is left uncommitted.
                connection.connection.execute("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
                yield connection
                connection.connection.commit()
        finally:
            if self.is_sqlite:
                self._sqlite_writer.release()

    @contextmanager
    def exclusively(self, name: str, *, wait: bool = False) -> Iterator[bool]:
        """Hold a named lock against every process on this database; yields whether it was got."""
        if self.is_sqlite:
            lock = FileLock(self._data_dir / f"{name}.lock")
            with suppress(Timeout):
                lock.acquire(blocking=wait)
            try:
                yield lock.is_locked
            finally:
                lock.release()
            return
        with self.read() as connection:
            connection.exec_driver_sql("BEGIN")  # the lock ends with this transaction
            take = sa.func.pg_advisory_xact_lock if wait else sa.func.pg_try_advisory_xact_lock
            yield bool(connection.scalar(sa.select(take(_lock_number(name))))) or wait

    @contextmanager
    def write_exclusively(self, name: str) -> Iterator[sa.Connection]:
        """A transaction that first waits for a named lock.

        It uses one connection, since those who wait for the lock may hold all of a pooler's others.
        """
        if self.is_sqlite:
            with self.exclusively(name, wait=True), self.write() as connection:
                yield connection
            return
        with self.write() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_lock_number(name))))
            yield connection

    def erase_old_rows(self) -> None:
        """SQLite keeps overwritten text in its free pages and its log, and a backup copies those too."""
        if self.is_sqlite:
            with self._sqlite_writer, self.read() as connection:
                connection.exec_driver_sql("VACUUM")
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self.engine.dispose()


def insert_new(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that passes over rows which would break a unique constraint."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table).on_conflict_do_nothing()
    return postgresql.insert(table).on_conflict_do_nothing()


def count(connection: sa.Connection, query: Select) -> int:
    counted = query.with_only_columns(sa.func.count(), maintain_column_froms=True).order_by(None)
    return connection.execute(counted).scalar_one()


def page(connection: sa.Connection, query: Select, limit: int, offset: int) -> tuple[Sequence[Row], int]:
    """One page of a query's rows, and how many there are in all."""
    return connection.execute(query.limit(limit).offset(offset)).all(), count(connection, query)


def _lock_number(name: str) -> int:
    return zlib.crc32(f"visitscreen:{name}".encode())


def _unavailable(cause: object) -> DatabaseUnavailable:
    kind = Deadlock if isinstance(cause, DeadlockDetected) else DatabaseUnavailable
    return kind(str(cause).partition("\n")[0])


def _sqlite_engine(data_dir: Path) -> sa.Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise DatabaseUnavailable(
            f"this Python has SQLite {sqlite3.sqlite_version}, and {'.'.join(map(str, OLDEST_SQLITE))} or "
            "later is needed. Use a newer Python, or set VISITSCREEN_DATABASE_URL to use Postgres."
        )
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    url = sa.URL.create("sqlite", database=str(data_dir.resolve() / SQLITE_FILE))
    engine = sa.create_engine(url, connect_args={"timeout": LOCK_WAIT_SECONDS}, **_ENGINE_OPTIONS)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        for pragma in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=ON",
            "journal_size_limit=67108864",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine
