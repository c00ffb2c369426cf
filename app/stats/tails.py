"""The grid-free credible region: how strange a point is, and the predictive mass that is stranger."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from app.stats.axis import CONTINUOUS_RESOLUTION, Axis
from app.stats.entry_errors import WHOLE_VISIT_SHARE, wrong_value_density, wrong_visit_density
from app.stats.gaussian import LOG_2PI, to_back, to_front
from app.stats.mixture import Mixture
from app.stats.quasirandom import unit_points
from app.stats.types import Array

POINTS = 2048
TAIL_EMPHASIS = 2.0  # a point's radius has tail probability u ** this, for u uniform
BEYOND_POINTS = 1e-6  # about the least mass that the points resolve
TIE = 1e-3  # relative; scores are in single precision
FLOOR = -75.0  # on exponents, short of the slow denormal numbers


class Gauge:
    """Scores points against one predictive distribution. Tables of points are dimension by point.

    Given the population's covariance, a point's score is its likelihood ratio as an entry error, so the
    region spends its alerts where errors fall. Without it, the score is the reciprocal of the density of
    the recorded values, and the region is that of highest density.
    """

    def __init__(
        self, mixture: Mixture, axes: Sequence[Axis], population_cov: Array | None, points: int = POINTS
    ) -> None:
        self.mixture, self.axes, self.population_cov, self.points = mixture, axes, population_cov, points
        self._factors = np.linalg.cholesky(to_front(mixture.covs))
        self._exponents = self._exponent_coefficients()
        self._inner = np.array([axis.inner_bounds for axis in axes])
        self._edge_gains = self._gains_at_edges()

    def measure(self, z: Array) -> tuple[Array, Array]:
        """Tail probabilities and scores of the points. Tied mass counts half."""
        sample, weights = self._sample()
        scores = self.scores(np.concatenate([z, sample], axis=1, dtype=np.float32))
        given, others = scores[: z.shape[1], None], scores[z.shape[1] :]
        stranger = ((others > given * (1 + TIE)) @ weights + (others > given * (1 - TIE)) @ weights) / 2
        # Keeps the order strict past the last point, and the probability above 0.
        beyond = BEYOND_POINTS / (1 + np.log1p(given[:, 0] / others.mean(), dtype=float))
        return np.minimum(stranger + beyond, 1.0), given[:, 0]

    def scores(self, z: Array) -> Array:
        if self.population_cov is not None:
            return self.error_ratios(z, self.population_cov).sum(axis=0)
        density = self.densities(z)[0] * self._edge_factors(z).prod(axis=0)
        for axis, row in zip(self.axes, z, strict=True):
            if axis.transform != "identity":
                density = density * (axis.derivative(axis.decode(row)) * axis.spread)
        return 1 / np.maximum(density, 1e-36)

    def error_ratios(self, z: Array, population_cov: Array) -> Array:
        """The likelihood ratio's parts: each endpoint alone being wrong, then the whole visit."""
        densities, size = self.densities(z), len(z)
        sd, expected = (
            x[:, None].astype(z.dtype) for x in (np.sqrt(population_cov.diagonal()), self.mixture.mean)
        )
        edges = self._edge_factors(z)
        ratios = np.empty((size + 1, z.shape[1]), dtype=z.dtype)
        ratios[:-1] = (
            (1 - WHOLE_VISIT_SHARE) / size * wrong_value_density(z, sd, expected) * densities[1:] / edges
        )
        ratios[-1] = WHOLE_VISIT_SHARE * wrong_visit_density(z, population_cov) / edges.prod(axis=0)
        return ratios / densities[0]

    def densities(self, z: Array) -> Array:
        """The joint density, then that of all but each dimension where the score needs them."""
        size, (left, right) = len(z), _pairs(len(z) + 1)
        lifted = np.ones((size + 1, z.shape[1]), dtype=z.dtype)
        lifted[:-1] = z - self.mixture.mean[:, None].astype(z.dtype)
        exponents = self._exponents.astype(z.dtype) @ (lifted[left] * lifted[right])
        np.maximum(exponents, FLOOR if z.dtype == np.float32 else -700.0, out=exponents)
        return np.exp(exponents, out=exponents).reshape(-1, len(self._factors), z.shape[1]).sum(axis=1)

    def _exponent_coefficients(self) -> Array:
        """Each component's log density as a quadratic in the centred point, so one product gives them all."""
        mixture, size = self.mixture, len(self.axes)
        precision = to_back(np.linalg.inv(to_front(mixture.covs)))[None]
        log_det = 2 * np.log(self._factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        constant = (np.log(np.maximum(mixture.weights, 1e-300)) - 0.5 * (log_det + size * LOG_2PI))[None]
        if self.population_cov is not None:
            rows, diagonal = precision[0], precision[0].diagonal().T
            without = precision - rows[:, :, None] * (rows / diagonal[:, None])[:, None]
            precision = np.concatenate([precision, without])
            constant = np.concatenate([constant, constant + 0.5 * (LOG_2PI - np.log(diagonal))])
        offsets = mixture.means - mixture.mean[:, None]
        form = np.empty((len(precision), size + 1, size + 1, len(log_det)))
        form[:, :-1, :-1] = -precision
        form[:, -1, :-1] = linear = (precision * offsets).sum(axis=2)
        form[:, -1, -1] = 2 * constant - (linear * offsets).sum(axis=1)
        left, right = _pairs(size + 1)
        return (form[:, left, right].swapaxes(1, 2) * np.where(left == right, 0.5, 1.0)).reshape(
            -1, len(left)
        )

    def _gains_at_edges(self) -> Array:
        """(dimension, 2): how much an edge cell gains from the mass beyond the bound, or 1 if it is remote."""
        mixture, gains = self.mixture, np.ones_like(self._inner)
        near = np.abs(self._inner - mixture.mean[:, None]) < 6 * mixture.sd[:, None]
        if not near.any():
            return gains
        inner, sides = np.where(near, self._inner, 0.0), np.array([1.0, -1.0])
        bounds = np.where(near, [axis.bounds for axis in self.axes], 0.0)
        mass = np.abs(mixture.cdf(inner) - [0, 1])
        if self.population_cov is None:
            usual = np.maximum(2 * np.abs(inner - bounds), CONTINUOUS_RESOLUTION)
        else:
            # Wrong values pile up at a bound as well, and only the difference counts.
            sd = np.sqrt(self.population_cov.diagonal())[:, None]
            usual = np.exp(special.log_ndtr(sides * inner / sd) + 0.5 * ((bounds / sd) ** 2 + LOG_2PI)) * sd
        return np.where(near, np.clip(mass / (mixture.pdf(bounds) * usual + 1e-300), 0.1, 1e4), 1.0)

    def _edge_factors(self, z: Array) -> Array:
        factors = np.ones_like(z)
        for k, side in zip(*(self._edge_gains != 1).nonzero(), strict=True):
            at_edge = z[k] > self._inner[k, 1] if side else z[k] < self._inner[k, 0]
            factors[k, at_edge] = self._edge_gains[k, side]
        return factors

    def _sample(self) -> tuple[Array, Array]:
        """Fixed points, shared out so that rare components and far radii get more than their mass."""
        mixture = self.mixture
        normals, radial_weights = _standard_points(len(self.axes), self.points)
        shares = np.sqrt(mixture.weights)
        ends = np.rint(np.cumsum(shares) * (self.points / shares.sum())).astype(int)
        counts = np.diff(ends, prepend=0)
        factors = np.repeat(to_back(self._factors).astype(np.float32), counts, axis=-1)
        sample = np.repeat(mixture.means.astype(np.float32), counts, axis=-1) + (factors * normals).sum(
            axis=1
        )
        for k, axis in enumerate(self.axes):
            sample[k] = axis.snap(sample[k])
        totals = np.diff(np.append(0.0, np.cumsum(radial_weights))[ends], prepend=0.0)
        weights = radial_weights * np.repeat(mixture.weights / np.maximum(totals, 1e-300), counts)
        return sample, weights / weights.sum()


@lru_cache(maxsize=32)
def _standard_points(size: int, count: int) -> tuple[Array, Array]:
    """Weighted standard normal points, any run of which is itself evenly spread."""
    unit = unit_points(size + 1, count)
    radii = np.sqrt(special.chdtri(size, unit[0] ** TAIL_EMPHASIS))
    if size in (2, 3):
        height = 2 * unit[2] - 1 if size == 3 else np.zeros(count)
        ring, angle = np.sqrt(1 - height**2), 2 * math.pi * unit[1]
        directions = np.array([ring * np.cos(angle), ring * np.sin(angle), height][:size])
    else:
        directions = special.ndtri(unit[1:])
        directions /= np.linalg.norm(directions, axis=0)
    return (radii * directions).astype(np.float32), unit[0] ** (TAIL_EMPHASIS - 1)


@lru_cache
def _pairs(size: int) -> tuple[Array, ...]:
    return np.tril_indices(size)
