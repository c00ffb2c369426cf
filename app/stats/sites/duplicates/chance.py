"""How likely each reading is if the subject is nobody's copy. Every doubt is settled toward likelier."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from app.stats.gaussian import student_constant
from app.stats.sites.measures.rounding import is_multiple, off_the_bounds, round_units
from app.stats.sites.table import VisitTable, correlations, ratio, row_mean
from app.stats.types import Array, Scale

FREEDOM = 6.0
LEAST_DISTANCE = 1e-3  # between values that differ, on the model's scale
STEADYING_VALUES = 3  # in a subject's own scale
STEADYING_SUBJECTS = 20  # in a site's mean
MOST_SURPRISE = 3.0  # SDs: a wild value that two subjects share may be one slip made twice
RIDGE = 0.02
SITE_HABIT = 0.7  # the share of a site's values that are multiples of the unit it rounds to
COMMON_VALUE = 0.4  # the share of readings from which a value is the endpoint's default


@dataclass(frozen=True)
class Chances:
    """(reading, endpoint) tables on the model's scales."""

    densities: Array  # given the subject's earlier readings, and the earlier endpoints of this one
    widths: Array  # of the stretch of true values that are written down as this one
    steps: Array  # (endpoint,): the usual SD within a subject


def chances(table: VisitTable, scales: tuple[Scale, ...], site_of: Array) -> Chances:
    residuals, sds = np.full((2, *table.deviations.shape), np.nan)
    later = ~table.is_baseline
    residuals[later], sds[later] = table.residuals, table.sds
    residuals[~later] = _about_their_sites(table.deviations[~later], site_of)
    sds[~later] = np.sqrt(row_mean(residuals[~later] ** 2))
    sds = np.maximum(sds, LEAST_DISTANCE)
    scores, shrinkage = np.full((2, *residuals.shape), np.nan)
    for rows in (table.is_baseline, later):
        scores[rows], shrinkage[rows] = _given_earlier_endpoints((residuals / sds)[rows])

    densities, widths = np.full((2, *residuals.shape), np.nan)
    steps = np.ones(len(scales))
    for endpoint, scale in enumerate(scales):
        if not (seen := ~np.isnan(table.encoded[:, endpoint])).any():
            continue
        subject, times, values = table.series(endpoint)
        encoded, z = table.encoded[seen, endpoint], scores[seen, endpoint]
        squares = np.minimum(z**2, 9)
        usual = _variance_at_site(squares, 2 * site_of[subject] + (times > 0))
        own = table.total(np.where(times > 0, squares, np.nan), subject)[subject] + STEADYING_VALUES * usual
        own /= table.total((times > 0) & ~np.isnan(z), subject)[subject] + STEADYING_VALUES
        own = np.sqrt(np.where(times > 0, own, usual))
        width = _widths(values, encoded, scale, site_of[subject])
        distance = np.minimum(np.abs(z / own), MOST_SURPRISE)
        density = np.exp(student_constant(FREEDOM)) * (1 + distance**2 / FREEDOM) ** (-(FREEDOM + 1) / 2)
        density /= own * (sds * shrinkage)[seen, endpoint]
        least = _chance_of_a_tie(table, subject, values, scale)
        # A value that the model cannot predict is no evidence of a copy.
        densities[seen, endpoint] = np.clip(np.nan_to_num(density * width, nan=1), least, 1) / width
        widths[seen, endpoint] = width
        steps[endpoint] = _step(table.deviations[seen, endpoint], subject)
    return Chances(densities, widths, steps)


def _about_their_sites(baselines: Array, site_of: Array) -> Array:
    """Subjects of one site are alike for honest reasons."""
    sums, counts = np.zeros((2, site_of.max() + 1, baselines.shape[1]))
    np.add.at(sums, site_of, np.nan_to_num(baselines))
    np.add.at(counts, site_of, ~np.isnan(baselines))
    return baselines - (sums / (counts + STEADYING_SUBJECTS))[site_of]


def _variance_at_site(squares: Array, group: Array) -> Array:
    """For each reading. Where a site's patients are much alike, their values meet more often."""
    sums, counts = (np.bincount(group, each) for each in (np.nan_to_num(squares), ~np.isnan(squares)))
    return np.minimum((sums + STEADYING_SUBJECTS) / (counts + STEADYING_SUBJECTS), 1)[group]


def _given_earlier_endpoints(scores: Array) -> tuple[Array, Array]:
    """Scores and the factors on their SDs, so that a total does not match all over again after its parts."""
    values, vectors = np.linalg.eigh(correlations(np.clip(scores, -4, 4)))
    related = (vectors * np.maximum(values, RIDGE)) @ vectors.T
    given, shrinkage = np.full((2, *scores.shape), np.nan)
    patterns: dict[bytes, list[int]] = {}
    for row, seen in enumerate(~np.isnan(scores)):
        patterns.setdefault(seen.tobytes(), []).append(row)
    for pattern, rows in patterns.items():
        if (seen := np.frombuffer(pattern, dtype=bool)).any():
            factor, cells = np.linalg.cholesky(related[np.ix_(seen, seen)]), np.ix_(np.array(rows), seen)
            given[cells] = linalg.solve_triangular(factor, scores[cells].T, lower=True).T
            shrinkage[cells] = factor.diagonal()
    return given, shrinkage


def _widths(values: Array, encoded: Array, scale: Scale, site_of: Array) -> Array:
    """The scale's step, or more for a value that is a favourite, or at a site that rounds."""
    distinct, first, which, counts = np.unique(values, True, True, True)
    if len(distinct) < 2:
        return np.ones(len(values))
    slopes = np.gradient(encoded[first], distinct)[which]
    units = np.full(len(values), scale.step)
    for unit in sorted(round_units(distinct, scale)):
        shares = ratio(np.bincount(site_of, is_multiple(values, unit)), np.bincount(site_of))
        units[shares[site_of] >= SITE_HABIT] = unit
    bins = np.rint(np.clip(encoded - np.median(encoded), -6, 6) * 20).astype(int) + 120
    nearby = ndimage.gaussian_filter1d(np.bincount(bins, minlength=241) * 20.0, 6)[bins]
    return np.maximum(np.maximum(units * slopes, (counts[which] - 1) / nearby), LEAST_DISTANCE)


def _chance_of_a_tie(table: VisitTable, subject: Array, values: Array, scale: Scale) -> Array:
    """The least probability of each value: one that stays as it was, or is a default, is no coincidence."""
    later = np.append(False, subject[1:] == subject[:-1])
    stays = later & (values == np.roll(values, 1))
    own = ratio(table.total(stays, subject), table.total(later, subject))[subject]
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    default = ~off_the_bounds(values, scale) | (counts[which] > COMMON_VALUE * len(values))
    return np.where(default, 1.0, np.where(stays, own, 1e-12))


def _step(deviations: Array, subject: Array) -> float:
    """With baselines alone it is unknown, and taken to be small enough for only close copies to match."""
    changes = np.abs(np.diff(deviations))[subject[1:] == subject[:-1]]
    usual = np.mean(np.minimum(changes, np.quantile(changes, 0.95))) if len(changes) else 0.2
    return max(float(usual), LEAST_DISTANCE)
