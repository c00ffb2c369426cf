"""Fixed, evenly spread points, so that the same data and model always give the same number."""

import math
from functools import lru_cache

import numpy as np

from app.stats.types import Array


@lru_cache(maxsize=16)
def unit_points(dimensions: int, count: int) -> Array:
    """(dimension, point) in the open unit cube: multiples of the golden ratio and of roots of primes.

    Plain arithmetic rather than scipy's Sobol points: a stored verdict must come out the same after an
    upgrade, and any run of these points is evenly spread whatever its length.
    """
    primes = [n for n in range(2, 20 * dimensions + 20) if n != 5 and all(n % d for d in range(2, n))]
    strides = np.array([(math.sqrt(5) - 1) / 2, *np.sqrt(primes[: dimensions - 1])])
    return np.clip((0.5 + strides[:, None] * np.arange(1, count + 1)) % 1, 1e-9, 1 - 1e-9)
