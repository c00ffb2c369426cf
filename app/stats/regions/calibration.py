"""Mapping raw tail probabilities to the rates that they had for subjects whom the fit did not see."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from app.stats.types import Array

KNOTS = np.array([0.004, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7])
MODEL_DOUBT = 0.5  # prior SD, in log odds, of the model's own miscalibration
STRATUM_DOUBT = 0.25  # the same, of first or later visits against all
REFIT_DOUBT = 0.12  # the same, of a warm refit against the version before
MAX_SHRINKAGE = 3.0  # a rare binary event cannot fill an alert rate, and must not be made to


@dataclass(frozen=True)
class Calibration:
    """Piecewise linear in log odds, parallel to the identity beyond its knots."""

    raw: Array  # (2, knot): for first visits, and for later ones
    calibrated: Array

    def __call__(self, tail: float, first_visit: bool) -> float:
        stratum = 0 if first_visit else 1
        return max(float(_through(tail, self.raw[stratum], self.calibrated[stratum])), tail / MAX_SHRINKAGE)


def fit_calibration(tails: Array, first_visit: Array, earlier: Calibration | None = None) -> Calibration:
    """`earlier` is the map of a nearly identical fit, which these tails then only adjust."""
    if earlier is None:
        identity = special.logit(KNOTS)
        priors, doubt = [_shrunken_knots(tails, identity, identity, MODEL_DOUBT)] * 2, STRATUM_DOUBT
    else:
        priors, doubt = list(zip(earlier.raw, earlier.calibrated, strict=True)), REFIT_DOUBT
    samples = (tails[first_visit], tails[~first_visit])
    strata = [_shrunken_knots(sample, *prior, doubt) for sample, prior in zip(samples, priors, strict=True)]
    return Calibration(*np.array(strata).swapaxes(0, 1))


def _shrunken_knots(tails: Array, raw: Array, calibrated: Array, doubt: float) -> tuple[Array, Array]:
    """The tails' distribution function, drawn toward an earlier map where few of them bear on it."""
    if not len(tails):
        return raw, calibrated
    at = np.quantile(tails, KNOTS, method="weibull").clip(1e-9, 1 - 1e-9)
    # Counting ties in full errs toward fewer alerts.
    seen = np.maximum(
        KNOTS, np.searchsorted(np.sort(tails), at * (1 + 1e-3)) / (len(tails) + 1) - 1 / len(tails)
    )
    expected, noise = special.logit(KNOTS), 1 / (len(tails) * KNOTS * (1 - KNOTS))
    earlier = expected + np.interp(expected, calibrated, raw - calibrated)
    # Tails far smaller than chance allows show that the doubt was too little.
    excess = np.maximum(earlier - special.logit(at), 0) ** 2 - 6 * noise
    trust = 1 / (1 + noise / np.maximum(doubt**2, excess))
    rising = 1e-6 * np.arange(len(KNOTS))
    knots = trust * special.logit(at) + (1 - trust) * earlier
    values = trust * special.logit(seen) + (1 - trust) * expected
    return np.maximum.accumulate(knots) + rising, np.maximum.accumulate(values) + rising


def _through(tail: float, raw: Array, calibrated: Array) -> Array:
    log_odds = special.logit(tail)
    return special.expit(log_odds + np.interp(log_odds, raw, calibrated - raw))
