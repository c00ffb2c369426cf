"""Linear algebra on many small matrices at once, stacked along the last axis."""

import math

import numpy as np
from scipy import special

from app.stats.types import Array

LOG_2PI = math.log(2 * math.pi)


def eliminate(matrices: Array, count: int) -> tuple[Array, Array]:
    """The Schur complement of the leading block, and that block's log determinant. Overwrites its input.

    Much quicker than LAPACK at these sizes, where the cost of each call is all there is.
    """
    determinant = np.ones(matrices.shape[2:])
    for i in range(count):
        pivot, row = matrices[i, i], matrices[i, i + 1 :]
        determinant *= pivot
        matrices[i + 1 :, i + 1 :] -= (row / pivot)[:, None] * row
    return matrices[count:, count:], np.log(determinant)


def to_front(matrices: Array) -> Array:
    return matrices.transpose(2, 0, 1)


def to_back(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def log_sum_exp(values: Array, axis: int = -1) -> Array:
    """As scipy's, which takes ten times as long on small arrays."""
    peak = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - peak).sum(axis=axis)) + peak.squeeze(axis)


def softmax(values: Array) -> Array:
    shifted = np.exp(values - values.max(axis=-1, keepdims=True))
    return shifted / shifted.sum(axis=-1, keepdims=True)


def student_constant(freedom: Array | float) -> Array:
    return special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2) - 0.5 * np.log(freedom * math.pi)


def student_scales(freedoms: Array) -> Array:
    """For (side, value) freedoms: the scales that give about the standard normal's 90% interval."""
    return 1 - 0.92 * (1 / freedoms).mean(axis=0)


def log_student(offsets: Array, scales: Array, freedom: float) -> Array:
    fall = (freedom + 1) / 2 * np.log1p((offsets / scales) ** 2 / freedom)
    return student_constant(freedom) - np.log(scales) - fall
