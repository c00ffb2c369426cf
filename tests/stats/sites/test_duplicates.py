from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from app.stats.screening.sweep import innovations
from app.stats.simulation import eczema_trial
from app.stats.simulation.clinics import Differences, clinic_trial
from app.stats.sites.duplicates import find_duplicates
from app.stats.sites.surprises import surprises
from app.stats.sites.table import VisitTable
from app.stats.types import Course, Scale
from tests.support.sites import longest_followed, running_mean_innovations, with_copies

pytestmark = pytest.mark.filterwarnings("error")
TRIAL = clinic_trial(1, differences=Differences(late=0))
SOURCE, COPY = sorted(longest_followed(TRIAL, "S02")[:2])


def listed(trial, innovate=running_mean_innovations):
    site_of = np.unique([str(course.site) for course in trial.courses], return_inverse=True)[1]
    found = find_duplicates(VisitTable(trial.courses, innovate(trial.courses)), trial.scales, site_of)
    assert [pair.log_odds for pair in found] == sorted((pair.log_odds for pair in found), reverse=True)
    return found


def likely(*given):
    return {(pair.first, pair.second): pair.kind for pair in listed(*given) if pair.probability > 0.5}


def edited(trial, index, edit):
    return replace(
        trial, courses=[edit(each) if i == index else each for i, each in enumerate(trial.courses)]
    )


@pytest.mark.parametrize("noise", [0.0, 1.5])
def test_copies_are_found_within_and_across_sites(noise):
    first, second = sorted(longest_followed(TRIAL, site)[0] for site in ("S01", "S05"))
    trial = with_copies(TRIAL, {COPY: SOURCE, second: first}, noise)
    assert likely(trial) == {(SOURCE, COPY): "copy", (first, second): "copy"}


@pytest.mark.parametrize(
    "disguise",
    [
        lambda c: replace(c, times=1.6 * c.times),
        lambda c: c.visits(np.arange(len(c.times)) != 1),
        lambda c: c.visits(slice(3)),
        lambda c: replace(c, baseline=c.baseline + np.array([30, 0, 0])),
        lambda c: replace(c, values=c.values * [1, np.nan, 1]),
    ],
    ids=["other dates", "a missed visit", "shorter", "one value changed", "an endpoint left out"],
)
def test_a_disguised_copy_is_found(disguise):
    assert list(likely(edited(with_copies(TRIAL, {COPY: SOURCE}), COPY, disguise))) == [(SOURCE, COPY)]


@pytest.mark.parametrize("predict", [innovations, partial(surprises, doubtful=0.0)])
def test_a_skewed_scale_gives_only_the_true_pair(small_fit, predict):
    trial = eczema_trial(2, 50, 2)
    source, copy = sorted(longest_followed(trial, "S01")[:2])
    trial = with_copies(trial, {copy: source}, 0.3)
    assert list(likely(trial, lambda courses: [predict(small_fit.model, c) for c in courses])) == [
        (source, copy)
    ]


def test_subjects_with_all_zeros_are_no_match_and_copied_symptoms_are():
    rng, scales = np.random.default_rng(1), tuple(Scale(f"item{k}", 0, 12, 1) for k in range(12))
    values = rng.poisson(rng.gamma(1, 2, (150, 1, 12)), (150, 7, 12)).clip(0, 12) * 1.0
    values[:30], values[101] = 0, values[100]
    courses = [Course(each[0], np.arange(1.0, 7), each[1:], None) for each in values]
    assert list(likely(replace(TRIAL, scales=scales, courses=courses))) == [(100, 101)]


def test_a_site_that_rounds_does_not_match_itself():
    def rounded(course):
        return replace(course, baseline=course.baseline.round(-1), values=course.values.round(-1)).visits(
            slice(2)
        )

    trial = clinic_trial(2, 400, 4)
    assert likely(replace(trial, courses=[rounded(c) if c.site == "S01" else c for c in trial.courses])) == {}


def test_one_person_measured_anew_is_known_by_many_stable_values():
    rng, scales = np.random.default_rng(2), tuple(Scale(f"lab{k}") for k in range(25))
    levels = rng.normal(50, 8, (200, 1, 25))
    levels[150] = levels[20]
    values = levels + rng.normal(0, 5, (200, 6, 25))
    courses = [Course(each[0], np.arange(1.0, 6), each[1:], f"S{i % 9}") for i, each in enumerate(values)]
    assert likely(replace(TRIAL, scales=scales, courses=courses)) == {(20, 150): "same_person"}


def test_short_copies_are_borne_out_by_their_times_and_by_each_other():
    rng = np.random.default_rng(5)
    short = [course.visits(slice(1)) for course in TRIAL.courses]
    dated = [replace(course, times=course.times + rng.integers(0, 40) / 7) for course in short]
    source, *others = TRIAL.members("S02")

    def odds(courses, copies):
        trial = with_copies(replace(TRIAL, courses=courses), dict.fromkeys(others[:copies], source), 1.0)
        return next(
            pair.log_odds for pair in listed(trial) if (pair.first, pair.second) == (source, others[0])
        )

    assert min(odds(dated, 1), odds(short, 8)) > odds(short, 1) + 1


def test_baselines_alone_show_an_exact_copy():
    trial = clinic_trial(3, 60, 3, endpoints=12)
    trial = with_copies(replace(trial, courses=[course.before(0) for course in trial.courses]), {9: 4})
    assert list(likely(trial)) == [(4, 9)]


def test_a_large_site_of_similar_patients_with_short_records_is_not_cloning():
    def narrowed(course):
        return replace(
            course, baseline=(50 + course.baseline / 2).round(), values=(50 + course.values / 2).round()
        )

    trial = clinic_trial(4, 800, 4, differences=Differences(0, 0, 0, 0, 0))
    short = [course.visits(slice(index % 3)) for index, course in enumerate(trial.courses)]
    assert likely(replace(trial, courses=[narrowed(c) if c.site == "S01" else c for c in short])) == {}
