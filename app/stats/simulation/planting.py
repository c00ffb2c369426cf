"""Plants entry errors and bad sites in a trial, and says what it planted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from app.stats.simulation.trial import Trial, as_recorded
from app.stats.types import Array, Course, Scale

ErrorKind = Literal["shift", "typo", "wrong_subject", "wrong_value"]
SiteFault = Literal["noisy", "invented", "copied", "rounded", "shifted", "decoupled"]
ERROR_KINDS: tuple[ErrorKind, ...] = get_args(ErrorKind)
SITE_FAULTS: tuple[SiteFault, ...] = get_args(SiteFault)

SHIFT_SDS = (1.0, 3.0)
SITE_SHIFT = 1.25
ATTEMPTS = 20


@dataclass(frozen=True)
class PlantedError:
    subject: int  # index into the trial's subjects and courses
    visit: int  # index into that course's visits
    kind: ErrorKind
    true_values: Array
    values: Array


class ErrorMaker:
    """Makes in-range entry errors, sized by and borrowed from the follow-up visits of `courses`."""

    def __init__(self, scales: Sequence[Scale], courses: Sequence[Course], seed: int) -> None:
        self._scales = scales
        self._low, self._high = np.array([(scale.low, scale.high) for scale in scales]).T
        self._pool = np.concatenate([course.values for course in courses])
        self._rng = np.random.default_rng(seed)

    def corrupt(self, values: Array, kind: ErrorKind) -> Array | None:
        """One visit's values with the error in them, or None if no such error changes them."""
        present = np.flatnonzero(~np.isnan(values))
        if not present.size:
            return None
        for _ in range(ATTEMPTS):
            wrong = values.copy()
            cells = present if kind == "wrong_subject" else self._rng.choice(present, 1)
            wrong[cells] = self._wrong_values(values, cells, kind)
            in_range = np.all(((self._low <= wrong) & (wrong <= self._high))[cells])
            if in_range and np.any(wrong[cells] != values[cells]):
                return wrong
        return None

    def _wrong_values(self, values: Array, cells: Array, kind: ErrorKind) -> Array:
        if kind in ("wrong_subject", "wrong_value"):
            return self._pool[self._rng.integers(len(self._pool)), cells]
        value, scale = values[cells[0]], self._scales[cells[0]]
        if kind == "typo":
            wrong = self._mistype(value)
        else:
            spread = np.nanstd(self._pool[:, cells[0]])
            wrong = value + self._rng.choice([-1, 1]) * self._rng.uniform(*SHIFT_SDS) * spread
        # Left unclipped, so that an error beyond the range is drawn again instead of piling up at the bound.
        return as_recorded(np.array([wrong]), [Scale(scale.name, step=scale.step)])

    def _mistype(self, value: float) -> float:
        """Transpose the two leading digits, slip the decimal point or hit a wrong leading digit."""
        slip = self._rng.integers(3)
        if slip == 0:
            return value * self._rng.choice([0.1, 10.0])
        characters = list(np.format_float_positional(value, trim="-"))
        digits = [place for place, character in enumerate(characters) if character.isdigit()]
        if slip == 1 and len(digits) > 1:
            first, second = digits[:2]
            characters[first], characters[second] = characters[second], characters[first]
        else:
            characters[digits[0]] = str(self._rng.integers(10))
        return float("".join(characters))


def plant_errors(
    trial: Trial, share: float, seed: int, kinds: Sequence[ErrorKind] = ERROR_KINDS
) -> tuple[Trial, list[PlantedError]]:
    """Corrupt about `share` of the follow-up visits, taking the kinds in turn."""
    rng = np.random.default_rng([seed, 1])
    maker = ErrorMaker(trial.scales, trial.courses, seed)
    courses = [replace(course, values=course.values.copy()) for course in trial.courses]
    visits = [
        (subject, visit) for subject, course in enumerate(courses) for visit in range(len(course.times))
    ]
    planted = []
    for turn, pick in enumerate(rng.choice(len(visits), round(share * len(visits)), replace=False)):
        subject, visit = visits[pick]
        kind, true_values = kinds[turn % len(kinds)], trial.courses[subject].values[visit]
        if (wrong := maker.corrupt(true_values, kind)) is not None:
            courses[subject].values[visit] = wrong
            planted.append(PlantedError(subject, visit, kind, true_values, wrong))
    return replace(trial, courses=courses), planted


def plant_bad_site(trial: Trial, site: str, fault: SiteFault, seed: int) -> Trial:
    """Give every subject of `site` a fault. The other courses are the same objects as before.

    noisy, invented  the scatter about each subject's own trend is doubled, or cut to a quarter
    copied           half of the follow-up visits repeat the visit before
    rounded          values are multiples of 5, on every scale long enough for that
    shifted          the first endpoint is 25% higher, at baseline too
    decoupled        the first endpoint's values come from another subject of the site
    """
    members = trial.members(site)
    if not members:
        raise ValueError(f"The trial has no subjects at site {site}.")
    rng = np.random.default_rng(seed)
    courses = list(trial.courses)
    for subject, neighbour in zip(members, np.roll(members, 1), strict=True):
        times, values = trial.courses[subject].with_baseline()
        if fault in ("noisy", "invented"):
            values = _rescale_scatter(times, values, 2.0 if fault == "noisy" else 0.25)
        elif fault == "copied":
            for visit in np.flatnonzero(rng.random(len(times) - 1) < 0.5):
                values[visit + 1] = values[visit]
        elif fault == "rounded":
            long_scales = [scale.high - scale.low >= 20 for scale in trial.scales]
            values = np.where(long_scales, 5 * np.round(values / 5), values)
        elif fault == "shifted":
            values[:, 0] *= SITE_SHIFT
        else:
            other_times, other_values = trial.courses[neighbour].with_baseline()
            values[:, 0] = np.interp(times, other_times, other_values[:, 0])
        values = as_recorded(values, trial.scales)
        courses[subject] = Course(values[0], times[1:], values[1:], site)
    return replace(trial, courses=courses)


def _rescale_scatter(times: Array, values: Array, factor: float) -> Array:
    """Rescale the follow-up values' distances from a line in root time."""
    rescaled = values.copy()
    for column in rescaled.T:
        seen = ~np.isnan(column) & (times > 0)
        if seen.sum() > 2:
            root_time = np.sqrt(times[seen])
            trend = np.polyval(np.polyfit(root_time, column[seen], 1), root_time)
            column[seen] = trend + factor * (column[seen] - trend)
    return rescaled
