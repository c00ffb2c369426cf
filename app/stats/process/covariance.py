"""The process's mean and covariance at any times.

Endpoints fall into small blocks, which are independent over time and tied together within a visit. So the
cost is linear in the endpoints. Blocks are padded to one size, and a block's cells run by visit, then slot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.process.clock import Clock, hats
from app.stats.types import Array

TERMS = ("level", "response", "walk", "trend", "flare", "noise")
TREND_RATE = 4.0  # for each unit of progress
FLARE_RATE = 8.0
LAST_STRETCH = 0.75  # of the horizon: where the slope that continues past it is taken from
CARRIED_SLOPE = 0.7
SLOPE_DOUBT = 0.5


def kernels(progress: Array) -> Array:
    """(..., visit, visit, term): how alike each term is at two visits."""
    first, second = progress[..., :, None], progress[..., None, :]
    gap, earlier = np.abs(first - second), np.minimum(first, second)
    table = np.empty((*gap.shape, len(TERMS)))
    table[..., 0] = 1
    table[..., 1] = earlier > 0
    table[..., 2] = earlier
    table[..., 3] = (1 + TREND_RATE * gap) * np.exp(-TREND_RATE * gap)
    table[..., 4] = np.exp(-FLARE_RATE * gap)
    table[..., 5] = np.eye(progress.shape[-1])
    return table


def sum_terms(weighted: Array, term_covs: Array) -> Array:
    """(..., cell, cell), from (..., visit, visit, term) kernels and (..., term, slot, slot) covariances."""
    *leading, visits, _, terms = weighted.shape
    size = term_covs.shape[-1]
    flat = weighted.reshape(*leading, -1, terms) @ term_covs.reshape(*term_covs.shape[:-2], -1)
    return flat.reshape(-1, visits, visits, size, size).swapaxes(2, 3).reshape(*leading, visits * size, -1)


@dataclass(frozen=True)
class Process:
    clock: Clock
    slots: Array  # (block, slot): the endpoint there, or -1
    term_covs: Array  # (block, term, slot, slot)
    term_curves: Array  # (block, bend, term): log of each term's size over time
    scale_curves: Array  # (bend, endpoint): log of each endpoint's size over time
    means: Array  # (knot, endpoint)
    mean_covs: Array  # (endpoint, knot, knot): how uncertain the means are
    drift: Array  # (endpoint,): the variance of the mean's change in a unit of progress
    rounding: Array  # (endpoint,): the least variance of a value, so that ties cannot collapse the noise
    ties: Array  # (endpoint, endpoint): correlation between blocks, once each is whitened
    # (block, knot, slot, knot, slot): the rest of `mean_covs`, between a block's endpoints. Without it, the
    # means' uncertainty would blur a near-exact relation.
    mean_links: Array | None = None

    def at(self, times: Array) -> tuple[Array, Array]:
        """The (visit, endpoint) mean and the (block, cell, cell) covariance."""
        times = self.clock.own_times(times)
        progress = self.clock(times)
        near_bends, near_knots = hats(progress, self.clock.bends), hats(times, self.clock.knots)
        sizes = np.exp(near_bends @ self.term_curves)
        cov = sum_terms(kernels(progress) * sizes[:, :, None] * sizes[:, None], self.term_covs)
        scales = self.to_blocks(np.exp(near_bends @ self.scale_curves))
        cov *= scales[:, :, None] * scales[:, None]

        mean, doubt = near_knots @ self.means, near_knots @ self.mean_covs @ near_knots.T
        if progress.max() > 1:
            beyond = np.maximum(progress - 1, 0)
            mean += CARRIED_SLOPE * beyond[:, None] * self._last_slope
            doubt += self.drift[:, None, None] * np.minimum.outer(beyond, beyond)
            doubt += (SLOPE_DOUBT * self._last_slope[:, None, None]) ** 2 * np.outer(beyond, beyond)
        own_endpoint = np.einsum("btisi->bits", cov.reshape(len(cov), len(times), self.size, len(times), -1))
        own_endpoint += (doubt + self.rounding[:, None, None] * np.eye(len(times)))[self.slots]
        if self.mean_links is not None:
            half = near_knots @ self.mean_links.reshape(len(cov), near_knots.shape[1], -1)
            cov += (near_knots @ half.reshape(len(cov), cov.shape[1], -1, self.size)).reshape(cov.shape)
        return mean, cov

    def to_blocks(self, table: Array) -> Array:
        """(visit, endpoint, ...) to (block, cell, ...). The padding holds copies: see `filled`."""
        return table[:, self.slots].swapaxes(0, 1).reshape(len(self.slots), -1, *table.shape[2:])

    def from_blocks(self, cells: Array) -> Array:
        by_visit = cells.reshape(len(cells), -1, self.size, *cells.shape[2:]).swapaxes(0, 1)
        return by_visit.reshape(len(by_visit), self.slots.size, *cells.shape[2:])[:, self._places]

    def filled(self, visits: int) -> Array:
        """(block, cell): False for the padding."""
        return np.tile(self.slots >= 0, visits)

    def joined(self, covs: Array, tied: bool = True) -> Array:
        """The blocks' covariances of some visits as one matrix, whose cells run by visit, then endpoint."""
        blocks, cells, _ = covs.shape
        if blocks == 1:
            return covs[0]
        visits = cells // self.size
        real = self.filled(visits)
        covs = covs * (real[:, :, None] & real[:, None])
        if tied:
            roots = correlation_power(covs + np.eye(cells) * ~real[:, None], 0.5)
            roots *= np.sqrt(covs.diagonal(axis1=1, axis2=2))[:, :, None]
            ties = self._block_ties if visits == 1 else np.kron(np.eye(visits), self._block_ties)
            whole = roots[:, None] @ ties @ roots.swapaxes(1, 2)
        else:
            whole = np.eye(blocks)[:, :, None, None] * covs
        order = self.from_blocks(np.arange(blocks * cells).reshape(blocks, cells)).ravel()
        return whole.swapaxes(1, 2).reshape(blocks * cells, -1)[order][:, order]

    @property
    def blocks(self) -> list[Array]:
        return [slots[slots >= 0] for slots in self.slots]

    @property
    def size(self) -> int:
        return self.slots.shape[1]

    @cached_property
    def noise_cov(self) -> Array:
        """Of what does not last from one visit to the next, half-way through the study."""
        middle = hats(np.array(0.5), self.clock.bends)
        sizes, scales = np.exp(2 * middle @ self.term_curves), np.exp(middle @ self.scale_curves)
        passing = (self.term_covs * sizes[:, :, None, None])[:, -2:].sum(axis=1)
        return self.joined(passing, tied=False) * np.outer(scales, scales) + np.diag(self.rounding)

    @cached_property
    def _places(self) -> Array:
        return np.argsort(self.slots.ravel(), kind="stable")[(self.slots < 0).sum() :]

    @cached_property
    def _block_ties(self) -> Array:
        return self.ties[self.slots[:, None, :, None], self.slots[None, :, None]]

    @cached_property
    def _last_slope(self) -> Array:
        """Of each mean in the logarithm of time, drawn toward none as far as it is uncertain."""
        knots = self.clock.knots
        if len(knots) < 3:
            return np.zeros(len(self.drift))
        start = max(LAST_STRETCH * knots[-1], knots[1])
        weights = np.diff(hats(np.array([start, knots[-1]]), knots), axis=0)[0] / np.log(knots[-1] / start)
        slope, variance = weights @ self.means, weights @ self.mean_covs @ weights
        return slope**3 / (slope**2 + 4 * variance + 1e-12)


def correlation_power(covs: Array, power: float) -> Array:
    """The symmetric power of each covariance's correlation matrix."""
    sds = np.sqrt(covs.diagonal(axis1=-2, axis2=-1))
    values, vectors = np.linalg.eigh(covs / (sds[..., :, None] * sds[..., None, :]))
    return (vectors * np.maximum(values, 1e-9)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)
