"""Finds the likely pairs among all subjects, and gives each its probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from app.stats.gaussian import softmax
from app.stats.sites.duplicates.chance import chances
from app.stats.sites.duplicates.copies import Records, by_order, by_time, schedule_log_ratios
from app.stats.sites.duplicates.likeness import likeness_factors
from app.stats.sites.table import VisitTable
from app.stats.types import Array, Scale

# Before the values are seen, a subject's chance of being:
COPIED_AT_SITE = 0.005
COPIED_ELSEWHERE = 0.002
ENROLLED_AGAIN = 0.002
CLONING_SITES = 0.01  # the share of sites that make a habit of it, at one of these rates
CLONING_RATES = (0.1, 0.4)
# The model may make ordinary records this many times too unlikely, and a large site has thousands of pairs.
OVERSTATED = 3.0

CLEAR = 0.999
LISTED_FROM = 0.1
CANDIDATES = 8  # for each subject
ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class Duplicate:
    first: int  # indices into the courses, the lower first
    second: int
    probability: float
    kind: Literal["copy", "same_person"]
    log_odds: float


def find_duplicates(table: VisitTable, scales: Sequence[Scale], site_of: Array) -> list[Duplicate]:
    """The likeliest first. `site_of` numbers each subject's site, with one number for all who have none."""
    if table.subjects < 2 or not table.on_model_scales or np.isnan(table.encoded).all():
        return []
    by_chance = chances(table, tuple(scales), site_of)
    layouts = [Records(table, by_chance, slots) for slots in (by_order, by_time)]
    layouts = layouts[:1] if layouts[0].same_layout(layouts[1]) else layouts
    likeness = likeness_factors(table)
    factors = [layout.search_factors() for layout in layouts] + ([likeness] if likeness else [])
    pairs = np.unique(np.sort(np.vstack([_candidates(*each, site_of) for each in factors]), axis=1), axis=0)
    first, second = pairs.T

    as_copy = special.logsumexp([layout.log_ratios(pairs) for layout in layouts], axis=0, b=1 / len(layouts))
    as_copy += schedule_log_ratios(table, site_of, pairs)
    as_person = np.full(len(pairs), -np.inf)
    if likeness:
        as_person = np.einsum("pk,pk->p", likeness[0][first], likeness[1][second])
        as_person += np.log(2 * ENROLLED_AGAIN / table.subjects)

    copy_odds = as_copy + np.log(_prior_odds(as_copy, pairs, site_of))
    odds = np.logaddexp(copy_odds, as_person)
    listed = [
        index for index in np.argsort(-odds, kind="stable") if odds[index] >= special.logit(LISTED_FROM)
    ]
    return [
        Duplicate(
            int(first[index]),
            int(second[index]),
            float(special.expit(odds[index])),
            "copy" if copy_odds[index] > min(as_person[index], 0) else "same_person",
            float(odds[index]),
        )
        for index in listed
    ]


def _prior_odds(log_ratios: Array, pairs: Array, site_of: Array) -> Array:
    """The clear cases show how common copies are in this study, and the other pairs how common at a site."""
    (first, second), sizes = pairs.T, np.bincount(site_of)
    site, together = site_of[first], site_of[first] == site_of[second]
    others = np.maximum(sizes[site] - 1, 1)
    clear = log_ratios + np.log(2 * (together * COPIED_AT_SITE / others + COPIED_ELSEWHERE / len(site_of)))
    clear = clear > special.logit(CLEAR)
    cases = len(np.unique(site[together & clear])) + len(np.unique(second[~together & clear]))
    common = (1 + cases) / (1 + (COPIED_AT_SITE + COPIED_ELSEWHERE) * len(site_of))

    # Each subject is their own, or a copy of an earlier one at the site.
    rates = np.array([min(common * COPIED_AT_SITE, 0.5), *CLONING_RATES])
    as_copy = np.bincount(second, together * np.exp(np.minimum(log_ratios, 50)) * 2 / others, len(site_of))
    each = np.log(1 - rates + rates * as_copy[:, None] / OVERSTATED)
    at_site = np.column_stack([np.bincount(site_of, column) for column in each.T])
    beforehand = np.log([1, *[CLONING_SITES / len(CLONING_RATES)] * len(CLONING_RATES)])
    rate = softmax(beforehand + at_site[site] - each[second]) @ rates
    return 2 * (together * rate / others + common * COPIED_ELSEWHERE / len(site_of))


def _candidates(left: Array, right: Array, site_of: Array) -> Array:
    """(pair, 2): each subject with those who score highest beside them, in the product of the tables."""
    subjects, found = np.arange(len(left)), []
    count, bonus = min(CANDIDATES, len(left) - 1), np.log(len(left) / np.bincount(site_of))[site_of]
    for rows in np.array_split(subjects, 1 + len(left) // ROWS_AT_ONCE):
        scores = left[rows] @ right.T
        scores += (site_of[rows, None] == site_of) * bonus.astype(scores.dtype)
        scores[np.arange(len(rows)), rows] = -np.inf
        nearest = np.argpartition(scores, -count, axis=1)[:, -count:]
        found.append(np.column_stack([np.repeat(rows, count), nearest.ravel()]))
    return np.vstack(found)
