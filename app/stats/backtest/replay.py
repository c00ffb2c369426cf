"""Screening each subject's visits, as recorded and with errors, by a model that never saw the subject."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.stats.backtest.checks import EditChecks, previous_values
from app.stats.backtest.mistakes import Mistakes
from app.stats.model.fitted import Model
from app.stats.screening.visit import screen
from app.stats.types import Algorithm, Array, Course, Scale, Screening, Unscreenable

METHODS = ("visitscreen", "range check", "delta check")
RECORDED = "recorded"
FIT_SHARE = 0.6  # of a fold's time, for progress

Progress = Callable[[float, str], None]
Fitter = Callable[[Sequence[Course], Progress], Model]


@dataclass(frozen=True)
class Cases:
    """One entry for each visit as recorded, and for each error planted in it."""

    subject: Array  # index into the courses
    visit: Array  # index into that course's visits
    kind: Array  # RECORDED, or the kind of error
    tails: Array  # (case, method); 1 where the screen could not judge, since that raises no alert
    unscreened: Array
    suspects: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # endpoints, by recorded case


class Tally:
    """Screens visits as recorded and with each kind of error, and collects the cases."""

    def __init__(self, level: float, region: Algorithm | None) -> None:
        self._level, self._region = level, region
        self._rows: list[tuple[int, int, str, tuple[float, ...], bool]] = []
        self._suspects: dict[int, tuple[int, ...]] = {}

    def add(
        self,
        model: Model | None,
        checks: EditChecks,
        mistakes: Mistakes,
        subject: int,
        course: Course,
        at: int,
    ) -> None:
        recorded, previous = course.values[at], previous_values(course)[at]
        for kind, values in ({RECORDED: recorded} | mistakes.of_each_kind(recorded)).items():
            screening = self._screen(model, course, at, values) if model else None
            if screening and kind == RECORDED:
                self._suspects[len(self._rows)] = screening.culprits
            tails = (screening.tail_probability if screening else 1.0, *checks.tails(values, previous))
            self._rows.append((subject, at, kind, tails, screening is None))

    def cases(self) -> Cases:
        subject, visit, kind, tails, unscreened = map(np.array, zip(*self._rows, strict=True))
        return Cases(subject, visit, kind, tails, unscreened, self._suspects)

    def _screen(self, model: Model, course: Course, at: int, values: Array) -> Screening | None:
        time = float(course.times[at])
        try:
            return screen(model, course.before(time), time, values, self._level, self._region)
        except Unscreenable:
            return None


def assign_folds(courses: Sequence[Course], folds: int, rng: np.random.Generator) -> Array:
    """Subjects with follow-ups are dealt first, so that every fold trains on as many as it can."""
    order = sorted(rng.permutation(len(courses)), key=lambda subject: not len(courses[subject].times))
    return np.argsort(order) % folds


def replay(
    scales: Sequence[Scale],
    courses: Sequence[Course],
    fit: Fitter,
    *,
    folds: int,
    seed: int,
    max_visits: int,
    level: float,
    region: Algorithm | None,
    progress: Progress,
) -> Cases:
    rng = np.random.default_rng(seed)
    fold_of = assign_folds(courses, folds, rng)
    visits = [(subject, at) for subject, course in enumerate(courses) for at in range(len(course.times))]
    tested = [visits[pick] for pick in np.sort(rng.permutation(len(visits))[:max_visits])]
    mistakes, tally = Mistakes(scales, courses, seed), Tally(level, region)
    for fold in range(folds):

        def fitting(fraction: float, _: str, fold: int = fold) -> None:
            progress((fold + FIT_SHARE * fraction) / folds, f"Fitting fold {fold + 1} of {folds}")

        training = [course for course, own in zip(courses, fold_of, strict=True) if own != fold]
        model, checks = fit(training, fitting), EditChecks(training)
        held_out = [(subject, at) for subject, at in tested if fold_of[subject] == fold]
        for done, (subject, at) in enumerate(held_out):
            tally.add(model, checks, mistakes, subject, courses[subject], at)
            share = FIT_SHARE + (1 - FIT_SHARE) * (done + 1) / len(held_out)
            progress((fold + share) / folds, f"Screening fold {fold + 1} of {folds}")
    return tally.cases()
