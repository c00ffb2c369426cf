"""Range and delta checks, with limits set from data so that they are compared at their best."""

from collections.abc import Sequence

import numpy as np

from app.stats.types import Array, Course


def previous_values(course: Course) -> Array:
    """For each visit, every endpoint's latest earlier value, the baseline included. NaN if it has none."""
    rows = np.vstack([course.baseline, course.values])[:-1]
    latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None]), axis=0)
    return np.take_along_axis(rows, latest, axis=0)


class Limits:
    """Limits at the mean ± k SD of each endpoint, with one k for all."""

    def __init__(self, rows: Array) -> None:
        known = np.ma.masked_invalid(rows)
        self._mean = known.mean(axis=0).filled(np.nan)
        self._sd = np.maximum(known.std(axis=0).filled(np.nan), 1e-12)
        self._usual = np.sort(self._distance(rows))

    def tail(self, rows: Array) -> Array:
        """The share of training visits that the widest limits which flag each row would flag too."""
        beyond = len(self._usual) - np.searchsorted(self._usual, self._distance(rows))
        return (beyond + 1) / (len(self._usual) + 1)

    def _distance(self, rows: Array) -> Array:
        return np.nan_to_num(np.abs(rows - self._mean) / self._sd).max(axis=-1)


class EditChecks:
    def __init__(self, courses: Sequence[Course]) -> None:
        values = np.concatenate([course.values for course in courses])
        self._range = Limits(values)
        self._delta = Limits(values - np.concatenate([previous_values(course) for course in courses]))

    def tails(self, values: Array, previous: Array) -> tuple[float, float]:
        """The range check's and the delta check's tail probabilities."""
        return float(self._range.tail(values)), float(self._delta.tail(values - previous))
