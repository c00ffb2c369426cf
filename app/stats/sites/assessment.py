"""Runs the site tests, controls the false discovery rate and words the result."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import stats

from app.stats.sites.catalogue import ALLOWANCES, SITE_TESTS, SiteTest
from app.stats.sites.comparison import MIN_OTHER_SUBJECTS, MIN_SUBJECTS, compare_sites
from app.stats.sites.measures import Measure, measure_subjects
from app.stats.sites.table import VisitTable, ratio
from app.stats.types import Array, Course, Innovations, Scale

FALSE_DISCOVERY_RATE = 0.05
MANY_ENDPOINTS = 5  # from this many, a reason says how widely its test fails


@dataclass(frozen=True)
class Evidence:
    test: str
    endpoint: str | None  # None: all endpoints together
    observed: float
    expected: float  # the same figure at the other sites
    p_value: float
    q_value: float  # allows for every test at every site
    text: str


@dataclass(frozen=True)
class SiteAssessment:
    site: str | None  # None gathers the subjects who have no site
    subjects: int
    visits: int  # follow-up visits that could be screened
    alerts: int
    status: Literal["ok", "flagged", "too_few"]
    score: float | None = None  # 0 to 100; flagged from 50
    reasons: list[str] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)  # strongest first


@dataclass(frozen=True)
class _Result:
    """One test of one endpoint, at every site."""

    test: SiteTest
    endpoint: str | None
    p_values: Array
    observed: Array
    expected: Array
    units: Array

    def evidence(self, site: int, q_value: float) -> Evidence:
        observed, expected = float(self.observed[site]), float(self.expected[site])
        text = self.test.finding.format(
            what=self.endpoint or "all endpoints",
            observed=observed,
            expected=expected,
            times=observed / expected if expected else np.inf,
            unit=self.units[site],
        )
        p_value = float(self.p_values[site])
        return Evidence(self.test.name, self.endpoint, observed, expected, p_value, float(q_value), text)


def assess_sites(
    scales: Sequence[Scale], courses: Sequence[Course], innovations: Sequence[Innovations], level: float
) -> list[SiteAssessment]:
    """Assess every site, riskiest first. `innovations` has an entry per course; `level` defines an alert."""
    tails_by_site: dict[str | None, list[Array]] = defaultdict(list)
    for course, result in zip(courses, innovations, strict=True):
        tails_by_site[course.site].append(result.tails)
    assessments = {site: _unassessed(site, tails, level) for site, tails in tails_by_site.items()}

    followed = [
        index for index, course in enumerate(courses) if course.site is not None and len(course.times)
    ]
    if followed:
        sites = sorted({site for site in tails_by_site if site is not None})
        number: dict[str | None, int] = {site: index for index, site in enumerate(sites)}
        site_of = np.array([number[courses[index].site] for index in followed])
        table = VisitTable([courses[index] for index in followed], [innovations[index] for index in followed])
        results = list(_run_tests(table, scales, level, site_of, len(sites)))
        q_values = _q_values(np.column_stack([result.p_values for result in results]))
        for site in np.flatnonzero(~np.isnan(q_values).all(axis=1)).tolist():
            assessments[sites[site]] = _conclude(assessments[sites[site]], site, results, q_values[site])
    return sorted(assessments.values(), key=lambda a: (a.score is None, -(a.score or 0), a.site or ""))


def _unassessed(site: str | None, tails_by_subject: list[Array], level: float) -> SiteAssessment:
    tails = np.concatenate(tails_by_subject)
    reason = (
        "These subjects have no site, so they are not compared."
        if site is None
        else f"A comparison needs {MIN_SUBJECTS} subjects with follow-up values at this site "
        f"and {MIN_OTHER_SUBJECTS} at other sites."
    )
    screened, alerts = int(np.sum(~np.isnan(tails))), int(np.sum(tails < 1 - level))
    return SiteAssessment(site, len(tails_by_subject), screened, alerts, "too_few", reasons=[reason])


def _run_tests(
    table: VisitTable, scales: Sequence[Scale], level: float, site_of: Array, sites: int
) -> Iterator[_Result]:
    for measure in measure_subjects(table, scales, level):
        high, low = compare_sites(measure.scores, site_of, sites, ALLOWANCES[measure.name])
        p_values = {"high": high, "low": low, "either": np.minimum(1, 2 * np.minimum(high, low))}
        endpoint = None if measure.endpoint is None else scales[measure.endpoint].name
        figures = _figures(measure, site_of, sites)
        for test in SITE_TESTS:
            if test.measure == measure.name:
                yield _Result(test, endpoint, p_values[test.direction], *figures)


def _figures(measure: Measure, site_of: Array, sites: int) -> tuple[Array, Array, Array]:
    """Each site's average and the others', for the unit in which the site stands out most."""
    shown = measure.shown.reshape(len(site_of), -1)
    weights = ~np.isnan(measure.scores) * (1.0 if measure.weights is None else measure.weights)
    counts = np.bincount(site_of, weights, sites)
    sums = np.array([np.bincount(site_of, np.nan_to_num(column) * weights, sites) for column in shown.T])
    observed = ratio(sums, counts)
    expected = ratio(sums.sum(axis=1, keepdims=True) - sums, counts.sum() - counts)
    unit = np.argmax(np.nan_to_num(observed - expected), axis=0)
    every_site = np.arange(sites)
    return observed[unit, every_site], expected[unit, every_site], np.array(measure.units or [np.nan])[unit]


def _q_values(p_values: Array) -> Array:
    """Bonferroni over each site's tests (columns), then Benjamini-Hochberg over the sites (rows).

    The least q-value in a row is the site's, so the false discovery rate is that of flagged sites.
    """
    tests = np.sum(~np.isnan(p_values), axis=1)
    q_values = p_values * tests[:, None]
    if (tested := tests > 0).any():
        site_p = np.clip(np.nanmin(q_values[tested], axis=1), np.finfo(float).tiny, 1)
        site_q = stats.false_discovery_control(site_p)
        q_values[tested] = np.maximum(q_values[tested] / site_p[:, None], 1) * site_q[:, None]
    return np.minimum(q_values, 1)


def _conclude(counts: SiteAssessment, site: int, results: list[_Result], q_values: Array) -> SiteAssessment:
    """Keep each test's strongest result and every failed one; a reason is a failed test's strongest."""
    evidence: list[Evidence] = []
    reasons = []
    failures = Counter(
        result.test.name
        for result, q_value in zip(results, q_values, strict=True)
        if result.endpoint and q_value <= FALSE_DISCOVERY_RATE
    )
    for index in sorted(
        np.flatnonzero(~np.isnan(q_values)).tolist(), key=lambda i: results[i].p_values[site]
    ):
        result, failed = results[index], q_values[index] <= FALSE_DISCOVERY_RATE
        strongest = all(kept.test != result.test.name for kept in evidence)
        if strongest or failed:
            evidence.append(result.evidence(site, q_values[index]))
        if strongest and failed:
            failing = failures[result.test.name]
            extent = f" in {failing} endpoints" if failing >= MANY_ENDPOINTS else ""
            reasons.append(f"{result.test.headline}{extent}. {evidence[-1].text}")
    surprise = abs(np.log(evidence[0].q_value))
    score = round(float(100 * surprise / (surprise - np.log(FALSE_DISCOVERY_RATE))), 1)
    return replace(
        counts, status="flagged" if reasons else "ok", score=score, reasons=reasons, evidence=evidence
    )
