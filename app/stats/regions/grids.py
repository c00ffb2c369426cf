"""Cell probabilities of a predictive mixture on a grid, and the grids to use when none is given."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from app.stats.gaussian import to_back, to_front
from app.stats.model.axis import Axis
from app.stats.prediction.mixture import Mixture
from app.stats.regions.algorithms import entry_mass
from app.stats.types import Algorithm, Array, GridError

MAX_CELLS = 50_000
MAX_GRID_ENDPOINTS = 4
DEFAULT_CELLS_A_SIDE = {1: 100, 2: 32, 3: 14, 4: 8}
DEFAULT_COVERAGE = 0.999
NODE_BUDGET = 400_000  # cells x components x quadrature nodes


def default_edges(mixture: Mixture, axes: Sequence[Axis], level: float = 0.0) -> list[Array]:
    """Equal cells, a whole number of steps wide, over all but a trace of the mass."""
    if len(axes) > MAX_GRID_ENDPOINTS:
        raise GridError(f"A grid spans at most {MAX_GRID_ENDPOINTS} endpoints, not {len(axes)}.")
    most = DEFAULT_CELLS_A_SIDE[len(axes)]
    trace = min(1 - DEFAULT_COVERAGE, (1 - level) / 4) / 2 / len(axes)
    edges = []
    for axis, ends in zip(axes, mixture.quantiles(np.array([trace, 1 - trace])), strict=True):
        low, high = axis.on_form(axis.decode(ends)).tolist()
        step = axis.scale.step or 10 ** math.floor(math.log10(max(high - low, 1e-3 * axis.spread) / most / 4))
        if not axis.scale.step:
            low = math.floor(low / step) * step
        steps = round((high - low) / step) + 1
        width = math.ceil(steps / most)
        ticks = low + step * (width * np.arange(math.ceil(steps / width) + 1) - 0.5)
        edges.append(np.array([float(f"{tick:.12g}") for tick in ticks]))
    return edges


def check_edges(axes: Sequence[Axis], edges: Sequence[Array]) -> None:
    if not 1 <= len(axes) <= MAX_GRID_ENDPOINTS:
        raise GridError(f"A grid spans 1 to {MAX_GRID_ENDPOINTS} endpoints, not {len(axes)}.")
    for axis, ticks in zip(axes, edges, strict=True):
        if len(ticks) < 2 or not (ticks[1:] > ticks[:-1]).all():
            raise GridError(f"The grid for {axis.scale.name} needs at least two edges, in rising order.")
    cells = math.prod(len(ticks) - 1 for ticks in edges)
    if cells > MAX_CELLS:
        raise GridError(f"The grid has {cells:,} cells; the limit is {MAX_CELLS:,}. Use wider cells.")


def cell_probabilities(mixture: Mixture, axes: Sequence[Axis], edges: Sequence[Array]) -> Array:
    """One axis for each endpoint. Cells are closed on the right.

    Conditions on one endpoint at a time. The last is exact; each earlier cell is integrated by Gauss
    quadrature over its own probability, which is exact too when the endpoints are independent.
    """
    check_edges(axes, edges)
    shape = [len(ticks) - 1 for ticks in edges]
    room = NODE_BUDGET / (math.prod(shape) * len(mixture.weights))
    nodes, node_weights = np.polynomial.legendre.leggauss(
        int(np.clip(room ** (1 / max(len(axes) - 1, 1)), 2, 16))
    )
    cuts = [axis.cut(ticks) for axis, ticks in zip(axes, edges, strict=True)]
    factors, table = to_back(np.linalg.cholesky(to_front(mixture.covs))), np.zeros(shape)
    for component in (mixture.weights > 1e-9).nonzero()[0]:
        factor = factors[..., component]
        mass, means = mixture.weights[[component]], mixture.means[:, [component]]
        for k, cut in enumerate(cuts[:-1]):
            below = special.ndtr((cut - means[k][:, None]) / factor[k, k])[:, :, None]
            widths = np.diff(below, axis=1)
            scores = special.ndtri((below[:, :-1] + widths * (nodes + 1) / 2).clip(1e-15, 1 - 1e-15))
            mass = (mass[:, None, None] * widths * node_weights / 2).ravel()
            means = (means[:, :, None, None] + factor[:, k, None, None, None] * scores).reshape(len(axes), -1)
        last = np.diff(special.ndtr((cuts[-1] - means[-1][:, None]) / factor[-1, -1])) * mass[:, None]
        with_nodes = [size for cells in shape[:-1] for size in (cells, len(nodes))]
        table += last.reshape(*with_nodes, -1).sum(axis=tuple(range(1, len(with_nodes), 2)))
    return table


def grid_tail(
    mixture: Mixture, axes: Sequence[Axis], values: Array, algorithm: Algorithm, level: float
) -> float | None:
    """The mass still outside the growing region when it takes the values' cell. None if no grid serves."""
    if len(axes) > MAX_GRID_ENDPOINTS:
        return None
    edges = [np.concatenate([[-np.inf], ticks, [np.inf]]) for ticks in default_edges(mixture, axes, level)]
    cell = tuple(int(ticks.searchsorted(value)) - 1 for ticks, value in zip(edges, values, strict=True))
    return entry_mass(cell_probabilities(mixture, axes, edges), cell, algorithm)
