"""The simulation design of Zhao and Gamalo: six scenarios in two arms, two endpoints, 85% completion."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.stats.simulation.trial import Trial, noise_factors, weekly_trial
from app.stats.types import Array, Scale

SCALES = (Scale("x"), Scale("y"))
WEEKS = np.arange(2.0, 15.0, 2.0)
LAST_WEEK_PROBABILITY = {6: 0.01, 8: 0.02, 10: 0.04, 12: 0.08, 14: 0.85}
SCENARIOS = 6

# (endpoint, power of time, scenario), laid out as in the paper's table.
_TREATED_CURVES = np.array(
    [
        [
            [1.74, -0.10, 5.53, 1.01, 2.16, 6.51],
            [-0.38, -0.17, -1.18, -0.19, -0.07, 0.16],
            [0.016, 0.007, 0.049, 0.011, 0.023, -0.006],
        ],
        [
            [4.05, -0.69, 10.52, 2.37, 4.02, 10.73],
            [-0.81, -0.43, -0.67, -0.26, 0.11, 0.17],
            [0.032, 0.017, 0.000, 0.017, 0.018, -0.011],
        ],
    ]
).transpose(2, 0, 1)
_PLACEBO_OFFSET = np.array([0.0, 0.25, -0.0025])


@dataclass(frozen=True)
class PaperParameters:
    """The generating model, of change from baseline. Classes 0-5 are treated and 6-11 their placebo twins."""

    weights: Array  # (class,)
    curves: Array  # (class, endpoint, 3): coefficients of 1, t and t squared
    site_variance: Array  # (class, endpoint)
    baseline_effect: Array  # (endpoint,), as are the rest
    baseline_mean: Array
    baseline_variance: Array
    subject_variance: Array
    noise_variance: Array

    def mean(self, baseline: Array, times: Array) -> Array:
        """Each class's expected recorded value (class, visit, endpoint): the baseline plus its change."""
        curve = np.einsum("vp,cep->cve", np.vander(times, 3, increasing=True), self.curves)
        return curve + (1 + self.baseline_effect) * baseline


PAPER_PARAMETERS = PaperParameters(
    weights=np.tile([1, 1, 2, 2, 1, 1], 2) / 16,
    curves=np.concatenate([_TREATED_CURVES, _TREATED_CURVES + _PLACEBO_OFFSET]),
    site_variance=np.tile(np.repeat([[0.75, 0.9375], [1.25, 1.5625], [2.0, 2.5]], 2, axis=0), (2, 1)),
    baseline_effect=np.array([-0.4, -0.6]),
    baseline_mean=np.array([10.0, 16.0]),
    baseline_variance=np.array([12.0, 12.0]),
    subject_variance=1 / np.array([1.0, 1.25]),
    noise_variance=1 / np.array([1.0, 1.25]),
)


def paper_trial(
    seed: int, subjects: int = 700, sites: int = 50, noise: Mapping[str, float] | None = None
) -> Trial:
    """One replicate. `noise` multiplies the residual SD at the named sites and changes nothing else."""
    rng = np.random.default_rng(seed)
    truth = PAPER_PARAMETERS
    recruitment = rng.uniform(size=sites)
    site_of = rng.choice(sites, subjects, p=recruitment / recruitment.sum())
    classes = rng.choice(len(truth.weights), subjects, p=truth.weights)
    baselines = rng.normal(truth.baseline_mean, np.sqrt(truth.baseline_variance), (subjects, 2))

    # A site's effect is class-specific: the subjects of one scenario at one site share it.
    site_effects = rng.normal(0, np.sqrt(truth.site_variance[:SCENARIOS]), (sites, SCENARIOS, 2))
    own_effects = rng.normal(0, np.sqrt(truth.subject_variance), (subjects, 2))
    levels = (
        (1 + truth.baseline_effect) * baselines + site_effects[site_of, classes % SCENARIOS] + own_effects
    )
    residuals = rng.normal(0, np.sqrt(truth.noise_variance), (subjects, len(WEEKS), 2))
    residuals *= noise_factors(site_of, sites, noise)[:, None, None]
    values = truth.mean(np.zeros(2), WEEKS)[classes] + levels[:, None] + residuals

    last_week = rng.choice(list(LAST_WEEK_PROBABILITY), subjects, p=list(LAST_WEEK_PROBABILITY.values()))
    return weekly_trial(SCALES, WEEKS, baselines, values, last_week[:, None] >= WEEKS, site_of, classes)
