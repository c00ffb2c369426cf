"""The posterior of one block's covariance parameters, with its gradient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from app.stats.process.clock import Clock, hats
from app.stats.process.covariance import TERMS, kernels, sum_terms
from app.stats.types import Array

PRIOR_SHARES = np.array([0.55, 0.05, 0.10, 0.03, 0.07, 0.17])  # of an endpoint's variance, by term
TERM_DOUBT = 0.6  # SD of the log of a term's SD
STEADINESS_DOUBT = 0.8  # the same, of all but the level together: weight is steadier than blood pressure
CURVE_DOUBT = 0.3  # SD of the change in a log size over the whole study
CORRELATION_SHRINKAGE = 1.0  # as LKJ(2)
CORRELATION_LIKENESS = 10.0  # precision of a term's correlations about the terms' mean
SUBJECT_FREEDOM = 10.0  # Student-t subjects, so that a few wild ones do not decide

_MOVING = np.arange(len(TERMS)) > 0
_SD_PRECISION = np.linalg.inv(
    TERM_DOUBT**2 * np.eye(len(TERMS)) + STEADINESS_DOUBT**2 * np.outer(_MOVING, _MOVING)
)


@dataclass(frozen=True)
class Batch:
    """Subjects with equally many visits."""

    kernels: Array  # (subject, visit, visit, term)
    near_bends: Array
    near_knots: Array
    values: Array  # (subject, visit, slot), 0 where missing
    seen: Array
    pairs: Array  # (subject, cell, cell): both seen
    weights: Array
    rounding: Array  # (slot,)


class Parameters(NamedTuple):
    log_sds: Array  # (term, slot)
    unit_rows: Array  # Cholesky factors of the correlations
    row_lengths: Array
    correlations: Array
    term_covs: Array
    steps: Array
    curves: Array  # (bend, term + slot)


def batches(
    clock: Clock, times: Sequence[Array], tables: Sequence[Array], weights: Array, rounding: Array
) -> Iterator[Batch]:
    by_length: dict[int, list[tuple[Array, Array, float]]] = {}
    for own_times, table, weight in zip(times, tables, weights, strict=True):
        if (kept := ~np.isnan(table).all(axis=1)).any():
            by_length.setdefault(kept.sum(), []).append((own_times[kept], table[kept], weight))
    for rows in by_length.values():
        at, values, own_weights = map(np.array, zip(*rows, strict=True))
        progress, seen = clock(at), ~np.isnan(values)
        cells = seen.reshape(len(at), -1)
        near = hats(progress, clock.bends), hats(at, clock.knots)
        pairs = cells[:, :, None] & cells[:, None]
        yield Batch(kernels(progress), *near, np.nan_to_num(values), seen, pairs, own_weights, rounding)


class BlockPosterior:
    def __init__(self, clock: Clock, size: int) -> None:
        self.size, self._below = size, np.tril_indices(size, -1)
        # The sizes are random walks in progress. The step away from the baseline is a long one.
        strides = CURVE_DOUBT * np.concatenate([[0, 0.7], np.sqrt(np.diff(clock.bends)[1:])])
        walks = np.tri(len(strides)) * strides
        self._walks = walks - walks.mean(axis=0)

    def prior_mode(self) -> Array:
        rest = len(TERMS) * len(self._below[0]) + len(self._walks) * (len(TERMS) + self.size)
        return np.append(np.repeat(np.log(PRIOR_SHARES) / 2, self.size), np.zeros(rest))

    def unpack(self, position: Array) -> Parameters:
        terms = len(TERMS)
        log_sds, entries, steps = np.split(position, terms * np.cumsum([self.size, len(self._below[0])]))
        factors = np.tile(np.eye(self.size), (terms, 1, 1))
        factors[:, *self._below] = entries.reshape(terms, -1)
        lengths = np.linalg.norm(factors, axis=2, keepdims=True)
        unit_rows, log_sds = factors / lengths, log_sds.reshape(terms, -1)
        correlations, steps = unit_rows @ unit_rows.swapaxes(1, 2), steps.reshape(len(self._walks), -1)
        covs = correlations * np.exp(log_sds[:, :, None] + log_sds[:, None])
        return Parameters(log_sds, unit_rows, lengths, correlations, covs, steps, self._walks @ steps)

    def cost(self, position: Array, data: Sequence[Batch], means: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        at, terms = self.unpack(position), len(TERMS)
        total, by_cov, by_curve = 0.0, np.zeros_like(at.term_covs), np.zeros_like(at.curves)
        for batch in data:
            cost, cov_gradient, curve_gradient = _batch_cost(at, batch, means)
            total, by_cov, by_curve = total + cost, by_cov + cov_gradient, by_curve + curve_gradient

        offsets = at.log_sds - np.log(PRIOR_SHARES)[:, None] / 2
        unlike = at.correlations - at.correlations.mean(axis=0)
        total += 0.5 * ((offsets * (_SD_PRECISION @ offsets)).sum() + (at.steps**2).sum())
        total += 0.5 * CORRELATION_LIKENESS * (unlike**2).sum()
        total += 2 * CORRELATION_SHRINKAGE * np.log(at.row_lengths).sum()

        by_log_sd = 2 * (by_cov * at.term_covs).sum(axis=2) + _SD_PRECISION @ offsets
        by_correlation = by_cov * np.exp(at.log_sds[:, :, None] + at.log_sds[:, None])
        by_row = 2 * (by_correlation + CORRELATION_LIKENESS * unlike) @ at.unit_rows
        along = (by_row * at.unit_rows).sum(axis=2, keepdims=True) - 2 * CORRELATION_SHRINKAGE
        by_entry = ((by_row - along * at.unit_rows) / at.row_lengths)[:, *self._below].reshape(terms, -1)
        by_step = self._walks.T @ by_curve + at.steps
        return total, np.concatenate([by_log_sd.ravel(), by_entry.ravel(), by_step.ravel()])


def batch_covariance(at: Parameters, batch: Batch) -> tuple[Array, Array, Array]:
    """Before each endpoint's own scale, with ones for missing cells; the weighted kernels; those scales."""
    sizes, scales = np.split(np.exp(batch.near_bends @ at.curves), [len(TERMS)], axis=2)
    weighted = batch.kernels * sizes[:, :, None] * sizes[:, None]
    cov = sum_terms(weighted, at.term_covs) * batch.pairs
    np.einsum("nii->ni", cov)[:] += np.where(batch.seen, batch.rounding / scales**2, 1).reshape(len(cov), -1)
    return cov, weighted, scales


def _batch_cost(at: Parameters, batch: Batch, means: Array) -> tuple[float, Array, Array]:
    (subjects, visits, size), terms = batch.seen.shape, len(TERMS)
    cov, weighted, scales = batch_covariance(at, batch)
    residuals = ((batch.values - batch.near_knots @ means) / scales * batch.seen).reshape(subjects, -1)
    precision, log_det = _invert(cov)
    scores = (precision @ residuals[..., None])[..., 0]
    distance, freedom = (scores * residuals).sum(axis=1), SUBJECT_FREEDOM + batch.seen.sum(axis=(1, 2))
    costs = 0.5 * (log_det + freedom * np.log1p(distance / SUBJECT_FREEDOM))
    costs += (np.log(scales) * batch.seen).sum(axis=(1, 2))

    pulls = scores * (freedom / (SUBJECT_FREEDOM + distance))[:, None]
    precision -= pulls[:, :, None] * scores[:, None]
    precision *= batch.pairs
    by_cell = precision.reshape(subjects, visits, size, visits, size).swapaxes(2, 3).reshape(-1, size * size)
    weighted *= batch.weights[:, None, None, None]
    by_cov = 0.5 * (weighted.reshape(-1, terms).T @ by_cell).reshape(at.term_covs.shape)
    by_size = ((by_cell @ at.term_covs.reshape(terms, -1).T).reshape(weighted.shape) * weighted).sum(axis=2)
    by_cell_scale = (pulls * residuals).reshape(batch.seen.shape)
    by_cell_scale += (
        precision.diagonal(axis1=1, axis2=2).reshape(batch.seen.shape) * batch.rounding / scales**2
    )
    by_scale = (batch.seen - by_cell_scale) * batch.weights[:, None, None]
    by_log = np.concatenate([by_size, by_scale], axis=2).reshape(subjects * visits, -1)
    return float(costs @ batch.weights), by_cov, batch.near_bends.reshape(len(by_log), -1).T @ by_log


def _invert(covs: Array) -> tuple[Array, Array]:
    """Inverses and log determinants. Through the Cholesky factor, which is quicker for all but the small."""
    if covs.shape[-1] < 16:
        return np.linalg.inv(covs), np.linalg.slogdet(covs)[1]
    factors = np.linalg.cholesky(covs)
    log_det = 2 * np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
    for factor in factors:
        lapack.dtrtri(factor.T, lower=0, overwrite_c=1)
    return factors.swapaxes(1, 2) @ factors, log_det
