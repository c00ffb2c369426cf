"""Whether verdicts hold up: under bad training data, bad histories, new seeds, feedback and borrowing.

Uses the trials in ../shared, and the errors and scoring of its replay.py, without a server.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from app.stats.model.fitted import Model
from app.stats.screening.sweep import sweep
from app.stats.screening.visit import screen
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import ERROR_KINDS, ErrorMaker
from app.stats.types import Array, Course, FitSpec, Scale, Unscreenable
from tests.support.brute_force import fast_and_slow_tails
from tests.support.needs import SHARED
from worker.fitting.fit import fit_model

TRIALS = ("cdisc_pilot_efficacy", "cdisc_pilot_vitals", "opt_periodontal", "pbcseq", "sanad_epilepsy_qol")
Mistake = Callable[[Array, int], dict[str, Array]]


class Split:
    """A real trial with a third of its subjects held out."""

    def __init__(self, name: str) -> None:
        sys.path.insert(0, str(SHARED))
        self._replay = import_module("replay")
        self._trial = self._replay.read_trial(SHARED / "trials" / f"{name}.csv")
        endpoints = self._trial.endpoints
        self.spec = FitSpec(
            tuple(Scale(e["name"], e["min"], e["max"], e.get("step", 0.0)) for e in endpoints)
        )
        self.courses = {
            s.name: Course(s.values[0], s.times[1:], s.values[1:], s.site) for s in self._trial.subjects
        }
        held = np.random.default_rng(0).permutation(len(self.courses)) % 3 == 0
        self.training = [c for c, is_held in zip(self.courses.values(), held, strict=True) if not is_held]
        self.held_out = [c for c, is_held in zip(self.courses.values(), held, strict=True) if is_held]

    def mistakes(self, seed: int) -> Mistake:
        return self._replay.Mistakes(self._trial, np.random.default_rng(seed)).of


split = cache(Split)


def fitted(spec: FitSpec, courses: Sequence[Course], seed: int = 1, **options: Any) -> Model:
    fit = fit_model(spec, courses, seed=seed, **options)
    assert fit.rejection is None, fit.rejection
    return fit.model


@cache
def reference(name: str) -> Model:
    return fitted(split(name).spec, split(name).training)


def visits(courses: Sequence[Course]) -> Iterator[tuple[Course, int]]:
    return ((course, visit) for course in courses for visit in range(len(course.times)))


def tail(model: Model, course: Course, visit: int, values: Array | None = None) -> float:
    with suppress(Unscreenable):
        values = course.values[visit] if values is None else values
        # At a level that nothing fails, no time goes on explanations.
        return screen(
            model, course.visits(slice(visit)), course.times[visit], values, 1 - 1e-12
        ).tail_probability
    return 1.0


def alerts(model: Model, courses: Sequence[Course]) -> Array:
    return np.array([tail(model, *place) for place in visits(courses)]) < 0.05


def caught(model: Model, courses: Sequence[Course], mistake: Mistake) -> float:
    """The share of errors caught at 5% false alerts, averaged over their kinds."""
    cut, tails = np.quantile([tail(model, *place) for place in visits(courses)], 0.05), defaultdict(list)
    for course, visit in visits(courses):
        for kind, values in mistake(course.values[visit], visit + 1).items():
            tails[kind].append(tail(model, course, visit, values))
    return float(np.mean([np.mean(np.array(of_kind) < cut) for of_kind in tails.values()]))


def spoil(course: Course, chosen: Array, mistake: Mistake, rng: np.random.Generator) -> Course:
    values = course.values.copy()
    for visit in chosen:
        wrong = list(mistake(values[visit], visit + 1).values())
        values[visit] = wrong[rng.integers(len(wrong))]
    return replace(course, values=values)


def corrupted_training() -> None:
    """With 3% of training visits corrupted, the share caught falls by at most 3 points."""
    falls = []
    for name in TRIALS:
        trial, rng, mistake = split(name), np.random.default_rng(1), split(name).mistakes(1)
        dirty = [
            spoil(c, np.flatnonzero(rng.random(len(c.times)) < 0.03), mistake, rng) for c in trial.training
        ]
        before, after = (
            caught(m, trial.held_out, trial.mistakes(2)) for m in (reference(name), fitted(trial.spec, dirty))
        )
        falls.append(before - after)
        print(f"  {name}: {before:.1%} to {after:.1%}")
    print(f"  mean fall: {100 * np.mean(falls):.1f} points")


def wrong_history() -> None:
    """After one wrong visit, the next correct one alerts at most 15% of the time."""
    for name in TRIALS:
        trial, rng, mistake = split(name), np.random.default_rng(1), split(name).mistakes(1)
        later = [(course, visit) for course, visit in visits(trial.held_out) if visit] * 2
        tails = [tail(reference(name), spoil(c, np.array([v - 1]), mistake, rng), v) for c, v in later]
        print(f"  {name}: {np.mean(np.array(tails) < 0.05):.1%}")


def seeds() -> None:
    """Two refits with different seeds agree on at least 98% of verdicts."""
    for name in TRIALS:
        trial = split(name)
        other = fitted(trial.spec, trial.training, seed=2)
        first, second = (alerts(model, trial.held_out) for model in (reference(name), other))
        print(f"  {name}: {np.mean(first == second):.1%}")


def rounds() -> None:
    """Ten rounds of screening new subjects and refitting with them do not raise the alert rate."""
    trial, model, rates = split("pbcseq"), None, []
    order = np.random.default_rng(0).permutation(len(trial.training))
    for share in np.linspace(0.6, 1, 11):
        seen = [trial.training[index] for index in order[: round(share * len(order))]]
        model = fitted(trial.spec, seen, seed=len(seen), previous=model)
        rates.append(f"{alerts(model, trial.held_out).mean():.1%}")
    print(f"  pbcseq, on the same held-out subjects: {' '.join(rates)}")
    print(f"  a first fit to the last round's data: {alerts(reference('pbcseq'), trial.held_out).mean():.1%}")


def known_errors() -> None:
    """The sweep finds an albumin of 8.01, and blames a baseline weight rather than the later visits."""
    for name, subject in (("pbcseq", "150"), ("cdisc_pilot_vitals", "01-717-1109")):
        course = split(name).courses[subject]
        model = fitted(split(name).spec, list(split(name).courses.values()))
        for finding in sweep(model, course, 0.95):
            place = "baseline" if finding.visit is None else f"day {course.times[finding.visit]:g}"
            names = [model.scales[k].name for k in finding.screening.culprits]
            print(
                f"  {subject}, {place}: {names}, error probability {finding.screening.error_probability:.2f}"
            )


def borrowing() -> None:
    """A similar lender gives 20 subjects under 10% alerts; a dissimilar one costs 300 under 2 points."""
    new = eczema_trial(10, subjects=200)
    spec = FitSpec(new.scales)

    def mistakes() -> Mistake:
        maker = ErrorMaker(new.scales, new.courses, 1)
        return lambda values, _: {
            k: wrong for k in ERROR_KINDS if (wrong := maker.corrupt(values, k)) is not None
        }

    for lender, dissimilar in (("similar", False), ("dissimilar", True)):
        borrowed = eczema_trial(12, dissimilar=dissimilar).courses
        model = fitted(spec, eczema_trial(11, subjects=20).courses, borrowed=borrowed)
        print(f"  20 subjects, {lender} lender: alert rate {alerts(model, new.courses).mean():.1%}")
    own = eczema_trial(11, subjects=300).courses
    alone, helped = (
        caught(fitted(spec, own, borrowed=lent), new.courses, mistakes()) for lent in ((), borrowed)
    )
    print(f"  300 subjects: {alone:.1%} caught alone, {helped:.1%} with the dissimilar lender")


def accuracy() -> None:
    """The fast tail is within 20% of plain Monte Carlo from 0.001 to 0.05."""
    rng, targets = np.random.default_rng(0), [0.001, 0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8]
    for name in TRIALS:
        places, results = list(visits(split(name).held_out)), []
        for course, visit in (places[index] for index in rng.choice(len(places), 4, replace=False)):
            history, time = course.visits(slice(visit)), course.times[visit]
            results.append(fast_and_slow_tails(reference(name), history, time, rng, 400_000, targets))
        fast, slow = np.hstack(results)
        relative = np.abs(fast / slow - 1)[slow <= 0.051]
        print(f"  {name}: at worst {np.abs(fast - slow).max():.4f} off, and {relative.max():.0%} in the tail")


CHECKS = {
    c.__name__: c
    for c in (corrupted_training, wrong_history, seeds, rounds, known_errors, borrowing, accuracy)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=CHECKS)
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            print(f"{name}. Target: {CHECKS[name].__doc__}", flush=True)
            CHECKS[name]()


if __name__ == "__main__":
    main()
