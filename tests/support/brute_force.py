"""The statistics done the slow, obvious way: whole covariance matrices, scipy and plain Monte Carlo."""

from itertools import product

import numpy as np
from scipy import special, stats

from app.stats.gaussian import student_scales
from app.stats.prediction.predictive import encode_history, gauge_at, gauge_for, predict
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


def draw(mixture, count, rng, freedoms=None):
    """(dimension, count) independent draws, with Student tails if those below and above are given."""
    picks = rng.choice(len(mixture.weights), count, p=mixture.weights / mixture.weights.sum())
    factors = np.linalg.cholesky(mixture.covs.transpose(2, 0, 1))[picks]
    scores = rng.normal(size=(count, len(mixture.means)))
    if freedoms is not None:
        sizes = np.abs(rng.standard_t(np.where(scores > 0, freedoms[1], freedoms[0])))
        scores = student_scales(freedoms) * np.sign(scores) * sizes
    return mixture.means[:, picks] + np.einsum("nkl,nl->kn", factors, scores)


def process_normal(process, times):
    """Mean and covariance of all (visit, endpoint) cells at fitted times, entry by entry from the docs."""
    endpoints, clock = len(process.drift), process.clock
    progress = np.interp(times, clock.knots, clock.progress)
    near = np.array([np.interp(times, clock.knots, row) for row in np.eye(len(clock.knots))]).T
    cov = np.zeros((len(times), endpoints, len(times), endpoints))
    for block, members in enumerate(process.blocks):
        for (s, u), (t, v), (i, k), (j, m) in product(
            *[list(enumerate(x)) for x in (progress, progress, members, members)]
        ):
            gap = abs(u - v)
            alike = [
                1,
                u > 0 and v > 0,
                min(u, v),
                (1 + 4 * gap) * np.exp(-4 * gap),
                np.exp(-8 * gap),
                s == t,
            ]
            sizes = [
                np.exp(np.interp([u, v], clock.bends, curve).sum()) for curve in process.term_curves[block].T
            ]
            scale = sum(np.interp(at, clock.bends, process.scale_curves[:, e]) for at, e in ((u, k), (v, m)))
            cov[s, k, t, m] = np.exp(scale) * np.sum(
                np.multiply(alike, sizes) * process.term_covs[block, :, i, j]
            )
            if k == m:
                cov[s, k, t, m] += near[s] @ process.mean_covs[k] @ near[t] + (s == t) * process.rounding[k]
            else:
                cov[s, k, t, m] += near[s] @ process.mean_links[block, :, i, :, j] @ near[t]
    return (near @ process.means).ravel(), cov.reshape(len(times) * endpoints, -1)


def given(mean, cov, values):
    """A normal conditioned on the cells of `values` that are not NaN."""
    seen = ~np.isnan(values)
    gain = np.linalg.solve(cov[seen][:, seen], cov[seen]).T
    return mean + gain @ (values - mean)[seen], cov - gain @ cov[seen]


def class_normal(posterior, design, subject, times, component):
    """Mean and covariance of the cells at `times`, under one class and given the baseline."""
    process, endpoints = design.process, len(design.axes)
    known = np.append(subject.baseline, np.full(len(times) * endpoints, np.nan))
    mean, cov = given(*process_normal(process, np.append(0, times)), known)
    scales = np.sqrt(posterior.noise_cov[..., component].diagonal() / process.noise_cov.diagonal())
    scales, curves = np.tile(scales, len(times)), design.basis(times) @ posterior.coefficients[..., component]
    return mean[endpoints:] + curves.ravel(), cov[endpoints:, endpoints:] * np.outer(scales, scales)


def fast_and_slow_tails(model, history, time, rng, count, targets):
    """Tail probabilities as served and over all draws, at points whose true tails are near the targets."""
    times, seen = np.array([time]), np.arange(len(model.design.axes))
    served = predict(model, encode_history(model, history), times)
    whole, fast = served.mixture.unmerged(), gauge_at(model, served, seen)
    draws = draw(whole, count, rng, model.spread and model.spread.freedoms)
    points = np.array([axis.snap(row) for axis, row in zip(model.design.axes, draws, strict=True)])
    score = (lambda z: np.exp(fast.log_scores(z))) if model.spread else gauge_for(model, whole, seen).scores
    scores = np.concatenate([score(part) for part in np.array_split(points, count // 500, axis=1)])
    chosen = np.argsort(-scores)[(np.array(targets) * count).astype(int)]
    slow = [
        ((scores > scores[i] * 1.000001).mean() + (scores > scores[i] * 0.999999).mean()) / 2 for i in chosen
    ]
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
