"""The model of entry errors: how often they happen, and what values they leave behind."""

import math

import numpy as np
from scipy import special

from app.stats.types import Array

ERROR_RATE = 0.02  # of visits
WHOLE_VISIT_SHARE = 0.2  # another subject's form; the other errors touch one endpoint
WIDE_SCALE = 2.0  # of the population's SD
NEAR_MISS_SCALE = 2.5  # of the typical distance from the pooled regression
VISIT_FREEDOM = 5


def stray_density(z: Array, sd: Array) -> Array:
    """A wrong value that is like other subjects' values, or else far wilder."""
    return 0.5 * (_student_3(z / sd) / sd + _student_3(z / (WIDE_SCALE * sd)) / (WIDE_SCALE * sd))


def wrong_value_density(z: Array, sd: Array, expected: Array) -> Array:
    """A stray value, or one that misses the subject's own by more than chance would."""
    near_miss = _student_3((z - expected) / NEAR_MISS_SCALE) / NEAR_MISS_SCALE
    return (2 * stray_density(z, sd) + near_miss) / 3


def wrong_visit_density(z: Array, cov: Array) -> Array:
    """A whole visit from another subject: multivariate t, at a dimension-by-point table."""
    size, power = len(cov), (VISIT_FREEDOM + len(cov)) / 2
    constant = math.gamma(power) / math.gamma(VISIT_FREEDOM / 2) / (VISIT_FREEDOM * math.pi) ** (size / 2)
    distance = ((np.linalg.inv(cov).astype(z.dtype) @ z) * z).sum(axis=0)
    return constant / math.sqrt(np.linalg.det(cov)) * (1 + distance / VISIT_FREEDOM) ** -power


def error_probability(likelihood_ratio: float) -> float:
    """Held just under 1, so that gross errors still rank among themselves."""
    log_odds = math.log(max(likelihood_ratio, 1e-12) * ERROR_RATE / (1 - ERROR_RATE))
    return float(special.expit(min(log_odds, 10 + math.log1p(max(log_odds - 10, 0)))))


def _student_3(x: Array) -> Array:
    base = 3 + x * x
    return 6 * math.sqrt(3) / math.pi / (base * base)
