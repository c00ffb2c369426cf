"""From a file's visits to a backtest's results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.definition import StudyDefinition
from app.records import Reading
from app.services.backtest.effort import usual_effort
from app.services.backtest.sections import Section, hindsight_section, live_section
from app.services.errors import Invalid
from app.services.studies.merging import merged_subjects
from app.services.studies.series import series_of
from app.services.studies.timetable import Timetable, usual_times
from app.stats.backtest.hidden_errors import Hindsight, hide_errors, score, swept_alerts
from app.stats.backtest.rates import Rates
from app.stats.backtest.replay import METHODS, RECORDED, Cases, Progress, replay
from app.stats.backtest.unfolding import Unfolding, unfold
from app.stats.model.fitted import Model
from app.stats.types import Course
from app.store.subjects import Subject

NOMINAL_RATES = (0.2, 0.05, 0.01)
FALSE_ALERTS = (0.05, 0.01)
FEW_VISITS = 500
VERY_FEW_VISITS = 100
MAX_SHOWN_VALUES = 4

# Gives the model, and why the convergence gate would refuse it, if it would.
Fit = Callable[[Sequence[Course], Progress], tuple[Model, str | None]]


@dataclass(frozen=True)
class Oddity:
    subject: str
    time: float
    values: dict[str, float]
    tail_probability: float
    suspects: tuple[str, ...] = ()  # keys of `values`, likeliest first

    def shown(self) -> dict[str, float]:
        """The suspects' values, or the first few if the screen names none."""
        return {name: self.values[name] for name in (self.suspects or list(self.values))[:MAX_SHOWN_VALUES]}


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
    unfolding: Unfolding | None = None
    hindsight: Hindsight | None = None

    def sections(self) -> list[Section]:
        live = [live_section(self.unfolding, self.definition.level)] if self.unfolding else []
        return live + ([hindsight_section(self.hindsight)] if self.hindsight else [])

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
    play: int = 0,
    hindsight: bool = False,
) -> Backtest:
    """`play` is the most follow-up visits to play in calendar order."""
    scales = definition.fit_spec().scales
    subjects, mistimed = _timely(merged_subjects(reading.visits, definition), definition)
    courses = [series_of(subject, definition).course(scales) for subject in subjects]
    follow_ups = sum(len(course.times) for course in courses)
    if not follow_ups:
        raise Invalid("Too little data to backtest: the file has no visits after the baseline.")
    notes = [*reading.notes, *_caveats(reading, definition, follow_ups, max_visits, mistimed)]
    in_folds, in_play, in_hindsight = _stages(progress, (folds, 2 if play else 0, 1 if hindsight else 0))

    def fit_anyway(training: Sequence[Course], report: Progress, user: str = "One fold") -> Model:
        model, rejection = fit(training, report)
        if rejection:
            notes.append(f"{user} used a fit that the service would not have published: {rejection}")
        return model

    def fit_to_publish(training: Sequence[Course]) -> Model | None:
        model, rejection = fit(training, lambda fraction, stage: None)
        return None if rejection else model

    cases = replay(
        scales,
        courses,
        fit_anyway,
        folds=folds,
        seed=seed,
        max_visits=max_visits,
        level=definition.level,
        region=definition.region,
        progress=in_folds,
    )
    if (cases.kind == RECORDED).all():
        raise Invalid("No error could be planted within the endpoints' ranges. Check each min, max and step.")
    unfolding = swept = None
    if play:
        unfolding = unfold(
            scales,
            courses,
            fit_to_publish,
            visits=play,
            growth=usual_effort(len(scales)).refit_growth,
            seed=seed,
            level=definition.level,
            region=definition.region,
            progress=in_play,
        )
    if hindsight:
        spoiled, errors = hide_errors(scales, courses, seed)
        model = fit_anyway(spoiled, lambda done, _: in_hindsight(done, "Finding hidden errors"), "Hindsight")
        swept = score(errors, swept_alerts(model, spoiled, definition.level))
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
        unfolding=unfolding,
        hindsight=swept,
    )


def _stages(progress: Progress, weights: Sequence[int]) -> list[Progress]:
    """For each stage, a report of its own progress that moves its part of the whole."""

    def part(before: int, weight: int) -> Progress:
        return lambda fraction, stage: progress((before + weight * fraction) / sum(weights), stage)

    return [part(sum(weights[:at]), weight) for at, weight in enumerate(weights)]


def _timely(subjects: list[Subject], definition: StudyDefinition) -> tuple[list[Subject], int]:
    """Without the visits whose time is implausible, as for a refit, and how many those are."""
    kept = list(map(Timetable(definition, usual_times(subjects, definition)).timely, subjects))
    return kept, sum(len(each.visits) for each in subjects) - sum(len(each.visits) for each in kept)


def _caveats(
    reading: Reading, definition: StudyDefinition, follow_ups: int, max_visits: int, mistimed: int
) -> list[str]:
    endpoints = definition.by_name
    outside = sum(
        value is not None and not endpoints[name].in_range(value)
        for visit in reading.visits
        for name, value in visit.values.items()
    )
    skipped = ", ".join(f"{reason} {rows:,}" for reason, rows in reading.skipped.items())
    names = [name for name, each in endpoints.items() if each.min is None or each.max is None]
    unbounded = ", ".join(names) if len(names) <= MAX_SHOWN_VALUES else f"{len(names)} endpoints"
    tested = min(follow_ups, max_visits)
    caveats = (
        (skipped, f"Rows skipped: {skipped}."),
        (outside, f"Values outside their range always alert, and were left out: {outside:,}."),
        (mistimed, f"Visits at an implausible time always alert, and were left out: {mistimed:,}."),
        (unbounded, f"With no min and max for {unbounded}, planted errors may be impossible values."),
        (follow_ups > max_visits, f"A random {max_visits:,} of {follow_ups:,} follow-up visits were tested."),
        (VERY_FEW_VISITS <= tested < FEW_VISITS, "With so few visits, the figures at 1% are rough."),
        (tested < VERY_FEW_VISITS, f"With so few follow-up visits ({tested}), every figure is rough."),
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
        suspects = tuple(definition.endpoints[column].title for column in cases.suspects.get(int(case), ()))
        time = courses[subject].times[visit]
        oddities.append(Oddity(subjects[subject].name, time, values, tails[case], suspects))
    return oddities
