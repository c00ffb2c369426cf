"""Whole fits, through real Stan."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from app.stats.model.training import TrainingSet
from app.stats.screening.sweep import innovations
from app.stats.screening.visit import screen
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_errors
from app.stats.types import Course, FitSpec, Scale, Unscreenable
from worker.fitting import gate
from worker.fitting.fit import TooLittleData, fit_model
from worker.fitting.samplers import Run
from worker.programs.sources import cmdstan_version

TIMES = np.array([2.0, 4.0, 6.0, 8.0])
XY = (Scale("x"), Scale("y"))


def two_class_courses(seed, subjects):
    """The paper's model: a third improve, the baseline slope is -0.4 and the noise SDs are 1 and 2."""
    rng, courses = np.random.default_rng(seed), []
    for index in range(subjects):
        baseline = rng.normal(20, 3, 2)
        change = -0.4 * baseline - 1.5 * TIMES[:, None] * (index % 3 == 0) + rng.normal(0, 1.5, 2)
        courses.append(
            Course(baseline, TIMES, baseline + change + rng.normal(0, [1, 2], (4, 2)), f"S{index % 4}")
        )
    return courses


def noise_sds(model):
    posterior = model.posterior
    weights = (
        special.softmax(posterior.gates[0].reshape(posterior.draws, -1), axis=1).ravel() / posterior.draws
    )
    return np.sqrt(weights @ posterior.noise_cov.diagonal()) * [axis.spread for axis in model.design.axes]


def alert_rate(model, courses):
    return np.mean(np.concatenate([innovations(model, course).tails for course in courses]) < 0.05)


@pytest.mark.parametrize(("kind", "classes"), [("paper", 6), ("extended", 2)])
def test_known_parameters_are_recovered(kind, classes):
    reports = []
    spec = FitSpec(XY, kind, classes)
    fit = fit_model(spec, two_class_courses(0, 150), seed=1, progress=lambda *report: reports.append(report))
    assert fit.rejection is None
    assert noise_sds(fit.model) == pytest.approx([1, 2], rel=0.12)
    steady, improving = fit.diagnostics["clustering"]["classes"][:2]
    assert (steady["size"], improving["size"]) == pytest.approx((100, 50), abs=12)
    assert np.ptp(improving["trajectories"]["x"]) == pytest.approx(9, abs=0.7)
    assert fit.diagnostics["calibration"]["applied"] == (kind == "extended")
    assert json.loads(json.dumps(fit.diagnostics, allow_nan=False))["dic"] > 0
    assert sorted(reports, key=lambda report: report[0]) == reports
    assert sum(stage == "sampling" for _, stage in reports) > 10


@pytest.mark.skipif(cmdstan_version() is None, reason="CmdStan is not installed")
@pytest.mark.parametrize("kind", ["paper", "extended"])
def test_cmdstan_agrees_with_stanli_and_leaves_no_files(kind, tmp_path):
    spec, courses = FitSpec(XY, kind, 3), two_class_courses(0, 120)
    courses[0].values[0, 0] = np.nan
    fits = [
        fit_model(spec, courses, seed=1, sampler=name, work_dir=tmp_path) for name in ("stanli", "cmdstan")
    ]
    tails = [
        np.concatenate([innovations(fit.model, c).tails for c in two_class_courses(1, 40)]) for fit in fits
    ]
    print(
        [(fit.diagnostics["sampler"], noise_sds(fit.model)) for fit in fits],
        np.abs(np.subtract(*tails)).mean(),
    )
    assert fits[1].diagnostics["sampler"].startswith("CmdStan")
    assert fits[1].rejection is None
    work = [fit.diagnostics["convergence"]["leapfrogs"] for fit in fits]
    assert work[1] == pytest.approx(work[0], rel=0.5)  # as it would not be with another metric
    assert noise_sds(fits[1].model) == pytest.approx(noise_sds(fits[0].model), rel=0.03)
    assert np.abs(np.subtract(*tails)).mean() < 0.02
    assert not list(tmp_path.iterdir())


def test_a_refit_starts_warm_unless_the_study_has_changed(small_trial, small_fit):
    spec, extra = small_fit.model.spec, eczema_trial(9, subjects=80).courses
    warm = fit_model(spec, small_trial.courses + extra[:8], seed=2, previous=small_fit.model)
    assert (warm.diagnostics["warm_start"], warm.rejection) == (True, None)
    assert noise_sds(warm.model) == pytest.approx(noise_sds(small_fit.model), rel=0.1)
    longer = [replace(course, times=2 * course.times) for course in small_trial.courses]
    assert not fit_model(spec, longer, seed=2, previous=small_fit.model).diagnostics["warm_start"]


def test_gross_errors_are_set_aside_and_clean_data_is_not(small_trial, small_fit):
    spoiled, planted = plant_errors(small_trial, 0.04, seed=1, kinds=["shift", "typo"])
    fit = fit_model(small_fit.model.spec, spoiled.courses, seed=1)
    assert small_fit.diagnostics["values_set_aside"] <= 1
    assert len(planted) / 4 <= fit.diagnostics["values_set_aside"] <= len(planted) + 2


@pytest.mark.parametrize("kind", ["paper", "extended"])
def test_missing_value_codes_and_a_total_of_other_endpoints_do_no_harm(kind):
    def with_total(values):
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    courses = [Course(with_total(c.baseline), TIMES, with_total(c.values)) for c in two_class_courses(0, 60)]
    courses[3].values[1, 0], courses[7].baseline[1] = 1e12, -999
    fit = fit_model(FitSpec((*XY, Scale("total")), kind, 2), courses, seed=1)
    assert (fit.rejection, fit.diagnostics["values_set_aside"]) == (None, 2)
    check = screen(fit.model, courses[1].visits(slice(3)), 8, courses[1].values[3], 0.95).endpoints[0]
    assert check.high - check.low == pytest.approx(4.5, abs=1.2)


def test_a_small_study_can_borrow():
    trial, earlier = eczema_trial(1, subjects=20), eczema_trial(2, subjects=100).courses
    spec = FitSpec(trial.scales, classes=2)
    with pytest.raises(TooLittleData):
        fit_model(replace(spec, kind="paper"), trial.courses, seed=1)
    fit = fit_model(spec, trial.courses, seed=1, borrowed=earlier)
    assert (fit.rejection, fit.diagnostics["subjects"], fit.diagnostics["borrowed_subjects"]) == (
        None,
        20,
        100,
    )
    assert 0.01 < alert_rate(fit.model, eczema_trial(3, subjects=80).courses) < 0.1


def test_a_binary_endpoint_is_calibrated():
    def courses(seed, subjects):
        rng = np.random.default_rng(seed)
        latent = rng.normal(0, 1.5, (subjects, 1, 1)) + rng.normal(size=(subjects, 5, 1))
        return [Course(rows[0], TIMES, rows[1:]) for rows in (latent > 0.5).astype(float)]

    fit = fit_model(FitSpec((Scale("response", 0, 1, 1),), classes=2), courses(0, 200), seed=1)
    assert fit.rejection is None
    assert 0.015 < alert_rate(fit.model, courses(1, 300)) < 0.07
    never = Course(np.zeros(1), TIMES[:3], np.zeros((3, 1)))
    assert screen(fit.model, never, 8, np.zeros(1), 0.95).tail_probability > 0.3
    assert screen(fit.model, never, 8, np.ones(1), 0.95).tail_probability < 0.1


def test_endpoints_on_other_schedules_without_baselines_or_without_data():
    courses = []
    for course in two_class_courses(0, 60):
        values = np.column_stack([course.values, np.ones(4), np.full(4, np.nan)])
        values[::2, 0] = values[1::2, 1] = np.nan
        courses.append(Course(np.full(4, np.nan), TIMES, values))
    fit = fit_model(FitSpec((*XY, Scale("constant"), Scale("absent")), classes=2), courses, seed=1)
    assert (fit.rejection, fit.diagnostics["not_modelled"]) == (None, ["constant", "absent"])
    history = courses[0].visits(slice(3))
    assert set(screen(fit.model, history, 8, courses[0].values[3], 0.95).endpoints) == {0}
    with pytest.raises(Unscreenable, match="endpoint_not_modelled"):
        screen(fit.model, history, 8, np.array([np.nan, np.nan, 1, 5]), 0.95)


@pytest.mark.parametrize(
    ("shift", "divergent", "complaint"),
    [
        (lambda share: 0 * share, 0.0, None),
        (lambda share: 0 * share, 0.3, "diverged"),
        (lambda share: 2.0 * (share > 0.5), 0.0, "predictions differ"),
        (lambda share: 2.0 * (2 * share % 1), 0.0, "still drift"),
    ],
)
def test_the_gate_refuses_chains_that_drift_disagree_or_diverge(
    small_trial, small_fit, shift, divergent, complaint
):
    posterior, design = small_fit.model.posterior, small_fit.model.design
    coefficients = posterior.coefficients.copy()
    coefficients[0] += shift(np.arange(posterior.components) / posterior.components)
    subjects = [design.encode(course) for course in small_trial.courses]
    training = TrainingSet(design, subjects, np.ones(len(subjects)))
    run = Run({}, divergent, 10, None)
    rejection = gate.assess(replace(posterior, coefficients=coefficients), training, 2, run).rejection()
    assert complaint in rejection if complaint else rejection is None
