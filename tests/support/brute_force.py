"""The statistics done the slow, obvious way: whole covariance matrices, scipy and plain Monte Carlo."""

import numpy as np
from scipy import special, stats

from app.stats.prediction.predictive import encode_history, gauge_for, predict
from app.stats.types import Course, Scale


def joint_normal(posterior, design, baseline, times, component):
    """Mean and covariance of all (visit, endpoint) cells, a missing baseline integrated out."""
    filled, factor = design.fill_baseline(baseline)
    coefficients, endpoints = posterior.coefficients[..., component], len(design.axes)

    def mean(at):
        return (design.regressors(at, times) @ coefficients).ravel()

    loadings = np.kron(design.basis(times)[:, : posterior.effect_terms], np.eye(endpoints))
    cov = loadings @ posterior.effect_cov[..., component] @ loadings.T
    cov += np.kron(np.eye(len(times)), posterior.noise_cov[..., component])
    for column in factor.T:
        change = mean(filled + column) - mean(filled)
        cov += np.outer(change, change)
    return mean(filled), cov


def log_density(posterior, design, subject):
    """Of the subject's values, for each draw."""
    cells, terms = subject.values.ravel(), []
    seen = ~np.isnan(cells)
    for component in range(posterior.components):
        mean, cov = joint_normal(posterior, design, subject.baseline, subject.times, component)
        terms.append(
            stats.multivariate_normal(mean[seen], cov[seen][:, seen]).logpdf(cells[seen]) if seen.any() else 0
        )
    odds = posterior.log_odds(design.fill_baseline(subject.baseline)[0], subject.site).reshape(
        posterior.draws, -1
    )
    return special.logsumexp(special.log_softmax(odds, axis=1) + np.reshape(terms, odds.shape), axis=1)


def draw(mixture, count, rng):
    """(dimension, count) independent draws."""
    picks = rng.choice(len(mixture.weights), count, p=mixture.weights / mixture.weights.sum())
    factors = np.linalg.cholesky(mixture.covs.transpose(2, 0, 1))[picks]
    return mixture.means[:, picks] + np.einsum(
        "nkl,nl->kn", factors, rng.normal(size=(count, len(mixture.means)))
    )


def fast_and_slow_tails(model, history, time, rng, count, targets):
    """Tail probabilities as served and over all draws, at points whose true tails are near the targets."""
    times, seen = np.array([time]), np.arange(len(model.design.axes))
    served = predict(model, encode_history(model, history), times)
    whole = served.mixture.unmerged()
    gauge = gauge_for(model, whole, seen)
    points = np.array([axis.snap(row) for axis, row in zip(gauge.axes, draw(whole, count, rng), strict=True)])
    scores = np.concatenate([gauge.scores(part) for part in np.array_split(points, count // 500, axis=1)])
    chosen = np.argsort(-scores)[(np.array(targets) * count).astype(int)]
    slow = [
        ((scores > scores[i] * 1.000001).mean() + (scores > scores[i] * 0.999999).mean()) / 2 for i in chosen
    ]
    fast = gauge_for(model, served.mixture, seen)
    return np.array([fast.tail(point)[0] for point in points.T[chosen]]), np.array(slow)


def ragged_trial(seed, endpoints, subjects=45, missing=0.2):
    """Correlated values at irregular times, with gaps. The last of several endpoints has no baseline."""
    rng = np.random.default_rng(seed)
    courses = []
    for index in range(subjects):
        times = np.sort(rng.uniform(1, 20, rng.integers(1, 6)))
        shape = (len(times) + 1, endpoints)
        values = 50 + rng.normal(0, 4, endpoints) + rng.normal(0, 2, shape) + rng.normal(0, 2, (shape[0], 1))
        values[1:] -= np.sqrt(times)[:, None] * (index % 2) * 2
        values[1:][rng.random((len(times), endpoints)) < missing] = np.nan
        if endpoints > 1:
            values[0, -1] = np.nan
        courses.append(Course(values[0], times, values[1:], [None, "A", "B", "C"][index % 4]))
    return tuple(Scale(f"y{k}") for k in range(endpoints)), courses
