"""The model of entry errors: how often they happen, and what values they leave behind."""

import math

import numpy as np

from app.stats.types import Array

ERROR_RATE = 0.02  # of visits
WHOLE_VISIT_SHARE = 0.2  # another subject's form; the other errors touch one endpoint
WIDE_SCALE = 2.0  # of the population's SD
NEAR_MISS_SCALE = 2.5  # of the typical distance from the pooled regression
VISIT_FREEDOM = 5


class WrongValues:
    """Densities of wrong values for some endpoints, at standardised dimension-by-point tables."""

    def __init__(self, population_cov: Array) -> None:
        size = len(population_cov)
        self.sd = np.sqrt(population_cov.diagonal())[:, None].astype(np.float32)
        self._precision = np.linalg.inv(population_cov * VISIT_FREEDOM).astype(np.float32)
        self._power = (VISIT_FREEDOM + size) / 2
        volume = math.sqrt(np.linalg.det(population_cov * VISIT_FREEDOM * math.pi))
        self._constant = math.gamma(self._power) / math.gamma(VISIT_FREEDOM / 2) / volume

    def one_value(self, z: Array, expected: Array) -> Array:
        """A stray value, or one that misses the subject's own by more than chance would."""
        offsets = z - expected
        return (2 * stray_density(z, self.sd) + _student_3(offsets * offsets, NEAR_MISS_SCALE)) / 3

    def whole_visit(self, z: Array) -> Array:
        """Another subject's visit: multivariate t."""
        return self._constant * (1 + ((self._precision @ z) * z).sum(axis=0)) ** -self._power


def stray_density(z: Array, sd: Array | float) -> Array:
    """A wrong value that is like other subjects' values, or else far wilder."""
    squares = z * z
    return 0.5 * (_student_3(squares, sd) + _student_3(squares, WIDE_SCALE * sd))


def error_probability(likelihood_ratio: float) -> float:
    """Held just under 1, so that gross errors still rank among themselves."""
    log_odds = math.log(min(max(likelihood_ratio, 1e-12), 1e200) * ERROR_RATE / (1 - ERROR_RATE))
    return 1 / (1 + math.exp(-min(log_odds, 10 + math.log1p(max(log_odds - 10, 0)))))


def _student_3(squares: Array, scale: Array | float) -> Array:
    base = squares + 3 * scale**2
    return 6 * math.sqrt(3) / math.pi * scale**3 / (base * base)
