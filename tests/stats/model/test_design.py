"""Transforms, curves, calibration maps and the stored form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from app.stats.model.axes import Axes
from app.stats.model.axis import POWERS
from app.stats.model.curves import choose_powers, fit_basis
from app.stats.model.fitted import CorruptModel, Model
from app.stats.model.training import TooLittleData, borrow, build_design, require_enough
from app.stats.model.transforms import make_axis
from app.stats.regions.calibration import fit_calibration
from app.stats.regions.heldout import information_criteria, leave_out_weights
from app.stats.screening.visit import screen
from app.stats.types import Course, FitSpec, Scale

TIMES = np.array([1.0, 2.0, 4.0, 8.0])


def courses_of(values):
    return [Course(rows[0], TIMES, rows[1:]) for rows in values]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from([*POWERS, "logit"]), st.lists(st.floats(-500, 500), min_size=2, max_size=8, unique=True)
)
def test_every_transform_is_a_rising_bijection(name, numbers):
    axis, values = make_axis(Scale("y", 0, 72, 0.1), name, np.array([0.0, 3.0, 9.0, 40.0])), np.sort(numbers)
    assert (np.diff(axis.encode(values)) >= 0).all()
    assert axis.decode(axis.encode(values)) == pytest.approx(values, abs=1e-6)
    slope = (axis.encode(values + 1e-6) - axis.encode(values - 1e-6)) / 2e-6
    assert axis.derivative(values) == pytest.approx(slope, rel=1e-3)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.integers(0, 5), min_size=1, unique=True))
def test_some_axes_together_do_what_each_does_alone(places):
    names, values = ["log", "identity", "logit", "log", "sqrt", "identity"], np.array([1.0, 3, 9, 40])
    axes = [make_axis(Scale("y", 0, 70 + k, k / 10), name, values + k) for k, name in enumerate(names)]
    some, z = Axes(axes).only(np.array(places)), np.tile(values[:, None] / 10, len(places))
    assert some.reported(z) == [axes[k].reported(z[:, 0]) for k in places]
    np.testing.assert_allclose(some.cells(z[2]).T, np.array([axes[k].cell(0.9) for k in places]))


def test_a_transform_is_judged_on_the_next_value_and_not_on_the_histogram():
    rng = np.random.default_rng(0)
    levels, noise = rng.normal(0, 1, (200, 1)), rng.normal(0, 0.3, (200, 5))
    multiplicative, merely_skewed = np.exp(levels + noise), 5 + 3 * np.exp(levels) + noise
    courses = courses_of(np.stack([multiplicative, merely_skewed, multiplicative], axis=-1))
    scales = (Scale("a", 0), Scale("b", 0), Scale("fixed", 0, transform="sqrt"))
    assert [axis.transform for axis in build_design(FitSpec(scales), courses).axes] == [
        "log",
        "identity",
        "sqrt",
    ]


@pytest.mark.parametrize("name", ["log", "inverse_sqrt", "inverse"])
def test_a_slip_in_the_training_data_is_not_squeezed_in_among_the_rest(name):
    honest = np.random.default_rng(0).lognormal(2.4, 0.1, 1000)

    def distance(trained_on):
        axis = make_axis(Scale("y", 0, step=0.1), name, trained_on)
        return (axis.encode(np.array([91.0]))[0] - axis.encode(honest).mean()) / axis.encode(honest).std()

    assert distance(np.append(honest, 91.0)) == pytest.approx(distance(honest), rel=0.1)
    assert distance(honest) > 30


def test_powers_are_recovered_or_left_at_the_default():
    rng = np.random.default_rng(0)
    times, subjects = rng.uniform(0.5, 10, 1200), np.arange(1200) // 6
    noise = rng.normal(0, 0.2, 1200) + rng.normal(0, 2, 200)[subjects]
    assert choose_powers(times, (5 / times + 0.1 * times**2 + noise)[:, None], subjects, (0.5, 1)) == (-1, 2)
    assert choose_powers(times, (np.sqrt(times) + noise)[:, None], subjects, (0.5, 1)) == (0.5, 1)


def test_repeated_powers_add_a_log_term_and_curves_are_held_past_the_data():
    times = np.linspace(1, 9, 30)
    basis = fit_basis(times, (2, 2), 1, 9)
    assert np.linalg.lstsq(basis(times), times**2 * np.log(times))[1] < 1e-12
    assert basis(np.array([50.0])) == pytest.approx(basis(np.array([9.0])))


def test_calibration_restores_the_nominal_rate_at_first_and_later_visits():
    rng = np.random.default_rng(0)

    def overconfident(count):
        first = rng.random(count) < 0.4
        return 2 * stats.norm.sf(np.abs(rng.normal(size=count)) * np.where(first, 1.0, 1.25)), first

    calibration = fit_calibration(*overconfident(12_000))
    tails, first = overconfident(20_000)
    served = np.array([calibration(*pair) for pair in zip(tails, first, strict=True)])
    assert np.mean(tails[~first] < 0.05) > 0.1
    for rows in (first, ~first):
        assert np.mean(served[rows] < 0.05) == pytest.approx(0.05, abs=0.012)
        assert np.mean(served[rows] < 0.2) == pytest.approx(0.2, abs=0.02)
    assert (np.diff([calibration(tail, False) for tail in np.geomspace(1e-9, 0.99, 200)]) > 0).all()


def test_few_visits_are_not_taken_at_their_word():
    """Twenty calm visits do not show that a fit to them knows its own uncertainty. Thousands do."""

    def served(visits):
        return fit_calibration((np.arange(visits) + 0.5) / visits, np.arange(visits) % 2 == 0)(0.05, False)

    assert served(0) > served(20) > 0.055
    assert served(4000) == pytest.approx(0.05, abs=0.003)


def test_calibration_does_not_make_alerts_of_ties():
    tails = np.where(np.arange(1000) % 5 == 0, 0.1, 0.6)
    assert fit_calibration(tails, np.ones(1000, dtype=bool))(0.1, True) > 0.05


def test_leaving_one_out_matches_the_closed_form_for_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    means = rng.normal(y.mean(), 20**-0.5, 50_000)
    log_evidence, others = stats.norm.logpdf(y[:, None], means), (y.sum() - y) / 19
    lpml, dic = information_criteria(log_evidence)
    assert leave_out_weights(log_evidence) @ means == pytest.approx(others, abs=0.005)
    assert lpml == pytest.approx(stats.norm.logpdf(y, others, np.sqrt(20 / 19)).sum(), abs=0.03)
    assert dic == pytest.approx(-2 * lpml, abs=0.3)


def test_borrowing_fades_as_the_study_grows():
    donors = courses_of(np.zeros((500, 5, 1)))
    worth = [len(kept) * weight for kept, weight in (borrow(own, donors) for own in (0, 40, 80, 300))]
    assert worth == pytest.approx([150, 75, 37.5, 0])


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(
        TooLittleData, match=r"visit: 10\. Follow-up visits: 40\..* at least 40 subjects and 80"
    ):
        require_enough(courses_of(np.zeros((10, 5, 1))))


def test_a_stored_model_gives_the_same_verdict_and_damage_is_noticed(small_trial, small_fit):
    stored, course = small_fit.model.to_bytes(), small_trial.courses[0]
    case = (course.visits(slice(2)), course.times[2], course.values[2], 0.95)
    assert screen(Model.from_bytes(stored), *case) == screen(small_fit.model, *case)
    for damaged in (stored[:-1], b"", stored[:500] + bytes([stored[500] ^ 1]) + stored[501:]):
        with pytest.raises(CorruptModel):
            Model.from_bytes(damaged)
