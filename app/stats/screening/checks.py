"""What every verdict says of its values one by one, and of a copied visit."""

from collections.abc import Sequence

import numpy as np

from app.stats.model.axes import Axes
from app.stats.model.axis import Axis
from app.stats.model.fitted import Model
from app.stats.prediction.mixture import Mixture
from app.stats.types import Array, Course, EndpointCheck, Hint

COPY_SHARE = 0.02  # of all entry errors
RARE_REPEAT = 0.002  # values that repeat by chance more often than this are not called copies


def position(mixture: Mixture, axes: Sequence[Axis], values: Array) -> Array:
    """(endpoint, 2): the predictive mass under each value's cell, and that up to its top."""
    return mixture.cdf(
        np.array([axis.cell(value) for axis, value in zip(axes, values.tolist(), strict=True)])
    )


def check_endpoints(
    mixture: Mixture, axes: Axes, values: Array, level: float
) -> tuple[list[EndpointCheck], Array]:
    """Each value's interval and tail probability, and where it lies in its predictive distribution."""
    mass = mixture.cdf(axes.cells(values).T)
    quantiles = mixture.quantiles(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    checks = [
        EndpointCheck(expected, low, high, max(0.0, min(1.0, 2 * up_to, 2 * (1 - under))))
        for (expected, low, high), (under, up_to) in zip(
            axes.reported(quantiles.T), mass.tolist(), strict=True
        )
    ]
    return checks, mass.mean(axis=1)


def copied_visit(
    model: Model, history: Course, time: float, values: Array, seen: Array
) -> tuple[Hint, float] | None:
    """A hint and its likelihood ratio, if the visit repeats the last one and chance hardly would."""
    columns, last = model.design.columns[seen], int(history.times.searchsorted(time)) - 1
    previous = history.values[last] if last >= 0 else history.baseline
    if (previous[columns] != values[columns]).any():
        return None
    chance = float(model.design.repeat_share[seen].prod())
    hint = Hint("copied_forward", time=float(history.times[last]) if last >= 0 else 0.0)
    return (hint, COPY_SHARE / chance) if chance < RARE_REPEAT else None
