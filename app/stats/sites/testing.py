"""Runs every test on every site, or on every country, and gives each of them one p-value."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from app.stats.sites.catalogue import ALLOWANCES, SITE_TESTS, SiteTest
from app.stats.sites.comparison import Comparison, Means, Tallies
from app.stats.sites.measures.subjects import Measure
from app.stats.sites.spreads import Key, priors
from app.stats.sites.table import ratio
from app.stats.types import Array

POOLED_SHARE = 0.25  # of a test's share, for all endpoints together
SHARPER = 2.0  # an adjusted measure's share, beside its plain form's
# Real site effects are not quite normal, so a study's first flag takes this many times the evidence.
FIRST_FLAG = 2.0
SUSPECT = 0.15  # the q-value at which a site stops being a yardstick for the others
MAX_SUSPECTS = 0.25  # of the sites
CREDIBLE = 10.0  # a site's fault is half believed at a p-value of 1 over this many times the sites
KNOWN_FAULT_SHARE = 0.6  # of a site's allowance, at most, for the faults that other sites have


@dataclass(frozen=True)
class Result:
    """One test of one measure, at every site."""

    test: SiteTest
    measure: Measure
    deviates: Array
    p_values: Array


@dataclass(frozen=True)
class Outcome:
    results: list[Result]
    shares: Array  # (result, site): of the site's allowance for false flags
    p_values: Array  # (site,): NaN where it could not be compared
    q_values: Array


class Examination:
    def __init__(self, measures: Sequence[Measure], site_of: Array, country_of: Array) -> None:
        """`country_of` has an entry for each site, and is all zeros if there are no countries."""
        self._country_of = country_of
        self.trusted = np.ones(len(country_of), dtype=bool)  # after `sites`, those that are not suspect
        self._families: dict[Key, list[Measure]] = {}
        for measure in measures:
            self._families.setdefault((measure.name, measure.variant), []).append(measure)
        self._tallies = {
            key: Tallies(
                np.array([measure.scores for measure in family]),
                np.array([np.ones(len(site_of)) if m.precision is None else m.precision for m in family]),
                site_of,
                len(country_of),
            )
            for key, family in self._families.items()
        }
        self._means: dict[Key, Means] = {}
        self._spreads: dict[Key, Array] = {}

    def sites(self, duplicates: Result) -> Outcome:
        """Sites that look suspect are then left out of the comparison, so that one cannot hide another."""
        trusted = self.trusted
        outcome = self._sites_against(trusted, duplicates)
        worst = np.argsort(outcome.p_values)[: int(MAX_SUSPECTS * np.sum(~np.isnan(outcome.p_values)))]
        trusted[worst[outcome.q_values[worst] <= SUSPECT]] = False
        return outcome if trusted.all() else self._sites_against(trusted, duplicates)

    def countries(self, named: Array) -> Outcome:
        """After `sites`. A country's mean is as uncertain as its few sites make it."""
        members, countries = np.eye(len(named))[self._country_of] * named, {}
        for key, found in self._means.items():
            variances = found.variances + self._spreads[key][:, None] ** 2
            weights = np.where(np.isnan(found.means), 0, 1 / variances)
            totals = np.where(self._tallies[key].enough(members), weights @ members, 0)
            sums = (weights * np.nan_to_num(found.means)) @ members
            countries[key] = Means(ratio(sums, totals), ratio(np.ones(1), totals))
        return self._outcome(_compare(countries, named, np.zeros(len(named), dtype=int))[0], [])

    def _sites_against(self, trusted: Array, duplicates: Result) -> Outcome:
        testable = {}
        for key, tallies in self._tallies.items():
            found = self._means[key] = tallies.against(trusted)
            testable[key] = Means(np.where(tallies.testable, found.means, np.nan), found.variances)
        deviates, self._spreads = _compare(testable, trusted, self._country_of)
        return self._outcome(deviates, [duplicates])

    def _outcome(self, deviates: dict[Key, Array], others: list[Result]) -> Outcome:
        results = list(others)
        for key, family in self._families.items():
            high, low = special.ndtr(-deviates[key]), special.ndtr(deviates[key])
            tails = {"high": high, "low": low, "either": 2 * np.minimum(high, low)}
            for test in SITE_TESTS:
                if test.measure == key[0]:
                    rows = zip(family, deviates[key], tails[test.direction], strict=True)
                    results += [Result(test, *row) for row in rows]
        p_values = np.array([result.p_values for result in results])
        # A site with nothing else to compare is not cleared by having no duplicates.
        p_values[: len(others), np.isnan(p_values[len(others) :]).all(axis=0)] = np.nan
        shares = _shares(results)[:, None] * ~np.isnan(p_values)
        shares = _toward_known_faults(np.nan_to_num(ratio(shares, shares.sum(axis=0))), results)
        combined = combine(p_values, shares)
        q_values, tested = combined.copy(), ~np.isnan(combined)
        if tested.any():
            q_values[tested] = stats.false_discovery_control(combined[tested])
            q_values = np.clip(q_values, min(FIRST_FLAG * np.nanmin(q_values), 1), 1)
        return Outcome(results, shares, combined, q_values)


def _compare(means: dict[Key, Means], trusted: Array, country_of: Array) -> tuple[dict[Key, Array], ...]:
    """The deviates and the spreads."""
    compared = {key: Comparison(each, trusted, country_of, ALLOWANCES[key[0]]) for key, each in means.items()}
    learnt = priors({key: each.likelihood for key, each in compared.items()}, ALLOWANCES)
    found = {key: each.deviates(learnt[key]) for key, each in compared.items()}
    return tuple({key: each[part] for key, each in found.items()} for part in range(2))


def _shares(results: list[Result]) -> Array:
    """A test's share is split among its endpoints, and each endpoint's among the ways of measuring it."""
    ways: dict[tuple[str, int | None], float] = defaultdict(float)
    for result in results:
        ways[result.test.name, result.measure.endpoint] += SHARPER**result.measure.adjusted
    endpoints = Counter(name for name, endpoint in ways if endpoint is not None)
    shares = []
    for result in results:
        name, endpoint = result.test.name, result.measure.endpoint
        pooled = (POOLED_SHARE if endpoints[name] else 1.0) * ((name, None) in ways)
        part = pooled if endpoint is None else (1 - pooled) / endpoints[name]
        shares.append(result.test.share * part * SHARPER**result.measure.adjusted / ways[name, endpoint])
    return np.array(shares)


def _toward_known_faults(shares: Array, results: list[Result]) -> Array:
    """A fault that one site has is likelier at a second, so its test gets more of the others' allowance."""
    p_values = np.array([result.p_values for result in results])
    deviates = np.array([result.deviates for result in results])
    strengths = np.nan_to_num(shares / np.maximum(p_values, 1e-100))
    blame = strengths / (strengths.sum(axis=0) + CREDIBLE * max(int(shares.any(axis=0).sum()), 1))
    elsewhere = np.zeros(shares.shape)
    for side in (deviates > 0, deviates <= 0):
        elsewhere += side * np.maximum((blame * side).sum(axis=1, keepdims=True) - blame, 0)
    # A fault has one direction, in which a two-sided p-value is twice too large.
    either = np.array([[2.0 if result.test.direction == "either" else 1.0] for result in results])
    total = (blame.sum(axis=1, keepdims=True) - blame).clip(0).sum(axis=0)
    moved = KNOWN_FAULT_SHARE / np.maximum(total, 1)
    return (1 - moved * total) * shares + moved * elsewhere * either * (shares > 0)


def combine(p_values: Array, weights: Array) -> Array:
    """One p-value for each column, from the weighted harmonic mean of those that are not NaN.

    Tests that overlap cost nothing, and many that are each suggestive add up. The mean's reciprocal has
    about a Landau distribution, whose tail holds however the tests depend on each other.
    """
    weights = np.where(np.isnan(p_values), 0, weights)
    weights = ratio(weights, weights.sum(axis=0))
    total = (weights / np.maximum(np.nan_to_num(p_values, nan=1), 1e-100)).sum(axis=0)
    centre = special.entr(weights).sum(axis=0) + 1 - np.euler_gamma + np.log(np.pi / 2)
    return np.maximum(stats.landau.sf(total, centre, np.pi / 2), 1e-100)
