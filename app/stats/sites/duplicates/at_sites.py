"""Whether a site has more duplicates than honest mistakes explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from app.stats.sites.catalogue import SITE_TESTS
from app.stats.sites.comparison import MIN_OTHER_SUBJECTS, MIN_SUBJECTS
from app.stats.sites.duplicates.pairs import Duplicate
from app.stats.sites.measures.subjects import Measure
from app.stats.sites.testing import Result
from app.stats.types import Array

LIKELY = 0.5
HONEST_RATE = 0.002  # of subjects, until the other sites show otherwise
PRIOR_SUBJECTS = 250


def duplicates_at_sites(duplicates: Sequence[Duplicate], site_of: Array, counted: Array) -> Result:
    """A pair within a site is one surplus record there, and a pair across sites is one at each.

    Honest rates vary from site to site, exponentially, which makes the count geometric.
    """
    matched, surplus = np.zeros(len(site_of)), np.zeros(len(site_of), dtype=bool)
    for pair in duplicates:
        both = [pair.first, pair.second]
        matched[both] = np.maximum(matched[both], pair.probability)
        if pair.probability > LIKELY:
            surplus[pair.second if site_of[pair.first] == site_of[pair.second] else both] = True
    sizes, found = np.bincount(site_of), np.bincount(site_of, surplus)
    # A site that is mostly clones counts as one mistake in the rate that the others are allowed.
    mistakes = np.minimum(found, 1 + np.median(found / sizes) * sizes)
    rates = (mistakes.sum() - mistakes + HONEST_RATE * PRIOR_SUBJECTS) / (
        len(site_of) - sizes + PRIOR_SUBJECTS
    )
    p_values = np.maximum(stats.nbinom.sf(found - 1, 1, 1 / (1 + rates * sizes)), 1e-100)
    followed = np.bincount(site_of, counted)
    p_values[(followed < MIN_SUBJECTS) | (followed.sum() - followed < MIN_OTHER_SUBJECTS)] = np.nan
    measure = Measure("duplicates", None, matched[counted], 1.0 * (matched > LIKELY)[counted])
    measure = replace(measure, plotted=measure.scores)
    test = next(test for test in SITE_TESTS if test.measure == measure.name)
    return Result(test, measure, -special.ndtri(p_values), p_values)
