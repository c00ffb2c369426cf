"""Fixed, evenly spread points, so that the same data and model always give the same number."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from app.stats.types import Array


@lru_cache(maxsize=16)
def unit_points(dimensions: int, count: int) -> Array:
    """(dimension, point) in the open unit cube: the fractional parts of multiples of fixed irrationals.

    Plain arithmetic rather than scipy's Sobol points: a stored verdict must come out the same after an
    upgrade, and any run of these points is evenly spread whatever its length.
    """
    if dimensions <= 3:
        golden = 2.0  # becomes the root of x ** (dimensions + 1) = x + 1
        for _ in range(60):
            golden = (1 + golden) ** (1 / (dimensions + 1))
        strides = golden ** -np.arange(1.0, dimensions + 1)
    else:
        primes = [n for n in range(2, 20 * dimensions) if all(n % d for d in range(2, n))]
        strides = np.sqrt(primes[:dimensions])
    return np.clip((0.5 + strides[:, None] * np.arange(1, count + 1)) % 1, 1e-9, 1 - 1e-9)


@lru_cache(maxsize=64)
def stretched_normals(size: int, count: int) -> tuple[Array, Array, Array]:
    """Standard normal points that favour the tails, their weights, and the running total of those.

    A third are as they come, a third have one coordinate stretched, and a third have all stretched.
    """
    points, turn = special.ndtri(unit_points(size, count)), np.arange(count)
    one, every = 2.5, 1 + 1.2 / math.sqrt(size)
    points[turn[1::3] // 3 % size, turn[1::3]] *= one
    points[:, 2::3] *= every
    by_one, by_every = (points**2 / 2 * (1 - stretch**-2) - math.log(stretch) for stretch in (one, every))
    weights = 3 / (1 + np.exp(by_one).mean(axis=0) + np.exp(by_every.sum(axis=0)))
    return points.clip(-6, 6).astype(np.float32), weights, np.append(0.0, weights.cumsum())


@lru_cache(maxsize=32)
def weighted_normals(size: int, count: int, emphasis: float) -> tuple[Array, Array, Array]:
    """Standard normal points that favour the far radii, their weights, and the running total of those.

    A point's radius has the tail probability u ** emphasis, for u uniform.
    """
    unit = unit_points(size if size in (2, 3) else size + 1, count)
    radii = np.sqrt(special.chdtri(size, unit[0] ** emphasis))
    if size in (2, 3):
        height = 2 * unit[2] - 1 if size == 3 else np.zeros(count)
        ring, angle = np.sqrt(1 - height**2), 2 * math.pi * unit[1]
        directions = np.array([ring * np.cos(angle), ring * np.sin(angle), height][:size])
    else:
        directions = special.ndtri(unit[1:])
        directions /= np.linalg.norm(directions, axis=0)
    weights = unit[0] ** (emphasis - 1)
    return (radii * directions).astype(np.float32), weights, np.append(0.0, weights.cumsum())
