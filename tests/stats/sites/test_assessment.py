import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from app.stats.simulation import eczema_trial, paper_trial
from app.stats.simulation.clinics import Differences, clinic_trial
from app.stats.simulation.planting import plant_bad_site, plant_errors
from app.stats.simulation.trial import site_name
from app.stats.sites import FALSE_DISCOVERY_RATE, assess_sites, assess_study
from app.stats.types import Course, Scale
from tests.support.sites import (
    longest_followed,
    regression_innovations,
    running_mean_innovations,
    unscreened,
    with_copies,
)

pytestmark = pytest.mark.filterwarnings("error")


def dealt_evenly(trial, sites):
    return replace(
        trial, courses=[replace(c, site=site_name(i % sites)) for i, c in enumerate(trial.courses)]
    )


ECZEMA = eczema_trial(1)
CLINIC = dealt_evenly(clinic_trial(3, differences=Differences(late=0)), 12)
BAD = "S03"


def assess(trial, innovate=regression_innovations):
    assessments = assess_sites(trial.scales, trial.courses, innovate(trial.courses), 0.95)
    json.dumps([asdict(assessment) for assessment in assessments], allow_nan=False)
    return {assessment.site: assessment for assessment in assessments}


def flagged(assessments):
    return [site for site, assessment in assessments.items() if assessment.status == "flagged"]


def failed(assessment):
    return {item.test: item for item in reversed(assessment.evidence) if item.q_value <= FALSE_DISCOVERY_RATE}


def edit_site(trial, site, edit):
    return replace(
        trial, courses=[edit(course) if course.site == site else course for course in trial.courses]
    )


@pytest.mark.parametrize(
    ("fault", "test"),
    [("invented", "quiet"), ("copied", "copied"), ("rounded", "digits")],
)
def test_a_planted_habit_is_found_and_named(fault, test):
    assessments = assess(plant_bad_site(ECZEMA, BAD, fault, seed=2))
    assert flagged(assessments) == [BAD] == list(assessments)[:1]
    assert test in failed(assessments[BAD])
    assert len(assessments[BAD].reasons) == len(failed(assessments[BAD]))
    assert all((assessment.score >= 50) == (site == BAD) for site, assessment in assessments.items())


def test_evidence_gives_the_size_of_the_fault():
    digits = failed(assess(plant_bad_site(ECZEMA, BAD, "rounded", seed=2))[BAD])["digits"]
    assert digits.observed == 1
    assert digits.expected == pytest.approx(1 / 50, abs=0.01)
    assert f"100% of the values of {digits.endpoint} are multiples of 5" in digits.text
    noisy = failed(assess(paper_trial(2, sites=15, noise={BAD: 2.0}))[BAD])["noisy"]
    assert noisy.observed / noisy.expected == pytest.approx(2, rel=0.15)


def test_an_offset_that_starts_at_baseline_is_a_shift_in_level():
    offset = np.array([0, 14.0])
    trial = edit_site(
        paper_trial(3), BAD, lambda c: replace(c, baseline=c.baseline + offset, values=c.values + offset)
    )
    assert failed(assess(trial)[BAD])["level"].endpoint == "y"


def test_a_drift_is_a_shift_in_trend():
    trial = edit_site(
        paper_trial(3), BAD, lambda c: replace(c, values=c.values + np.outer(c.times, [-0.8, 0]))
    )
    assert failed(assess(trial)[BAD])["trend"].endpoint == "x"


def test_many_entry_errors_are_too_many_alerts():
    spoiled, _ = plant_errors(ECZEMA, 0.5, seed=4)
    courses = [b if a.site == BAD else a for a, b in zip(ECZEMA.courses, spoiled.courses, strict=True)]
    assessment = assess(replace(ECZEMA, courses=courses))[BAD]
    assert failed(assessment)["alerts"].observed == pytest.approx(assessment.alerts / assessment.visits)


def test_endpoints_that_do_not_move_together_are_found():
    trial = plant_bad_site(eczema_trial(5, subjects=450), BAD, "decoupled", seed=5)
    assert failed(assess(trial)[BAD])["coupling"].endpoint == "easi"


def test_noise_is_found_with_only_two_follow_ups():
    trial = eczema_trial(6, subjects=450, noise={BAD: 3.0})
    short = replace(trial, courses=[course.before(5) for course in trial.courses])
    assert "noisy" in failed(assess(short)[BAD])


def test_honest_sites_are_left_alone_despite_scattered_errors():
    trials = [
        plant_errors(simulate(seed), 0.02, seed)[0]
        for seed in range(2)
        for simulate in (paper_trial, eczema_trial)
    ]
    statuses = [assessment.status for trial in trials for assessment in assess(trial).values()]
    assert statuses.count("ok") > 90
    assert statuses.count("flagged") <= 1


def test_one_wild_subject_does_not_flag_a_site():
    courses, subject = list(ECZEMA.courses), ECZEMA.members(BAD)[0]
    wild = np.tile([[70.0, 0, 5], [70, 0, 5], [5, 4, 100]], (15, 1))
    courses[subject] = Course(wild[0], np.linspace(1, 16, 45), wild, BAD)
    assert flagged(assess(replace(ECZEMA, courses=courses))) == []


def test_a_site_that_opened_late_is_not_flagged_for_it():
    assessments = assess(edit_site(eczema_trial(7, sites=6), BAD, lambda course: course.before(3)))
    assert assessments[BAD].status == "ok"


def test_missing_values_and_no_predictions_leave_the_tests_on_recorded_values():
    rng = np.random.default_rng(8)
    courses = [
        replace(
            c,
            baseline=c.baseline * [1, np.nan, np.nan],
            values=c.values * rng.choice([1, 1, 1, np.nan], c.values.shape) * [1, np.nan, 1],
        )
        for c in plant_bad_site(ECZEMA, BAD, "copied", seed=8).courses
    ]
    assessments = assess(replace(ECZEMA, courses=courses), unscreened)
    assert flagged(assessments) == [BAD]
    tests = {item.test for item in assessments[BAD].evidence}
    assert tests >= {"level", "noisy", "copied", "digits"} and not tests & {"alerts", "coupling"}


def test_small_sites_and_subjects_without_one_are_too_few():
    labels = ["tiny"] * 4 + [None] * 30
    courses = [replace(c, site=site) for c, site in zip(ECZEMA.courses, labels, strict=False)]
    courses += [replace(c.before(0), site="baselines only") for c in ECZEMA.courses[34:50]] + ECZEMA.courses[
        50:
    ]
    assessments = assess(replace(ECZEMA, courses=courses))
    for site, subjects in [("tiny", 4), (None, 30), ("baselines only", 16)]:
        assessment = assessments[site]
        assert (assessment.status, assessment.score, assessment.subjects) == ("too_few", None, subjects)
        assert assessment.reasons


@pytest.mark.parametrize("site", ["only", None])
def test_the_only_site_is_too_few(site):
    assessments = assess(replace(ECZEMA, courses=[replace(course, site=site) for course in ECZEMA.courses]))
    assert [assessment.status for assessment in assessments.values()] == ["too_few"]


@pytest.mark.parametrize(("value", "status"), [(1.0, "ok"), (np.nan, "too_few")])
def test_constant_or_absent_values_flag_nobody(value, status):
    courses = [
        Course(np.array([value]), np.arange(1.0, 5), np.full((4, 1), value), site) for site in "AB" * 20
    ]
    assessments = assess(replace(ECZEMA, scales=(Scale("x"),), courses=courses), unscreened)
    assert {assessment.status for assessment in assessments.values()} == {status}
    assert assess_sites(ECZEMA.scales, [], [], 0.95) == []


def edit_series(trial, site, edit):
    """`edit` changes each subject's first endpoint in place, baseline included."""
    rng = np.random.default_rng(0)

    def edited(course):
        values = course.with_baseline()[1]
        edit(values[:, 0], rng)
        return replace(course, baseline=values[0].round(), values=values[1:].round())

    return edit_site(trial, site, edited)


def one_spike(series, rng):
    series[rng.integers(len(series))] -= 45


def smoothed(series, rng):
    series.sort()


def first_value_again(series, rng):
    series[2::2] = series[0]


def let_in(series, rng):
    series[0] = series[0] if series[0] >= 105 else rng.integers(105, 109)


def let_in_under_a_limit(series, rng):
    series[0] = series[0] if series[0] <= 95 else rng.integers(92, 96)


@pytest.mark.parametrize(
    ("edit", "test", "said"),
    [
        (one_spike, "spikes", "furthest value of reading1"),
        (smoothed, "serial", "correlation of reading1"),
        (first_value_again, "repeated", "of reading1 equal "),
        (let_in, "inflated_baseline", "Those then change by -"),
        (let_in_under_a_limit, "inflated_baseline", "Those then change by +"),
    ],
)
def test_a_fault_in_one_endpoint_is_laid_on_that_endpoint(edit, test, said):
    assessments = assess(edit_series(CLINIC, BAD, edit))
    found = assessments[BAD]
    assert flagged(assessments) == [BAD]
    assert failed(found)[test].endpoint == "reading1" and said in failed(found)[test].text
    plots = [item.plot for item in found.evidence if item.plot]
    assert len(plots) == len(found.reasons)
    assert {f"#{index + 1}" for index in CLINIC.members(BAD)} >= set(plots[0].subjects)


def test_a_few_wild_subjects_are_counted():
    rng, courses = np.random.default_rng(1), list(CLINIC.courses)
    for index in longest_followed(CLINIC, BAD)[:6]:
        values = courses[index].values.copy()
        values[:, 0] = rng.integers(20, 250, len(values))
        courses[index] = replace(courses[index], values=values)
    erratic = failed(assess(replace(CLINIC, courses=courses))[BAD])["erratic"]
    assert erratic.observed == pytest.approx(6 / len(CLINIC.members(BAD)))


def test_clones_flag_their_site_and_one_pair_does_not():
    source, *others = longest_followed(CLINIC, BAD)
    assert flagged(assess(with_copies(CLINIC, {others[0]: source}, 1.0), running_mean_innovations)) == []
    cloned = assess(with_copies(CLINIC, dict.fromkeys(others[:4], source), 1.0), running_mean_innovations)
    assert failed(cloned[BAD])["duplicates"].observed == pytest.approx(5 / (len(others) + 1))


def test_the_score_rises_with_the_fault_through_watch():
    def shifted(by):
        return assess(edit_series(CLINIC, "S05", lambda series, _: np.add(series[1:], by, out=series[1:])))[
            "S05"
        ]

    found = [shifted(by) for by in (4, 7, 10, 16)]
    assert [each.score for each in found] == sorted({each.score for each in found})
    assert list(dict.fromkeys(each.status for each in found)) == ["ok", "watch", "flagged"]
    assert all(bool(each.reasons) == (each.status != "ok") for each in found)


def test_a_site_is_set_against_its_country_and_a_country_against_the_others():
    trial = clinic_trial(6, 480, 24, differences=Differences(0.1, 0, 0, 0, 0))
    trial = dealt_evenly(trial, 24)
    countries = {f"S{number + 1:02d}": "ABCDEF"[number // 4] for number in range(24)}
    # All of A reads high but for one site, which reads as other countries do.
    for site in ("S01", "S02", "S04"):
        trial = edit_series(trial, site, lambda series, _: np.add(series, 40, out=series))
    innovations = regression_innovations(trial.courses)
    alone, among = (
        assess_study(trial.scales, trial.courses, innovations, 0.95, c) for c in (None, countries)
    )
    assert {each.site for each in alone.sites if each.status == "flagged"} == {"S01", "S02", "S04"}
    assert [each.site for each in among.sites if each.status == "flagged"] == ["S03"]
    assert "at other sites in A" in among.sites[0].reasons[0] and among.sites[0].country == "A"
    assert [each.site for each in among.countries if each.status == "flagged"] == ["A"]
    (reason,) = among.countries[0].reasons
    assert reason.startswith("Shift in level") and "in other countries" in reason and alone.countries == []
    # Two sites that agree are their country's business.
    pair = assess_study(trial.scales, trial.courses, innovations, 0.95, countries | {"S03": "B", "S04": "G"})
    assert not {"S01", "S02"} & {each.site for each in pair.sites if each.status == "flagged"}


def test_a_site_whose_compatriots_lack_an_endpoint_is_set_against_everyone():
    trial = edit_series(edit_series(CLINIC, BAD, one_spike), "S04", lambda series, _: series.fill(np.nan))
    countries = {site_name(number): "A" if number in (2, 3) else "B" for number in range(12)}
    found = assess_study(trial.scales, trial.courses, unscreened(trial.courses), 0.95, countries).sites[0]
    texts = [item.text for item in found.evidence if item.endpoint == "reading1"]
    assert found.site == BAD and texts and not any("sites in A" in text for text in texts)


@pytest.mark.slow
def test_one_bad_endpoint_among_a_hundred_is_found():
    trial = clinic_trial(5, endpoints=100, differences=Differences(late=0))
    assessments = assess(edit_series(trial, BAD, one_spike))
    assert flagged(assessments) == [BAD] and failed(assessments[BAD])["spikes"].endpoint == "reading1"


@pytest.mark.slow
def test_few_honest_trials_have_a_flag():
    assert sum(bool(flagged(assess(clinic_trial(seed)))) for seed in range(500, 560)) <= 4
