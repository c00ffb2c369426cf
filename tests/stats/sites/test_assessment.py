import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import stats

from app.stats.simulation import eczema_trial, paper_trial
from app.stats.simulation.planting import plant_bad_site, plant_errors
from app.stats.sites import FALSE_DISCOVERY_RATE, assess_sites
from app.stats.sites.comparison import compare_sites
from app.stats.types import Course, Innovations, Scale

pytestmark = pytest.mark.filterwarnings("error")
ECZEMA = eczema_trial(1)
BAD = "S03"


def regression_innovations(courses):
    """Innovations from a linear regression on the time, the baseline and the visit before."""
    values = np.concatenate([course.values for course in courses])
    rows = [
        [1, np.sqrt(time), *course.baseline, *before]
        for course in courses
        for time, before in zip(course.times, [course.baseline, *course.values], strict=False)
    ]
    design = np.array(rows)
    design = np.where(np.isnan(design), np.nanmean(design, axis=0), design)
    complete = ~np.isnan(values).any(axis=1)
    residuals = values - design @ np.linalg.lstsq(design[complete], values[complete])[0]
    residuals /= np.nanstd(residuals, axis=0)
    tails = stats.chi2.sf(np.sum(residuals**2, axis=1), values.shape[1])
    cuts = np.cumsum([len(course.times) for course in courses])[:-1]
    return [
        Innovations(r, r, t) for r, t in zip(np.split(residuals, cuts), np.split(tails, cuts), strict=True)
    ]


def unscreened(courses):
    blanks = [np.full(course.values.shape, np.nan) for course in courses]
    return [Innovations(blank, blank, blank[:, 0]) for blank in blanks]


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
        for seed in range(4)
        for simulate in (paper_trial, eczema_trial)
    ]
    statuses = [assessment.status for trial in trials for assessment in assess(trial).values()]
    assert statuses.count("ok") > 200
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
    assert {item.test for item in assessments[BAD].evidence} == {
        "level",
        "noisy",
        "quiet",
        "copied",
        "digits",
    }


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


@pytest.mark.parametrize("site_sd", [0.0, 0.2, 0.8])
def test_p_values_hold_whatever_the_spread_between_honest_sites(site_sd):
    rng = np.random.default_rng(9)
    site_of = np.repeat(np.arange(20), 15)
    draws = [rng.normal(0, site_sd, 20)[site_of] + rng.normal(size=300) for _ in range(200)]
    high = np.array([compare_sites(scores, site_of, 20, 0.2)[0] for scores in draws])
    assert np.mean(high < 0.05) < 0.06
    assert np.mean(high < 0.002) < 0.004


def test_with_four_sites_wide_ordinary_differences_are_allowed_for():
    site_of = np.repeat(np.arange(4), 200)
    noise = np.random.default_rng(10).normal(size=800)
    assert compare_sites(noise + np.array([-1.5, -0.5, 0.5, 1.5])[site_of], site_of, 4, 0.2).min() > 0.01
    assert compare_sites(noise + np.array([0, 0, 0, 2.0])[site_of], site_of, 4, 0.2)[0, 3] < 1e-4


def test_a_rare_event_gets_about_its_exact_p_value():
    site_of = np.repeat(np.arange(100), 10)
    events = np.zeros(1000)
    events[:3] = events[10::55] = 1
    exact = stats.hypergeom(1000, int(events.sum()), 10)
    assert exact.sf(3) < compare_sites(events, site_of, 100, 0.0)[0, 0] < exact.sf(2)
