"""A simulated trial, and the steps that its generators share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.types import Array, Course, Scale


@dataclass(frozen=True)
class Trial:
    scales: tuple[Scale, ...]
    subjects: list[str]
    courses: list[Course]
    visit_names: dict[str, float]
    time_unit: str
    classes: Array | None = None  # each subject's true latent class, where it is known

    def members(self, site: str) -> list[int]:
        return [index for index, course in enumerate(self.courses) if course.site == site]

    def rows(self) -> Iterator[tuple[str, str | None, float, Array]]:
        """Subject, site, time and values of every visit, baselines included."""
        for subject, course in zip(self.subjects, self.courses, strict=True):
            yield subject, course.site, 0.0, course.baseline
            for time, values in zip(course.times, course.values, strict=True):
                yield subject, course.site, float(time), values


def as_recorded(values: Array, scales: Sequence[Scale]) -> Array:
    """Values (..., endpoint) as a form would hold them: on each scale's step and within its range."""
    recorded = np.array(values, dtype=float)
    for endpoint, scale in enumerate(scales):
        column = recorded[..., endpoint]
        if scale.step:
            # The second rounding turns 0.30000000000000004 into 0.3, and adding zero turns -0.0 into 0.0.
            column = np.round(np.round(column / scale.step) * scale.step, 10) + 0.0
        recorded[..., endpoint] = np.clip(column, scale.low, scale.high)
    return recorded


def site_name(site: int) -> str:
    return f"S{site + 1:02d}"


def noise_factors(site_of: Array, sites: int, noise: Mapping[str, float] | None) -> Array:
    """What each subject's visit-to-visit noise is multiplied by."""
    factors = dict.fromkeys(map(site_name, range(sites)), 1.0)
    if unknown := sorted(set(noise or ()) - set(factors)):
        raise ValueError(f"No site is called {unknown[0]}; they run from S01 to {site_name(sites - 1)}.")
    factors.update(noise or {})
    return np.array(list(factors.values()))[site_of]


def weekly_trial(
    scales: tuple[Scale, ...],
    weeks: Array,
    baselines: Array,
    values: Array,
    attended: Array,
    site_of: Array,
    classes: Array,
) -> Trial:
    """Cut complete (subject, visit, endpoint) values down to the visits that were attended."""
    courses = [
        Course(baseline, weeks[kept], follow_up[kept], site_name(site))
        for baseline, follow_up, kept, site in zip(baselines, values, attended, site_of, strict=True)
    ]
    subjects = [str(1001 + index) for index in range(len(courses))]
    visit_names = {"BASELINE": 0.0} | {f"WEEK {week:g}": float(week) for week in weeks}
    return Trial(scales, subjects, courses, visit_names, "week", classes)
