"""The one place where the service's parts are wired together."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from app.settings import Settings
from app.store.cache.broker import Broker
from app.store.cache.draws import DrawCache
from app.store.engine.database import Database


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    broker: Broker | None  # None in the embedded deployment
    draws: DrawCache


@contextmanager
def open_context(settings: Settings) -> Iterator[Context]:
    """Connections are made on first use. `app.services.startup.prepare` readies a new database."""
    database = Database(settings.database_url, settings.data_dir)
    broker = Broker(settings.redis_url) if settings.redis_url else None
    try:
        yield Context(
            settings, database, broker, DrawCache(database, broker, settings.cache_megabytes * 2**20)
        )
    finally:
        database.close()
        if broker:
            broker.close()
