"""Setting the grossly implausible aside before a fit.

Only the gross: dropping every visit that was out would narrow the model at each refit. The choice is
made afresh each time, by a pilot fit, so no earlier model's judgement is inherited.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.suspicion import Account, accounts
from app.stats.gaussian import softmax
from app.stats.model.design import Design
from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet
from app.stats.types import Array, Course
from worker.fitting.modes import find_mode
from worker.fitting.samplers import Density
from worker.programs.extended import Extended

PILOT_CLASSES = 2  # steady subjects and variable ones
MIN_CLASS_SHARE = 0.05
SURE = 0.99
WILD = 8  # times the range of the middle 90% of values; 26 SDs if they are normal


def without_wild_values(design: Design, courses: Sequence[Course]) -> list[Course]:
    """Drops values so far out, such as a -999, that they would stretch the scale and hide in it."""
    tables = [np.vstack([course.baseline, course.values]) for course in courses]
    values = np.vstack(tables)
    for axis, column in zip(design.axes, design.columns, strict=True):
        z = axis.encode(values[:, column])
        low, middle, high = np.nanquantile(z, [0.05, 0.5, 0.95])
        if high > low:
            values[np.abs(z - middle) > WILD * (high - low), column] = np.nan
    parts = np.split(values, np.cumsum([len(table) for table in tables[:-1]]))
    return [replace(c, baseline=part[0], values=part[1:]) for c, part in zip(courses, parts, strict=True)]


def without_sure_errors(design: Design, courses: Sequence[Course], weights: Array) -> list[Course]:
    training = TrainingSet(design, [design.encode(course) for course in courses], weights)
    program = Extended(training, PILOT_CLASSES)
    density = Density(program.kind, program.data())
    _, mode = find_mode(program, density, np.random.default_rng(0))
    pilot = _without_small_classes(program.posterior(density.constrain(mode[None])), training)
    return [
        _without_faults(design, course, accounts(pilot, design, subject, least=1 - SURE))
        for course, subject in zip(courses, training.subjects, strict=True)
    ]


def count_values(courses: Sequence[Course]) -> int:
    return sum(
        int(np.isfinite(course.baseline).sum() + np.isfinite(course.values).sum()) for course in courses
    )


def _without_small_classes(pilot: Posterior, training: TrainingSet) -> Posterior:
    """A class of a few subjects may be nothing but the errors, which would then look ordinary."""
    shares = softmax(np.array([pilot.log_odds(baseline, None) for baseline in training.baselines])).mean(
        axis=0
    )
    kept = np.flatnonzero(shares >= MIN_CLASS_SHARE)
    return Posterior(len(kept), **{name: array[..., kept] for name, array in pilot.arrays.items()})


def _without_faults(design: Design, course: Course, readings: list[Account]) -> Course:
    """Drops the likeliest reading's faults, but no more of them than every reading has."""
    count = min(len(account.faults) for account in readings)
    baseline, values = course.baseline.copy(), course.values.copy()
    for fault in readings[0].faults[:count]:
        if fault.visit is None:
            baseline[design.columns[design.with_baseline[fault.index]]] = np.nan
        else:
            values[fault.visit, design.columns if fault.index is None else design.columns[fault.index]] = (
                np.nan
            )
    return replace(course, baseline=baseline, values=values)
