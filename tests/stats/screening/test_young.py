"""Fits to a study's first few subjects."""

import json

import numpy as np
import pytest

from app.stats.model.fitted import Model
from app.stats.screening.sweep import innovations
from app.stats.screening.visit import screen, screen_baseline
from app.stats.simulation import casebook_trial, eczema_trial
from app.stats.types import Course, FitSpec, Scale
from worker.fitting.fit import TooLittleData, fit_model

NEW = eczema_trial(99, subjects=40)


@pytest.mark.parametrize(
    ("subjects", "visits", "stage"), [(5, 0, "starting"), (8, 1, "starting"), (20, 3, "young")]
)
def test_every_size_is_screened_without_crying_wolf(subjects, visits, stage):
    courses = [course.visits(slice(visits)) for course in eczema_trial(subjects, subjects).courses]
    fit = fit_model(FitSpec(NEW.scales), courses, seed=1)
    assert fit.rejection is None
    assert json.loads(json.dumps(fit.diagnostics, allow_nan=False))["maturity"]["stage"] == stage
    model = Model.from_bytes(fit.model.to_bytes())
    tails = np.concatenate([innovations(model, course).tails for course in NEW.courses])
    assert not np.isnan(tails).any() and np.mean(tails < 0.05) < 0.12
    mild = Course(np.array([17.0, 3, 50]), np.array([2.0]), np.array([[14.0, 3, 45]]))
    assert screen(model, mild, 4, np.array([71.0, 2, 41]), 0.95).culprits[0] == 0


def test_a_few_wide_baselines_do_not_make_the_next_ones_implausible():
    trial = casebook_trial(3, 110, 20, visits=1)
    baselines = [course.visits(slice(0)) for course in trial.courses]
    model = fit_model(FitSpec(trial.scales, classes=1), baselines[:10], seed=1).model
    assert sum(screen_baseline(model, each.baseline, 0.95) is not None for each in baselines[10:]) <= 2
    slipped = np.nanmedian([each.baseline for each in baselines], axis=0)
    slipped[0] *= 100
    assert screen_baseline(model, slipped, 0.95).culprits[0] == 0


def test_a_symptom_that_the_first_subjects_hardly_had_is_a_plausible_baseline():
    rows = [[70.0, 0], [82, 0], [64, 1], [91, 0], [77, 0], [58, 0]]
    courses = [Course(np.array(row), np.zeros(0), np.zeros((0, 2))) for row in rows]
    model = fit_model(FitSpec((Scale("weight"), Scale("apathy", 0, 12, 1)), classes=1), courses, seed=1).model
    assert screen_baseline(model, np.array([75.0, 12]), 0.95) is None
    assert screen_baseline(model, np.array([750.0, 12]), 0.95).culprits == (0,)


@pytest.mark.parametrize("values", [[70.0, 80, 65, 90], [70.0] * 9, []])
def test_under_five_subjects_or_with_nothing_that_varies_it_says_what_it_needs(values):
    courses = [Course(np.array([value]), np.zeros(0), np.zeros((0, 1))) for value in values]
    with pytest.raises(TooLittleData, match="vary over at least 5 subjects"):
        fit_model(FitSpec((Scale("weight"),)), courses, seed=1)


def test_a_wild_value_among_the_first_does_not_set_the_scale():
    weights = [70.0, 82, 64, 91, 77, 58, 9999]
    courses = [Course(np.array([value]), np.zeros(0), np.zeros((0, 1))) for value in weights]
    fit = fit_model(FitSpec((Scale("weight"),)), courses, seed=1)
    assert fit.diagnostics["values_set_aside"] == 1
    assert screen(fit.model, courses[0], 14, np.array([154.0]), 0.95).culprits == (0,)


def test_growth_is_followed_past_the_fitted_times():
    def children(seed, count, years):
        rng, times = np.random.default_rng(seed), np.arange(1.0, years + 1)
        rates = rng.normal(6, 1, (count, 1))
        heights = (
            rng.normal(100, 5, (count, 1))
            + rates * np.append(0, times)
            + rng.normal(0, 0.3, (count, years + 1))
        )
        return [Course(row[:1], times, row[1:, None]) for row in heights]

    model = fit_model(FitSpec((Scale("height"),), classes=1), children(0, 40, 6), seed=1).model
    grown, shrunk = [], []
    for child in children(1, 30, 7):
        history = child.visits(slice(6))
        grown.append(screen(model, history, 7, child.values[6], 0.95).tail_probability)
        shrunk.append(screen(model, history, 7, child.values[5] - 12, 0.95).tail_probability)
    assert min(grown) > 0.05 > max(shrunk)
