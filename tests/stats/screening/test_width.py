"""Many endpoints, some of them awkward."""

from dataclasses import replace

import numpy as np
import pytest

from app.stats.prediction.forecast import forecast
from app.stats.screening.sweep import innovations, sweep
from app.stats.screening.visit import screen
from app.stats.simulation import casebook_trial
from app.stats.types import Course, FitSpec, Hint, Scale
from worker.fitting.fit import fit_model

REAL = 15
AWKWARD = ("constant", "mostly_zero", "three_subjects", "copy", "total")
TOTAL = REAL + AWKWARD.index("total")


def awkward_trial(seed, subjects):
    trial, rng, courses = casebook_trial(seed, subjects, REAL, visits=4), np.random.default_rng(seed), []
    for number, course in enumerate(trial.courses):
        values = course.with_baseline()[1]
        rare = rng.normal(size=len(values)) if number < 3 else np.full(len(values), np.nan)
        extra = [
            np.ones(len(values)),
            rng.random(len(values)) < 0.02,
            rare,
            values[:, 3],
            values[:, :2].sum(axis=1),
        ]
        values = np.column_stack([values, *extra])
        courses.append(Course(values[0], course.times, values[1:]))
    return (
        *trial.scales,
        *(Scale(name, 0, 1, 1) if name == "mostly_zero" else Scale(name) for name in AWKWARD),
    ), courses


@pytest.fixture(scope="module")
def fit():
    scales, courses = awkward_trial(1, 100)
    return fit_model(FitSpec(scales), courses, seed=1)


@pytest.fixture(scope="module")
def new():
    return awkward_trial(2, 100)[1]


def last_visit(model, course, values):
    return screen(model, course.visits(slice(-1)), course.times[-1], values, 0.95)


def test_the_version_says_what_was_done_with_each_endpoint(fit):
    said = fit.diagnostics["endpoints"]
    assert fit.rejection is None
    assert [said[name]["status"] for name in AWKWARD] == [
        "constant",
        "nearly_constant",
        "too_few",
        "copy",
        "sum",
    ]
    assert said["total"]["of"] == ["test_001", "test_002"]
    for panel in (range(1, 6), range(6, 11), range(11, 16)):
        assert len({said[f"test_{k:03d}"]["block"] for k in panel}) == 1


@pytest.mark.parametrize("sent", [[0, 7], [2, 5, 8, 11, 14], range(REAL + len(AWKWARD))])
def test_one_visit_in_twenty_alerts_however_many_values_it_has(fit, new, sent):
    absent = np.where(np.isin(np.arange(REAL + len(AWKWARD)), sent), 0, np.nan)
    tails = [innovations(fit.model, replace(course, values=course.values + absent)).tails for course in new]
    assert np.mean(np.concatenate(tails) < 0.05) == pytest.approx(
        0.05, abs=0.04
    )  # both samples are 400 visits


def test_one_wrong_value_among_many_is_found_and_named_alone(fit, new):
    named = []
    for course in new[:40]:
        values = course.values[-1].copy()
        values[6] += 15  # 1.5 SDs of the population, so that no range check would see it
        named += [] if np.isnan(values[6]) else [last_visit(fit.model, course, values).culprits]
    assert np.mean([culprits[:1] == (6,) for culprits in named]) > 0.9
    assert np.mean([len(culprits) for culprits in named]) < 1.5


def test_a_total_that_is_not_the_sum_is_inconsistent(fit, new):
    course = next(course for course in new if not np.isnan(course.values[:, TOTAL]).any())
    values = course.values.copy()
    values[-1, TOTAL] += 1
    found = last_visit(fit.model, course, values[-1])
    assert (found.reason, found.culprits[0]) == ("inconsistent_total", TOTAL)
    findings = {
        each.visit: each.screening.reason for each in sweep(fit.model, replace(course, values=values), 0.95)
    }
    assert findings[3] == "inconsistent_total"


def test_another_subjects_visit_gets_its_hint_and_an_own_visit_never(fit, new):
    def hinted(course, other):
        return Hint("wrong_subject") in last_visit(fit.model, course, other.values[-1]).hints

    assert np.mean([hinted(*pair) for pair in zip(new[:30], new[30:60], strict=True)]) > 0.6
    assert not any(hinted(course, course) for course in new)


def test_a_forecast_covers_every_endpoint_at_its_level(fit, new):
    inside = []
    for course in new[:60]:
        (step,) = forecast(fit.model, course.visits(slice(-1)), course.times[-1:], 0.8)
        values = course.values[-1]
        inside += [
            step.endpoints[k].low <= values[k] <= step.endpoints[k].high for k in range(REAL) if values[k] > 0
        ]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.06)
    assert step.region is None and "at most 4" in step.note


def test_a_weight_that_its_bmi_rules_out_alerts_though_the_change_is_ordinary():
    def weighed(seed, subjects):
        rng, times = np.random.default_rng(seed), np.arange(1.0, 5)
        area = rng.normal(1.7, 0.09, (subjects, 1)) ** 2
        weights = (
            area * rng.lognormal(3.25, 0.16, area.shape) * rng.lognormal(0, 0.025, (subjects, 5))
        ).round(1)
        return [Course(rows[0], times, rows[1:]) for rows in np.dstack([weights, (weights / area).round(1)])]

    spec = FitSpec((Scale("weight", 20, 250, 0.1), Scale("bmi", 8, 80, 0.1)), classes=1)
    model, courses = fit_model(spec, weighed(1, 80), seed=1).model, weighed(2, 40)
    beside, alone = (
        [last_visit(model, course, course.values[-1] + [1, bmi]) for course in courses] for bmi in (0, np.nan)
    )
    assert np.mean([each.tail_probability < 0.05 for each in beside]) > 0.9
    assert np.mean([each.tail_probability < 0.05 for each in alone]) < 0.2
    # The tight relation must not narrow the weight's own interval: its noise alone has an SD of 1.9 kg.
    assert np.mean([each.endpoints[0].high - each.endpoints[0].low for each in alone]) > 3.92 * 1.6
