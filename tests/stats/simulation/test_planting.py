import numpy as np
import pytest

from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import ERROR_KINDS, SITE_FAULTS, ErrorMaker, plant_bad_site, plant_errors

TRIAL = eczema_trial(1)


def test_planted_errors_are_exactly_the_visits_that_changed():
    spoiled, planted = plant_errors(TRIAL, 0.1, seed=2)
    changed = {
        (subject, visit)
        for subject, (before, after) in enumerate(zip(TRIAL.courses, spoiled.courses, strict=True))
        for visit in np.flatnonzero((before.values != after.values).any(axis=1))
    }
    assert changed == {(error.subject, error.visit) for error in planted}
    assert len(planted) == pytest.approx(0.1 * sum(len(course.times) for course in TRIAL.courses), abs=3)
    assert {error.kind for error in planted} == set(ERROR_KINDS)
    for error in planted:
        assert np.all((error.values >= 0) & (error.values <= [72, 4, 103]))
        assert error.kind == "wrong_subject" or np.sum(error.values != error.true_values) == 1


@pytest.mark.parametrize("kind", ERROR_KINDS)
def test_missing_values_stay_missing(kind):
    maker = ErrorMaker(TRIAL.scales, TRIAL.courses, seed=3)
    assert np.isnan(maker.corrupt(np.array([14.0, np.nan, np.nan]), kind)).tolist() == [False, True, True]
    assert maker.corrupt(np.full(3, np.nan), kind) is None


@pytest.mark.parametrize("fault", SITE_FAULTS)
def test_a_bad_site_leaves_the_others_alone(fault):
    spoiled = plant_bad_site(TRIAL, "S03", fault, seed=4)
    pairs = list(zip(TRIAL.courses, spoiled.courses, strict=True))
    assert all(before is after for before, after in pairs if before.site != "S03")
    changed = [not np.array_equal(before.values, after.values) for before, after in pairs]
    assert sum(changed) > 0.7 * len(TRIAL.members("S03"))
