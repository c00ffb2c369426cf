"""Each value's own width and tails.

A subject's class is one label, so it cannot say that one of thirty laboratory values is restless in them.
A small regression on signs from the subject's own course does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import minimize

from app.stats.entry_errors.diagnosis import Diagnosis
from app.stats.gaussian import log_sum_exp, student_constant, student_scales, to_front
from app.stats.prediction.mixture import Mixture
from app.stats.types import Array

SIGNS = 6
# Prior SDs of the width's and each sign's effect on the log width, of the tails, and of their asymmetry.
SHARED_DOUBTS = np.array([0.25, 0.1, 0.1, 0.1, 0.1, 0.1, 0.6, 0.0])
OWN_DOUBTS = np.array([0.1, 0.04, 0.04, 0.04, 0.04, 0.04, 0.6, 0.5])  # of one endpoint's departure
LEAST_FREEDOM = 4.0  # tails must fall faster than those of wrong values, or going further could excuse one
PRIOR_FREEDOM = 14.0
PRIOR_SCALE = 0.92  # of the Student tails, in predictive SDs
# Each value counts given the rest of its visit, and by this much alone: it may come in a form of its own.
ALONE_SHARE = 0.25
CLASS_ENDPOINTS = 4  # classes serve this many endpoints well, and the signs would only add noise
# Whole visits are quiet, restless or wild too, as when a subject is ill: their shares and widths.
MOODS = np.array([[0.2, 0.8], [0.12, 1.3], [0.015, 2.2]])
NARROW_MOODS = np.array([[0.04, 1.7]])  # beside classes that can tell the quiet from the restless
UNFORESEEN = 0.05  # the predictive mass of an end cell, under which a value there is a surprise
CHANCE_SURPRISES = 2  # as many may be entry errors, and make no rate


@dataclass(frozen=True)
class Spread:
    effects: Array  # (endpoint, sign), on the log of the width
    freedoms: Array  # (below or above, endpoint): of a value's Student tails, given the rest of its visit
    # (low or high, endpoint): how often a value is at that end of its scale whatever was predicted
    edge_rates: Array | None = None

    def applied(self, mixture: Mixture, signs: Array) -> Mixture:
        return mixture.stretched(np.exp((signs * self.effects).sum(axis=-1)).ravel())

    def of(self, seen: Array) -> tuple[Array, Array | None]:
        """The freedoms and edge rates of those endpoints."""
        return self.freedoms[:, seen], None if self.edge_rates is None else self.edge_rates[:, seen]


def with_moods(mixture: Mixture, endpoints: int) -> Mixture:
    shares, widths = (NARROW_MOODS if endpoints <= CLASS_ENDPOINTS else MOODS).T
    moods = Mixture(
        shares / shares.sum(),
        np.repeat(mixture.mean[:, None], len(shares), axis=1),
        mixture.cov[..., None] * widths**2,
    )
    return Mixture.blend([(1 - shares.sum(), mixture), (shares.sum(), moods)])


def signs(diagnosis: Diagnosis, rows: Array, expected: Array) -> Array:
    """(row, endpoint, sign): a constant; how surprising the subject's other values were, over all
    endpoints, in this one and at the nearest visit; and how high and how extreme the expected value is.
    """
    timeline, counted = diagnosis.timeline, diagnosis.shocks.compared.copy()
    counted[rows] = False
    surprise = diagnosis.shocks.surprise * counted
    overall = (6 + surprise.sum()) / (6 + counted.sum())
    gaps = np.where(counted, np.abs(timeline.times[rows, None] - timeline.times)[..., None], np.inf)
    nearest = np.where(counted.any(axis=0), surprise[gaps.argmin(axis=1), np.arange(counted.shape[1])], 1)
    level = (expected.reshape(len(rows), -1) - timeline.mean[rows]) / timeline.population_sd[rows]
    table = np.ones((*level.shape, SIGNS))
    table[..., 1] = np.log(overall)
    table[..., 2] = np.log((3 * overall + surprise.sum(axis=0)) / (3 + counted.sum(axis=0)) / overall)
    table[..., 3] = np.log(0.5 + nearest) - 0.2
    table[..., 4] = np.minimum(np.maximum(level, -2.5), 2.5)
    table[..., 5] = np.abs(table[..., 4]) - 0.65
    return table


def fit_spread(
    predictions: Sequence[Mixture], values: Array, tables: Array, informative: Array, endpoints: int
) -> Spread:
    """From unstretched predictions of visits, their values and their signs, all over every endpoint.

    Only the `informative` values count: one at the end of its scale says little of the width.
    """
    doubts = np.vstack([SHARED_DOUBTS, np.tile(OWN_DOUBTS, (endpoints, 1))])
    doubts[:, 1:SIGNS] *= endpoints > CLASS_ENDPOINTS
    position = np.zeros(doubts.size)
    if informative.any():
        most = max(len(mixture.weights) for mixture in predictions)
        shape = (2, *values.shape, most)
        log_weights, scores = np.full(shape, -np.inf), np.zeros(shape)
        for row, (mixture, z) in enumerate(zip(predictions, values, strict=True)):
            if len(seen := np.flatnonzero(~np.isnan(z))):
                own, cells = mixture.marginal(seen), (row, seen, slice(len(mixture.weights)))
                log_weights[0][cells], scores[0][cells] = _given_the_rest(own, z[seen])
                log_weights[1][cells] = np.log(own.weights / own.component_sds)
                scores[1][cells] = (z[seen, None] - own.means) / own.component_sds
        both = np.array([informative, informative])
        alone, rows, endpoint = both.nonzero()
        counts = np.where(alone, ALONE_SHARE, 1 - ALONE_SHARE)
        data = doubts, log_weights[both], scores[both], tables[rows, endpoint], endpoint, counts
        position = minimize(
            _cost, position, data, "L-BFGS-B", jac=True, options={"maxiter": 35, "ftol": 1e-7}
        ).x
    spread = _unpack(position, doubts)
    spread.effects[:, 0] += np.log(PRIOR_SCALE / student_scales(spread.freedoms))
    return spread


def fit_edge_rates(predictions: Sequence[Mixture], values: Array, inner_bounds: Array) -> Array:
    """A count of none, or a level under detection, comes more often than any tail of the other values."""
    under = np.reshape([mixture.cdf(inner_bounds.T).T for mixture in predictions], (-1, *inner_bounds.shape))
    masses = np.array([under[:, 0], np.maximum(1 - under[:, 1], 0)])
    reached = np.array([values < inner_bounds[0], values > inner_bounds[1]])
    unforeseen = (masses < UNFORESEEN) & ~np.isnan(values)
    expected = (masses * unforeseen).sum(axis=1)
    excess = (reached & unforeseen).sum(axis=1) - expected - np.sqrt(expected) - CHANCE_SURPRISES
    return np.maximum(excess, 0) / np.maximum(unforeseen.sum(axis=1), 1)


def _given_the_rest(mixture: Mixture, z: Array) -> tuple[Array, Array]:
    """(value, component): log of the weight given the other values over the SD, and the standard score."""
    precision, offsets = np.linalg.inv(to_front(mixture.covs)), z - mixture.means.T
    pulls, own = (precision @ offsets[..., None])[..., 0].T, precision.diagonal(axis1=1, axis2=2).T
    joint = 0.5 * (np.linalg.slogdet(precision)[1] - (pulls * offsets.T).sum(axis=0))
    rest = np.log(mixture.weights) + joint + 0.5 * (pulls**2 / own - np.log(own))
    return rest - log_sum_exp(rest)[:, None] + 0.5 * np.log(own), pulls / np.sqrt(own)


def _unpack(position: Array, doubts: Array) -> Spread:
    table = position.reshape(doubts.shape) * doubts
    table = table[0] + table[1:]
    log_excess = np.clip(table[:, SIGNS] + np.array([[-1], [1]]) * table[:, SIGNS + 1], -8, 3)
    return Spread(table[:, :SIGNS], LEAST_FREEDOM + (PRIOR_FREEDOM - LEAST_FREEDOM) * np.exp(log_excess))


def _cost(
    position: Array,
    doubts: Array,
    log_weights: Array,
    scores: Array,
    table: Array,
    endpoint: Array,
    counts: Array,
) -> tuple[float, Array]:
    spread = _unpack(position, doubts)
    above = (scores[np.arange(len(scores)), log_weights.argmax(axis=1)] > 0).astype(int)
    freedom, log_widths = spread.freedoms[above, endpoint], (table * spread.effects[endpoint]).sum(axis=1)
    scaled = scores**2 * (np.exp(-2 * log_widths) / (PRIOR_SCALE**2 * freedom))[:, None]
    falls = np.log1p(scaled)
    terms = log_weights - (freedom[:, None] + 1) / 2 * falls
    totals = log_sum_exp(terms)
    shares = np.exp(terms - totals[:, None])
    pull = (freedom + 1) * (shares * scaled / (1 + scaled)).sum(axis=1)
    halves = spread.freedoms / 2
    rise = (special.digamma(halves + 0.5) - special.digamma(halves) - 1 / spread.freedoms)[above, endpoint]
    by_tail = 0.5 * ((shares * falls).sum(axis=1) - pull / freedom - rise) * (freedom - LEAST_FREEDOM)
    by_value = [*((1 - pull) * table.T), by_tail, by_tail * (2 * above - 1)]
    by_endpoint = np.column_stack(
        [np.bincount(endpoint, column * counts, len(doubts) - 1) for column in by_value]
    )
    cost = (log_widths - totals - student_constant(spread.freedoms)[above, endpoint]) @ counts
    gradient = np.vstack([by_endpoint.sum(axis=0), by_endpoint]) * doubts
    return float(cost + 0.5 * position @ position), gradient.ravel() + position
