"""From one site's test results to its status, score and reasons."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from app.stats.sites.evidence import Evidence, Standpoint, describe
from app.stats.sites.testing import FIRST_FLAG, Outcome
from app.stats.types import Array, Scale

FALSE_DISCOVERY_RATE = 0.05
WATCH = 0.05  # a site's own p-value, which allows for its tests but not for the number of sites
NEARLY_AS_STRONG = 3.0  # times the strongest result's q-value, for a further reason to watch
MANY_ENDPOINTS = 5  # from this many, a reason says how widely its test fails
CLEAR_ALONE = 0.001  # the p-value from which a further endpoint counts among those
BORNE_OUT = 0.5  # of an indirect measure's deviate, which a plain one must reach for it to be quoted
UNRIVALLED = 30.0  # times stronger than the rest, it is quoted anyway


@dataclass(frozen=True)
class SiteAssessment:
    site: str | None  # or a country. None gathers the subjects who have no site
    subjects: int
    visits: int  # follow-up visits that could be screened
    alerts: int
    status: Literal["ok", "watch", "flagged", "too_few"]
    score: float | None = None  # 0 to 100; flagged from 50
    reasons: list[str] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)  # strongest first
    p_value: float | None = None
    country: str | None = None


def conclude(
    counts: SiteAssessment,
    site: int,
    outcome: Outcome,
    view: Standpoint,
    scales: Sequence[Scale],
    names: Array,
) -> SiteAssessment:
    """Keep each test's strongest result and every failed one; a reason is a failed test's strongest."""
    p_value, q_value = float(outcome.p_values[site]), float(outcome.q_values[site])
    flagged = q_value <= FALSE_DISCOVERY_RATE
    status: Literal["ok", "watch", "flagged"] = (
        "flagged" if flagged else "watch" if p_value <= WATCH else "ok"
    )
    findings = _findings(outcome, site)
    strongest = findings[0][0]
    q_values = [min(1.0, q_value * strength / strongest) for strength, _ in findings]
    failing = [
        each <= FALSE_DISCOVERY_RATE or (status == "watch" and strength <= NEARLY_AS_STRONG * strongest)
        for each, (strength, _) in zip(q_values, findings, strict=True)
    ]
    extents = Counter(
        result.test.name
        for (_, index), failed in zip(findings, failing, strict=True)
        if (result := outcome.results[index]).measure.endpoint is not None
        and (failed or result.p_values[site] <= CLEAR_ALONE)
    )
    evidence: list[Evidence] = []
    reasons, said = [], set()
    for (_, index), own_q, failed in zip(findings, q_values, failing, strict=True):
        result = outcome.results[index]
        test, endpoint, is_first = result.test, result.measure.endpoint, result.test.name not in said
        if is_first or failed:
            what = None if endpoint is None else scales[endpoint].name
            labels = names if is_first and failed else None
            evidence.append(describe(result, view, what, float(result.p_values[site]), own_q, labels))
        if is_first and failed:
            extent = f" in {extents[test.name]} endpoints" if extents[test.name] >= MANY_ENDPOINTS else ""
            reasons.append(f"{test.headline}{extent}. {evidence[-1].text}")
        said.add(test.name)
    score = _score(p_value, outcome.q_values, flagged)
    return replace(counts, status=status, score=score, reasons=reasons, evidence=evidence, p_value=p_value)


def _findings(outcome: Outcome, site: int) -> list[tuple[float, int]]:
    """For each test and endpoint, its p-value over its share and its most telling result, strongest first.

    An indirect result that the plain figures do not bear out is usually the echo of another fault. It is
    kept only if nothing else comes near it.
    """
    results, groups = outcome.results, defaultdict(list)
    strengths = {}
    for index in np.flatnonzero(outcome.shares[:, site] > 0).tolist():
        groups[results[index].test.name, results[index].measure.endpoint].append(index)
        strengths[index] = float(max(results[index].p_values[site], 1e-100) / outcome.shares[index, site])
    kept = set()
    for (test, endpoint), members in groups.items():
        for index in members:
            measure, own = results[index].measure, results[index].deviates[site]
            witnesses = groups.get(("trend" if measure.indirect else test, endpoint), [])
            plain = np.array(
                [results[each].deviates[site] for each in witnesses if results[each].measure.is_plain]
            )
            support = np.abs(plain) if test == "inflated_baseline" else plain * np.sign(own)
            if measure.is_plain or np.any(support >= BORNE_OUT * abs(own)):
                kept.add(index)
    strongest = min(strengths, key=strengths.__getitem__)
    if all(strengths[index] > UNRIVALLED * strengths[strongest] for index in kept):
        kept.add(strongest)
    found = [sorted(kept.intersection(members), key=strengths.__getitem__) for members in groups.values()]
    return sorted((1 / sum(1 / strengths[index] for index in each), each[0]) for each in found if each)


def _score(p_value: float, q_values: Array, flagged: bool) -> float:
    """50 at the p-value that a flag takes in this study."""
    flags, tested = np.sum(q_values <= FALSE_DISCOVERY_RATE), np.sum(~np.isnan(q_values))
    surprise = abs(np.log(p_value))
    needed = -np.log(FALSE_DISCOVERY_RATE * (flags or 1 / FIRST_FLAG) / tested)
    score = round(float(100 * surprise / (surprise + needed)), 1)
    return max(score, 50.0) if flagged else min(score, 49.9)
