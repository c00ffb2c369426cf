"""Values at the end of their scale, such as a count of none."""

from dataclasses import replace

import numpy as np
import pytest

from app.stats.model.fitted import Model
from app.stats.model.spread import fit_edge_rates
from app.stats.prediction.mixture import Mixture
from app.stats.screening.visit import screen
from app.stats.types import Course, FitSpec, Scale
from worker.fitting.fit import fit_model

TIMES = np.arange(1.0, 7)
HIGH = Course(np.array([9.0, 130]), TIMES[:3], np.array([[8.0, 126], [10, 133], [9, 129]]))


@pytest.mark.parametrize("rate", [0, 0.03, 0.1])
def test_the_rate_of_unforeseen_zeros_is_recovered(rate):
    rng = np.random.default_rng(1)
    means = rng.uniform(0, 6, (5000, 1))
    values = np.maximum(rng.normal(means), 0) * (rng.random(means.shape) >= rate)
    predictions = [Mixture(np.ones(1), mean[:, None], np.ones((1, 1, 1))) for mean in means]
    low, high = fit_edge_rates(predictions, values, np.array([[0.01], [np.inf]]))[:, 0]
    assert (low, high) == (pytest.approx(rate, rel=0.2, abs=0.002), 0)


def test_weights_that_round_to_over_one_give_no_rate():
    prediction = Mixture(np.array([1 + 1e-15]), np.zeros((1, 1)), np.ones((1, 1, 1)))
    assert not fit_edge_rates([prediction], np.zeros((1, 1)), np.array([[-50.0], [50.0]])).any()


@pytest.fixture(scope="module")
def model():
    """A count that is none at one visit in twenty, and a pressure that sites enter as 0 when not taken."""
    rng, shape = np.random.default_rng(2), (150, 7, 2)
    levels = rng.normal([6, 130], [2, 14], (150, 1, 2))
    values = np.maximum(rng.normal(levels, [1.5, 7], shape).round(), 0) * (rng.random(shape) > [0.05, 0.02])
    spec = FitSpec((Scale("count", 0, 50, 1), Scale("pressure", 0, 300, 1)), classes=1)
    fitted = fit_model(spec, [Course(rows[0], TIMES, rows[1:]) for rows in values], seed=1).model
    return Model.from_bytes(fitted.to_bytes())


def test_a_zero_that_is_common_in_the_study_does_not_cry_wolf(model):
    without = replace(model, spread=replace(model.spread, edge_rates=None))
    known, unknown = (screen(each, HIGH, 4, np.array([0.0, 130]), 0.95) for each in (model, without))
    assert unknown.tail_probability < 0.05 < known.tail_probability


def test_a_zero_that_no_subject_could_have_stays_an_error_however_often_it_is_entered(model):
    trusting = replace(model, spread=replace(model.spread, edge_rates=np.full((2, 2), 0.05)))
    for each in (model, trusting):
        found = screen(each, HIGH, 4, np.array([9.0, 0]), 0.95)
        assert found.culprits == (1,) and found.error_probability > 0.5
