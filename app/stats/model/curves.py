"""Second-degree fractional polynomials in time."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from app.stats.types import FRACTIONAL_POWERS, Array

Powers = tuple[float, float]
MIN_DEVIANCE_GAIN = 6.0  # chi-squared on two degrees of freedom at 5%, for the two powers chosen


@dataclass(frozen=True)
class TimeBasis:
    """A constant and two curves, orthonormal over the training visits and held flat outside them."""

    powers: Powers
    earliest: float
    latest: float
    unit: float  # of time
    rotation: Array

    def __call__(self, times: Array) -> Array:
        held = np.minimum(np.maximum(times, self.earliest), self.latest)
        return _terms(held / self.unit, self.powers) @ self.rotation


def fit_basis(times: Array, powers: Powers, earliest: float, latest: float) -> TimeBasis:
    terms = _terms(np.clip(times, earliest, latest) / latest, powers)
    # With fewer than three distinct times a curve is not identified; the ridge then keeps it small.
    ridge = 1e-4 * terms.var(axis=0) + np.array([0, 1e-8, 1e-8])
    factor = np.linalg.cholesky(terms.T @ terms / len(times) + np.diag(ridge))
    return TimeBasis(powers, earliest, latest, latest, np.linalg.inv(factor).T)


def choose_powers(times: Array, values: Array, subjects: Array, default: Powers) -> Powers:
    """The powers that best fit the changes within subjects, if they clearly beat the default."""

    def deviance(powers: Powers) -> float:
        terms, total = _terms(times / times.max(), powers)[:, 1:], 0.0
        for column in values.T:
            seen = ~np.isnan(column)
            table, owners = np.column_stack([column, terms])[seen], subjects[seen]
            counts = np.bincount(owners)
            table -= np.column_stack([np.bincount(owners, x)[owners] for x in table.T]) / counts[owners, None]
            residuals = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
            total += (len(owners) - np.count_nonzero(counts)) * np.log(residuals @ residuals + 1e-12)
        return total

    best = min(combinations_with_replacement(FRACTIONAL_POWERS, 2), key=deviance)
    return best if deviance(default) - deviance(best) > MIN_DEVIANCE_GAIN else default


def _terms(times: Array, powers: Powers) -> Array:
    terms = np.ones((len(times), 3))
    for column, power in enumerate(powers, start=1):
        terms[:, column] = times**power if power else np.log(times)
    if powers[0] == powers[1]:
        terms[:, 2] *= np.log(times)
    return terms
