"""From a file's visits to a backtest's results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.definition import StudyDefinition
from app.records import Reading
from app.services.errors import Invalid
from app.services.studies.merging import Merger
from app.services.studies.series import series_of
from app.stats.backtest.rates import Rates
from app.stats.backtest.replay import METHODS, RECORDED, Cases, Progress, replay
from app.stats.model.fitted import Model
from app.stats.types import Course
from app.store.subjects import Subject

NOMINAL_RATES = (0.2, 0.05, 0.01)
FALSE_ALERTS = (0.05, 0.01)
FEW_VISITS = 500

# Gives the model, and why the convergence gate would refuse it, if it would.
Fit = Callable[[Sequence[Course], Progress], tuple[Model, str | None]]


@dataclass(frozen=True)
class Oddity:
    subject: str
    time: float
    values: dict[str, float]
    tail_probability: float


@dataclass(frozen=True)
class Backtest:
    definition: StudyDefinition
    folds: int
    seed: int
    subjects: int
    visits: int
    errors: int
    unscreened: int
    rates: list[Rates]  # the screen's first
    oddities: list[Oddity]
    notes: list[str]

    def table(self) -> list[list[str]]:
        """Each method's name, its alert rates at NOMINAL_RATES and its errors caught at FALSE_ALERTS."""
        return [
            [rates.method]
            + [f"{each.value:.1%} ± {100 * each.margin:.1f}" for each in map(rates.alerts, NOMINAL_RATES)]
            + [f"{each.value:.1%} ± {100 * each.margin:.1f}" for each in map(rates.caught, FALSE_ALERTS)]
            for rates in self.rates
        ]

    def summary(self) -> str:
        ours, ranges, deltas = (rates.caught(FALSE_ALERTS[0]).value for rates in self.rates)
        level = self.definition.level
        alerts = self.rates[0].alerts(1 - level).value
        return (
            f"At level {level:g}, {alerts:.1%} of recorded visits raise an alert (nominal {1 - level:.1%}). "
            f"At {FALSE_ALERTS[0]:.0%} false alerts, visitscreen catches {ours:.0%} "
            f"of planted errors, a range check {ranges:.0%} and a delta check {deltas:.0%}."
        )


def run_backtest(
    reading: Reading,
    definition: StudyDefinition,
    fit: Fit,
    *,
    folds: int,
    seed: int,
    max_visits: int,
    progress: Progress,
) -> Backtest:
    scales = definition.fit_spec().scales
    subjects = _subjects(reading)
    courses = [series_of(subject, definition).course(scales) for subject in subjects]
    follow_ups = sum(len(course.times) for course in courses)
    if not follow_ups:
        raise Invalid("Too little data to backtest: the file has no visits after the baseline.")
    notes = [*reading.notes, *_caveats(reading, definition, follow_ups, max_visits)]

    def fit_fold(training: Sequence[Course], report: Progress) -> Model:
        model, rejection = fit(training, report)
        if rejection:
            notes.append(f"One fold used a fit that the service would not have published: {rejection}")
        return model

    cases = replay(
        scales,
        courses,
        fit_fold,
        folds=folds,
        seed=seed,
        max_visits=max_visits,
        level=definition.level,
        region=definition.region,
        progress=progress,
    )
    recorded = cases.kind == RECORDED
    return Backtest(
        definition,
        folds,
        seed,
        subjects=len(np.unique(cases.subject)),
        visits=int(recorded.sum()),
        errors=int((~recorded).sum()),
        unscreened=int(cases.unscreened[recorded].sum()),
        rates=[Rates(cases, method) for method in METHODS],
        oddities=_oddities(cases, subjects, courses, definition),
        notes=notes,
    )


def _subjects(reading: Reading) -> list[Subject]:
    """As a load would store them, in an order that does not depend on the file's."""
    mergers = {name: Merger(Subject(name)) for name in sorted({visit.subject for visit in reading.visits})}
    for visit in reading.visits:
        mergers[visit.subject].merge(visit.visit, visit.time, visit.site, visit.values)
    for merger in mergers.values():
        merger.finish()
    return [merger.subject for merger in mergers.values()]


def _caveats(reading: Reading, definition: StudyDefinition, follow_ups: int, max_visits: int) -> list[str]:
    endpoints = definition.by_name
    outside = sum(
        value is not None and not endpoints[name].in_range(value)
        for visit in reading.visits
        for name, value in visit.values.items()
    )
    skipped = ", ".join(f"{reason} {rows:,}" for reason, rows in reading.skipped.items())
    unbounded = ", ".join(name for name, each in endpoints.items() if each.min is None or each.max is None)
    caveats = (
        (skipped, f"Rows skipped: {skipped}."),
        (outside, f"Values outside their range always alert, and were left out: {outside:,}."),
        (unbounded, f"With no min and max for {unbounded}, planted errors may be impossible values."),
        (follow_ups > max_visits, f"A random {max_visits:,} of {follow_ups:,} follow-up visits were tested."),
        (min(follow_ups, max_visits) < FEW_VISITS, "With so few visits, the figures at 1% are rough."),
        (definition.borrow_from, "`borrow_from` is not used: the fits see this file alone."),
    )
    return [text for applies, text in caveats if applies]


def _oddities(
    cases: Cases, subjects: list[Subject], courses: list[Course], definition: StudyDefinition
) -> list[Oddity]:
    """The five recorded visits that the screen found strangest."""
    tails = cases.tails[:, 0]
    alerts = np.flatnonzero((cases.kind == RECORDED) & (tails < 1 - definition.level))
    oddities = []
    for case in alerts[np.argsort(tails[alerts], kind="stable")[:5]]:
        subject, visit = cases.subject[case], cases.visit[case]
        row = zip(definition.endpoints, courses[subject].values[visit], strict=True)
        values = {endpoint.title: float(value) for endpoint, value in row if not np.isnan(value)}
        oddities.append(Oddity(subjects[subject].name, courses[subject].times[visit], values, tails[case]))
    return oddities
