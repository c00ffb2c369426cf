"""A trial of clinic measurements whose sites are honest, and differ as honest sites do."""

from dataclasses import dataclass

import numpy as np

from app.stats.simulation.trial import Trial, as_recorded, site_name
from app.stats.types import Course, Scale

WEEKS = np.array([2.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0, 28.0])
MEAN, SUBJECT_SD, CORRELATION = 100.0, 12.0, 0.5
NOISE_SDS = (8.0, 9.0, 3.0)  # of successive endpoints
PERSISTENCE = 0.25  # of the noise, from one visit to the next
RESPONSE, RESPONSE_SD = -5.0, 5.0
STEADINESS_SD = 0.2  # of the logarithm of a subject's noise
DROPOUT_PER_VISIT = 0.05


@dataclass(frozen=True)
class Differences:
    """The SDs of the site effects."""

    level: float = 0.3  # in SDs between subjects
    response: float = 0.15  # likewise
    noise: float = 0.05  # of the logarithm
    rounding: float = 0.1  # the mean share of values that a site rounds to 5
    late: float = 0.2  # the share of sites that opened late


NO_DIFFERENCES = Differences(0, 0, 0, 0, 0)


def clinic_trial(
    seed: int,
    subjects: int = 300,
    sites: int = 15,
    endpoints: int = 3,
    differences: Differences = Differences(),
) -> Trial:
    """Endpoints are correlated in threes, in their levels, their noise and their site effects."""
    rng = np.random.default_rng(seed)
    site_of = rng.choice(sites, subjects, p=rng.dirichlet(np.full(sites, 4.0)))

    def normals(*shape: int) -> np.ndarray:
        shared = rng.normal(size=(*shape, endpoints))[..., np.arange(endpoints) // 3]
        return np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * rng.normal(size=shared.shape)

    def effects(site_sd: float, subject_sd: float = 1.0) -> np.ndarray:
        return (site_sd * normals(sites)[site_of] + subject_sd * normals(subjects))[:, None]

    times = np.append(0.0, WEEKS)
    noise = normals(subjects, len(times)) * np.sqrt(rng.chisquare(12, (subjects, len(times), 1)) / 12) ** -1
    for visit in range(1, len(times)):
        noise[:, visit] = PERSISTENCE * noise[:, visit - 1] + np.sqrt(1 - PERSISTENCE**2) * noise[:, visit]
    values = MEAN + SUBJECT_SD * effects(differences.level)
    values = (
        values + (RESPONSE + RESPONSE_SD * effects(differences.response)) * (1 - np.exp(-times / 8))[:, None]
    )
    values += noise * np.resize(NOISE_SDS, endpoints) * np.exp(effects(differences.noise, STEADINESS_SD))
    rounded = rng.random(values.shape) < rng.uniform(0, 2 * differences.rounding, sites)[site_of, None, None]
    scales = tuple(Scale(f"reading{number + 1}", 20, 250, 1) for number in range(endpoints))
    values = as_recorded(np.where(rounded, 5 * np.round(values / 5), values), scales)

    open_for = np.where(rng.random(sites) < differences.late, rng.integers(1, 5, sites), len(WEEKS))
    visits = np.minimum(rng.geometric(DROPOUT_PER_VISIT, subjects), open_for[site_of])
    courses = [
        Course(own[0], WEEKS[:count], own[1 : count + 1], site_name(site))
        for own, count, site in zip(values, visits, site_of, strict=True)
    ]
    names = {"BASELINE": 0.0} | {f"WEEK {week:g}": float(week) for week in WEEKS}
    return Trial(scales, [str(1001 + index) for index in range(subjects)], courses, names, "week")
