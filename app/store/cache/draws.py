"""The cache of decoded models: memory, then Redis, then the database."""

import logging
import threading
from collections import OrderedDict

from app.stats.model.fitted import CorruptModel, Model
from app.store import versions
from app.store.cache.broker import Broker
from app.store.engine.database import Database

logger = logging.getLogger(__name__)


class DrawCache:
    """Keyed by the digest of the draws, so an entry can be missing or corrupt but never out of date."""

    def __init__(self, database: Database, broker: Broker | None, max_bytes: int) -> None:
        self._database, self._broker, self._max_bytes = database, broker, max_bytes
        self._models: OrderedDict[str, Model] = OrderedDict()
        self._guard = threading.Lock()
        self._loading = threading.Lock()

    @property
    def nbytes(self) -> int:
        with self._guard:
            return sum(model.nbytes for model in self._models.values())

    def get(self, study_id: int, digest: str) -> Model:
        """Raises CorruptModel if even the database's copy is damaged."""
        if model := self._recall(digest):
            return model
        # Just after a publish every request misses at once; one of them loads for all.
        with self._loading:
            if model := self._recall(digest):
                return model
            model = Model.from_bytes(self._fetch(study_id, digest))
            self._remember(digest, model)
            return model

    def _recall(self, digest: str) -> Model | None:
        with self._guard:
            if digest in self._models:
                self._models.move_to_end(digest)
            return self._models.get(digest)

    def _remember(self, digest: str, model: Model) -> None:
        with self._guard:
            self._models[digest] = model
        while self.nbytes > self._max_bytes and len(self._models) > 1:
            with self._guard:
                self._models.popitem(last=False)

    def _fetch(self, study_id: int, digest: str) -> bytes:
        if self._broker and (cached := self._broker.get_draws(digest)) is not None:
            if versions.digest_of(cached) == digest:
                return cached
            logger.warning("Draws in Redis are corrupt; reloading them", extra={"fields": {"digest": digest}})
        with self._database.read() as connection:
            draws = versions.draws(connection, study_id, digest)
        if versions.digest_of(draws) != digest:
            raise CorruptModel("the stored draws do not match their digest")
        if self._broker:
            self._broker.put_draws(digest, draws)
        return draws
