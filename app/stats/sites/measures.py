"""What is measured on each subject for each site test."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.sites.table import VisitTable, normal_scores, ratio, row_mean, strata
from app.stats.types import Array, Scale

VISITS_FOR_A_LINE = 3
VISITS_FOR_A_CURVE = 6
MIN_DISTINCT_VALUES_FOR_DIGITS = 12
MIN_COUPLING = 0.2
MIN_COUPLED_VISITS = 30


@dataclass(frozen=True)
class Measure:
    """`scores` are tested. `shown` is the same thing in units that a person can read. NaN: not measurable."""

    name: str
    endpoint: int | None  # None: all endpoints together
    scores: Array  # (subject,)
    shown: Array  # (subject,), or (subject, unit) for digits
    weights: Array | None = None  # for averaging `shown`; equal if None
    units: tuple[float, ...] = ()


def measure_subjects(table: VisitTable, scales: Sequence[Scale], level: float) -> Iterator[Measure]:
    endpoints = range(len(scales))
    yield _alerts(table, level)
    for endpoint in endpoints:
        yield _level(table, endpoint)
        yield _trend(table, endpoint)
        yield from _digits(table, endpoint, scales[endpoint])
    yield from _with_pooled(table, [_scatter(table, endpoint) for endpoint in endpoints])
    yield from _with_pooled(table, [_copies(table, endpoint, scales[endpoint]) for endpoint in endpoints])
    yield from _coupling(table)


def _with_pooled(table: VisitTable, measures: list[Measure]) -> list[Measure]:
    """Add the endpoints' average, since a habit usually touches them all."""
    if len(measures) < 2:
        return measures
    scores = table.rank(row_mean([measure.scores for measure in measures]))
    return [*measures, Measure(measures[0].name, None, scores, row_mean([m.shown for m in measures]))]


def _alerts(table: VisitTable, level: float) -> Measure:
    screened = table.total(~np.isnan(table.tails))
    share = ratio(table.total(table.tails < 1 - level), screened)
    return Measure("alerts", None, table.rank(share), share, weights=screened)


def _level(table: VisitTable, endpoint: int) -> Measure:
    """From recorded values: an offset that is in the baseline too leaves the predictions unsurprised."""
    subject, times, values = table.series(endpoint)
    among_contemporaries = normal_scores(values, strata(times))
    scores = table.rank(table.mean(among_contemporaries, subject))
    return Measure("level", endpoint, scores, table.mean(values, subject))


def _trend(table: VisitTable, endpoint: int) -> Measure:
    scores = table.scores[:, endpoint]
    drift = table.mean(scores)
    return Measure("trend", endpoint, table.rank(drift * np.sqrt(table.total(~np.isnan(scores)))), drift)


def _scatter(table: VisitTable, endpoint: int) -> Measure:
    """Scatter about the subject's own curve, or about the predictions if the visits are too few for one.

    Normal scores would not do: the mixture learns that a subject is noisy and widens its predictions.
    """
    residuals = table.residuals[:, endpoint]
    about_curve = _standardise_scatter(*_squares_about_own_curve(table, table.values[:, endpoint]))
    about_predictions = _standardise_scatter(table.total(residuals**2), table.total(~np.isnan(residuals)))
    statistic, relative_sd = np.where(np.isnan(about_curve), about_predictions, about_curve)
    return Measure("scatter", endpoint, table.rank(statistic), relative_sd)


def _squares_about_own_curve(table: VisitTable, values: Array) -> tuple[Array, Array]:
    """Each subject's residual sum of squares and degrees of freedom about a polynomial in root time."""
    seen = ~np.isnan(values)
    subject, root_time, values = table.subject[seen], np.sqrt(table.times[seen]), values[seen]
    visits = table.total(seen)
    terms = np.select([visits >= VISITS_FOR_A_CURVE, visits >= VISITS_FOR_A_LINE], [3, 2], visits)

    def without(vector: Array, direction: Array) -> Array:
        slope = ratio(table.total(vector * direction, subject), table.total(direction**2, subject))
        return vector - np.nan_to_num(slope)[subject] * direction

    # Gram-Schmidt fits every subject at once.
    constant = np.ones(len(values))
    line = without(root_time, constant)
    bend = without(without(line**2, constant), line) * (terms[subject] == 3)
    residuals = without(without(without(values, constant), line), bend)
    residuals[np.abs(residuals) < 1e-9 * np.abs(values)] = 0
    return table.total(residuals**2, subject), visits - terms


def _standardise_scatter(squares: Array, freedom: Array) -> Array:
    """Rows: the Wilson-Hilferty normal deviate of each variance, and its SD relative to the typical one."""
    root = np.cbrt(ratio(squares, freedom))
    if not np.any(root > 0):
        return np.full((2, len(squares)), np.nan)
    variance = ratio(np.array(2 / 9), freedom)
    root /= np.median((root / (1 - variance))[root > 0])
    return np.array([(root - 1 + variance) / np.sqrt(variance), root**1.5])


def _off_the_bounds(values: Array, scale: Scale) -> Array:
    """A subject who has cleared scores 0 again and again, which is neither copying nor rounding."""
    return (values != 0) & (values != scale.low) & (values != scale.high)


def _copies(table: VisitTable, endpoint: int, scale: Scale) -> Measure:
    subject, _, values = table.series(endpoint)
    pairs = (subject[1:] == subject[:-1]) & _off_the_bounds(values[:-1], scale)
    share = table.mean((values[1:] == values[:-1])[pairs], subject[1:][pairs])
    return Measure("copies", endpoint, table.rank(share), share)


def _digits(table: VisitTable, endpoint: int, scale: Scale) -> Iterator[Measure]:
    """Roundness: how many of the units ..., 0.5, 1, 2, 5, 10, ... divide a value."""
    subject, _, values = table.series(endpoint)
    kept = _off_the_bounds(values, scale)
    subject, values = subject[kept], values[kept]
    distinct = np.unique(values)
    if len(distinct) < MIN_DISTINCT_VALUES_FOR_DIGITS:
        return
    spread = np.ptp(np.quantile(distinct, [0.05, 0.95]))
    decades = 10.0 ** (np.floor(np.log10(spread)) - np.arange(5))
    units = [float(unit) for unit in np.outer(decades, [5, 2, 1]).ravel() if scale.step < unit < spread]
    if units:
        divides = [np.abs(values / unit - np.round(values / unit)) < 1e-6 for unit in units]
        shares = np.column_stack([table.mean(multiple, subject) for multiple in divides])
        yield Measure("digits", endpoint, table.rank(shares.mean(axis=1)), shares, units=tuple(units))


def _coupling(table: VisitTable) -> Iterator[Measure]:
    """How closely surprises agree, over the pairs of endpoints that move together in the whole trial."""
    agreement = {}
    for pair in itertools.combinations(range(table.residuals.shape[1]), 2):
        first, second = table.residuals[:, pair].T
        product = first * second
        concordance = ratio(table.total(2 * product), table.total(first**2 + second**2))
        if np.sum(~np.isnan(product)) >= MIN_COUPLED_VISITS and np.any(np.abs(concordance) > 0):
            usual = np.nanmean(concordance)
            if abs(usual) >= MIN_COUPLING:
                agreement[pair] = np.sign(usual) * concordance
    groups: dict[int | None, list[Array]] = {None: list(agreement.values())} if agreement else {}
    if len(agreement) > 1:
        for pair, concordance in agreement.items():
            for endpoint in pair:
                groups.setdefault(endpoint, []).append(concordance)
    for owner, columns in groups.items():
        average = row_mean(columns)
        yield Measure("coupling", owner, table.rank(average), average)
