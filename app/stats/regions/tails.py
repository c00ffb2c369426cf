"""The grid-free credible region: how strange a point is, and the predictive mass that is stranger."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from app.stats.entry_errors.wrong_values import WHOLE_VISIT_SHARE, WrongValues
from app.stats.gaussian import LOG_2PI, to_front
from app.stats.model.axis import CONTINUOUS_RESOLUTION, Axis
from app.stats.prediction.mixture import Mixture
from app.stats.regions.quasirandom import weighted_normals
from app.stats.types import Array


class Effort(NamedTuple):
    points: int
    emphasis: float  # on the far radii


QUICK = Effort(1024, 2.0)
FINE = Effort(8192, 3.0)
REFINE_BELOW = 0.09
REFINE_RAMP = 0.02  # so that the tail probability has no jump
BEYOND_POINTS = 1e-6  # about the least mass that the points resolve
TIE = 2e-4  # relative; scores are in single precision
FLOOR = -75.0  # on exponents, short of the slow denormal numbers
MAX_SCORE = 1e14  # past it, densities are at their floor and scores no longer rise
EDGE_REACH = 5.0  # SDs; a bound further off holds no mass worth counting


class Gauge:
    """Scores points against one predictive distribution. Tables of points are dimension by point.

    Given a model of wrong values, a point's score is its likelihood ratio as an entry error, so the region
    spends its alerts where errors fall. Without one, the score is the reciprocal of the density of the
    recorded values, and the region is that of highest density.
    """

    def __init__(self, mixture: Mixture, axes: Sequence[Axis], errors: WrongValues | None) -> None:
        self.mixture, self.axes, self.errors = mixture, axes, errors
        self._factors = np.linalg.cholesky(to_front(mixture.covs))
        self._centre = mixture.mean[:, None].astype(np.float32)
        self._exponents = self._exponent_coefficients()
        self._edges = self._gains_at_edges()

    def tail(self, z: Array) -> tuple[float, float]:
        """One point's tail probability and score: a quick estimate, refined where it could raise an alert."""
        (tail,), (score,) = (x.tolist() for x in self.measure(z[:, None]))
        trust = min(max((REFINE_BELOW - tail) / REFINE_RAMP, 0.0), 1.0)
        if trust and tail > BEYOND_POINTS:
            exact = Gauge(self.mixture.unmerged(), self.axes, self.errors).scores(z[:, None])
            tail += trust * (float(self.measure(z[:, None], FINE, exact)[0][0]) - tail)
        return tail, score

    def measure(self, z: Array, effort: Effort = QUICK, exact: Array | None = None) -> tuple[Array, Array]:
        """Tail probabilities and scores of the points. Tied mass counts half.

        Merging components blurs each score a little. That averages out over the sample but not for the
        points themselves, so their `exact` scores can be given.
        """
        sample, weights = self._sample(effort)
        scores = self.scores(np.concatenate([z, sample], axis=1, dtype=np.float32))
        given, others = scores[: z.shape[1], None], scores[z.shape[1] :]
        over, reaching = others > given * (1 + TIE), others > given * (1 - TIE)
        if exact is not None:
            tied = reaching & ~over
            over = ~tied & (others > exact[:, None])
            reaching = over | tied
        # Keeps the order strict past the last point, and the probability above 0.
        beyond = BEYOND_POINTS / (1 + np.log1p(np.minimum(given[:, 0], MAX_SCORE), dtype=float))
        return np.minimum((over @ weights + reaching @ weights) / 2 + beyond, 1.0), given[:, 0]

    def scores(self, z: Array) -> Array:
        if self.errors is not None:
            return self.error_ratios(z, self.errors).sum(axis=0)
        density = self.densities(z)[0]
        for _, at_edge, gain in self._at_edges(z):
            density[at_edge] *= gain
        for axis, row in zip(self.axes, z, strict=True):
            if axis.transform != "identity":
                density = density * (axis.derivative(axis.decode(row)) * axis.spread)
        return 1 / np.maximum(density, 1e-36)

    def error_ratios(self, z: Array, errors: WrongValues) -> Array:
        """The likelihood ratio's parts: each endpoint alone being wrong, then the whole visit."""
        densities, size = self.densities(z), len(z)
        ratios = np.empty((size + 1, z.shape[1]), dtype=z.dtype)
        ratios[:-1] = (1 - WHOLE_VISIT_SHARE) / size * errors.one_value(z, self._centre) * densities[1:]
        ratios[-1] = WHOLE_VISIT_SHARE * errors.whole_visit(z)
        for k, at_edge, gain in self._at_edges(z):
            ratios[k, at_edge] /= gain
            ratios[-1, at_edge] /= gain
        return ratios / densities[0]

    def densities(self, z: Array) -> Array:
        """The joint density, then that of all but each dimension where the score needs them."""
        left, right, _ = _pairs(len(z) + 1)
        lifted = np.ones((len(z) + 1, z.shape[1]), dtype=z.dtype)
        np.subtract(z, self._centre, out=lifted[:-1])
        features = lifted[left] * lifted[right]
        floor = FLOOR if z.dtype == np.float32 else 8 * FLOOR
        densities = np.empty((len(self._exponents), z.shape[1]), dtype=z.dtype)
        for density, coefficients in zip(densities, self._exponents.astype(z.dtype), strict=True):
            exponents = coefficients @ features  # a block at a time, to stay in the processor's cache
            np.exp(np.maximum(exponents, floor, out=exponents), out=exponents).sum(axis=0, out=density)
        return densities

    def _exponent_coefficients(self) -> Array:
        """Each component's log density as a quadratic in the centred point, so one product gives them all."""
        mixture, size = self.mixture, len(self.axes)
        precision = np.linalg.inv(to_front(mixture.covs))[None]
        volumes = self._factors.diagonal(axis1=1, axis2=2).prod(axis=1)
        constant = (np.log(mixture.weights / volumes) - 0.5 * size * LOG_2PI)[None]
        if self.errors is not None:
            rows, diagonal = precision[0].swapaxes(0, 1), precision[0].diagonal(axis1=1, axis2=2).T
            without = precision - rows[..., None] * (rows / diagonal[..., None])[:, :, None]
            precision = np.concatenate([precision, without])
            constant = np.concatenate([constant, constant + 0.5 * (LOG_2PI - np.log(diagonal))])
        offsets = (mixture.means - self._centre).T
        form = np.empty((*constant.shape, size + 1, size + 1))
        form[..., :-1, :-1] = -precision
        form[..., -1, :-1] = linear = np.einsum("sgkl,gl->sgk", precision, offsets)
        form[..., -1, -1] = 2 * constant - np.einsum("sgk,gk->sg", linear, offsets)
        left, right, halves = _pairs(size + 1)
        return form[..., left, right] * halves

    def _gains_at_edges(self) -> list[tuple[int, int, float]]:
        """Each nearby bound's dimension and side, and how much its cell gains from the mass beyond it."""
        mixture, gains = self.mixture, []
        for k, (axis, mean, sd) in enumerate(
            zip(self.axes, mixture.mean.tolist(), mixture.sd.tolist(), strict=True)
        ):
            for side, bound, inner in zip((1, -1), axis.bounds, axis.inner_bounds, strict=True):
                if side * (mean - inner) > EDGE_REACH * sd:
                    continue
                means, sds = mixture.means[k], mixture.component_sds[k]
                mass = special.ndtr(side * (inner - means) / sds) @ mixture.weights
                density = (np.exp(-0.5 * (((bound - means) / sds) ** 2 + LOG_2PI)) / sds) @ mixture.weights
                usual = max(2 * abs(inner - bound), CONTINUOUS_RESOLUTION)
                if self.errors is not None:  # wrong values pile up at a bound too, and only the excess counts
                    wide = float(self.errors.sd[k, 0])
                    usual = wide * math.exp(
                        special.log_ndtr(side * inner / wide) + ((bound / wide) ** 2 + LOG_2PI) / 2
                    )
                gains.append((k, side, min(max(float(mass) / (float(density) * usual + 1e-300), 0.1), 1e4)))
        return gains

    def _at_edges(self, z: Array) -> list[tuple[int, Array, float]]:
        return [
            (
                k,
                z[k] < self.axes[k].inner_bounds[0] if side > 0 else z[k] > self.axes[k].inner_bounds[1],
                gain,
            )
            for k, side, gain in self._edges
        ]

    def _sample(self, effort: Effort) -> tuple[Array, Array]:
        """Fixed points, shared out so that rare components and far radii get more than their mass."""
        mixture = self.mixture
        normals, *radial = weighted_normals(len(self.axes), *effort)
        counts, weights = share_out(mixture.weights, *radial)
        factors = self._factors.T.astype(np.float32).repeat(counts, axis=-1)
        sample = mixture.means.astype(np.float32).repeat(counts, axis=-1)
        for column, normal in zip(factors, normals, strict=True):
            sample += column * normal
        for k, axis in enumerate(self.axes):
            sample[k] = axis.snap(sample[k])
        return sample, weights


def share_out(masses: Array, weights: Array, running_weight: Array) -> tuple[Array, Array]:
    """How many of the points each component gets, and the points' weights then."""
    shares = np.zeros(len(masses) + 1)
    np.sqrt(masses).cumsum(out=shares[1:])
    starts = np.rint(shares * (len(weights) / shares[-1])).astype(int)
    counts, totals = starts[1:] - starts[:-1], running_weight[starts[1:]] - running_weight[starts[:-1]]
    weights = weights * (masses / np.maximum(totals, 1e-300)).repeat(counts)
    return counts, weights / weights.sum()


@lru_cache
def _pairs(size: int) -> tuple[Array, Array, Array]:
    left, right = np.tril_indices(size)
    return left, right, np.where(left == right, 0.5, 1.0)
