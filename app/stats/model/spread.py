"""Each value's own width and tails.

A subject's class is one label, so it cannot say that one of thirty laboratory values is restless in them.
A small regression on signs from the subject's own course does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import minimize

from app.stats.entry_errors.disturbances import Diagnosis
from app.stats.gaussian import log_sum_exp, to_front
from app.stats.prediction.mixture import Mixture
from app.stats.types import Array

SHARED_DOUBT = 0.1  # prior SD of a sign's effect on the log width
OWN_DOUBT = 0.04  # and of one endpoint's departure from that
WIDTH_DOUBT = 0.25  # the same as SHARED_DOUBT, of the overall width
PRIOR_FREEDOM = 12.0
FREEDOM_DOUBT = 0.6
FREEDOMS = (5.0, 6.0, 8.0, 10.0, 14.0, 20.0, 30.0, 50.0)  # few, because sample points are kept for each
SIGNS = 6


@dataclass(frozen=True)
class Spread:
    effects: Array  # (endpoint, sign), on the log of the width
    freedom: float  # of the Student tails that each value has, given the rest of its visit

    def factors(self, signs: Array) -> Array:
        return np.exp((signs * self.effects).sum(axis=-1)).ravel()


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
    if not informative.any():
        return Spread(np.zeros((endpoints, SIGNS)), FREEDOMS[2])
    most = max(len(mixture.weights) for mixture in predictions)
    log_weights, squares = np.full((*values.shape, most), -np.inf), np.zeros((*values.shape, most))
    for row, (mixture, z) in enumerate(zip(predictions, values, strict=True)):
        seen, used = np.flatnonzero(~np.isnan(z)), slice(len(mixture.weights))
        if not len(seen):
            continue
        log_weights[row, seen, used], squares[row, seen, used] = _given_the_rest(
            mixture.marginal(seen), z[seen]
        )
    owners = np.eye(endpoints)[informative.nonzero()[1]]
    data = log_weights[informative], squares[informative], tables[informative], owners
    found = minimize(
        _cost,
        np.zeros((1 + endpoints) * SIGNS + 1),
        data,
        "L-BFGS-B",
        jac=True,
        options={"maxiter": 30, "ftol": 1e-7},
    )
    effects, freedom = _unpack(found.x)
    return Spread(effects, min(FREEDOMS, key=lambda each: abs(np.log(each / freedom))))


def _given_the_rest(mixture: Mixture, z: Array) -> tuple[Array, Array]:
    """(value, component): log of the weight given the other values over the SD, and the squared score."""
    precision, offsets = np.linalg.inv(to_front(mixture.covs)), z - mixture.means.T
    pulls, own = (precision @ offsets[..., None])[..., 0].T, precision.diagonal(axis1=1, axis2=2).T
    joint = np.log(mixture.weights) + 0.5 * (
        np.linalg.slogdet(precision)[1] - (pulls * offsets.T).sum(axis=0)
    )
    rest = joint + 0.5 * (pulls**2 / own - np.log(own))
    return rest - log_sum_exp(rest)[:, None] + 0.5 * np.log(own), pulls**2 / own


_SHARED_DOUBTS = np.append(WIDTH_DOUBT, np.full(SIGNS - 1, SHARED_DOUBT))


def _unpack(position: Array) -> tuple[Array, float]:
    table = position[:-1].reshape(-1, SIGNS)
    freedom = 4 + (PRIOR_FREEDOM - 4) * np.exp(FREEDOM_DOUBT * np.clip(position[-1], -8, 8))
    return _SHARED_DOUBTS * table[0] + OWN_DOUBT * table[1:], float(freedom)


def _cost(
    position: Array, log_weights: Array, squares: Array, table: Array, owners: Array
) -> tuple[float, Array]:
    effects, freedom = _unpack(position)
    log_widths = (table * (owners @ effects)).sum(axis=1)
    scaled = squares * np.exp(-2 * log_widths)[:, None] / (freedom - 2)
    falls = np.log1p(scaled)
    terms = log_weights - (freedom + 1) / 2 * falls
    totals = log_sum_exp(terms)
    shares = np.exp(terms - totals[:, None])
    pull = (freedom + 1) * (shares * scaled / (1 + scaled)).sum(axis=1)
    halves = np.array([freedom + 1, freedom]) / 2
    constant = -np.diff(special.gammaln(halves))[0] - 0.5 * np.log(freedom - 2)
    by_effect = owners.T @ ((1 - pull)[:, None] * table)
    by_freedom = len(totals) * (np.diff(special.digamma(halves))[0] + 1 / (freedom - 2))
    by_freedom += (shares * falls).sum() - pull.sum() / (freedom - 2)
    gradient = [
        _SHARED_DOUBTS * by_effect.sum(axis=0),
        OWN_DOUBT * by_effect.ravel(),
        [0.5 * by_freedom * FREEDOM_DOUBT * (freedom - 4)],
    ]
    cost = (log_widths - totals - constant).sum() + 0.5 * position @ position
    return float(cost), np.concatenate(gradient) + position
