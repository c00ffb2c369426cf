"""Playing a trial in calendar order from its first subject, with refits as the data grows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.backtest.checks import EditChecks
from app.stats.backtest.mistakes import Mistakes
from app.stats.backtest.replay import Cases, Progress, Tally
from app.stats.model.fitted import Model
from app.stats.model.training import TooLittleData
from app.stats.screening.visit import screen_baseline
from app.stats.types import Algorithm, Array, Course, Scale

LEAST_NEW = 5  # follow-up visits between refits
LEAST_SUBJECT_GROWTH = 2

# Gives None for a fit that would not be published.
Refit = Callable[[Sequence[Course]], Model | None]


@dataclass(frozen=True)
class Unfolding:
    cases: Cases  # in the order played
    baselines_out: Array  # for each baseline that a model checked at entry
    fits: int
    refused_fits: int


def calendar(courses: Sequence[Course], rng: np.random.Generator) -> list[tuple[int, int]]:
    """Each subject and row, the baseline being row 0, if subjects enrol evenly over a median follow-up."""
    span = np.median([course.times[-1] for course in courses if len(course.times)])
    starts = rng.uniform(0, span, len(courses))
    dated = sorted(
        (starts[subject] + time, subject, row)
        for subject, course in enumerate(courses)
        for row, time in enumerate((0.0, *course.times))
    )
    return [(subject, row) for _, subject, row in dated]


class _LiveStudy:
    """The visits entered so far, and the model that is in service."""

    def __init__(self, courses: Sequence[Course], refit: Refit, growth: float) -> None:
        self._courses, self._refit, self._growth = courses, refit, growth
        self._latest_row: dict[int, int] = {}
        self._due_subjects, self._due_follow_ups = 1.0, 1.0
        self.model: Model | None = None
        self.follow_ups = self.fits = self.refused_fits = 0

    def enter(self, subject: int, row: int) -> None:
        self._latest_row[subject] = row
        self.follow_ups += row > 0

    def refit_if_due(self) -> None:
        subjects = len(self._latest_row)
        if subjects < self._due_subjects and self.follow_ups < self._due_follow_ups:
            return
        entered = [self._courses[subject].visits(slice(row)) for subject, row in self._latest_row.items()]
        try:
            model = self._refit(entered)
        except TooLittleData:
            return  # and it stays due
        self.model = model or self.model
        self.fits += 1
        self.refused_fits += model is None
        self._due_subjects = max(self._growth, LEAST_SUBJECT_GROWTH) * subjects
        self._due_follow_ups = max(self._growth * self.follow_ups, self.follow_ups + LEAST_NEW)


def unfold(
    scales: Sequence[Scale],
    courses: Sequence[Course],
    refit: Refit,
    *,
    visits: int,
    growth: float,
    seed: int,
    level: float,
    region: Algorithm | None,
    progress: Progress,
) -> Unfolding:
    """Stops after `visits` follow-ups, and refits whenever they have grown by a factor of `growth`."""
    visits = min(visits, sum(len(course.times) for course in courses))
    study, tally, baselines_out = _LiveStudy(courses, refit, growth), Tally(level, region), []
    mistakes, checks = Mistakes(scales, courses, seed), EditChecks(courses)
    for subject, row in calendar(courses, np.random.default_rng([seed, 1])):
        if study.follow_ups == visits:
            break
        progress(study.follow_ups / visits, "Playing from the start")
        study.refit_if_due()
        course, model = courses[subject], study.model
        if row:
            tally.add(model, checks, mistakes, subject, course, row - 1)
        elif model and model.design.process and np.isfinite(course.baseline[model.design.columns]).any():
            screening = screen_baseline(model, course.baseline, level)
            baselines_out.append(screening is not None and screening.tail_probability < 1 - level)
        study.enter(subject, row)
    return Unfolding(tally.cases(), np.array(baselines_out, dtype=bool), study.fits, study.refused_fits)
