"""Predictions for the site tests that need no fit, and duplicates to plant."""

from dataclasses import replace

import numpy as np
from scipy import stats

from app.stats.simulation.trial import as_recorded
from app.stats.types import Innovations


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


def running_mean_innovations(courses):
    """With all that duplicates need: each value is predicted by the mean of the subject's earlier ones."""
    readings = [course.with_baseline()[1] for course in courses]
    centre, spread = np.nanmean(np.vstack(readings), axis=0), np.nanstd(np.vstack(readings), axis=0)
    encoded = [(each - centre) / spread for each in readings]
    counts = [np.arange(1, len(each))[:, None] for each in encoded]
    residuals = [z[1:] - np.cumsum(z, axis=0)[:-1] / n for z, n in zip(encoded, counts, strict=True)]
    noise = np.nanstd(np.vstack([*residuals, np.ones_like(centre)]), axis=0)
    sds = [noise * np.sqrt((1 + 1 / n) / 1.3) for n in counts]
    return [
        Innovations(r, r / sd, np.full(len(r), 0.5), sd, z)
        for r, sd, z in zip(residuals, sds, encoded, strict=True)
    ]


def with_copies(trial, source_of, noise=0.0, seed=0):
    """Each key of `source_of` takes its value's visits, plus noise in recorded units, and keeps its site."""
    rng, courses = np.random.default_rng(seed), list(trial.courses)
    for copy, source in source_of.items():
        values = courses[source].with_baseline()[1]
        values = as_recorded(values + noise * rng.normal(size=values.shape), trial.scales)
        courses[copy] = replace(
            courses[source], baseline=values[0], values=values[1:], site=courses[copy].site
        )
    return replace(trial, courses=courses)


def longest_followed(trial, site):
    return sorted(trial.members(site), key=lambda index: -len(trial.courses[index].times))
