"""k steps ahead: intervals, grid regions, range probabilities, and several new visits judged together."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from app.stats.gaussian import to_front
from app.stats.model.axis import Axis
from app.stats.model.fitted import Model
from app.stats.prediction.conditioning import condition
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import encode_history, encode_new, intervals, predict
from app.stats.regions.algorithms import credible_region
from app.stats.regions.grids import MAX_GRID_ENDPOINTS, cell_probabilities, default_edges
from app.stats.regions.quasirandom import unit_points
from app.stats.regions.tails import Effort, Gauge
from app.stats.types import (
    Algorithm,
    Array,
    Course,
    Region,
    Step,
    TrajectoryCheck,
    Unscreenable,
)

RANGE_POINTS = 2048
TRAJECTORY_EFFORT = Effort(4096, 2.0)


def forecast(
    model: Model,
    history: Course,
    times: Sequence[float] | Array,
    level: float,
    grid: dict[int, Array] | None = None,
    algorithm: Algorithm | None = "hdr",
    c: float | None = None,
    spanning: Sequence[int] | None = None,
) -> list[Step]:
    """With no grid, the region spans the endpoints `spanning`, or else all that are modelled."""
    steps, columns = [], model.design.columns.tolist()
    spanned = sorted(grid or spanning or columns)
    for time in times:
        mixture = _joint(model, history, [time])
        endpoints = dict(zip(columns, intervals(mixture, model.design.axes, level), strict=True))
        if algorithm is None:
            steps.append(Step(float(time), endpoints, None))
        elif grid is None and len(spanned) > MAX_GRID_ENDPOINTS:
            note = f"A region spans at most {MAX_GRID_ENDPOINTS} endpoints. Give a grid for those you want."
            steps.append(Step(float(time), endpoints, None, note=note))
        else:
            marginal, axes = _restrict(model, mixture, spanned)
            edges = default_edges(marginal, axes, level) if grid is None else _edges(grid)
            region = _region(cell_probabilities(marginal, axes, edges), edges, level, algorithm, c)
            steps.append(Step(float(time), endpoints, region, tuple(spanned)))
    return steps


def cell_table(model: Model, history: Course, time: float, grid: dict[int, Array]) -> Array:
    return cell_probabilities(*_restrict(model, _joint(model, history, [time]), sorted(grid)), _edges(grid))


def default_grid(model: Model, history: Course, time: float, endpoints: Sequence[int]) -> dict[int, Array]:
    edges = default_edges(*_restrict(model, _joint(model, history, [time]), sorted(endpoints)))
    return dict(zip(sorted(endpoints), edges, strict=True))


def range_probability(
    model: Model, history: Course, times: Sequence[float] | Array, low: Array, high: Array
) -> float:
    """The probability that every visit falls in its inclusive range, by Genz's sequential conditioning."""
    design = model.design
    _require_modelled(model, (np.isfinite(low) | np.isfinite(high)).nonzero()[1].tolist())
    lower, upper = np.empty((2, len(times), len(design.axes)))
    for k, (axis, column) in enumerate(zip(design.axes, design.columns, strict=True)):
        lower[:, k] = axis.cut(low[:, column] - 1e-6 * (axis.scale.step or axis.spread))
        upper[:, k] = axis.cut(high[:, column])
    bounded = ((lower > -np.inf) | (upper < np.inf)).ravel().nonzero()[0]
    mixture = _joint(model, history, times).marginal(bounded)
    if not len(bounded):
        return 1.0
    lower, upper, unit = (
        lower.ravel()[bounded],
        upper.ravel()[bounded],
        unit_points(len(bounded), RANGE_POINTS),
    )
    total = 0.0
    for weight, mean, cov in zip(mixture.weights, mixture.means.T, to_front(mixture.covs), strict=True):
        factor, scores, mass = np.linalg.cholesky(cov), np.zeros_like(unit), np.ones(RANGE_POINTS)
        for k in range(len(bounded)):
            centre = mean[k] + factor[k, :k] @ scores[:k]
            under, up_to = special.ndtr((np.array([[lower[k]], [upper[k]]]) - centre) / factor[k, k])
            mass *= np.maximum(up_to - under, 0)
            scores[k] = special.ndtri((under + unit[k] * (up_to - under)).clip(1e-15, 1 - 1e-15))
        total += weight * mass.mean()
    return min(float(total), 1.0)


def check_trajectory(
    model: Model, history: Course, times: Sequence[float] | Array, values: Array
) -> TrajectoryCheck:
    """The joint density of several new visits, and the mass where the density is lower still."""
    design, (z, seen) = model.design, encode_new(model, values)
    mixture = _joint(model, history, times).marginal(seen)
    axes = [design.axes[cell % len(design.axes)] for cell in seen]
    tails, _ = Gauge(mixture, axes, None).measure(z[seen, None], TRAJECTORY_EFFORT)
    return TrajectoryCheck(mixture.log_density(z[seen]) + design.log_jacobian(values), float(tails[0]))


def class_probabilities(model: Model, course: Course) -> Array:
    """Over the classes of the best clustering, under that draw's parameters."""
    draw = model.posterior.select(np.array([model.clustering_draw]))
    log_joint = condition(draw, model.design, encode_history(model, course)).log_joint[0]
    return special.softmax(log_joint[list(model.clustering_classes)])


def _joint(model: Model, history: Course, times: Sequence[float] | Array) -> Mixture:
    return predict(model, encode_history(model, history), np.asarray(times, dtype=float)).mixture


def _require_modelled(model: Model, endpoints: Sequence[int]) -> None:
    if not set(endpoints) <= set(model.design.columns.tolist()):
        raise Unscreenable("endpoint_not_modelled")


def _restrict(model: Model, mixture: Mixture, endpoints: Sequence[int]) -> tuple[Mixture, list[Axis]]:
    _require_modelled(model, endpoints)
    seen = model.design.columns.searchsorted(endpoints)
    return mixture.marginal(seen), [model.design.axes[k] for k in seen]


def _edges(grid: dict[int, Array]) -> list[Array]:
    return [np.asarray(grid[endpoint], dtype=float) for endpoint in sorted(grid)]


def _region(
    table: Array, edges: Sequence[Array], level: float, algorithm: Algorithm, c: float | None
) -> Region:
    inside = credible_region(table, level, algorithm, c)
    mode = tuple(int(index) for index in np.unravel_index(table.argmax(), table.shape))
    return Region(tuple(edges), np.argwhere(inside), float(table[inside].sum()), mode)
