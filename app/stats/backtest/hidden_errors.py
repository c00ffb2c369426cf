"""Hiding errors among a trial's stored visits, and scoring the sweep of a model that was fitted on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.stats.backtest.checks import previous_values
from app.stats.backtest.mistakes import Mistakes
from app.stats.backtest.rates import Count
from app.stats.model.fitted import Model
from app.stats.screening.sweep import sweep
from app.stats.types import Array, Course, Scale

ERROR_SHARE = 0.03
# Both in SDs of the endpoint's change from visit to visit.
GROSS_MOVE = 5
GROSS_GAP = 3  # from each of the subject's other values

Place = tuple[int, int]  # a subject and a row, the baseline being row 0


@dataclass(frozen=True)
class Hindsight:
    alerts: int
    found: Count  # errors whose own visit has an alert
    baselines_found: Count
    top: Count  # errors among the likeliest alerts, taking as many of those as there are errors
    gross_missed: Count  # with no alert on their visit or the one beside it


def hide_errors(
    scales: Sequence[Scale], courses: Sequence[Course], seed: int
) -> tuple[list[Course], dict[Place, bool]]:
    """Copies of the courses with errors in them, and whether each error is gross."""
    rng = np.random.default_rng([seed, 2])
    in_baselines, in_follow_ups = (
        Mistakes.in_baselines(scales, courses, seed),
        Mistakes(scales, courses, seed),
    )
    changes = np.concatenate([course.values - previous_values(course) for course in courses])
    change_sd = np.ma.masked_invalid(changes).std(axis=0).filled(0)
    tables = [course.with_baseline()[1] for course in courses]
    places = [
        (subject, row)
        for subject, table in enumerate(tables)
        for row, values in enumerate(table)
        if len(table) > 1 and np.isfinite(values).any()
    ]
    errors = {}
    for pick in rng.permutation(len(places))[: max(1, round(ERROR_SHARE * len(places)))]:
        subject, row = places[pick]
        table = tables[subject]
        if made := list((in_follow_ups if row else in_baselines).of_each_kind(table[row]).values()):
            wrong = made[rng.integers(len(made))]
            errors[subject, row] = is_gross(table, row, wrong, change_sd)
            table[row] = wrong
    pairs = zip(courses, tables, strict=True)
    return [replace(course, baseline=table[0], values=table[1:]) for course, table in pairs], errors


def is_gross(table: Array, row: int, wrong: Array, change_sd: Array) -> bool:
    gap = np.fmin.reduce(np.abs(np.delete(table, row, axis=0) - wrong))
    far = (np.abs(wrong - table[row]) > GROSS_MOVE * change_sd) & (gap > GROSS_GAP * change_sd)
    return bool((far & (change_sd > 0)).any())


def swept_alerts(model: Model, courses: Sequence[Course], level: float) -> dict[Place, float]:
    """The error probability of each visit that a sweep finds out."""
    return {
        (subject, 0 if finding.visit is None else finding.visit + 1): finding.screening.error_probability
        for subject, course in enumerate(courses)
        for finding in sweep(model, course, level)
        if finding.screening.tail_probability < 1 - level
    }


def score(errors: Mapping[Place, bool], alerts: Mapping[Place, float]) -> Hindsight:
    likeliest = set(sorted(alerts, key=alerts.__getitem__, reverse=True)[: len(errors)])
    return Hindsight(
        alerts=len(alerts),
        found=Count.of(place in alerts for place in errors),
        baselines_found=Count.of((subject, row) in alerts for subject, row in errors if row == 0),
        top=Count.of(place in likeliest for place in errors),
        gross_missed=Count.of(
            all((subject, near) not in alerts for near in (row - 1, row, row + 1))
            for (subject, row), gross in errors.items()
            if gross
        ),
    )
