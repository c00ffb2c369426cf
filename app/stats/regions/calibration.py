"""Mapping raw tail probabilities to the rates that they had for subjects whom the fit did not see."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.stats.types import Array

KNOTS = np.array([0.004, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7])
# Priors, on the shift in log odds at the 5% rate.
MODEL_DOUBT = 0.3  # its SD
YOUNG_SHIFT = 1.2  # a fit to no visits overlooks its own uncertainty, and alerts too often
YOUNG_DOUBT = 0.4
YOUNG_VISITS = 15  # at which those two have halved
STRATUM_DOUBT = 0.15  # of first or later visits against all
REFIT_DOUBT = 0.085  # of a warm refit against the version before
FAR_OFF = (0.05, 5.0)  # the chance that these doubts are far too little, and by what factor
MAX_SHRINKAGE = 3.0  # a rare binary event cannot fill an alert rate, and must not be made to

_LOG_ODDS = special.logit(KNOTS)
# A wrong width shifts the far tail most, and a wrong shape bends the shift a little.
_REACH = (_LOG_ODDS[-1] + 1 - _LOG_ODDS) / (_LOG_ODDS[-1] + 1 - special.logit(0.05))
_BENDS = np.exp(-np.abs(_LOG_ODDS[:, None] - _LOG_ODDS) / 2.5) * np.sqrt(np.outer(_REACH, _REACH))
_SHIFT_COV = 0.8 * np.outer(_REACH, _REACH) + 0.2 * _BENDS
_QUANTILE_COV = 1 / (np.maximum.outer(KNOTS, KNOTS) * (1 - np.minimum.outer(KNOTS, KNOTS)))  # of one visit


@dataclass(frozen=True)
class Calibration:
    """Piecewise linear in log odds, parallel to the identity beyond its knots."""

    raw: Array  # (2, knot): for first visits, and for later ones
    calibrated: Array

    def __call__(self, tail: float, first_visit: bool) -> float:
        stratum = 0 if first_visit else 1
        return max(float(_through(tail, self.raw[stratum], self.calibrated[stratum])), tail / MAX_SHRINKAGE)


def fit_calibration(tails: Array, first_visit: Array, earlier: Calibration | None = None) -> Calibration:
    """`earlier` is the map of a nearly identical fit, which these tails then only adjust.

    The shifts at the knots are a Gaussian process, so the well-counted rates steady the rare ones.
    """
    if earlier is None:
        youth = 1 / (1 + len(tails) / YOUNG_VISITS)
        expected = np.tile(YOUNG_SHIFT * youth * _REACH, 2)
        strata = MODEL_DOUBT**2 + youth * YOUNG_DOUBT**2 + STRATUM_DOUBT**2 * np.eye(2)
    else:
        maps = zip(earlier.raw, earlier.calibrated, strict=True)
        expected = np.concatenate([np.interp(_LOG_ODDS, rates, rates - raw) for raw, rates in maps])
        strata = REFIT_DOUBT**2 * (1 + np.eye(2))
    samples = tails[first_visit], tails[~first_visit]
    rates, seen = np.concatenate([_shifts_seen(sample) for sample in samples], axis=1)
    noise = np.kron(np.diag([1 / max(len(sample), 1) for sample in samples]), _QUANTILE_COV)
    shifts = expected + _smoothed(seen - expected, np.kron(strata, _SHIFT_COV), noise)
    knots = np.maximum.accumulate(np.reshape([rates - shifts, rates], (2, 2, -1)), axis=2)
    raw, calibrated = knots + 1e-6 * np.arange(len(KNOTS))
    return Calibration(raw, calibrated)


def _shifts_seen(tails: Array) -> Array:
    """In log odds: each knot's rate, and how far under it the tails' quantile lies. NaN if too few."""
    ranks = KNOTS * (len(tails) + 1)
    if not (counted := (ranks >= 1) & (ranks <= len(tails))).any():
        return np.array([_LOG_ODDS, np.full(len(KNOTS), np.nan)])
    at = np.quantile(tails, KNOTS, method="weibull").clip(1e-9, 1 - 1e-9)
    # Counting ties in full errs toward fewer alerts.
    reached = np.searchsorted(np.sort(tails), at * (1 + 1e-3)) / (len(tails) + 1) - 1 / len(tails)
    rates = np.where(counted, special.logit(np.maximum(KNOTS, reached)), _LOG_ODDS)
    bias = 0.5 / ranks  # of the logarithm of an order statistic
    return np.array([rates, np.where(counted, rates - special.logit(at) - bias, np.nan)])


def _smoothed(seen: Array, prior: Array, noise: Array) -> Array:
    """The posterior mean, averaged over the usual prior and a far wider one."""
    known, (chance, factor) = ~np.isnan(seen), FAR_OFF
    means, log_weights = [], []
    for weight, cov in ((1 - chance, prior), (chance, factor**2 * prior)):
        total = (cov + noise)[known][:, known]
        pull = np.linalg.solve(total, seen[known])
        means.append(cov[:, known] @ pull)
        log_weights.append(math.log(weight) - 0.5 * (seen[known] @ pull + np.linalg.slogdet(total)[1]))
    return special.softmax(log_weights) @ np.array(means)


def _through(tail: float, raw: Array, calibrated: Array) -> Array:
    log_odds = special.logit(tail)
    return special.expit(log_odds + np.interp(log_odds, raw, calibrated - raw))
