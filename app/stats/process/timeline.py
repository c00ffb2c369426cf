"""One subject's values laid against the process."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.stats.process.covariance import Process
from app.stats.types import Array, Course

NO_TIMES = np.zeros(0)


@dataclass(frozen=True)
class Allowance:
    """One reading of a history, as (row, endpoint) tables of what is not taken at face value."""

    kept: Array  # False where a value is missing or set aside
    passing: Array  # variance added to that value alone
    lasting: Array  # variance of a step that starts there

    def without(self, rows: int | Array) -> Self:
        kept = self.kept.copy()
        kept[rows] = False
        return replace(self, kept=kept)


class Timeline:
    """Row 0 is the baseline. The visits follow, and then any `times` that are to be predicted."""

    def __init__(
        self, process: Process, subject: Course, times: Array = NO_TIMES, width: float = 1.0
    ) -> None:
        """`width` stretches the process about its mean."""
        self.process = process
        known, values = subject.with_baseline()
        self.times = np.concatenate([known, times])
        self.ahead = np.arange(len(known), len(self.times))
        self.values = np.full((len(self.times), values.shape[1]), np.nan)
        self.values[: len(known)] = values
        self.seen = ~np.isnan(self.values)
        self.trusted = np.zeros_like(self.seen)
        if subject.trusted is not None:
            self.trusted[: len(known)] = subject.trusted
        self.mean, self.cov = process.at(self.times)
        self.cov *= width**2
        self.residuals = np.where(self.seen, self.values - self.mean, 0.0)
        self.population_sd = np.sqrt(process.from_blocks(self.cov.diagonal(axis1=1, axis2=2)))
        self.since = (self.times[:, None] >= self.times).astype(float)  # (row, row where a step starts)
        self._filled = process.filled(len(self.times))
        self._inverted: tuple[Allowance, Array, Array] | None = None

    def face_value(self) -> Allowance:
        return Allowance(self.seen, np.zeros(self.seen.shape), np.zeros(self.seen.shape))

    def cells(self, rows: Array) -> Array:
        """Where those rows lie in each block."""
        return (rows[:, None] * self.process.size + np.arange(self.process.size)).ravel()

    def kept_cells(self, allowance: Allowance) -> Array:
        return self.process.to_blocks(allowance.kept) & self._filled

    def invert(self, allowance: Allowance) -> tuple[Array, Array]:
        """The blocks' covariance under an allowance, and the precision of the values kept, zero elsewhere."""
        if self._inverted is None or self._inverted[0] is not allowance:
            cov, kept = self._allowing(allowance), self.kept_cells(allowance)
            pairs = kept[:, :, None] & kept[:, None]
            precision = np.linalg.inv(np.where(pairs, cov, np.eye(kept.shape[1]))) * pairs
            self._inverted = allowance, cov, precision
        return self._inverted[1:]

    def given_baseline(self, allowance: Allowance) -> Array:
        """The (row, endpoint) mean given the baselines that are kept, and nothing later."""
        size, cov = self.process.size, self.invert(allowance)[0]
        kept = self.kept_cells(allowance)[:, :size]
        own = np.where(kept[:, :, None] & kept[:, None], cov[:, :size, :size], np.eye(size))
        pull = np.linalg.solve(own, (self.process.to_blocks(self.residuals[:1]) * kept)[..., None])
        return self.mean + self.process.from_blocks((cov[:, :, :size] @ pull)[..., 0])

    def population_cov(self, row: int) -> Array:
        cells = slice(row * self.process.size, (row + 1) * self.process.size)
        return self.process.joined(self.cov[:, cells, cells], tied=False)

    def _allowing(self, allowance: Allowance) -> Array:
        if not (allowance.passing.any() or allowance.lasting.any()):
            return self.cov
        cov, rows = self.cov.copy(), len(self.times)
        added = (self.since * allowance.lasting.T[:, None]) @ self.since.T
        np.einsum("ktt->kt", added)[:] += allowance.passing.T
        own_endpoint = np.einsum("btisi->bits", cov.reshape(len(cov), rows, self.process.size, rows, -1))
        own_endpoint += added[self.process.slots]
        return cov
