"""Real servers holding a fitted study, for the screening benchmarks."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from app.records import Reading, VisitRecord
from app.services.access.callers import COMMAND_LINE
from app.services.context import Context, open_context
from app.services.startup import prepare
from app.services.studies.definitions import put_study
from app.services.studies.loads import load_reading
from app.services.studies.simulated import definition_of, records_of
from app.settings import Settings
from app.stats.simulation import Trial
from app.store import studies
from tests.support.api import ADMIN_KEY, STUDY
from tests.support.jobs import publish_fit, skip_checks
from tests.support.processes import Running, serving
from tests.support.servers import PostgresServer, RedisServer, wait_for
from worker.fitting.fit import Fit

EMBEDDED, PRODUCTION = "SQLite", "Postgres and Redis"


@contextmanager
def deployment(kind: str) -> Iterator[Context]:
    """An empty database with default settings, and private servers if it needs them."""
    with ExitStack() as stack:
        settings = Settings(
            data_dir=Path(stack.enter_context(tempfile.TemporaryDirectory())),
            database_url=stack.enter_context(PostgresServer()).url() if kind == PRODUCTION else None,
            redis_url=stack.enter_context(RedisServer()).url if kind == PRODUCTION else None,
            admin_key=ADMIN_KEY,
        )
        context = stack.enter_context(open_context(settings))
        prepare(context)
        yield context


def add_study(context: Context, trial: Trial, fit: Fit, name: str = STUDY) -> None:
    definition = definition_of(trial, classes=fit.model.spec.classes, refit={"interval_hours": None})
    put_study(context, COMMAND_LINE, name, definition)
    store(context, records_of(trial), name)
    publish_fit(context, fit, name)
    skip_checks(context)


def store(context: Context, records: Sequence[VisitRecord], name: str = STUDY) -> None:
    with context.database.read() as connection:
        study = studies.find(connection, name)
    load_reading(context, COMMAND_LINE, study, Reading("json", list(records)))


@contextmanager
def running(context: Context, processes: int = 1) -> Iterator[Any]:
    """The API with an idle worker beside it."""
    with ExitStack() as stack:
        if context.settings.redis_url:
            stack.enter_context(Running(context.settings, "worker"))
        service = stack.enter_context(serving(context.settings, "--workers", processes))
        wait_for(lambda: service.client.get("/health").json()["status"] == "ok")
        yield service
