from dataclasses import replace

import numpy as np
import pytest

from app.stats.prediction.conditioning import condition
from app.stats.screening.sweep import innovations
from app.stats.simulation import eczema_trial, paper_trial
from app.stats.sites import assess_by_model
from app.stats.sites.surprises import doubtful_below, surprises
from tests.support.models import arbitrary_model, true_paper_model


def test_with_one_component_each_visit_is_predicted_as_it_would_be_alone():
    model, courses = arbitrary_model("paper", 3, draws=1)
    first = {name: array[..., :1] for name, array in model.posterior.arrays.items()}
    model = replace(
        model, posterior=replace(model.posterior, classes=1, **first), groups=np.zeros(1, dtype=int)
    )
    for course in courses[:8]:
        found, subject = surprises(model, course, 0.0), replace(model.design.encode(course), site=None)
        for visit, values in enumerate(subject.values):
            alone = condition(
                model.posterior, model.design, subject.visits(slice(visit)), course.times[[visit]]
            )
            np.testing.assert_allclose(found.residuals[visit], values - alone.means[:, 0], atol=1e-8)
            np.testing.assert_allclose(found.sds[visit], np.sqrt(alone.variances[:, 0]) + 0 * values)


def test_under_the_true_model_scores_are_standard_and_uncorrelated_over_time():
    model, trial = true_paper_model(), paper_trial(5, subjects=200, sites=200)
    scores = np.array([surprises(model, c, 0.0).scores for c in trial.courses if len(c.times) == 7])
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.06)
    assert abs(np.mean(scores[:, 1:] * scores[:, :-1])) < 0.06


def test_alerts_are_those_of_the_full_predictions(small_fit):
    courses = eczema_trial(9, 40, 3).courses
    quick, full = (
        np.concatenate([predict(course).tails for course in courses]) < 0.05
        for predict in (
            lambda c: surprises(small_fit.model, c, doubtful_below(courses, 0.95)),
            lambda c: innovations(small_fit.model, c),
        )
    )
    assert not (quick & ~full).any() and quick.sum() >= 0.85 * full.sum() > 0


def test_a_subject_without_a_baseline_is_predicted_from_their_first_visit(small_fit, small_trial):
    course = max(small_trial.courses, key=lambda each: len(each.times))
    found = surprises(small_fit.model, replace(course, baseline=course.baseline * np.nan), 0.4)
    assert np.isnan(found.scores[0]).all() and np.isfinite(found.scores[1:]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("subjects", "visits"), [(1, 0), (2, 1), (30, 0), (30, 1)])
def test_a_young_study_is_assessed(small_fit, subjects, visits):
    trial = eczema_trial(3, subjects, 2)
    courses = [course.visits(slice(visits)) for course in trial.courses]
    found = assess_by_model(small_fit.model, courses, trial.subjects, 0.95)
    assert {site.status for site in found.sites} == {"ok" if subjects * visits == 30 else "too_few"}
    assert found.duplicates == []
