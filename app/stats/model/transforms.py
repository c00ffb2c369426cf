"""Choosing an endpoint's transform by how well the next value can be predicted under it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from app.stats.model.axis import POWERS, Axis
from app.stats.types import Array, Course, Scale

MIN_GAIN = 0.05  # nats a value. A transform that only just pays distorts more than it mends.
NEAR_ENOUGH = 0.01  # the mildest transform within this of the best is taken
MIN_LEVELS = 12
MIN_STEPS = 40
MIN_SHAPE_LEVELS = 6
MIN_SHAPE_GAIN = 2.0  # nats in all, on top of MIN_GAIN
FREEDOM = 5  # Student-t residuals keep a few wrong values from deciding
STRAY_SHARE = 0.01  # of values may lie anywhere, and so favour no transform
# A power squeezes high values together, a tenfold slip among them. So it bends only this share of the values,
# and not up to the highest, which may be that very slip.
BENT_SHARE = 0.995


def make_axis(scale: Scale, transform: str, values: Array) -> Axis:
    """An unstandardised axis whose poles keep clear of the data."""
    first, last = float(values.min()), float(values.max())
    low = scale.low if math.isfinite(scale.low) else min(first, 0.0)
    high = scale.high if math.isfinite(scale.high) else 2 * last - first

    def margin(distances: Array) -> float:
        wanted = 0.1 * np.median(distances) - np.quantile(distances, 0.01)
        return float(max(scale.step, wanted, 1e-3 * values.std()))

    if transform in POWERS:
        last = float(np.quantile(values, BENT_SHARE))
    return Axis(scale, transform, first, last, low - margin(values - low), high + margin(high - values))


def choose_transform(
    scale: Scale, courses: Sequence[Course], column: int, values: Array, by_shape: bool = False
) -> str:
    """`by_shape` lets the values' skew decide while there are too few follow-ups to."""
    steps = _one_step_table(courses, column)
    if by_shape and len(steps) < MIN_STEPS and len(np.unique(values)) >= MIN_SHAPE_LEVELS:
        return _by_shape(scale, values)
    if len(np.unique(values)) < MIN_LEVELS or len(steps) < MIN_STEPS:
        return "identity"
    names = [*POWERS, "logit"] if math.isfinite(scale.high - scale.low) else list(POWERS)
    scores = {name: _one_step_score(make_axis(scale, name, values), steps) for name in names}
    best = max(scores.values())
    if best - scores["identity"] < MIN_GAIN:
        return "identity"
    return next(name for name in names if scores[name] >= best - NEAR_ENOUGH)


def _by_shape(scale: Scale, values: Array) -> str:
    def log_likelihood(name: str) -> float:
        axis = make_axis(scale, name, values)
        return float(np.log(axis.derivative(values)).mean() - np.log(axis.encode(values).std()))

    best = max(("sqrt", "log"), key=log_likelihood)
    gain = log_likelihood(best) - log_likelihood("identity")
    return best if gain > 2 * MIN_GAIN + MIN_SHAPE_GAIN / len(values) else "identity"


def _one_step_table(courses: Sequence[Course], column: int) -> Array:
    """Rows of a value, the first, middle and last values before it, its time, and whether it is second."""
    rows = []
    for course in courses:
        series = zip([0.0, *course.times], [course.baseline[column], *course.values[:, column]], strict=True)
        earlier: list[float] = []
        for time, value in series:
            if math.isnan(value):
                continue
            if earlier:
                middle = sorted(earlier)[len(earlier) // 2]
                rows.append((value, earlier[0], middle, earlier[-1], math.sqrt(time), len(earlier) == 1))
            earlier.append(value)
    return np.array(rows, dtype=float)


def _one_step_score(axis: Axis, steps: Array) -> float:
    """Mean log probability of each value's cell, which is comparable across transforms despite ties."""
    values, z = steps[:, 0], axis.encode(steps[:, :4])
    regressors = np.column_stack([np.ones(len(z)), z[:, 1:], steps[:, 4:]])
    weights = np.ones(len(z))
    for _ in range(10):
        root = np.sqrt(weights)
        mean = regressors @ np.linalg.lstsq(regressors * root[:, None], z[:, 0] * root)[0]
        variance = np.mean(weights * (z[:, 0] - mean) ** 2) + 1e-12 * z[:, 0].var() + 1e-300
        weights = (FREEDOM + 1) / (FREEDOM + (z[:, 0] - mean) ** 2 / variance)
    half = (axis.scale.step or values.std() / 100) / 2
    upper = np.where(values >= axis.scale.high, np.inf, axis.encode(values + half))
    lower = np.where(values <= axis.scale.low, -np.inf, axis.encode(values - half))
    below, above = special.stdtr(FREEDOM, (np.array([lower, upper]) - mean) / math.sqrt(variance))
    stray = STRAY_SHARE * 2 * half / (np.ptp(values) + 2 * half + 1e-300)
    return float(np.mean(np.log(above - below + stray + 1e-12)))
