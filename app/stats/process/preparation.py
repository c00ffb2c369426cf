"""From a study's courses, however few, to a design with a process and the values fit to train on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.stats.entry_errors.diagnosis import diagnose
from app.stats.entry_errors.relations import Relation, find_relations
from app.stats.model.axis import Axis
from app.stats.model.curves import TimeBasis, choose_powers, fit_basis
from app.stats.model.design import Design
from app.stats.model.training import DEFAULT_POWERS, MIN_MEASURED, TooLittleData, count_visits
from app.stats.model.transforms import choose_transform, make_axis
from app.stats.process.blocks import changes, find_blocks, find_ties
from app.stats.process.clock import Clock, fit_clock, hats
from app.stats.process.estimation import Estimator
from app.stats.process.timeline import Timeline
from app.stats.types import Array, Course, FitSpec, Scale

PILOT_ITERATIONS = 15
ITERATIONS = 40
SURE = 1.0  # the odds of an error, against a true blip, at which a break is set aside
PLAIN_BREAK = 4.0  # its least odds against there being none
WILD = 8  # times the range of the middle 90% of values; 26 SDs if they are normal
FEW_VALUES = 60
LEAST_VARIANCE = 1e-5
MAX_GATES = 4
PRIOR_STEP = 0.65  # of an endpoint's SD


@dataclass(frozen=True)
class Prepared:
    design: Design
    cleaned: list[Course]  # as recorded, less the gross errors
    relations: list[Relation]
    estimator: Estimator | None = None  # as the fit of the process left it


def modelled_columns(courses: Sequence[Course], endpoints: int) -> tuple[Array, dict[int, str]]:
    """The endpoints that can be modelled, and why each of the others cannot."""
    tables = [course.with_baseline()[1] for course in courses] or [np.full((1, endpoints), np.nan)]
    subjects, values = np.sum([~np.isnan(table).all(axis=0) for table in tables], axis=0), np.vstack(tables)
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    columns = np.flatnonzero(varies & (subjects >= MIN_MEASURED))
    if not len(columns):
        raise TooLittleData(
            f"Too little data to fit. A fit needs an endpoint whose values vary over at least {MIN_MEASURED} "
            f"subjects, and baselines alone will do. The most that any endpoint has: {subjects.max()}."
        )
    left_out = (k for k in range(endpoints) if k not in columns)
    return columns, {k: "too_few" if subjects[k] < MIN_MEASURED else "constant" for k in left_out}


def prepare(
    spec: FitSpec, courses: Sequence[Course], weights: Array, earlier: Design | None = None
) -> Prepared:
    """`earlier` lends its scales, blocks and gates, so that its chains can be resumed."""
    columns, _ = modelled_columns(courses, len(spec.scales))
    clock = fit_clock([course.times for course in courses])
    relations = find_relations(spec.scales, np.vstack([course.with_baseline()[1] for course in courses]))
    apart = np.isin(columns, [relation.total for relation in relations])  # or their blocks would be singular

    def axes_for(given: Sequence[Course]) -> tuple[Axis, ...]:
        return earlier.axes if earlier else tuple(_axis(spec.scales[k], given, k, clock) for k in columns)

    design = _bare_design(spec, courses, columns, axes_for(courses), clock)
    cleaned = _without_wild_values(design, courses)
    if _count(cleaned) < _count(courses):
        design = replace(design, axes=axes_for(cleaned))
    subjects = [design.encode(course) for course in cleaned]
    if earlier and earlier.process:
        blocks = earlier.process.blocks
    else:
        blocks = find_blocks(subjects, [spec.scales[k].group for k in columns], apart)

    estimator = _estimator(design, clock, blocks)
    design = replace(design, process=estimator.fit(subjects, weights, PILOT_ITERATIONS))
    before, cleaned = _count(cleaned), [_without_errors(design, course) for course in cleaned]
    if _count(cleaned) < before:
        axes = axes_for(cleaned)
        if [axis.transform for axis in axes] != [axis.transform for axis in design.axes]:
            design = replace(design, axes=axes)
            estimator = _estimator(design, clock, blocks)
    subjects = [design.encode(course) for course in cleaned]
    process = estimator.fit(subjects, weights, ITERATIONS)
    design = replace(
        design,
        process=replace(process, ties=find_ties(process, subjects, apart)),
        basis=earlier.basis if earlier else _basis(spec, subjects, clock),
        gate_axes=earlier.gate_axes if earlier else _gate_axes(subjects, apart),
        step_sizes=_step_sizes(design, cleaned),
    )
    return Prepared(design, cleaned, relations, estimator)


def without_follow_ups(design: Design, subjects: Sequence[Course], weights: Array, hidden: Array) -> Design:
    """The design as it would be had the `hidden` subjects only their baselines."""
    assert design.process, "only a process is fitted again"
    rest = [each.visits(slice(0)) if hide else each for each, hide in zip(subjects, hidden, strict=True)]
    estimator = _estimator(design, design.process.clock, design.process.blocks)
    estimator.fit(rest, weights, PILOT_ITERATIONS)
    process = estimator.fit(rest, weights, PILOT_ITERATIONS)
    untied = np.count_nonzero(design.process.ties, axis=0) == 1
    return replace(design, process=replace(process, ties=find_ties(process, rest, untied)))


def _estimator(design: Design, clock: Clock, blocks: Sequence[Array]) -> Estimator:
    return Estimator(clock, blocks, design.all_axes.widths**2 / 12 + LEAST_VARIANCE)


def _count(courses: Sequence[Course]) -> int:
    return sum(int(np.isfinite(course.with_baseline()[1]).sum()) for course in courses)


def _axis(scale: Scale, courses: Sequence[Course], column: int, clock: Clock) -> Axis:
    """Standardised by the spread between subjects at one time, which the range steadies at first."""
    times = np.concatenate([np.append(0.0, course.times) for course in courses])
    values = np.concatenate([np.append(c.baseline[column], c.values[:, column]) for c in courses])
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if not values.std():  # all that varied was set aside
        return Axis(
            scale, centre=float(values[0]), spread=scale.step or max(abs(float(values[0])) / 100, 1e-3)
        )
    transform: str = scale.transform
    if transform == "auto":
        transform = choose_transform(scale, courses, column, values, by_shape=True)
    axis = make_axis(scale, transform, values)
    curved, near = axis.encode(values), hats(times, clock.knots)
    centred = curved - curved.mean()
    trend = near @ np.linalg.solve(near.T @ near + np.eye(near.shape[1]), near.T @ centred)
    spread = float(np.sqrt(((centred - trend) ** 2).sum() / (len(values) - 1)))
    if np.isfinite(scale.high - scale.low):
        width = np.ptp(axis.encode(np.array([scale.low, scale.high])))
        spread *= float(np.clip(width / 6 / spread, 0.5, 4)) ** (1 / (len(values) + 1))
    return replace(axis, centre=float(curved.mean()), spread=spread)


def _bare_design(
    spec: FitSpec, courses: Sequence[Course], columns: Array, axes: tuple[Axis, ...], clock: Clock
) -> Design:
    count = len(columns)
    steps = np.vstack([np.diff(course.values[:, columns], axis=0) for course in courses])
    return Design(
        axes=axes,
        columns=columns,
        with_baseline=np.arange(count),
        baseline_mean=np.zeros(count),
        baseline_sd=np.ones(count),
        baseline_corr=np.eye(count),
        basis=_basis(replace(spec, powers=None), [], clock),
        observed_times=np.tile(clock.knots[[1, -1], None], count),
        pooled=np.zeros((3, count)),
        value_cov=np.eye(count),
        repeat_share=((steps == 0).sum(axis=0) + 1) / (np.isfinite(steps).sum(axis=0) + 2),
    )


def _basis(spec: FitSpec, subjects: Sequence[Course], clock: Clock) -> TimeBasis:
    """Of the classes' curves."""
    powers = spec.powers if isinstance(spec.powers, tuple) else DEFAULT_POWERS["extended"]
    times = np.concatenate([clock.knots[1:], *(subject.times for subject in subjects)])
    if spec.powers == "auto" and count_visits(subjects) > 2 * len(subjects):
        owners = np.repeat(np.arange(len(subjects)), [len(subject.times) for subject in subjects])
        values = np.vstack([subject.values for subject in subjects])
        powers = choose_powers(
            times[-len(owners) :], values[:, np.isfinite(values).any(axis=0)], owners, powers
        )
    return fit_basis(times, powers, float(clock.knots[1]), float(clock.knots[-1]))


def _gate_axes(subjects: Sequence[Course], apart: Array) -> Array:
    """Each baseline if they are few, and else their leading principal components."""
    baselines = np.array([subject.baseline for subject in subjects])
    axes = np.eye(len(apart))[:, (np.isfinite(baselines).mean(axis=0) >= 0.25) & ~apart]
    if axes.shape[1] <= MAX_GATES:
        return axes
    centred = np.ma.masked_invalid(baselines).anom(axis=0).filled(0).clip(-3, 3) @ axes
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return axes @ directions[:, -MAX_GATES:] / np.sqrt(np.maximum(variances[-MAX_GATES:], 1))


def _step_sizes(design: Design, courses: Sequence[Course]) -> Array:
    steps = np.vstack([changes(course.with_baseline()[1][:, design.columns]) for course in courses])
    prior = PRIOR_STEP / design.all_axes.derivative(design.all_axes.decode(np.zeros(len(design.axes))))
    return np.sqrt((np.nansum(steps**2, axis=0) + prior**2) / (np.isfinite(steps).sum(axis=0) + 1))


def _without_wild_values(design: Design, courses: Sequence[Course]) -> list[Course]:
    """Drops values so far out, such as a -999, that they would stretch the scale and hide in it."""
    recorded = [course.with_baseline()[1] for course in courses]
    values = np.vstack(recorded)[:, design.columns]
    # Among few values, a wild one is within the middle 90%, and has chosen a transform that hides it.
    few = np.isfinite(values).sum(axis=0) < FEW_VALUES
    tables = [np.where(few, table[:, design.columns], design.encode_values(table)) for table in recorded]
    lowest, low, middle, high, highest = np.nanquantile(
        np.vstack(tables), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    span = np.where(few & (high > low), np.minimum(highest - lowest, 2.5 * (high - low)), highest - lowest)
    limit = np.where(span > 0, WILD * span, np.inf)
    return [_without(design, c, np.abs(z - middle) > limit) for c, z in zip(courses, tables, strict=True)]


def _without_errors(design: Design, course: Course) -> Course:
    """Only the gross, and afresh each time: dropping every `out` visit would keep narrowing the model."""
    assert design.process, "the pilot process judges"
    wrong = np.zeros((1 + len(course.times), len(design.axes)), dtype=bool)
    for start in range(0, len(course.times), 50):
        timeline = Timeline(design.process, design.encode(course.visits(slice(start, start + 50))))
        for found in diagnose(timeline, PLAIN_BREAK).breaks:
            chosen = found.chosen
            if chosen.variances is None and found.error_odds > SURE:
                row = chosen.row + start if chosen.row else 0
                wrong[row, slice(None) if chosen.endpoint is None else chosen.endpoint] = True
    return _without(design, course, wrong)


def _without(design: Design, course: Course, wrong: Array) -> Course:
    if not wrong.any():
        return course
    table = course.with_baseline()[1]
    table[:, design.columns] = np.where(wrong, np.nan, table[:, design.columns])
    return replace(course, baseline=table[0], values=table[1:])
