"""A trial's visits as flat arrays, with per-subject sums over them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.stats.process.clock import hats
from app.stats.types import Array, Course, Innovations

MAX_KNOTS = 12
ROWS_A_KNOT = 40


class VisitTable:
    """`subject` to `sds` have a row per follow-up visit, in subject and time order. `readings` adds the
    baselines.
    """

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

        self.first_rows = np.cumsum(self.visit_counts + 1) - self.visit_counts - 1
        starts = self.first_rows - np.arange(self.subjects)
        self.reader = np.repeat(np.arange(self.subjects), self.visit_counts + 1)
        self.reading_times = np.insert(self.times, starts, 0.0)
        self.readings = np.insert(self.values, starts, self.baselines, axis=0)
        self.is_baseline = np.insert(np.zeros(len(self.times), dtype=bool), starts, True)

        self.encoded, self.sds = _standardised(self.readings), np.ones(self.residuals.shape)
        scaled = [
            (each.encoded, each.sds)
            for each in innovations
            if each.encoded is not None and each.sds is not None
        ]
        self.on_model_scales = len(scaled) == self.subjects
        if self.on_model_scales:
            encoded, self.sds = (np.concatenate(part) for part in zip(*scaled, strict=True))
            self.encoded = np.where(np.isnan(encoded).all(axis=0), self.encoded, encoded)

    def series(self, endpoint: int, table: Array | None = None) -> tuple[Array, Array, Array]:
        """Subject, time and value of an endpoint's readings, baselines included, in order."""
        values = (self.readings if table is None else table)[:, endpoint]
        seen = ~np.isnan(values)
        return self.reader[seen], self.reading_times[seen], values[seen]

    def total(self, values: Array, subject: Array | None = None) -> Array:
        """Each subject's sum, ignoring NaN. `subject` names the rows' owners when they are not visits."""
        owners = self.subject if subject is None else subject
        return np.bincount(owners, np.where(np.isnan(values), 0.0, values), self.subjects)

    def mean(self, values: Array, subject: Array | None = None) -> Array:
        return ratio(self.total(values, subject), self.total(~np.isnan(values), subject))

    def rank(self, statistic: Array) -> Array:
        """Normal scores among the subjects who were followed about as long."""
        from app.stats.sites.released import normal_scores, strata

        return normal_scores(statistic, strata(self.visit_counts))

    @cached_property
    def deviations(self) -> Array:
        """The readings on the model's scales, less the study's mean at that time."""
        deviations = np.full(self.encoded.shape, np.nan)
        for endpoint, column in enumerate(self.encoded.T):
            if (seen := ~np.isnan(column)).any():
                values = column[seen]
                deviations[seen, endpoint] = values - _mean_curve(self.reading_times[seen], values)
        return np.round(deviations, 9)


def _standardised(values: Array) -> Array:
    centred = values - row_mean(values)
    return centred / np.maximum(np.sqrt(row_mean(centred**2)), 1e-12)


def _mean_curve(times: Array, values: Array) -> Array:
    later = times[times > 0]
    if not len(later):
        return np.full(len(values), values.mean())
    shares = np.linspace(0, 1, min(max(len(later) // ROWS_A_KNOT, 2), MAX_KNOTS))
    basis = hats(times, np.unique(np.append(0.0, np.quantile(later, shares, method="nearest"))))
    tamed = np.clip(values, *np.quantile(values, [0.002, 0.998]))
    return basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ tamed)[0]


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where there is nothing to divide by."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def row_mean(columns: Sequence[Array] | Array) -> Array:
    return ratio(np.nansum(columns, axis=0), np.sum(~np.isnan(columns), axis=0))


def correlations(table: Array) -> Array:
    """Between columns of mean zero, each pair over the rows that have both. Few rows count as little."""
    seen, filled = (~np.isnan(table)).astype(float), np.nan_to_num(table)
    squares, both = (filled**2).T @ seen, seen.T @ seen
    found = np.nan_to_num(ratio(filled.T @ filled, np.sqrt(squares * squares.T))) * both / (both + 5)
    np.fill_diagonal(found, 1)
    return found
