"""Turns a figure measured on each subject into a score that can be averaged over a site."""

import numpy as np

from app.stats.sites.table import correlations, row_mean
from app.stats.types import Array

CLIP = 3.0  # SDs: effects keep their size up to here, and one wild subject counts for no more
MAX_RELATED = 3
MIN_CORRELATION = 0.2
CORRELATION_SES = 3.0
RIDGE = 0.1  # so that a total keeps something that its parts do not explain
SUBJECTS_A_TERM = 10


def standardise(figures: Array, counts: Array, *covariates: Array) -> tuple[Array, Array]:
    """Clipped scores of mean 0 and SD 1 whatever the count of values behind each, and their weights.

    So a site that opened late looks ordinary, and a subject with few visits counts for less.
    """
    scores, weights = np.full(len(figures), np.nan), np.zeros(len(figures))
    seen = ~np.isnan(figures)
    if not seen.any():
        return scores, weights
    values, fewness = figures[seen], 1 / np.maximum(counts[seen], 1)
    scores[seen], weights[seen] = 0.0, 1.0
    if np.ptp(values) < 1e-7:
        return scores, weights
    extra = [np.nan_to_num(covariate[seen]) for covariate in covariates]
    terms = np.column_stack([np.ones(len(values)), fewness, *extra, np.sqrt(fewness)])
    terms = terms[:, : max(len(values) // SUBJECTS_A_TERM, 1)]
    fitted, sds = np.full(len(values), np.median(values)), np.full(len(values), values.std())
    for _ in range(3):
        tamed = fitted + np.clip(values - fitted, -CLIP * sds, CLIP * sds)
        fitted = _fit(terms, tamed, sds**-2)
        squares = (tamed - fitted) ** 2
        if (typical := squares.mean()) < 1e-16:
            return scores, weights
        sds = np.sqrt(np.maximum(_fit(terms[:, :2], squares, sds**-4), typical / 4))
    scores[seen], weights[seen] = np.clip((values - fitted) / sds, -CLIP, CLIP), 1 / sds
    return scores, weights


def _fit(terms: Array, values: Array, weights: Array) -> Array:
    weighted = terms.T * (weights / weights.mean())
    gram = weighted @ terms
    return terms @ np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), weighted @ values)


def explained_by_others(table: Array, targets: Array | None = None) -> Array:
    """What the few most closely related columns predict of each, or of the same column of `targets`.

    NaN for a column that is related to none.
    """
    targets = table if targets is None else targets
    width, both = table.shape[1], np.hstack([table, targets])
    related, sizes = correlations(both), np.sqrt(np.fmax(row_mean(both**2), 1e-12))
    predicted, filled = np.full(table.shape, np.nan), np.nan_to_num(table)
    for column, count in enumerate(np.sum(~np.isnan(targets), axis=0).tolist()):
        towards = related[:width, width + column] * (np.arange(width) != column)
        nearest = np.argsort(-np.abs(towards))[:MAX_RELATED]
        least = max(MIN_CORRELATION, CORRELATION_SES / np.sqrt(max(count, 1)))
        if len(nearest := nearest[np.abs(towards[nearest]) >= least]):
            gram = related[np.ix_(nearest, nearest)] + RIDGE * np.eye(len(nearest))
            slopes = np.linalg.lstsq(gram, towards[nearest])[0] * sizes[width + column] / sizes[nearest]
            predicted[:, column] = filled[:, nearest] @ slopes
    return predicted
