"""Entry errors for a real study, whose visits need not hold the same endpoints."""

from collections.abc import Sequence

import numpy as np

from app.stats.simulation.planting import ERROR_KINDS, ErrorKind, ErrorMaker
from app.stats.types import Array, Course, Scale


class Mistakes(ErrorMaker):
    """Borrows only values that were recorded: among many endpoints, hardly a visit has them all."""

    @classmethod
    def in_baselines(cls, scales: Sequence[Scale], courses: Sequence[Course], seed: int) -> "Mistakes":
        """Sized by and borrowed from baselines, which may hold endpoints that no follow-up has."""
        baselines = np.array([course.baseline for course in courses])
        return cls(scales, [Course(baselines[0], np.ones(len(baselines)), baselines)], seed)

    def of_each_kind(self, values: Array) -> dict[str, Array]:
        made = {kind: self.corrupt(values, kind) for kind in ERROR_KINDS}
        return {kind: wrong for kind, wrong in made.items() if wrong is not None}

    def _wrong_values(self, values: Array, cells: Array, kind: ErrorKind) -> Array:
        if kind not in ("wrong_subject", "wrong_value"):
            return super()._wrong_values(values, cells, kind)
        offered = self._pool[:, cells]
        donors = np.flatnonzero(np.isfinite(offered).mean(axis=1) > 0.5)
        if not len(donors):
            return values[cells]
        borrowed = offered[self._rng.choice(donors)]
        return np.where(np.isnan(borrowed), values[cells], borrowed)
