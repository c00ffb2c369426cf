import numpy as np

from app.stats.backtest.replay import RECORDED
from app.stats.backtest.unfolding import calendar, unfold
from app.stats.model.training import TooLittleData, count_visits


def play(trial, refit, visits):
    options = {"growth": 2, "seed": 0, "level": 0.95, "region": None, "progress": lambda *_: None}
    return unfold(trial.scales, trial.courses, refit, visits=visits, **options)


def test_the_calendar_interleaves_subjects_and_keeps_each_in_order(small_trial):
    order = calendar(small_trial.courses, np.random.default_rng(0))
    for subject, course in enumerate(small_trial.courses):
        assert [row for own, row in order if own == subject] == list(range(len(course.times) + 1))
    rows = [row for _, row in order]
    assert 0 in rows[rows.index(2) :]


def test_fits_are_few_and_see_only_the_visits_already_played(small_trial, small_fit):
    fitted, sizes = [], []

    def refit(courses):
        fitted.append({row.tobytes() for course in courses for row in course.values})
        sizes.append(count_visits(courses))
        return small_fit.model

    cases = play(small_trial, refit, 40).cases
    recorded = cases.kind == RECORDED
    places = zip(cases.subject[recorded], cases.visit[recorded], strict=True)
    played = [small_trial.courses[subject].values[visit].tobytes() for subject, visit in places]
    assert len(played) == 40 and 20 <= sizes[-1] < 40 and len(sizes) <= 10
    assert all(seen == set(played[:size]) for seen, size in zip(fitted, sizes, strict=True))


def test_screening_begins_with_the_first_fit_and_outlasts_refused_ones(small_trial, small_fit):
    models = iter([small_fit.model])

    def refit(courses):
        if count_visits(courses) < 7:
            raise TooLittleData
        return next(models, None)

    result = play(small_trial, refit, 20)
    assert result.cases.unscreened[result.cases.kind == RECORDED].tolist() == [True] * 7 + [False] * 13
    assert result.refused_fits == result.fits - 1 > 0
    assert len(result.baselines_out) and not result.baselines_out.all()
