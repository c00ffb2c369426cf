"""The Postgres engine, which notices a pooler, and a server that has hung up or has hung."""

import select
from collections.abc import Callable, Generator
from functools import partial
from time import monotonic
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.errors import ConnectionTimeout

SILENCE_SECONDS = 1  # before a waiting query asks whether the server is still there
REST_SECONDS = 1  # for which a server that did not answer is left alone

_DEFAULTS = {
    "connect_timeout": "2",
    "tcp_user_timeout": "5000",
    "keepalives_idle": "10",
    "client_encoding": "utf8",
    "application_name": "visitscreen",
}


class _Connection(psycopg.Connection[Any]):
    """A hung server's kernel still acknowledges packets, so no TCP timeout ends a query to it.

    A time limit would also end a slow query. This gives up only if a new connection gets no answer either.
    """

    connect_again: Callable[[], "_Connection"]

    def wait(self, gen: Generator[Any, Any, Any], *args: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *args, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        heard = monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted  # psycopg also resumes this, with nothing ready, ten times a second
                if ready:
                    heard = monotonic()
                elif monotonic() - heard > SILENCE_SECONDS:
                    self._require_answer()
                    heard = monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value

    def prepare_only_if_direct(self) -> None:
        """A pooler may give each transaction another session, with another's prepared statements.

        It gives itself away by making up the process number that it announces at login.
        """
        answer = self.execute("SELECT pg_backend_pid()", prepare=False).fetchone()
        self.rollback()
        if answer != (self.info.backend_pid,):
            self.prepare_threshold = None

    def _require_answer(self) -> None:
        try:
            self.connect_again().close()
        except psycopg.OperationalError as error:
            if isinstance(error, ConnectionTimeout):  # a refusal, such as of too many clients, is an answer
                self.close()
                raise


def postgres_engine(url: str, **options: Any) -> sa.Engine:
    address = sa.make_url(url).set(drivername="postgresql+psycopg")
    engine = sa.create_engine(address.set(query={**_DEFAULTS, **address.query}), **options)
    resting_until = 0.0

    def require_rested() -> None:
        # Otherwise each of the requests that queue for a thread would wait out a timeout of its own.
        if monotonic() < resting_until:
            raise ConnectionTimeout("the server is not answering")

    def connect(args: list[Any], parameters: dict[str, Any]) -> _Connection:
        nonlocal resting_until
        require_rested()
        try:
            connection = _Connection.connect(*args, **parameters)
        except ConnectionTimeout:
            resting_until = monotonic() + REST_SECONDS
            raise
        except psycopg.ProgrammingError as error:  # such as the `pgbouncer=true` that other drivers take
            raise psycopg.OperationalError(f"its URL is wrong: {error}") from error
        connection.connect_again = partial(connect, args, parameters)
        return connection

    @sa.event.listens_for(engine, "do_connect")
    def connect_watched(_dialect: object, _record: object, args: Any, parameters: Any) -> _Connection:
        connection = connect(args, parameters)
        connection.prepare_only_if_direct()
        return connection

    @sa.event.listens_for(engine, "checkout")
    def discard_if_closed(connection: Any, _record: object, _proxy: object) -> None:
        require_rested()
        # An idle connection has nothing to read unless the server hung up. This costs no round trip.
        if _is_readable(connection.fileno()):
            raise sa.exc.InvalidatePoolError("the server closed the connection")

    return engine


def _is_readable(socket: int) -> bool:
    if not hasattr(select, "poll"):  # Windows; elsewhere `select` fails on descriptors past 1023
        return bool(select.select([socket], [], [], 0)[0])
    poller = select.poll()
    poller.register(socket, select.POLLIN)
    return bool(poller.poll(0))
