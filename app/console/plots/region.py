"""A two-endpoint credible region: cells shaded by probability, with those of the region crossed."""

from dataclasses import dataclass

import numpy as np

from app.console.plots.frame import Frame, Point, frame_around
from app.definition import Endpoint
from app.services.forecasts.subject import PairRegion

SHADES = 6
CROSS = 2.5  # pixels from the centre, at most


@dataclass(frozen=True)
class RegionPlot:
    frame: Frame
    shades: list[str]  # a path of cells for each shade, lightest first
    crosses: str
    outline: str
    mass: float
    cells: int
    observed: Point | None
    holds_observed: bool


def region_plot(region: PairRegion, observed: Point | None, across: Endpoint, up: Endpoint) -> RegionPlot:
    spans = [[edges[0], edges[-1]] for edges in (region.x_edges, region.y_edges)]
    for span, value in zip(spans, observed or (), strict=False):
        span.append(value)
    frame = frame_around(600, 420, spans[0], spans[1], (across.step or 0, up.step or 0))
    xs, ys = [frame.x(edge) for edge in region.x_edges], [frame.y(edge) for edge in region.y_edges]
    # The square root keeps the thin tails visible.
    depth = np.rint(SHADES * np.sqrt(region.probabilities / region.probabilities.max()))
    shades = [
        "".join(f"M{xs[i]} {ys[j]}H{xs[i + 1]}V{ys[j + 1]}H{xs[i]}Z" for i, j in np.argwhere(depth == shade))
        for shade in range(1, SHADES + 1)
    ]
    arm = round(min(CROSS, (xs[1] - xs[0]) / 4, (ys[0] - ys[1]) / 4), 1)
    crosses = "".join(
        f"M{(xs[i] + xs[i + 1]) / 2 - arm:.1f} {(ys[j] + ys[j + 1]) / 2 - arm:.1f}"
        f"l{2 * arm} {2 * arm}m0 {-2 * arm}l{-2 * arm} {2 * arm}"
        for i, j in np.argwhere(region.inside)
    )
    sides, ends = (np.diff(region.inside, axis=axis, prepend=False, append=False) for axis in (0, 1))
    outline = [f"M{xs[i]} {ys[j]}V{ys[j + 1]}" for i, j in np.argwhere(sides)]
    outline += [f"M{xs[i]} {ys[j]}H{xs[i + 1]}" for i, j in np.argwhere(ends)]
    holds = observed is not None and region.holds(*observed)
    cells = int(region.inside.sum())
    return RegionPlot(frame, shades, crosses, "".join(outline), region.mass, cells, observed, holds)
