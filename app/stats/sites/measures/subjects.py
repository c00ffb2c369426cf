"""What is measured on each subject for each site test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.stats.sites.measures.inflation import inflation_evidence
from app.stats.sites.measures.rounding import is_multiple, off_the_bounds, round_units
from app.stats.sites.measures.scores import CLIP, explained_by_others, standardise
from app.stats.sites.table import VisitTable, ratio, row_mean
from app.stats.types import Array, Scale

VISITS_FOR_A_LINE = 3
VISITS_FOR_SERIAL = 4
MIN_DISTINCT_VALUES_FOR_DIGITS = 12
LEAST_SCATTER = 0.1  # of the typical variance, so that a run of ties is not infinitely quiet
STEADYING_VALUES = 6  # in the scatter that a spike is measured against
HABITS = ("scatter", "serial", "spikes", "copies", "repeats", "digits", "coupling")


@dataclass(frozen=True)
class Measure:
    """`scores` are tested. `shown` is the same thing in units that a person can read. NaN: not measurable."""

    name: str
    endpoint: int | None  # None: all endpoints together
    scores: Array  # (subject,)
    shown: Array  # (subject,), or (subject, unit) for digits
    weights: Array | None = None  # for averaging `shown`; equal if None
    units: tuple[float, ...] = ()
    precision: Array | None = None  # for averaging `scores`; equal if None
    variant: str = ""  # of several ways to measure the same thing
    adjusted: bool = False  # for the related endpoints: sharper, but a fault in those shows here too
    indirect: bool = False  # it answers to a shift in level too, unless the trend bears it out
    plotted: Array | None = None  # (subject,), where `shown` is only yes or no
    aside: Array | None = None  # (subject,): a second figure for the wording

    @property
    def is_plain(self) -> bool:
        return not (self.adjusted or self.indirect)


def measure_subjects(table: VisitTable, scales: Sequence[Scale], level: float) -> Iterator[Measure]:
    yield _alerts(table, level)
    families: dict[tuple[str, str, bool], list[Measure]] = {}
    for measure in _of_each_endpoint(table, scales):
        if not np.isnan(measure.scores).all():
            families.setdefault((measure.name, measure.variant, measure.adjusted), []).append(measure)
    for (name, variant, adjusted), family in families.items():
        if adjusted:
            continue
        yield from family
        if len(family) > 1 and name not in ("inflation", "erratic"):
            yield from _adjusted(family, families.get((name, variant, True), []))
            if name in HABITS:
                yield _pooled(family)


def _of_each_endpoint(table: VisitTable, scales: Sequence[Scale]) -> Iterator[Measure]:
    wiggles, leverages = _about_own_lines(table)
    unshared = wiggles - explained_by_others(_tamed(wiggles))
    surprises = _tamed(table.scores)
    expected = explained_by_others(surprises)
    for endpoint, scale in enumerate(scales):
        yield from _level_and_trend(table, endpoint)
        plain = list(_scatter_and_spikes(table, endpoint, wiggles[:, endpoint], leverages[:, endpoint]))
        sharper = _scatter_and_spikes(table, endpoint, unshared[:, endpoint], leverages[:, endpoint])
        yield from plain
        for own, other in zip(plain, sharper, strict=False):
            yield replace(other, shown=own.shown, adjusted=True)
        yield from _surprise(table, endpoint)
        yield _serial(table, endpoint)
        yield from _digits_and_repeats(table, endpoint, scale)
        yield _coupling(table, endpoint, surprises[:, endpoint], expected[:, endpoint])
        yield from _inflation(table, endpoint, scale)


def _measure(
    name: str, variant: str, endpoint: int | None, figures: Array, counts: Array, shown: Array, *others: Array
) -> Measure:
    scores, precision = standardise(figures, counts, *others)
    return Measure(name, endpoint, scores, shown, precision=precision, variant=variant)


def _adjusted(family: list[Measure], sharper: list[Measure]) -> Iterator[Measure]:
    """Each less what the same figure of related endpoints predicts: a restless subject is so in them all.

    It starts from the `sharper` form, if the endpoint has one.
    """
    forms = {measure.endpoint: measure for measure in sharper}
    starts = [forms.get(measure.endpoint, measure) for measure in family]
    plain, own = (np.column_stack([measure.scores for measure in each]) for each in (family, starts))
    for measure, part in zip(starts, explained_by_others(plain, own).T, strict=True):
        if not np.isnan(part).all():
            measure = replace(measure, scores=standardise(measure.scores - part, np.ones(len(part)))[0])
        elif not measure.adjusted:
            continue
        yield replace(measure, variant=f"{measure.variant} adjusted", adjusted=True)


def _pooled(family: list[Measure]) -> Measure:
    """The endpoints' average, since a habit usually touches them all."""
    shown = row_mean([m.shown if m.shown.ndim == 1 else m.shown.mean(axis=1) for m in family])
    figures, first = row_mean([measure.scores for measure in family]), family[0]
    counts = np.sum([~np.isnan(measure.scores) for measure in family], axis=0)
    return _measure(first.name, f"{first.variant} pooled", None, figures, counts, shown)


def _tamed(table: Array) -> Array:
    limit = CLIP * np.sqrt(row_mean(table**2))
    return np.clip(table, -limit, limit)


def _alerts(table: VisitTable, level: float) -> Measure:
    screened = table.total(~np.isnan(table.tails))
    share = ratio(table.total(table.tails < 1 - level), screened)
    return replace(_measure("alerts", "", None, share, screened, share), weights=screened)


def _level_and_trend(table: VisitTable, endpoint: int) -> Iterator[Measure]:
    """From the values themselves: an offset that is in the baseline too leaves predictions unsurprised."""
    subject, _, deviations = table.series(endpoint, table.deviations)
    values, counts = table.series(endpoint)[2], np.bincount(subject, minlength=table.subjects)
    yield _measure(
        "level", "", endpoint, table.mean(deviations, subject), counts, table.mean(values, subject)
    )
    first = np.searchsorted(subject, subject)
    later = first != np.arange(len(subject))
    change, shown = (table.mean((x - x[first])[later], subject[later]) for x in (deviations, values))
    yield _measure("trend", "change", endpoint, change, counts - 1, shown)
    scores = table.scores[:, endpoint]
    drift = _measure("trend", "drift", endpoint, table.mean(scores), table.total(~np.isnan(scores)), shown)
    yield replace(drift, indirect=True)


def _about_own_lines(table: VisitTable) -> tuple[Array, Array]:
    """Each reading's residual and leverage about the subject's line in root time, beside the study's mean."""
    residuals, leverages = np.full((2, *table.deviations.shape), np.nan)
    for endpoint, column in enumerate(table.deviations.T):
        subject, times, values = table.series(endpoint, table.deviations)
        counts = np.bincount(subject, minlength=table.subjects)[subject]
        root, values = (x - table.mean(x, subject)[subject] for x in (np.sqrt(times), values))
        direction = np.nan_to_num(ratio(root, np.sqrt(table.total(root**2, subject))[subject]))
        left = values - direction * table.total(values * direction, subject)[subject]
        seen = ~np.isnan(column)
        residuals[seen, endpoint] = np.where(counts >= VISITS_FOR_A_LINE, np.round(left, 7), np.nan)
        leverages[seen, endpoint] = 1 / counts + direction**2
    return residuals, leverages


def _log_scatter(squares: Array, freedom: Array) -> tuple[Array, Array, float]:
    """Each subject's log variance and relative SD, and the typical variance."""
    variances = ratio(squares, freedom)
    typical = float(np.median(variances[variances > 0])) if np.any(variances > 0) else 1.0
    return np.log(variances / typical + LEAST_SCATTER), np.sqrt(variances / typical), typical


def _scatter_and_spikes(
    table: VisitTable, endpoint: int, wiggles: Array, leverages: Array
) -> Iterator[Measure]:
    seen = ~np.isnan(wiggles)
    if not seen.any():
        return
    subject, wiggles, leverages = table.reader[seen], wiggles[seen], leverages[seen]
    squares = table.total(wiggles**2, subject)
    freedom = np.bincount(subject, minlength=table.subjects) - 2
    figures, relative, typical = _log_scatter(squares, freedom)
    level = table.mean(table.deviations[:, endpoint], table.reader)
    yield _measure("scatter", "line", endpoint, figures, freedom, relative, np.clip(level, -CLIP, CLIP))

    alone = wiggles / np.sqrt(np.maximum(1 - leverages, 0.05))
    rest = np.maximum(squares[subject] - alone**2, 0) + STEADYING_VALUES * typical
    alone /= np.sqrt(rest / (freedom[subject] - 1 + STEADYING_VALUES))
    for variant, sign in (("up", 1), ("down", -1)):
        highest = np.full(table.subjects, np.nan)
        np.fmax.at(highest, subject, sign * alone)
        highest[freedom < 2] = np.nan
        yield _measure("spikes", variant, endpoint, highest, freedom, highest)


def _surprise(table: VisitTable, endpoint: int) -> Iterator[Measure]:
    """Scatter about the predictions, which one follow-up is enough for."""
    residuals = table.residuals[:, endpoint] / np.maximum(table.sds[:, endpoint], 1e-12)
    counts = table.total(~np.isnan(residuals))
    figures, relative, _ = _log_scatter(table.total(residuals**2), counts)
    yield (scatter := _measure("scatter", "predictions", endpoint, figures, counts, relative))
    # Clipping hides a few wild subjects among calm ones, so they are counted too.
    wild = np.where(np.isnan(figures), np.nan, scatter.scores >= CLIP)
    yield Measure("erratic", endpoint, CLIP * wild, wild, plotted=relative)


def _serial(table: VisitTable, endpoint: int) -> Measure:
    """By von Neumann's ratio of successive differences to variance, which needs no estimate of the mean."""
    subject, _, values = table.series(endpoint, table.deviations)
    counts, pairs = np.bincount(subject, minlength=table.subjects), subject[1:] == subject[:-1]
    steps = table.total(np.diff(values)[pairs] ** 2, subject[1:][pairs])
    squares = table.total((values - table.mean(values, subject)[subject]) ** 2, subject)
    varies = table.total(np.abs(np.diff(table.series(endpoint)[2]))[pairs], subject[1:][pairs]) > 0
    correlation = np.where(varies & (counts >= VISITS_FOR_SERIAL), 1 - ratio(steps, 2 * squares), np.nan)
    return _measure(
        "serial", "", endpoint, np.arctanh(np.clip(correlation, -0.98, 0.98)), counts, correlation
    )


def _digits_and_repeats(table: VisitTable, endpoint: int, scale: Scale) -> Iterator[Measure]:
    subject, _, values = table.series(endpoint)
    kept = off_the_bounds(values, scale)
    subject, values = subject[kept], values[kept]
    if not len(values):
        return
    order = np.lexsort((values, subject))  # stable, so the first of equal values is the earliest
    again = np.zeros(len(values), dtype=bool)
    again[order[1:]] = (np.diff(subject[order]) == 0) & (np.diff(values[order]) == 0)

    # Each value counts once as round, and round values are expected to repeat: one habit is one reason.
    roundness = []
    if digits := _digits(table, endpoint, scale, subject[~again], values[~again]):
        yield digits
        roundness = [digits.scores]
    first = np.searchsorted(subject, subject)
    later = first != np.arange(len(subject))
    counts = table.total(later, subject)
    for name, variant, repeats in (
        ("copies", "", values == np.roll(values, 1)),
        ("repeats", "any", again),
        ("repeats", "first", values == values[first]),
    ):
        share = table.mean(repeats[later], subject[later])
        yield replace(_measure(name, variant, endpoint, share, counts, share, *roundness), weights=counts)


def _digits(table: VisitTable, endpoint: int, scale: Scale, subject: Array, values: Array) -> Measure | None:
    """Roundness: how many of the units ..., 0.5, 1, 2, 5, 10, ... divide a value."""
    distinct = np.unique(values)
    if len(distinct) < MIN_DISTINCT_VALUES_FOR_DIGITS:
        return None
    if not (units := round_units(distinct, scale)):
        return None
    shares = np.column_stack([table.mean(is_multiple(values, unit), subject) for unit in units])
    counts = np.bincount(subject, minlength=table.subjects)
    measure = _measure("digits", "", endpoint, shares.mean(axis=1), counts, shares)
    return replace(measure, units=tuple(units), weights=counts)


def _coupling(table: VisitTable, endpoint: int, surprises: Array, expected: Array) -> Measure:
    """How closely the endpoint's surprises agree with what those of its related endpoints imply."""
    expected = ratio(expected, np.sqrt(row_mean(expected[:, None] ** 2)))
    product = surprises * expected
    concordance = ratio(table.total(2 * product), table.total(surprises**2 + expected**2))
    return _measure("coupling", "", endpoint, concordance, table.total(~np.isnan(product)), concordance)


def _inflation(table: VisitTable, endpoint: int, scale: Scale) -> Iterator[Measure]:
    baselines = table.baselines[:, endpoint]
    for found in inflation_evidence(table, endpoint, scale):
        low, high = sorted((found.threshold, found.reach))
        piled = 1.0 * ((low <= baselines) & (baselines <= high))
        measure = _measure(
            "inflation", found.variant, endpoint, found.log_ratios, found.visits, piled, found.eligibility
        )
        yield replace(
            measure,
            units=(low, high),
            plotted=baselines,
            indirect=True,
            aside=np.where(piled, found.drops, np.nan),
        )
