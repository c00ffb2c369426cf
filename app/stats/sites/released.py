"""Names from release 0.1.0 that programs may still import. The site tests no longer use them."""

import numpy as np
from scipy import special, stats

from app.stats.sites.comparison import MIN_OTHER_SUBJECTS, MIN_SUBJECTS
from app.stats.sites.table import ratio
from app.stats.types import Array

MIN_SITES_TO_ESTIMATE_SPREAD = 3
ORDINARY_SHARE = 0.8  # of the sites, from which their spread is estimated
ORDINARY_MEAN_SQUARE = 0.438  # theirs, as a share of the variance
ESTIMATE_EFFICIENCY = 0.5
VISITS_FOR_A_CURVE = 6
MIN_COUPLING = 0.2
MIN_COUPLED_VISITS = 30
MIN_STRATUM = 60
MAX_STRATA = 8

_SPREADS = np.linspace(0, 2, 201)
_TILTS = np.concatenate([-np.geomspace(8, 1e-3, 70), [0], np.geomspace(1e-3, 8, 70)])


def compare_sites(scores: Array, site_of: Array, sites: int, allowance: float) -> Array:
    """Rows: each site's p-value for being high, and for being low. NaN where it cannot be compared.

    `allowance` is the least SD between honest sites' true means, in SDs between subjects.
    """
    tails = np.full((2, sites), np.nan)
    measured = ~np.isnan(scores)
    scores, site_of = scores[measured], site_of[measured]
    counts = np.bincount(site_of, minlength=sites)
    testable = (counts >= MIN_SUBJECTS) & (len(scores) - counts >= MIN_OTHER_SUBJECTS)
    if not testable.any():
        return tails
    if scores.std() < 1e-9:
        tails[:, testable] = 1.0
        return tails

    scores = (scores - scores.mean()) / scores.std()
    means = ratio(np.bincount(site_of, scores, sites), counts)[testable]
    own, others = counts[testable], len(scores) - counts[testable]
    gaps = means * len(scores) / others  # from the others' mean, since the overall mean is zero
    size = own * others / len(scores)
    # The others' mean carries their own site effects, which matters when they are few.
    site_effects = 1 + (np.sum(counts**2) - own**2) / others**2
    spread = max(allowance, _spread_between_sites(means, own))
    deviates = _saddlepoint_deviates(scores, gaps, size, site_effects * spread**2)

    # Satterthwaite's degrees of freedom, for the part of the variance that had to be estimated.
    estimated = (spread**2 - allowance**2) / (spread**2 + 1 / size)
    freedom = ESTIMATE_EFFICIENCY * len(means) / np.maximum(estimated, 1e-3) ** 2
    tails[:, testable] = special.stdtr(freedom, [-deviates, deviates])
    return tails


def _spread_between_sites(means: Array, counts: Array) -> float:
    """The smallest SD of true site means under which the ordinary sites scatter no more than expected."""
    if len(means) < MIN_SITES_TO_ESTIMATE_SPREAD:
        return 0.0
    squares = (means - np.median(means)) ** 2 / (1 / counts + _SPREADS[:-1, None] ** 2)
    ordinary = np.sort(squares, axis=1)[:, : int(ORDINARY_SHARE * len(means))]
    return float(_SPREADS[np.sum(ordinary.mean(axis=1) > ORDINARY_MEAN_SQUARE)])


def _saddlepoint_deviates(scores: Array, gaps: Array, size: Array, site_variance: Array) -> Array:
    """Normal deviates of gaps that are a mean of `size` random scores plus a normal site effect.

    Rare events leave most subjects tied, and a plain z test would make far too much of two or three others.
    """
    distinct, ties = np.unique(np.round(scores, 2), return_counts=True)
    shares = ties / len(scores)
    cumulant = np.log(np.exp(np.outer(_TILTS, distinct - distinct @ shares)) @ shares)[:, None]
    slopes = np.outer(_TILTS, size)
    rate = np.max(slopes * gaps - size * cumulant - site_variance * slopes**2 / 2, axis=0)
    return np.sign(gaps) * np.sqrt(2 * np.maximum(rate, 0))


def strata(key: Array) -> Array:
    """Group neighbouring keys into a few strata that are large enough to rank within."""
    smallest = max(MIN_STRATUM, len(key) // MAX_STRATA)
    starts, filled, left = [], 0, len(key)
    for value, count in zip(*np.unique(key, return_counts=True), strict=True):
        if filled >= smallest and left >= MIN_STRATUM:
            starts.append(value)
            filled = 0
        filled, left = filled + count, left - count
    return np.searchsorted(starts, key, side="right")


def normal_scores(values: Array, stratum: Array) -> Array:
    """Centred normal scores of the ranks within each stratum. Ties share a score and NaN stays NaN."""
    scores = np.full(len(values), np.nan)
    present = ~np.isnan(values)
    for label in np.unique(stratum[present]):
        members = present & (stratum == label)
        # Without the rounding, floating-point error would put true ties in some order.
        ranks = stats.rankdata(np.round(values[members], 9))
        raw = special.ndtri((ranks - 0.5) / len(ranks))
        scores[members] = raw - raw.mean()
    return scores
