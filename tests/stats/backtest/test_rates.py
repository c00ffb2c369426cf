import numpy as np
import pytest
from scipy import stats

from app.stats.backtest.checks import EditChecks, Limits, previous_values
from app.stats.backtest.rates import Count, Phase, Rates, phase, share
from app.stats.backtest.replay import RECORDED, Cases, assign_folds
from app.stats.types import Course

nan = np.nan


def test_previous_values_reach_back_past_gaps():
    course = Course(np.array([1, nan]), np.arange(1.0, 4), np.array([[nan, nan], [3, 4], [5, 6]]))
    np.testing.assert_array_equal(previous_values(course), [[1, nan], [1, nan], [3, 4]])


def test_limits_match_the_normal_closed_form():
    rows = np.random.default_rng(0).normal([10, 50], [1, 5], (40_000, 2))
    expected = 1 - (1 - 2 * stats.norm.sf(2)) ** 2
    assert Limits(rows).tail(np.array([10.5, 60])) == pytest.approx(expected, rel=0.06)


def test_a_jump_within_the_range_is_for_the_delta_check():
    rng = np.random.default_rng(0)
    paths = rng.normal(70, 15, (200, 1, 1)) + rng.normal(0, 1, (200, 4, 1))
    checks = EditChecks([Course(path[0], np.arange(1.0, 4), path[1:]) for path in paths])
    in_range, delta = checks.tails(np.array([75.0]), np.array([57.0]))
    assert in_range > 0.5 and delta < 0.01
    assert checks.tails(np.array([75.0]), np.array([nan]))[1] == 1


def test_an_endpoint_with_hardly_any_values_has_no_limits():
    rows = np.column_stack([np.arange(50.0), np.full((50, 2), nan)])
    rows[0, 1] = 3
    assert Limits(rows).tail(np.array([24.5, 4, 9])) == 1
    assert Limits(rows[:0]).tail(np.array([24.5, 4, 9])) == 1


def test_past_every_training_visit_further_is_still_stranger():
    near, far = Limits(np.arange(10.0)[:, None]).tail(np.array([[12.0], [90.0]]))
    assert far < near < 1 / 11


def test_a_phase_misses_unscreened_errors_and_counts_alerts_among_the_screened():
    kind, index = np.tile([RECORDED, "shift"], 4), np.arange(8)
    ours, delta = np.array([1, 1, 0.01, 0.01, 0.5, 0.01, 0.01, 0.01]), np.array([5, 1, 3, 4, 6, 2, 1, 1]) / 10
    cases = Cases(index, index, kind, np.column_stack([ours, ours, delta]), ours == 1)
    assert phase(cases, 3, 0.95) == Phase(Count(2, 3), Count(1, 2), Count(2, 3), Count(2, 3))


def test_rates_match_a_shifted_normal():
    rng, count = np.random.default_rng(0), 20_000
    tails = stats.norm.sf(np.append(rng.normal(0, 1, count), rng.normal(2, 1, count))) / 2  # too eager
    kind, index = np.repeat([RECORDED, "shift"], count), np.tile(np.arange(count), 2)
    rates = Rates(Cases(index, index, kind, tails[:, None], tails > 1), "visitscreen")
    assert rates.alerts(0.05).value == pytest.approx(0.10, abs=0.01)
    assert rates.caught(0.05).value == pytest.approx(stats.norm.sf(stats.norm.isf(0.05) - 2), abs=0.02)
    assert list(rates.caught_by_kind(0.05)) == ["shift"]


def test_the_margin_counts_subjects_not_visits():
    hits, subjects = np.arange(400) < 100, np.arange(400)
    assert share(hits, subjects).margin == pytest.approx(1.96 * np.sqrt(0.25 * 0.75 / 400))
    assert share(hits.repeat(5), subjects.repeat(5)).margin == pytest.approx(share(hits, subjects).margin)


def test_folds_share_out_the_subjects_with_follow_ups_evenly():
    courses = [Course(np.ones(1), np.ones(n % 2), np.ones((n % 2, 1))) for n in range(120)]
    folds = assign_folds(courses, 3, np.random.default_rng(1))
    assert np.bincount(folds[1::2]).tolist() == [20, 20, 20]
