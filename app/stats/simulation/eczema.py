"""An atopic dermatitis trial in which EASI, IGA and SCORAD all read one latent severity."""

from collections.abc import Mapping

import numpy as np

from app.stats.simulation.trial import Trial, as_recorded, noise_factors, weekly_trial
from app.stats.types import Array, Scale

SCALES = (Scale("easi", 0, 72, 0.1), Scale("iga", 0, 4, 1), Scale("scorad", 0, 103, 0.1))
WEEKS = np.array([2.0, 4.0, 8.0, 12.0, 16.0])

# Severity is on the scale of the square root of EASI, where the spread hardly depends on the level.
# A row per kind of response: share of subjects, share of severity finally lost, weeks to lose 63% of that.
RESPONSES = np.array([[0.35, 0.68, 3.0], [0.35, 0.38, 5.0], [0.30, 0.04, 5.0]])
DISSIMILAR_RESPONSES = np.array([[0.15, 0.55, 14.0], [0.35, 0.05, 8.0], [0.50, -0.30, 6.0]])
NON_RESPONDER = 2
FLARE_SD = 0.28

# Standard deviations of each instrument's reading of severity.
SITE_SD = np.array([0.06, 0.10, 0.08])
SUBJECT_SD = np.array([0.12, 0.22, 0.28])
RATING_SD = np.array([0.17, 0.30, 0.22])
IGA_THRESHOLDS = np.array([0.7, 2.0, 3.4, 5.4])

MISSED_VISIT = 0.02
DROPOUT_PER_VISIT = 0.015
NON_RESPONDER_DROPOUT_PER_VISIT = 0.05


def eczema_trial(
    seed: int,
    subjects: int = 300,
    sites: int = 15,
    noise: Mapping[str, float] | None = None,
    dissimilar: bool = False,
) -> Trial:
    """A clean trial. `noise` multiplies the visit-to-visit SD at the named sites.

    A `dissimilar` population has milder disease, mostly fails to respond and scores higher on SCORAD.
    """
    rng = np.random.default_rng(seed)
    responses = DISSIMILAR_RESPONSES if dissimilar else RESPONSES
    site_of = rng.choice(sites, subjects, p=rng.dirichlet(np.full(sites, 8.0)))
    classes = rng.choice(len(responses), subjects, p=responses[:, 0])
    severity = _severity(rng, responses[classes], entry_threshold=2.4 if dissimilar else 4.0)

    shape = (*severity.shape, len(SCALES))
    fluctuation = rng.normal(0, FLARE_SD, severity.shape)[..., None] + rng.normal(0, RATING_SD, shape)
    site_steadiness = rng.lognormal(0, 0.05, sites)[site_of] * noise_factors(site_of, sites, noise)
    steadiness = rng.lognormal(0, 0.15, subjects) * site_steadiness
    habits = rng.normal(0, SITE_SD, (sites, 3))[site_of] + rng.normal(0, SUBJECT_SD, (subjects, 3))
    readings = severity[..., None] + habits[:, None] + fluctuation * steadiness[:, None, None]
    scores = _scores(np.maximum(readings, 0), scorad_per_unit=15.0 if dissimilar else 12.0)

    hazard = np.where(classes == NON_RESPONDER, NON_RESPONDER_DROPOUT_PER_VISIT, DROPOUT_PER_VISIT)
    attended = np.arange(len(WEEKS)) < rng.geometric(hazard)[:, None]
    attended[:, 1:] &= rng.random((subjects, len(WEEKS) - 1)) > MISSED_VISIT
    return weekly_trial(SCALES, WEEKS, scores[:, 0], scores[:, 1:], attended, site_of, classes)


def _severity(rng: np.random.Generator, responses: Array, entry_threshold: float) -> Array:
    """True severity (subject, visit), the baseline first."""
    subjects = len(responses)
    start = np.minimum(entry_threshold + rng.gamma(2.5, 0.5, subjects), 8.0)
    loss = np.minimum(rng.normal(responses[:, 1], 0.11), 0.97)
    onset = responses[:, 2] * rng.lognormal(0, 0.25, subjects)
    progress = 1 - np.exp(-np.append(0.0, WEEKS) / onset[:, None])
    return start[:, None] * (1 - loss[:, None] * progress)


def _scores(readings: Array, scorad_per_unit: float) -> Array:
    easi = readings[..., 0] ** 2
    iga = np.digitize(readings[..., 1], IGA_THRESHOLDS)
    scorad = scorad_per_unit * readings[..., 2]
    return as_recorded(np.stack([easi, iga, scorad], axis=-1), SCALES)
