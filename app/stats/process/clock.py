"""A study's own sense of time, which runs quickly where visits are dense."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.types import Array

MAX_KNOTS = 40
VISITS_PER_KNOT = 8
MIN_KNOT_RATIO = 1.03
MAX_BENDS = 8
HORIZON_SUBJECTS = 3  # the fitted times end at the last that this many subjects, or a sixth, have reached


@dataclass(frozen=True)
class Clock:
    knots: Array  # times at which the mean curves bend, from 0 to the horizon
    progress: Array  # at each knot, from 0 to 1
    bends: Array  # the progress at which the spreads bend
    has_unit: bool = True  # False until a follow-up shows how far apart visits are

    def __call__(self, times: Array) -> Array:
        """Past the horizon, progress grows with the logarithm of time."""
        return np.interp(times, self.knots, self.progress) + np.log(np.maximum(times / self.knots[-1], 1))

    def own_times(self, times: Array) -> Array:
        """With no unit, a subject's first follow-up is the horizon."""
        return times if self.has_unit else times / times[times > 0].min(initial=np.inf)


def hats(points: Array, knots: Array) -> Array:
    """(..., knot): the weights of linear interpolation, held at the ends."""
    places = np.arange(len(knots))
    return np.maximum(0, 1 - np.abs(np.interp(points, knots, places)[..., None] - places))


def fit_clock(visit_times: Sequence[Array]) -> Clock:
    """Progress is the average of elapsed time and the share of visits made."""
    followed = [times for times in visit_times if len(times)]
    if not followed:
        return Clock(np.array([0.0, 1.0]), np.array([0.0, 1.0]), np.array([0.0, 1.0, 1.001]), has_unit=False)
    horizon = np.sort([times[-1] for times in followed])[-min(HORIZON_SUBJECTS, 1 + len(followed) // 6)]
    times = np.sort(np.concatenate(followed))
    times = times[times <= horizon]
    count, each = min(max(len(times) // VISITS_PER_KNOT, 1), MAX_KNOTS), len(times) / len(followed)
    shares = np.append(0.02, np.arange(1, count + 1) / count)
    knots = [0.0]
    for time in np.quantile(times, shares, method="inverted_cdf"):
        if time > knots[-1] * MIN_KNOT_RATIO:
            knots.append(time)
    later = np.array(knots[1:])
    made = (times.searchsorted(later) + times.searchsorted(later, side="right")) / (2 * len(times))
    progress = np.append(0.0, later / horizon + made + 1 / max(each, 1))
    progress /= progress[-1]
    bends = np.linspace(progress[1], 1.001, min(max(int(each / 2), 2), MAX_BENDS))
    return Clock(np.array(knots), progress, np.append(0.0, bends))
