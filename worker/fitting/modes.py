"""Starting chains at posterior modes, with the curvature there as their metric."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from app.stats.types import Array
from worker.fitting.samplers import Density, Start
from worker.programs.base import Program

SPARE_STARTS = 2
ITERATIONS = 200
NUDGE = 1e-5
MIN_CURVATURE = 1.0  # every prior is at least this tight, so a flatter direction is a saddle
FIRST_STEP = 0.2
PROBES = 160


def find_mode(program: Program, density: Density, rng: np.random.Generator) -> tuple[float, Array]:
    def cost(position: Array) -> tuple[float, Array]:
        try:
            log_density, gradient = density.stan.log_prob_grad(position)
        except RuntimeError:  # a trial step too far out to evaluate; the line search backs off
            log_density, gradient = np.nan, position
        usable = np.isfinite(log_density) and np.isfinite(gradient).all()
        return (-log_density, -gradient) if usable else (1e15, np.zeros_like(position))

    first = density.unconstrain(program.initial_values(rng))
    found = minimize(cost, first, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS, "ftol": 1e-7})
    return -float(found.fun), found.x


def cold_start(program: Program, density: Density, rng: np.random.Generator) -> Start:
    """A mixture has many modes. Each chain takes one of the best found, and their draws are pooled."""
    modes = [find_mode(program, density, rng) for _ in range(program.chains + SPARE_STARTS)]
    best = [position for _, position in sorted(modes, key=lambda mode: -mode[0])[: program.chains]]
    metrics = [_inverse_curvature(density, position, program) for position in best]
    return Start(np.array(best), np.array(metrics), FIRST_STEP)


def _inverse_curvature(density: Density, mode: Array, program: Program) -> Array:
    untuned = program.untuned_parameters()
    tuned, at_mode = len(mode) - untuned, density.stan.log_prob_grad(mode)[1]

    def bend(indices: Array) -> Array:
        """The sum of those rows of the Hessian."""
        nudged = mode.copy()
        nudged[indices] += NUDGE
        return (at_mode - density.stan.log_prob_grad(nudged)[1])[:tuned] / NUDGE

    if program.has_diagonal_metric():
        diagonal = _diagonal(bend, tuned, program.is_loosely_coupled)
        return np.concatenate([1 / np.maximum(diagonal, MIN_CURVATURE), np.full(untuned, 0.5)])
    hessian = np.array([bend(index) for index in np.arange(tuned)[:, None]])
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    inverse = (directions / np.maximum(np.abs(curvatures), MIN_CURVATURE)) @ directions.T
    return (inverse + inverse.T) / 2


def _diagonal(bend: Callable[[Array], Array], size: int, is_loosely_coupled: bool) -> Array:
    """Parameters that have little to do with each other are nudged together, or the cost would grow as the
    square of their number. The flattest, which that blurs most, are then measured alone.
    """
    diagonal, probes = np.empty(size), min(size, PROBES) if is_loosely_coupled else size
    for indices in np.array_split(np.random.default_rng(0).permutation(size), probes):
        diagonal[indices] = bend(indices)[indices]
    for index in np.argsort(diagonal)[: PROBES // 2 if probes < size else 0, None]:
        diagonal[index] = bend(index)[index]
    return diagonal
