"""From a study's courses to a design and a weighted training set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.stats.model.axis import Axis
from app.stats.model.curves import choose_powers, fit_basis
from app.stats.model.design import Design
from app.stats.model.transforms import choose_transform, make_axis
from app.stats.types import Array, Course, FitSpec

MIN_MEASURED = 5  # subjects with a value of an endpoint, at the baseline or later, for a process
MIN_SUBJECTS = 40  # this and the next two are for a model without one
MIN_VISITS = 80
MIN_ENDPOINT_SUBJECTS = 20
HORIZON_SUBJECTS = 3  # the curves end at the last time that this many subjects have reached
DEFAULT_POWERS = {"paper": (1.0, 2.0), "extended": (0.5, 1.0)}
MAX_BORROWED = 150
BORROWING_HALF_LIFE = 40  # own subjects
MIN_BORROWED = 5


class TooLittleData(ValueError):
    """The message says what there is and how much is needed."""


@dataclass(frozen=True)
class TrainingSet:
    """Subjects on the model's scales, and the same as one table with a row for each visit."""

    design: Design
    subjects: Sequence[Course]
    weights: Array

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.subjects)), [len(subject.times) for subject in self.subjects])

    @cached_property
    def baselines(self) -> Array:
        return np.array([self.design.fill_baseline(subject.baseline)[0] for subject in self.subjects])

    @cached_property
    def regressors(self) -> Array:
        pairs = zip(self.baselines, self.subjects, strict=True)
        return np.vstack([self.design.regressors(baseline, subject.times) for baseline, subject in pairs])

    @cached_property
    def values(self) -> Array:
        """NaN also where the endpoint's own baseline is missing: the fit does not allow for a guessed one."""
        values = np.vstack([subject.values for subject in self.subjects])
        unanchored = np.zeros((len(self.subjects), values.shape[1]), dtype=bool)
        unanchored[:, self.design.with_baseline] = np.isnan([subject.baseline for subject in self.subjects])
        return np.where(unanchored[self.owners], np.nan, values)

    @cached_property
    def residuals(self) -> Array:
        return self.values - self.regressors @ self.design.pooled

    @cached_property
    def rounding_sd(self) -> Array:
        """The error that recording to a step adds, with a little for ties in continuous values."""
        widths = [
            axis.scale.step * axis.derivative(axis.decode(z[~np.isnan(z)]))
            for axis, z in zip(self.design.axes, self.values.T, strict=True)
        ]
        return np.array([math.sqrt(np.mean(width**2) / 12) + 0.02 for width in widths])

    def total(self, rows: Array) -> Array:
        """Sums of a visit-by-column table within subjects."""
        totals = np.zeros((len(self.subjects), rows.shape[1]))
        np.add.at(totals, self.owners, rows)
        return totals


def followed_up(courses: Sequence[Course]) -> list[Course]:
    """The courses that have a follow-up value, without their empty visits."""
    return [course for course in with_values(courses) if len(course.times)]


def with_values(courses: Sequence[Course]) -> list[Course]:
    """The courses that have any value, a baseline included, without their empty visits."""
    trimmed = (course.visits(np.flatnonzero(~np.isnan(course.values).all(axis=1))) for course in courses)
    return [course for course in trimmed if len(course.times) or not np.isnan(course.baseline).all()]


def borrow(own: int, donors: Sequence[Course]) -> tuple[list[Course], float]:
    """The donors to fit on, and the weight of each: a power prior that halves as the study grows."""
    stride = max(1, math.ceil(len(donors) / (2 * MAX_BORROWED)))
    kept = list(donors[::stride])
    worth = min(len(kept), MAX_BORROWED * 0.5 ** (own / BORROWING_HALF_LIFE))
    return (kept, worth / len(kept)) if worth >= MIN_BORROWED else ([], 0.0)


def count_visits(courses: Sequence[Course]) -> int:
    return sum(len(course.times) for course in courses)


def require_enough(courses: Sequence[Course]) -> None:
    visits = count_visits(courses)
    if len(courses) < MIN_SUBJECTS or visits < MIN_VISITS:
        raise TooLittleData(
            f"Too little data to fit. Subjects with a follow-up visit: {len(courses)}. Follow-up visits: "
            f"{visits}. A fit needs at least {MIN_SUBJECTS} subjects and {MIN_VISITS} follow-up visits."
        )


def modelled_endpoints(courses: Sequence[Course]) -> tuple[Array, Array]:
    """The endpoints with enough varying values to fit, and which of those have a baseline."""
    followed = np.array([~np.isnan(course.values).all(axis=0) for course in courses])
    anchored = followed & ~np.isnan([course.baseline for course in courses])
    values = np.vstack([course.values for course in courses])
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    columns = np.flatnonzero(varies & (followed.sum(axis=0) >= MIN_ENDPOINT_SUBJECTS))
    if not len(columns):
        raise TooLittleData(
            f"Too little data to fit: no endpoint has follow-up values that vary, from at least "
            f"{MIN_ENDPOINT_SUBJECTS} subjects."
        )
    has_baseline = anchored.sum(axis=0) >= np.maximum(followed.sum(axis=0) / 2, MIN_ENDPOINT_SUBJECTS)
    return columns, np.flatnonzero(has_baseline[columns])


def observed_times(courses: Sequence[Course], columns: Array) -> Array:
    spans = []
    for column in columns:
        seen = [course.times[~np.isnan(course.values[:, column])] for course in courses]
        first, last = np.sort([(times[0], times[-1]) for times in seen if len(times)], axis=0).T
        spans.append((first[0], last[-HORIZON_SUBJECTS]))
    return np.array(spans).T


def build_design(spec: FitSpec, courses: Sequence[Course]) -> Design:
    columns, with_baseline = modelled_endpoints(courses)
    axes = tuple(_axis(spec, courses, column) for column in columns)
    times, spans = np.concatenate([course.times for course in courses]), observed_times(courses, columns)
    recorded = np.vstack([course.values for course in courses])[:, columns]
    z = np.column_stack([axis.encode(column) for axis, column in zip(axes, recorded.T, strict=True)])
    owners = np.repeat(np.arange(len(courses)), [len(course.times) for course in courses])

    powers = DEFAULT_POWERS[spec.kind]
    if spec.powers is not None:
        powers = choose_powers(times, z, owners, powers) if spec.powers == "auto" else spec.powers
    first = np.array([course.baseline for course in courses])[:, columns]
    first = np.column_stack([axis.encode(x) for axis, x in zip(axes, first.T, strict=True)])[:, with_baseline]
    mean, sd = np.nanmean(first, axis=0), np.nanstd(first, axis=0)
    sd = np.maximum(sd, 0.05 * np.nanstd(z, axis=0)[with_baseline])  # entry criteria can fix a baseline
    repeats = (recorded[1:] == recorded[:-1])[owners[1:] == owners[:-1]]
    pairs = ~np.isnan(recorded[1:] + recorded[:-1])[owners[1:] == owners[:-1]]
    unscaled = Design(
        axes=axes,
        columns=columns,
        with_baseline=with_baseline,
        baseline_mean=mean,
        baseline_sd=sd,
        baseline_corr=_correlation((first - mean) / sd),
        basis=fit_basis(times, powers, float(spans[0].min()), float(spans[1].max())),
        observed_times=spans,
        pooled=np.zeros((3 + 2 * len(with_baseline), len(columns))),
        value_cov=_correlation((z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0)),
        repeat_share=(repeats.sum(axis=0) + 1) / (pairs.sum(axis=0) + 2),
        sites=site_names(spec, courses),
    )
    return _standardise(unscaled, courses, z, own_baseline_only=spec.kind == "paper")


def site_names(spec: FitSpec, courses: Sequence[Course]) -> tuple[str, ...]:
    """Only the paper's model looks at the site: one that adapts to a site would hide its faults."""
    sites = {course.site for course in courses if course.site is not None}
    return tuple(sorted(sites)) if spec.kind == "paper" and len(sites) > 1 else ()


def _axis(spec: FitSpec, courses: Sequence[Course], column: int) -> Axis:
    scale = spec.scales[column]
    values = np.concatenate([np.append(c.values[:, column], c.baseline[column]) for c in courses])
    values = values[~np.isnan(values)]
    transform: str = scale.transform
    if transform == "auto":
        transform = "identity" if spec.kind == "paper" else choose_transform(scale, courses, column, values)
    axis = make_axis(scale, transform, values)
    curved = axis.encode(values)
    return replace(axis, centre=float(curved.mean()), spread=float(curved.std()))


def _standardise(design: Design, courses: Sequence[Course], z: Array, own_baseline_only: bool) -> Design:
    """Rescale so that follow-up values have mean 0 and their pooled regression leaves variance 1."""
    subjects = [_bounded(design.encode(course)) for course in courses]
    table = TrainingSet(design, subjects, np.ones(len(courses)))
    centre, total_sd, pooled = np.nanmean(z, axis=0), np.nanstd(z, axis=0), design.pooled.copy()
    for k, values in enumerate((table.values - centre).T):
        used = np.arange(len(pooled))
        if own_baseline_only:
            used = np.concatenate([used[:3], 3 + np.flatnonzero(design.with_baseline == k)])
        x, y = table.regressors[~np.isnan(values)][:, used], values[~np.isnan(values)]
        pooled[used, k] = np.linalg.solve(x.T @ x + 1e-2 * np.eye(len(used)), x.T @ y)
    spread = np.maximum(np.nanstd(table.values - table.regressors @ pooled, axis=0), 1e-3 * total_sd)
    axes = tuple(
        replace(axis, centre=float(axis.centre + axis.spread * shift), spread=float(axis.spread * factor))
        for axis, shift, factor in zip(design.axes, centre, spread, strict=True)
    )
    return replace(
        design,
        axes=axes,
        baseline_mean=(design.baseline_mean - centre[design.with_baseline]) / spread[design.with_baseline],
        baseline_sd=design.baseline_sd / spread[design.with_baseline],
        pooled=pooled / spread,
        value_cov=design.value_cov * np.outer(total_sd / spread, total_sd / spread),
    )


def _bounded(subject: Course) -> Course:
    """One wild baseline would otherwise have all the leverage in a regression."""
    return replace(subject, baseline=np.clip(subject.baseline, -5, 5))


def _correlation(standardised: Array) -> Array:
    """Positive definite whatever is missing, at the price of some shrinkage."""
    filled = np.clip(np.nan_to_num(standardised), -4, 4)
    products = filled.T @ filled + 2 * np.eye(filled.shape[1])
    sd = np.sqrt(np.diag(products))
    return products / np.outer(sd, sd)
