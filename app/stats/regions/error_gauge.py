"""The region that spends its alerts where entry errors fall, at any number of endpoints.

A visit's score is its likelihood ratio as an entry error. Each value is judged given all the others, so the
score looks for a wrong value among many and keeps its power as a visit widens.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from app.stats.gaussian import LOG_2PI, student_constant, student_scales, to_front
from app.stats.model.axes import Axes
from app.stats.prediction.mixture import Mixture
from app.stats.regions.quasirandom import stretched_normals
from app.stats.regions.tails import BEYOND_POINTS, EDGE_REACH, REFINE_BELOW, REFINE_RAMP, share_out
from app.stats.types import Array

WHOLE_SHARE = 0.1  # of errors: another subject's visit
WHOLE_FREEDOM = 5
# Of wrong values: like other subjects', far wilder, and a miss of the subject's own.
SHARES = (0.25, 0.25, 0.5)
WILD_SCALE = 2.0  # of the population's SD
MISS = 2.5  # usual steps between visits, give or take one; nobody could tell a smaller miss
QUICK_POINTS = 512
QUICK_CELLS = 4096  # points times values
FINE_CELLS = 24_000
BATCH_CELLS = 80_000  # points times values times components; larger tables leave the processor's cache
TIE = 2e-4  # in the log score, which is in single precision
FLOOR = -70.0  # on exponents, short of the slow denormal numbers
POPULATION_REACH = 4.0  # SDs; an end of the scale further off is no true value, however often it is entered
MIN_WEIGHT = 1e-7  # a lighter component could only serve to excuse a gross error
_STUDENT_3 = 6 * math.sqrt(3) / math.pi


class ErrorGauge:
    """Scores points against one predictive distribution. Tables of points are dimension by point."""

    def __init__(
        self,
        mixture: Mixture,
        axes: Axes,
        freedoms: Array,
        usual: Array,
        usual_cov: Array,
        step_sizes: Array,
        edge_rates: Array | None = None,
        has_history: bool = True,
    ) -> None:
        """`freedoms` are those of each value's Student tails, below and above. `usual` and `usual_cov`
        describe all subjects at this time. `step_sizes` are in recorded units. `edge_rates` are a spread's.
        With no history, another subject's visit looks just as right, and is not sought.
        """
        self.mixture, self._axes, self._freedoms = mixture, axes, freedoms
        self._scales = student_scales(freedoms)
        self._heights = np.exp(student_constant(freedoms)).mean(axis=0) / self._scales
        kept = mixture.weights > MIN_WEIGHT
        self._weights, self._offsets = mixture.weights[kept], _single(mixture.means.T[kept] - mixture.mean)
        factors = np.linalg.cholesky(np.concatenate([to_front(mixture.covs)[kept], usual_cov[None]]))
        whiteners = np.linalg.inv(factors)
        precisions = whiteners.swapaxes(1, 2) @ whiteners
        log_volumes = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        own = precisions[:-1].diagonal(axis1=1, axis2=2)
        self._factors, self._precisions = factors[:-1].astype(np.float32), precisions
        self._roots = np.sqrt(own)
        self._log_weights = np.log(self._weights) - log_volumes[:-1]

        size, power = len(usual), (WHOLE_FREEDOM + len(usual)) / 2
        self._usual, self._usual_sd = usual - mixture.mean, np.sqrt(usual_cov.diagonal())
        self._whole_constant = (
            math.lgamma(power)
            - math.lgamma(WHOLE_FREEDOM / 2)
            - size / 2 * math.log(WHOLE_FREEDOM * math.pi)
            - log_volumes[-1]
            + (size - 1) / 2 * LOG_2PI
        )
        if not has_history:
            self._whole_constant = -np.inf
        self._misses, self._miss_shares = self._near_misses(step_sizes)
        self._edges = self._gains_at_edges(usual, edge_rates)

    def tail(self, z: Array) -> tuple[float, float]:
        """One point's tail probability and score: a quick estimate, refined where it could raise an alert."""
        quick = min(max(QUICK_CELLS // len(z), QUICK_POINTS // 4), QUICK_POINTS)
        (tail,), (score,) = (x.tolist() for x in self.measure(z[:, None], quick))
        # Fewer points are less sure, so they hand over sooner.
        trust = min(max((REFINE_BELOW * (QUICK_POINTS / quick) ** 0.4 - tail) / REFINE_RAMP, 0.0), 1.0)
        if trust and (tail > BEYOND_POINTS or quick < QUICK_POINTS):
            points = min(max(FINE_CELLS // len(z), 3 * QUICK_POINTS), 12 * QUICK_POINTS)
            tail += trust * (float(self.measure(z[:, None], points)[0][0]) - tail)
        return tail, score

    def measure(self, z: Array, points: int = QUICK_POINTS) -> tuple[Array, Array]:
        """Tail probabilities and scores of the points. Tied mass counts half."""
        sample, weights = self._sample(points)
        scores = self.log_scores(np.concatenate([z, sample], axis=1, dtype=np.float32))
        given, others = scores[: z.shape[1], None].astype(float), scores[z.shape[1] :]
        mass = ((others > given + TIE) @ weights + (others > given - TIE) @ weights) / 2
        # Keeps the order strict past the last point, and the probability above 0.
        beyond = BEYOND_POINTS / (1 + np.logaddexp(0, given[:, 0]))
        return np.minimum(mass + beyond, 1.0), np.exp(np.minimum(given[:, 0], 400))

    def log_scores(self, z: Array) -> Array:
        batches = math.ceil(z.size * len(self._weights) / BATCH_CELLS)
        if min(batches, z.shape[1]) > 1:
            return np.concatenate([self._log_scores(each) for each in np.array_split(z, batches, axis=1)])
        return self._log_scores(z)

    def _log_scores(self, z: Array) -> Array:
        singles, whole, _ = self.parts(z)
        return np.logaddexp(np.log(singles.sum(axis=0)), whole)

    def parts(self, z: Array) -> tuple[Array, Array, Array]:
        """The score's part for each value being wrong, the log of that for the whole visit, and the log
        density. In that density the strangest value has Student tails.
        """

        def cast(table: Array) -> Array:
            return table.astype(z.dtype)[..., None]

        size, centred = len(z), z - cast(self.mixture.mean)
        offsets = centred - self._offsets
        pulls = self._precisions[:-1].astype(z.dtype) @ offsets
        joint = cast(self._log_weights) - 0.5 * np.einsum("gkn,gkn->gn", pulls, offsets)
        above = pulls[self._weights.argmax()] > 0
        freedom = np.where(above, cast(self._freedoms[1]), cast(self._freedoms[0]))
        # A slip starts from the true value, of which the visit's other values say something too.
        strays = np.einsum("gkn,gk->kn", pulls, (self._weights[:, None] / self._roots**2).astype(z.dtype))
        halved = np.square(pulls * cast(math.sqrt(0.5) / self._roots), out=offsets)

        # Each component's weight given all values but one, and that value's density under it.
        rest = np.add(halved, joint[:, None], out=pulls)
        peak = rest.max(axis=0)
        rest -= peak
        weights = np.exp(np.maximum(rest, FLOOR, out=rest))
        others = np.einsum("gkn,gk->kn", weights, (1 / self._roots).astype(z.dtype))
        halved *= cast(2 / self._scales**2) / freedom
        halved += 1
        rest -= np.multiply(np.log(halved, out=halved), (freedom + 1) / 2, out=halved)
        own = np.exp(np.maximum(rest, FLOOR, out=rest), out=rest).sum(axis=0)
        own *= cast(self._heights)
        log_density = (np.log(own) + peak).max(axis=0)

        unusual = centred - cast(self._usual)
        distance = np.einsum("kn,kn->n", self._precisions[-1].astype(z.dtype) @ unusual, unusual)
        whole = float(self._whole_constant) - (WHOLE_FREEDOM + size) / 2 * np.log1p(distance / WHOLE_FREEDOM)
        whole += math.log(WHOLE_SHARE) - log_density
        sds = cast(self._usual_sd)
        like_others = SHARES[0] * _student_3(unusual, sds)
        for k, end, own_gain, usual_gain, rate in self._edges:
            inner = self._axes.inner_bounds[end, k]
            at_edge = z[k] > inner if end else z[k] < inner
            gain = own_gain + rate * others[k, at_edge] / own[k, at_edge] if rate else own_gain
            like_others[k, at_edge] *= usual_gain
            own[k, at_edge] *= gain
            whole[at_edge] += np.log(usual_gain / gain)
        wrong = like_others + SHARES[1] * _student_3(unusual, WILD_SCALE * sds)
        for miss, share in zip(cast(self._misses), cast(SHARES[2] * self._miss_shares), strict=True):
            wrong += share * _student_3(strays - miss, np.abs(miss) / MISS)
        return (1 - WHOLE_SHARE) / size * wrong * others / own, whole, log_density

    def _near_misses(self, step_sizes: Array) -> tuple[Array, Array]:
        """(below or above, value): where a miss lands, and its share. Hands slip in recorded units."""
        axes, mixture, sides = self._axes, self.mixture, np.array([[-1], [1]])
        landed = axes.decode(mixture.mean) + sides * MISS * step_sizes
        possible = ((axes.low <= landed) & (landed <= axes.high)) + 0.05
        distances = np.abs(axes.encode(np.minimum(np.maximum(landed, axes.low), axes.high)) - mixture.mean)
        distances = np.maximum(np.minimum(distances, 2 * MISS * self._usual_sd), 0.8 * MISS * mixture.sd)
        return sides * distances, possible / possible.sum(axis=0)

    def _gains_at_edges(self, usual: Array, rates: Array | None) -> list[tuple[Any, ...]]:
        """Each nearby bound's dimension and side, how much the mass beyond it adds to the subject's own
        density there and to the population's, and how often a value lands there besides.
        """
        mixture, axes = self.mixture, self._axes
        sides = np.array([[1], [-1]])
        reachable = sides * (usual - axes.inner_bounds) < POPULATION_REACH * self._usual_sd
        rates = reachable * (0.0 if rates is None else rates)
        is_near = sides * (mixture.mean - axes.inner_bounds) < EDGE_REACH * mixture.sd
        ends, near = (is_near | (rates > 0)).nonzero()
        if not len(near):
            return []
        side, bound, inner = sides[ends], axes.bounds[ends, near, None], axes.inner_bounds[ends, near, None]

        def gains(weights: Array, means: Array, sds: Array) -> Array:
            mass = special.ndtr(side * (inner - means) / sds) @ weights
            density = (np.exp(-0.5 * (((bound - means) / sds) ** 2 + LOG_2PI)) / sds) @ weights
            return np.minimum(np.maximum(mass / (density + 1e-300), 0.02), 1e3)

        own = gains(mixture.weights, mixture.means[near], mixture.component_sds[near])
        population = gains(np.ones(1), usual[near, None], self._usual_sd[near, None])
        columns = near, ends, own, population, rates[ends, near]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _sample(self, points: int) -> tuple[Array, Array]:
        normals, *weighed = stretched_normals(len(self._usual), points)
        # A close approximation to the Student quantile of a normal score.
        freedom = np.where(normals > 0, _single(self._freedoms[1]), _single(self._freedoms[0]))
        students = np.sqrt(freedom * np.expm1(np.square(normals / (freedom - 1)) * (freedom - 1.5)))
        students = np.copysign(_single(self._scales) * students, normals)
        counts, weights = share_out(self._weights, *weighed)
        sample, start = np.empty_like(students), 0
        for factor, offset, stop in zip(self._factors, self._offsets, counts.cumsum().tolist(), strict=True):
            sample[:, start:stop] = factor @ students[:, start:stop] + offset
            start = stop
        sample += _single(self.mixture.mean)
        return self._axes.snap(sample, self.mixture.sd), weights


def _single(table: Array) -> Array:
    return table.astype(np.float32)[..., None]


def _student_3(offsets: Array, scale: Array) -> Array:
    base = offsets * offsets + 3 * scale * scale
    return _STUDENT_3 * scale**3 / (base * base)
