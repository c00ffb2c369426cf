"""A wide trial: panels of five related measurements, every third one skewed, with scattered gaps."""

import numpy as np

from app.stats.simulation.trial import Trial, as_recorded, weekly_trial
from app.stats.types import Scale

PANEL = 5
SHARED = 0.6  # of a value's variance, with the rest of its panel
WALK_SD = 0.08  # for each visit, in SDs between subjects
NOISE_SD = 0.3
MISSING = 0.03


def casebook_trial(
    seed: int, subjects: int = 250, endpoints: int = 30, visits: int = 8, sites: int = 10
) -> Trial:
    rng, panel_of = np.random.default_rng(seed), np.arange(endpoints) // PANEL

    def related(*shape: int) -> np.ndarray:
        common = rng.normal(size=(*shape, panel_of[-1] + 1))[..., panel_of]
        return np.sqrt(SHARED) * common + np.sqrt(1 - SHARED) * rng.normal(size=(*shape, endpoints))

    restlessness = rng.lognormal(0, 0.2, (subjects, 1, 1))
    scores = related(subjects, 1) + WALK_SD * related(subjects, visits + 1).cumsum(axis=1)
    scores += NOISE_SD * restlessness * related(subjects, visits + 1)
    values = np.where(np.arange(endpoints) % 3 == 2, 30 * np.exp(0.5 * scores), 100 + 10 * scores)
    scales = tuple(Scale(f"test_{k + 1:03d}", 0, 5000, 0.1) for k in range(endpoints))
    values = np.where(rng.random(values.shape) < MISSING, np.nan, as_recorded(values, scales))
    weeks, attended = 2.0 * np.arange(1, visits + 1), np.ones((subjects, visits), dtype=bool)
    site_of = rng.integers(sites, size=subjects)
    return weekly_trial(
        scales, weeks, values[:, 0], values[:, 1:], attended, site_of, np.zeros(subjects, int)
    )
