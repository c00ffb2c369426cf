"""Which values are round, and which mean nothing by being equal."""

import numpy as np

from app.stats.types import Array, Scale


def off_the_bounds(values: Array, scale: Scale) -> Array:
    """A subject who has cleared scores 0 again and again, which is neither copying nor rounding."""
    return (values != 0) & (values != scale.low) & (values != scale.high)


def round_units(distinct: Array, scale: Scale) -> list[float]:
    """Those of ..., 10, 5, 2, 1, 0.5, ... that lie between the scale's step and the spread of its values."""
    spread = np.ptp(np.quantile(distinct, [0.05, 0.95]))
    if not spread:
        return []
    decades = 10.0 ** (np.floor(np.log10(spread)) - np.arange(5))
    return [float(unit) for unit in np.outer(decades, [5, 2, 1]).ravel() if scale.step < unit < spread]


def is_multiple(values: Array, unit: float) -> Array:
    return np.abs(values / unit - np.round(values / unit)) < 1e-6
