import numpy as np
import pytest

from app.stats.simulation import PAPER_PARAMETERS, eczema_trial, paper_trial


def test_paper_trial_has_the_published_size_and_dropout():
    trial = paper_trial(1)
    visits = np.array([len(course.times) for course in trial.courses])
    assert len(set(trial.subjects)) == 700
    assert 45 <= len({course.site for course in trial.courses}) <= 50
    assert set(trial.classes) == set(range(12))
    assert visits.min() == 3
    assert np.mean(visits == 7) == pytest.approx(0.85, abs=0.04)


def test_paper_mean_matches_a_value_worked_from_the_published_table():
    # Scenario 3 on placebo at week 4, from baselines 10 and 16.
    change_x = 5.53 - 0.4 * 10 + (-1.18 + 0.25) * 4 + (0.049 - 0.0025) * 16
    change_y = 10.52 - 0.6 * 16 + (-0.67 + 0.25) * 4 + (0.0 - 0.0025) * 16
    mean = PAPER_PARAMETERS.mean(np.array([10.0, 16.0]), np.array([4.0]))
    assert mean[8, 0] == pytest.approx([10 + change_x, 16 + change_y])


def test_paper_residuals_have_the_published_variances():
    trial = paper_trial(2, subjects=6000, sites=3000)
    residuals = np.array(
        [
            course.values[:2] - PAPER_PARAMETERS.mean(course.baseline, course.times[:2])[true_class]
            for course, true_class in zip(trial.courses, trial.classes, strict=True)
        ]
    )
    high_site_effect = residuals[trial.classes % 6 >= 4, 0]
    assert np.var(residuals[:, 1] - residuals[:, 0], axis=0) / 2 == pytest.approx([1, 0.8], rel=0.07)
    assert np.mean(high_site_effect**2, axis=0) == pytest.approx([2 + 1 + 1, 2.5 + 0.8 + 0.8], rel=0.12)


@pytest.mark.parametrize("simulate", [paper_trial, eczema_trial])
def test_noise_option_changes_only_the_named_site(simulate):
    clean, noisy = simulate(3), simulate(3, noise={"S02": 2.0})
    pairs = enumerate(zip(clean.courses, noisy.courses, strict=True))
    assert [index for index, (a, b) in pairs if not np.array_equal(a.values, b.values)] == clean.members(
        "S02"
    )
    with pytest.raises(ValueError, match="S99"):
        simulate(3, noise={"S99": 2.0})


def test_eczema_scores_are_on_their_scales_and_move_together():
    values = np.array([row[-1] for row in eczema_trial(4).rows()])
    assert np.all((values >= 0) & (values <= [72, 4, 103]))
    assert np.array_equal(values, np.round(values, 1))
    assert set(values[:, 1]) == {0, 1, 2, 3, 4}
    assert np.corrcoef(values.T).min() > 0.8


def test_eczema_responders_improve_and_a_dissimilar_population_does_not():
    def remaining_easi(trial):
        return np.array([course.values[-1, 0] / course.baseline[0] for course in trial.courses])

    trial = eczema_trial(5)
    assert np.median(remaining_easi(trial)[trial.classes == 0]) < 0.25
    assert np.median(remaining_easi(trial)[trial.classes == 2]) > 0.8
    assert np.median(remaining_easi(eczema_trial(5, dissimilar=True))) > 1
