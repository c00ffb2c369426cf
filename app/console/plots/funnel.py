"""Each site's share of unusual visits against its size, with the limits that chance allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.console.plots.frame import Frame, Point, frame_around
from app.services.monitoring.sites import Site

LIMITS = {"inner": 1.96, "outer": 3.09}  # 95% and 99.8%
FEW_SITES = 20
LABEL_WIDTH, LABEL_HEIGHT = 40, 12


@dataclass(frozen=True)
class FunnelPlot:
    frame: Frame
    overall: float  # per cent, as is the y axis
    limits: dict[str, str]
    sites: list[tuple[Site, float, bool]]  # with its per cent and whether to label it; flagged ones on top


def control_limit(rate: float, visits: float, z: float) -> float:
    """On the arcsine scale, where a share's variance depends on its denominator alone."""
    angle = math.asin(math.sqrt(rate)) + z / (2 * math.sqrt(visits))
    return math.sin(min(max(angle, 0), math.pi / 2)) ** 2


def funnel_plot(sites: Sequence[Site]) -> FunnelPlot | None:
    sites = [site for site in sites if site.visits]
    if not sites:
        return None
    sizes = [site.visits for site in sites]
    rate = sum(site.alerts for site in sites) / sum(sizes)
    shares = [site.alerts / site.visits for site in sites]
    top = max(*shares, control_limit(rate, float(np.median(sizes)), LIMITS["outer"]) * 1.2)
    frame = frame_around(1100, 340, [0, max(sizes)], [0, 100 * top], (1, 0))
    grid = np.geomspace(0.5, frame.x.high, 80).tolist()
    limits = {
        name: frame.path(
            (visits, 100 * control_limit(rate, visits, side * z))
            for side, along in ((1, grid), (-1, grid[::-1]))
            for visits in along
        )
        for name, z in LIMITS.items()
    }
    marks = []
    taken: list[Point] = []
    for site, share in zip(sites, shares, strict=True):
        x, y = frame.x(site.visits), frame.y(100 * share)
        stands_out = len(sites) <= FEW_SITES or site.status == "watch"
        stands_out |= share > control_limit(rate, site.visits, LIMITS["outer"])
        has_room = all(abs(x - at) > LABEL_WIDTH or abs(y - height) > LABEL_HEIGHT for at, height in taken)
        if labelled := site.status == "flagged" or (stands_out and has_room):
            taken.append((x, y))
        marks.append((site, 100 * share, labelled))
    return FunnelPlot(frame, 100 * rate, limits, marks[::-1])
