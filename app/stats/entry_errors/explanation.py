"""Why a visit is out: which endpoints to check, and which slip would account for it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from app.stats.entry_errors.slips import Slip, possible_slips
from app.stats.model.axis import Axis
from app.stats.prediction.mixture import Mixture
from app.stats.regions.tails import Gauge
from app.stats.types import Array

MIN_HINT_SHARE = 0.3  # of the probability that the visit is wrong
MIN_MENDED_TAIL = 0.03  # a suggested value must itself be ordinary
MIN_CORRELATION = 0.25
MIN_OPPOSITION = 1.0  # SDs


def weigh_slips(gauge: Gauge, values: Array, z: Array) -> list[tuple[float, Slip, Array]]:
    """Each slip that could have given these values: its likelihood ratio, and the point with it undone."""
    slips = list(possible_slips([axis.scale for axis in gauge.axes], values.tolist()))
    if not slips:
        return []
    table = np.array([values, *(slip.values for slip in slips)]).T
    points, stretch = _encode(gauge.axes, table)
    points[:, 0] = z
    densities = gauge.densities(points)[0] * stretch
    ratios = np.array([slip.share for slip in slips]) * densities[1:] / densities[0]
    return list(zip(ratios.tolist(), slips, points.T[1:], strict=True))


def fitting_slips(gauge: Gauge, weighed: list[tuple[float, Slip, Array]], total_ratio: float) -> list[Slip]:
    likely = sorted(
        (entry for entry in weighed if entry[0] >= MIN_HINT_SHARE * total_ratio), key=lambda e: -e[0]
    )
    if not likely:
        return []
    tails, _ = gauge.measure(np.array([point for _, _, point in likely]).T)
    return [slip for (_, slip, _), tail in zip(likely, tails, strict=True) if tail >= MIN_MENDED_TAIL]


def name_culprits(mixture: Mixture, ratios: Array, below: Array, level: float) -> tuple[list[int], bool]:
    """The endpoints to check, and whether they contradict each other.

    `ratios` says how well each endpoint alone being wrong explains the visit, and `below` where each
    value lies in its own predictive distribution.
    """
    scores = special.ndtri(np.clip(below, 1e-12, 1 - 1e-12))
    off_alone = np.abs(scores) > special.ndtri((1 + level) / 2)
    prime = int(np.argmax(ratios))
    correlation = mixture.cov[prime] / (mixture.sd * mixture.sd[prime])
    related = (np.abs(correlation) >= MIN_CORRELATION) & (np.arange(len(scores)) != prime)
    opposed = related & (correlation * scores * scores[prime] < 0) & (np.abs(scores) >= MIN_OPPOSITION)
    if not off_alone[prime] and not opposed.any() and related.any():
        # Fine alone, so it is out of step with a partner: the one that makes it strangest.
        given = np.abs(scores[prime] - correlation * scores) / np.sqrt(
            1 - np.where(related, correlation, 0) ** 2
        )
        partner = int(np.argmax(np.where(related, given, -np.inf)))
        opposed[partner] = given[partner] > abs(scores[prime])
    others = [int(k) for k in np.argsort(-ratios) if k != prime and (opposed[k] or off_alone[k])]
    return [prime, *others], bool(opposed.any())


def _encode(axes: Sequence[Axis], table: Array) -> tuple[Array, Array]:
    rows = list(zip(axes, table, strict=True))
    points = np.array([axis.encode(row) for axis, row in rows])
    return np.clip(points, -1e4, 1e4), np.prod([axis.derivative(row) for axis, row in rows], axis=0)
