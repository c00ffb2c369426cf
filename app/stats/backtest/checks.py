"""Range and delta checks, with limits set from data so that they are compared at their best."""

from collections.abc import Sequence

import numpy as np

from app.stats.types import Array, Course

MIN_VALUES = 3  # with fewer, an SD is near 0 by chance, and its limits would flag every visit


def previous_values(course: Course) -> Array:
    """For each visit, every endpoint's latest earlier value, the baseline included. NaN if it has none."""
    rows = np.vstack([course.baseline, course.values])[:-1]
    latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None]), axis=0)
    return np.take_along_axis(rows, latest, axis=0)


class Limits:
    """Limits at the mean ± k SD of each endpoint, with one k for all."""

    def __init__(self, rows: Array) -> None:
        known = np.ma.masked_invalid(rows)
        enough = np.isfinite(rows).sum(axis=0) >= MIN_VALUES
        self._mean, self._sd = np.full((2, rows.shape[1]), np.nan)
        if enough.any():
            self._mean[enough] = known[:, enough].mean(axis=0)
            self._sd[enough] = np.maximum(known[:, enough].std(axis=0), 1e-12)
        self._usual = np.sort(self._distance(rows))

    def tail(self, rows: Array) -> Array:
        """The share of training visits that the widest limits which flag each row would flag too."""
        distance, widest = self._distance(rows), self._usual.max(initial=1e-12)
        beyond = len(self._usual) - np.searchsorted(self._usual, distance)
        # Or all rows past the widest would tie, and in a small trial no threshold could part them.
        further = np.maximum(distance / widest, 1)
        return (beyond + 1) / (len(self._usual) + 1) / further**2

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
