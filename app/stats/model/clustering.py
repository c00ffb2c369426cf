"""Dahl's least-squares clustering: the one draw whose partition is nearest the average partition."""

import numpy as np

from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet
from app.stats.prediction.conditioning import condition
from app.stats.process.timeline import NO_TIMES
from app.stats.types import Array, Course


def draw_partitions(probabilities: Array, rng: np.random.Generator) -> Array:
    """A class label for each row of class probabilities."""
    below = probabilities.cumsum(axis=-1)[..., :-1]
    return (below < rng.random((*probabilities.shape[:-1], 1))).sum(axis=-1)


def least_squares_draw(labels: Array) -> int:
    """Counts the pairs that two partitions share from their cross-table, so no subject-by-subject matrix."""
    classes, draws = int(labels.max()) + 1, labels.shape[1]
    shared = np.zeros((draws, draws))
    for draw, own in enumerate(labels.T):
        cells = (np.arange(draws) * classes + own[:, None]) * classes + labels
        tables = np.bincount(cells.ravel(), minlength=draws * classes**2).reshape(draws, -1)
        shared[draw] = (tables**2).sum(axis=1)
    return int(np.argmin(shared.diagonal() - 2 * shared.mean(axis=1)))


def mean_trajectory(
    draw: Posterior, training: TrainingSet, label: int, members: Array, times: Array
) -> Array:
    """(endpoint, time): a class's curves at its members' mean baseline, as recorded values."""
    design = training.design
    baseline = training.baselines[members].mean(axis=0)
    newcomer = Course(baseline, NO_TIMES, np.zeros((0, len(design.axes))))
    means = np.array(
        [condition(draw, design, newcomer, times[[at]]).means[:, label] for at in range(len(times))]
    )
    return np.array(
        [
            axis.decode(row).clip(axis.scale.low, axis.scale.high)
            for axis, row in zip(design.axes, means.T, strict=True)
        ]
    )
