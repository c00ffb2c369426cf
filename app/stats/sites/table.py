"""A trial's follow-up visits as flat arrays, with per-subject sums and ranks over them."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from app.stats.types import Array, Course, Innovations

MIN_STRATUM = 60
MAX_STRATA = 8


class VisitTable:
    """One row per follow-up visit, in subject and time order. Every course needs a follow-up."""

    def __init__(self, courses: Sequence[Course], innovations: Sequence[Innovations]) -> None:
        self.subjects = len(courses)
        self.visit_counts = np.array([len(course.times) for course in courses])
        self.subject = np.repeat(np.arange(self.subjects), self.visit_counts)
        self.baselines = np.array([course.baseline for course in courses], dtype=float)
        self.times = np.concatenate([course.times for course in courses])
        self.values = np.concatenate([course.values for course in courses])
        self.residuals = np.concatenate([result.residuals for result in innovations])
        self.scores = np.concatenate([result.scores for result in innovations])
        self.tails = np.concatenate([result.tails for result in innovations])
        self._follow_up_strata = strata(self.visit_counts)

    def series(self, endpoint: int) -> tuple[Array, Array, Array]:
        """Subject, time and value of an endpoint's readings, baselines included, in order."""
        subject = np.append(np.arange(self.subjects), self.subject)
        times = np.append(np.zeros(self.subjects), self.times)
        values = np.append(self.baselines[:, endpoint], self.values[:, endpoint])
        order = np.argsort(subject, kind="stable")
        order = order[~np.isnan(values[order])]
        return subject[order], times[order], values[order]

    def total(self, values: Array, subject: Array | None = None) -> Array:
        """Each subject's sum, ignoring NaN. `subject` names the rows' owners when they are not visits."""
        owners = self.subject if subject is None else subject
        return np.bincount(owners, np.nan_to_num(values.astype(float)), self.subjects)

    def mean(self, values: Array, subject: Array | None = None) -> Array:
        return ratio(self.total(values, subject), self.total(~np.isnan(values), subject))

    def rank(self, statistic: Array) -> Array:
        """Subjects are ranked among those followed as long, so that a site that opened late looks normal."""
        return normal_scores(statistic, self._follow_up_strata)


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where there is nothing to divide by."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def row_mean(columns: Sequence[Array]) -> Array:
    return ratio(np.nansum(columns, axis=0), np.sum(~np.isnan(columns), axis=0))


def strata(key: Array) -> Array:
    """Group neighbouring keys into a few strata that are large enough to rank within."""
    smallest = max(MIN_STRATUM, len(key) // MAX_STRATA)
    starts, filled, left = [], 0, len(key)
    for value, count in zip(*np.unique(key, return_counts=True), strict=True):
        if filled >= smallest and left >= MIN_STRATUM:
            starts.append(value)
            filled = 0
        filled, left = filled + count, left - count
    return np.searchsorted(starts, key, side="right")


def normal_scores(values: Array, stratum: Array) -> Array:
    """Centred normal scores of the ranks within each stratum. Ties share a score and NaN stays NaN."""
    scores = np.full(len(values), np.nan)
    present = ~np.isnan(values)
    for label in np.unique(stratum[present]):
        members = present & (stratum == label)
        # Without the rounding, floating-point error would put true ties in some order.
        ranks = stats.rankdata(np.round(values[members], 9))
        raw = special.ndtri((ranks - 0.5) / len(ranks))
        scores[members] = raw - raw.mean()
    return scores
