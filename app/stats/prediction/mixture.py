"""A predictive distribution: a mixture of multivariate normals on the standardised scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from app.stats.gaussian import LOG_2PI, eliminate, log_sum_exp
from app.stats.types import Array

NEGLIGIBLE_WEIGHT = 1e-12
_QUANTILE_GRID = np.sinh(np.linspace(-3.4, 3.4, 25))  # out to 15 SDs
_REFINEMENT = np.linspace(0, 1, 4)


@dataclass(frozen=True)
class Mixture:
    weights: Array  # (component,)
    means: Array  # (dimension, component)
    covs: Array  # (dimension, dimension, component)
    source: Callable[[], "Mixture"] | None = None  # makes the mixture that this one was merged from

    @staticmethod
    def blend(parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        if len(parts) == 1:
            return parts[0][1]
        return Mixture(
            np.concatenate([share * part.weights for share, part in parts]),
            np.concatenate([part.means for _, part in parts], axis=-1),
            np.concatenate([part.covs for _, part in parts], axis=-1),
            lambda: Mixture.blend([(share, part.unmerged()) for share, part in parts]),
        )

    def merge(self, members: Array) -> "Mixture":
        """A normal for each group, with the group's mean and covariance. `members` is component by group."""
        size = len(self.means)
        weights = self.weights @ members
        kept = weights > NEGLIGIBLE_WEIGHT
        squares = (self.covs + self.means[:, None] * self.means).reshape(size * size, -1)
        moments = ((np.vstack([self.means, squares]) * self.weights) @ members)[:, kept] / weights[kept]
        means = moments[:size]
        covs = moments[size:].reshape(size, size, -1) - means[:, None] * means
        return Mixture(weights[kept], means, covs, self._without_empty_components)

    def marginal(self, dimensions: Array) -> "Mixture":
        if len(dimensions) == len(self.means):
            return self
        covs = self.covs[dimensions][:, dimensions]
        return Mixture(
            self.weights, self.means[dimensions], covs, lambda: self.unmerged().marginal(dimensions)
        )

    def stretched(self, factors: Array) -> "Mixture":
        """Each component wider by a factor for each dimension."""
        return Mixture(self.weights, self.means, self.covs * np.outer(factors, factors)[..., None])

    def unmerged(self) -> "Mixture":
        return self.source() if self.source else self

    def _without_empty_components(self) -> "Mixture":
        kept = self.weights > NEGLIGIBLE_WEIGHT
        return Mixture(self.weights[kept], self.means[:, kept], self.covs[..., kept])

    @cached_property
    def mean(self) -> Array:
        return self.means @ self.weights

    @cached_property
    def cov(self) -> Array:
        offsets = self.means - self.mean[:, None]
        return self.covs @ self.weights + (offsets * self.weights) @ offsets.T

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    @cached_property
    def component_sds(self) -> Array:
        return np.sqrt(self.covs.diagonal().T)

    def cdf(self, points: Array) -> Array:
        """Each dimension's own distribution function, at a dimension-by-point table."""
        scores = (points[:, :, None] - self.means[:, None]) / self.component_sds[:, None]
        return special.ndtr(scores) @ self.weights

    def quantiles(self, probabilities: Array) -> Array:
        """(dimension, probability). Interpolates normal scores, which is exact for a single normal."""
        wanted = special.ndtri(probabilities)
        grid = self.mean[:, None] + self.sd[:, None] * _QUANTILE_GRID
        above = (self.cdf(grid)[:, None] < probabilities[:, None]).sum(axis=-1)
        above = np.minimum(np.maximum(above, 1), len(_QUANTILE_GRID) - 1)
        steps = (
            _QUANTILE_GRID[above - 1, None] * (1 - _REFINEMENT) + _QUANTILE_GRID[above, None] * _REFINEMENT
        )
        fine = self.mean[:, None] + self.sd[:, None] * np.sort(steps.reshape(len(grid), -1))
        scores = special.ndtri(np.minimum(np.maximum(self.cdf(fine), 1e-300), 1 - 1e-16))
        return np.array(
            [np.interp(wanted, score, points) for score, points in zip(scores, fine, strict=True)]
        )

    def log_density(self, point: Array) -> float:
        size = len(point)
        bordered = np.zeros((size + 1, size + 1, len(self.weights)))
        bordered[:size, :size] = self.covs
        bordered[:size, size] = point[:, None] - self.means
        rest, log_det = eliminate(bordered, size)
        log_weights = np.log(np.maximum(self.weights, 1e-300))
        return float(log_sum_exp(log_weights + 0.5 * (rest[0, 0] - log_det - size * LOG_2PI)))
