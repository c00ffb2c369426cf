"""Learns how much honest sites differ, from the study as a whole down to one measure of one endpoint.

A dozen sites say little about one spread. But a study whose sites are alike in most things is probably so
in the next, and an endpoint is usually like the others.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from app.stats.gaussian import softmax
from app.stats.types import Array

Key = tuple[str, str]  # a kind of measure, and a variant of it

SPREADS = np.geomspace(0.01, 2.5, 18)  # between sites, in SDs between subjects
# Studies whose sites are alike, differ in their patients alone, differ in everything, and differ widely.
STUDY_PRIOR = np.array([0.15, 0.25, 0.4, 0.2])
PATIENT_FACTORS = np.array([0.25, 1.0, 1.0, 2.0])  # on the usual spread of levels
OTHER_FACTORS = np.array([0.25, 0.4, 1.0, 2.0])
TELLING = ("level", "trend", "scatter")  # the other kinds are often too coarse to show what study it is
KIND_DOUBT = 0.6  # the SD of the logarithm of a kind's spread, given the study's factor
ENDPOINT_DOUBT = 0.25  # and of each endpoint's about that
OWN_WAY = 0.05  # of kinds, and of endpoints, are nothing like the others
OWN_DOUBT = 1.0
IMPLAUSIBLE = 1.0  # honest sites seldom differ more than their subjects do


def priors(likelihoods: Mapping[Key, Array], usual: Mapping[str, float]) -> dict[Key, Array]:
    """For each (endpoint, site, spread) likelihood, the prior that all the others leave it with."""
    variants = Counter(kind for kind, _ in likelihoods)
    factors = {kind: PATIENT_FACTORS if kind in ("level", "digits") else OTHER_FACTORS for kind in variants}
    to_kind = {kind: _mostly_near(usual[kind] * factors[kind], KIND_DOUBT, usual[kind]) for kind in variants}
    to_endpoint = {kind: _mostly_near(SPREADS, ENDPOINT_DOUBT, usual[kind]) for kind in variants}

    # Endpoints are correlated, and variants nearly the same, so neither count in full.
    of_endpoints, of_kinds = {}, {}
    for key, likelihood in likelihoods.items():
        of_endpoints[key] = np.log(likelihood @ to_endpoint[key[0]].T) * len(likelihood) ** -0.25
        of_kinds[key] = np.log(softmax(of_endpoints[key].sum(axis=0)) @ to_kind[key[0]].T)
    by_kind = {
        kind: sum(of_kinds[key] for key in of_kinds if key[0] == kind) / variants[kind] for kind in variants
    }
    by_kind = {kind: evidence * (kind in TELLING) for kind, evidence in by_kind.items()}
    study = np.log(STUDY_PRIOR) + sum(by_kind.values())

    found = {}
    for key, own in of_endpoints.items():
        kind = np.log(softmax(study - by_kind[key[0]]) @ to_kind[key[0]])
        found[key] = softmax(kind + own.sum(axis=0) - own) @ to_endpoint[key[0]]
        found[key] *= np.exp(-((SPREADS / IMPLAUSIBLE) ** 2))
    return found


def _mostly_near(centres: Array, doubt: float, usual: float) -> Array:
    """(centre, spread): the probability of each spread."""
    near = softmax(-0.5 * (np.log(SPREADS / centres[:, None]) / doubt) ** 2)
    return (1 - OWN_WAY) * near + OWN_WAY * softmax(-0.5 * (np.log(SPREADS / usual) / OWN_DOUBT) ** 2)
