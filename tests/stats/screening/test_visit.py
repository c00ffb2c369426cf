"""Verdicts, explanations and the sweep, on a simulated eczema trial that also records weight."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.stats.prediction.forecast import forecast
from app.stats.screening.sweep import innovations, sweep
from app.stats.screening.visit import screen, screen_baseline
from app.stats.simulation import eczema_trial
from app.stats.types import Contradiction, Course, FitSpec, Hint, Scale, Unscreenable
from tests.support.brute_force import fast_and_slow_tails
from worker.fitting.fit import fit_model

EASI, IGA, SCORAD, WEIGHT = range(4)
STEADY = Course(
    np.array([24.0, 3, 58, 78]), np.array([2.0, 4.0]), np.array([[17.5, 3, 50, 78.4], [15.2, 3, 46, 77.6]])
)
NEXT = np.array([13.0, 3, 43, 78.0])


def weighed_courses(seed, subjects):
    trial, rng, courses = eczema_trial(seed, subjects), np.random.default_rng(seed), []
    for course in trial.courses:
        weights = (rng.normal(75, 12) + rng.normal(0, 0.8, len(course.times) + 1)).round(1)
        values = np.column_stack([course.values, weights[1:]])
        courses.append(Course(np.append(course.baseline, weights[0]), course.times, values))
    return (*trial.scales, Scale("weight", 20, 250, 0.1)), courses


@pytest.fixture(scope="module")
def model():
    scales, courses = weighed_courses(1, 150)
    return fit_model(FitSpec(scales, classes=2), courses, seed=1).model


def changed(values, **changes):
    values = values.copy()
    for name, value in changes.items():
        values[..., ["easi", "iga", "scorad", "weight"].index(name)] = value
    return values


def test_new_subjects_alert_at_the_nominal_rate(model):
    tails = np.concatenate([innovations(model, course).tails for course in weighed_courses(2, 250)[1]])
    assert np.mean(tails < 0.05) == pytest.approx(0.05, abs=0.022)
    assert np.mean(tails < 0.2) == pytest.approx(0.2, abs=0.045)


def test_an_ordinary_visit_is_in_with_nothing_to_explain(model):
    found = screen(model, STEADY, 8, NEXT, 0.95)
    assert found.tail_probability > 0.3
    assert found.error_probability < 0.02
    assert (found.culprits, found.hints) == ((), ())


@pytest.mark.parametrize("scorad", [43, np.nan])
def test_easi_falling_while_iga_rises_names_both(model, scorad):
    found = screen(model, STEADY, 8, changed(NEXT, easi=3.5, iga=4, scorad=scorad), 0.95)
    assert found.tail_probability < 0.01
    assert found.disagree
    assert {EASI, IGA} <= set(found.culprits)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"easi": 31.0}, Hint("transposed_digits", EASI, 13.0)),
        ({"easi": 1.3}, Hint("decimal_point", EASI, 13.0)),
        ({"weight": 172.0}, Hint("unit", WEIGHT, 78.0)),
        ({"easi": 43.0, "scorad": 13.0}, Hint("swapped_fields", EASI, 13.0, SCORAD)),
        ({"weight": 95.0}, None),
    ],
)
def test_a_hint_is_given_only_when_a_slip_fits(model, changes, hint):
    found = screen(model, STEADY, 8, changed(NEXT, **changes), 0.95)
    assert found.error_probability > 0.5
    assert model.scales[found.culprits[0]].name in changes
    assert found.hints == ((hint,) if hint else ())


def test_pounds_are_not_suggested_for_what_is_no_weight():
    scales, courses = weighed_courses(1, 60)
    spec = FitSpec((*scales[:WEIGHT], replace(scales[WEIGHT], name="albumin")), classes=1)
    found = screen(fit_model(spec, courses, seed=1).model, STEADY, 8, changed(NEXT, weight=172.0), 0.95)
    assert (found.culprits[0], found.hints) == (WEIGHT, ())


def test_values_copied_forward_get_a_hint(model):
    assert Hint("copied_forward", time=4.0) in screen(model, STEADY, 8, STEADY.values[1], 0.95).hints


def test_a_wrong_visit_is_suspected_and_does_not_spoil_the_next(model):
    values = STEADY.values.copy()
    values[1, WEIGHT] = 177.6
    found = screen(model, replace(STEADY, values=values), 8, NEXT, 0.95)
    assert found.tail_probability > 0.3
    assert found.hints == (Hint("suspect_earlier_visit", WEIGHT, time=4.0),)


def test_a_wrong_baseline_takes_the_blame(model):
    course = replace(STEADY, baseline=changed(STEADY.baseline, weight=50.0))
    assert screen(model, course, 8, NEXT, 0.95).tail_probability > 0.3
    first = screen(model, course.visits(slice(0)), 2, course.values[0], 0.95)
    assert Hint("suspect_baseline", WEIGHT, time=0.0) in first.hints
    (finding,) = sweep(model, course, 0.95)
    assert (finding.visit, finding.screening.culprits) == (None, (WEIGHT,))
    assert finding.screening.endpoints[WEIGHT].expected == pytest.approx(78, abs=1.5)


def test_the_sweep_finds_an_early_error_from_the_later_visits(model):
    values = np.vstack([changed(STEADY.values[0], scorad=15.0), STEADY.values[1], NEXT])
    findings = sweep(model, Course(STEADY.baseline, np.array([2.0, 4, 8]), values), 0.95)
    assert [(finding.visit, finding.screening.culprits[0]) for finding in findings] == [(0, SCORAD)]


def test_past_the_fitted_times_it_widens_and_follows_the_subject(model):
    near, far = (step.endpoints[SCORAD] for step in forecast(model, STEADY, [16, 30], 0.95, algorithm=None))
    assert far.expected == pytest.approx(near.expected, abs=1)
    assert far.high - far.low > 1.2 * (near.high - near.low)
    assert screen(model, STEADY, 100, NEXT, 0.95).tail_probability > 0.3
    assert screen(model, STEADY, 100, changed(NEXT, weight=178), 0.95).error_probability > 0.9


def test_a_missing_baseline_is_allowed_for_and_no_history_at_all_is_declined(model):
    partial = replace(STEADY, baseline=changed(STEADY.baseline, weight=np.nan))
    assert screen(model, partial, 8, NEXT, 0.95).endpoints[WEIGHT].expected == pytest.approx(78, abs=1)
    lacking = replace(STEADY, baseline=np.full(4, np.nan))
    assert screen(model, lacking, 8, NEXT, 0.95).endpoints[WEIGHT].expected == pytest.approx(78, abs=1)
    with pytest.raises(Unscreenable, match="no_baseline"):
        screen(model, lacking.visits(slice(0)), 8, NEXT, 0.95)


@pytest.mark.parametrize("algorithm", ["hdr", "branching"])
def test_a_study_can_take_its_verdicts_from_a_grid(model, algorithm):
    usual, odd = (changed(NEXT, easi=easi, scorad=np.nan, weight=np.nan) for easi in (13.0, 60.0))
    assert screen(model, STEADY, 8, usual, 0.95, algorithm).tail_probability > 0.3
    assert screen(model, STEADY, 8, odd, 0.9995, algorithm).tail_probability < 0.0005


ANY_VISIT = st.tuples(
    st.floats(0, 72),
    st.integers(0, 4) | st.just(np.nan),
    st.floats(0, 103) | st.just(np.nan),
    st.floats(20, 250),
)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(ANY_VISIT, min_size=2, max_size=6), st.floats(0.5, 0.9999))
def test_any_values_in_range_give_probabilities_and_intervals_that_the_form_can_hold(model, visits, level):
    baseline, *earlier, values = np.array(visits, dtype=float)
    history = Course(baseline, np.arange(1.0, len(earlier) + 1), np.reshape(earlier, (-1, 4)))
    found = screen(model, history, 12, values, level)
    assert 0 < found.tail_probability <= 1
    assert 0 < found.error_probability < 1
    assert bool(found.culprits) == (found.tail_probability < 1 - level)
    for endpoint, check in found.endpoints.items():
        scale = model.scales[endpoint]
        assert scale.low <= check.low <= check.expected <= check.high <= scale.high
        assert check.expected / scale.step == pytest.approx(round(check.expected / scale.step))


def weights(*kilograms, confirmed=()):
    """A course that is ordinary in all else."""
    times = 2.0 * np.arange(1, len(kilograms))
    usual = np.vstack([STEADY.baseline, STEADY.values, NEXT, changed(NEXT, easi=12.1, scorad=41)])
    values = changed(usual[: len(kilograms)], weight=kilograms)
    trusted = np.zeros(values.shape, dtype=bool)
    trusted[list(confirmed), WEIGHT] = True
    return Course(values[0], times, values[1:], None, trusted)


def enter_last(model, course):
    return screen(model, course.visits(slice(-1)), course.times[-1], course.values[-1], 0.95)


@pytest.mark.parametrize(("first", "then", "wrong"), [(150, 51, None), (51, 150, 0), (42, 78, None)])
def test_two_values_that_contradict_each_other_blame_the_rarer(model, first, then, wrong):
    found = enter_last(model, course := weights(first, then))
    assert (found.reason, found.contradiction) == ("contradicts_history", Contradiction(None, wrong is None))
    (finding,) = sweep(model, course, 0.95)
    assert (finding.visit, finding.screening.culprits) == (wrong, (WEIGHT,))
    assert min(found.error_probability, finding.screening.error_probability) > 0.95


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.integers(2, 5),
    st.integers(0, 4),
    st.sampled_from([EASI, SCORAD, WEIGHT]),
    st.floats(50, 110),
    st.booleans(),
)
def test_pushing_a_value_further_never_makes_its_subject_less_suspect(
    model, rows, row, endpoint, kilograms, up
):
    course, scale = weights(*(kilograms + np.array([0, 0.4, -0.5, 0.2, 0.6])[:rows])), model.scales[endpoint]
    table, row, chances = course.with_baseline()[1], row % rows, []
    start, end = (table[:, endpoint].max(), scale.high) if up else (table[:, endpoint].min(), scale.low)
    for share in np.geomspace(0.02, 0.98, 12):
        table[row, endpoint] = start + share * (end - start)
        findings = sweep(model, replace(course, baseline=table[0], values=table[1:]), 0.95)
        chances.append(max((each.screening.error_probability for each in findings), default=0))
    assert (np.maximum.accumulate(chances) - chances).max() < 0.03
    assert endpoint != WEIGHT or chances[-1] > 0.95


@pytest.mark.parametrize("then", [71.2, 80.1])
def test_a_confirmed_value_is_trusted_whether_it_lasts_or_passes(model, then):
    assert enter_last(model, weights(80, 80.5, 79.9, 71)).tail_probability < 0.01
    course = weights(80, 80.5, 79.9, 71, then, confirmed=[3])
    found = enter_last(model, course)
    assert found.tail_probability > 0.1 and found.hints == ()
    assert found.endpoints[WEIGHT].expected == pytest.approx(71, abs=1.5)
    assert all(WEIGHT not in each.screening.culprits for each in sweep(model, course, 0.95))


def test_where_no_two_values_agree_none_is_taken_for_right(model):
    findings = sweep(model, weights(45, 140, 85), 0.95)
    assert [each.visit for each in findings if WEIGHT in each.screening.culprits] == [None, 0, 1]


def test_two_values_that_make_each_other_odd_get_one_alert(model):
    alerts = [
        sum(WEIGHT in each.screening.culprits for each in sweep(model, weights(80, 80 + change), 0.95))
        for change in np.arange(0, 12, 0.5)
    ]
    assert (alerts[0], max(alerts), alerts[-1]) == (0, 1, 1)


def test_a_lasting_step_alerts_once_and_is_then_followed(model):
    course = weights(80, 80.5, 176, 177, 176.4)
    assert [each.visit for each in sweep(model, course, 0.95) if WEIGHT in each.screening.culprits] == [1]
    found = enter_last(model, course)
    assert found.tail_probability > 0.1 and found.hints == ()


def test_only_a_clearly_implausible_baseline_is_out_at_entry(model):
    real = [screen_baseline(model, course.baseline, 0.95) for course in weighed_courses(2, 400)[1]]
    assert np.mean([found is not None for found in real]) < 0.01
    found = screen_baseline(model, changed(STEADY.baseline, weight=172.0), 0.95)
    assert (found.reason, found.culprits) == ("implausible_baseline", (WEIGHT,))
    assert found.hints == (Hint("unit", WEIGHT, 78.0),)


def test_a_refined_tail_matches_plain_monte_carlo(model):
    fast, slow = fast_and_slow_tails(
        model, STEADY, 8.0, np.random.default_rng(0), 400_000, [0.003, 0.01, 0.05]
    )
    assert fast == pytest.approx(slow, rel=0.2, abs=0.001)
