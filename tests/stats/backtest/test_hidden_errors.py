from dataclasses import replace

import numpy as np
import pytest

from app.stats.backtest.hidden_errors import Hindsight, hide_errors, is_gross, score, swept_alerts
from app.stats.backtest.mistakes import Mistakes
from app.stats.backtest.rates import Count
from app.stats.types import Course, Scale

SCALES = [Scale(f"lab{k}", 0, 1000, 0.1) for k in range(100)]


@pytest.fixture
def ragged():
    """A third of the values are missing, one endpoint is for baselines only, and one is never measured."""
    rng = np.random.default_rng(0)
    tables = rng.normal(50, 5, (100, 4, len(SCALES))).round(1)
    tables[rng.random(tables.shape) < 1 / 3] = tables[:, 1:, 0] = tables[:, :, 1] = np.nan
    return [Course(table[0], np.arange(1.0, 4), table[1:]) for table in tables]


def test_every_kind_of_error_fits_a_wide_ragged_visit(ragged):
    mistakes = Mistakes(SCALES, ragged, 0)
    for values in (course.values[0] for course in ragged[:20]):
        made = mistakes.of_each_kind(values)
        assert len(made) == 4 and all((np.isnan(wrong) == np.isnan(values)).all() for wrong in made.values())
        assert (np.abs(made["wrong_subject"] - values) > 0).sum() > np.isfinite(values).sum() / 3


def test_errors_are_hidden_just_where_they_are_said_to_be(ragged):
    spoiled, errors = hide_errors(SCALES, ragged, 0)
    before, after = (np.array([each.with_baseline()[1] for each in trial]) for trial in (ragged, spoiled))
    assert set(map(tuple, np.argwhere((np.abs(after - before) > 0).any(axis=2)))) == set(errors)
    assert len(errors) == 12 and any(row == 0 for _, row in errors)


def test_a_gross_error_is_far_from_all_its_subjects_values():
    table, sd = np.array([[80.0], [81.0], [60.0]]), np.ones(1)
    assert [is_gross(table, 1, np.array([wrong]), sd) for wrong in (18, 61, 85)] == [True, False, False]


def test_scores_by_hand():
    errors = {(0, 0): True, (1, 2): True, (2, 1): True, (3, 0): False}
    alerts = {(3, 0): 0.1, (0, 0): 0.9, (1, 3): 0.8, (2, 3): 0.7, (5, 1): 0.6}
    assert score(errors, alerts) == Hindsight(5, Count(2, 4), Count(2, 2), Count(1, 4), Count(1, 3))


def test_a_sweep_names_the_row_that_was_spoiled(small_trial, small_fit):
    course = max(small_trial.courses, key=lambda each: len(each.times))
    values = course.values.copy()
    values[3, 0] = 70 if values[3, 0] < 30 else 0
    alerts = swept_alerts(small_fit.model, [replace(course, values=values)], 0.95)
    assert max(alerts, key=alerts.get) == (0, 4)
