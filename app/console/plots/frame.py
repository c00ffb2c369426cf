"""A plot's size and axes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from app.services.plotting import Axis

LEFT, TOP, RIGHT, BOTTOM = 56, 16, 24, 42
PADDING = 0.05

Point = tuple[float, float]


@dataclass(frozen=True)
class Frame:
    width: int
    height: int
    x: Axis
    y: Axis

    def path(self, points: Iterable[Point]) -> str:
        """An SVG `points` attribute."""
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in points)


def frame_around(
    width: int, height: int, xs: Iterable[float], ys: Iterable[float], steps: Point = (0, 0)
) -> Frame:
    """`steps` are the least distances between ticks, so that a whole-number scale gets no halves."""
    x = _axis(list(xs), LEFT, width - RIGHT, steps[0])
    return Frame(width, height, x, _axis(list(ys), height - BOTTOM, TOP, steps[1]))


def _axis(values: list[float], start: float, end: float, least_step: float) -> Axis:
    low, high = min(values), max(values)
    spread = high - low > 1e-9 * max(abs(low), abs(high), 1e-9)
    margin = PADDING * (high - low) if spread else max(abs(low) / 10, 1)
    low, high = low - margin, high + margin
    gap = 36 if end > start else 24  # pixels between ticks: labels side by side need more than stacked ones
    rough = max((high - low) * gap / abs(end - start), least_step)
    magnitude = 10 ** math.floor(math.log10(rough))
    step = next(magnitude * factor for factor in (1, 2, 5, 10) if magnitude * factor >= rough * (1 - 1e-9))
    ticks = (float(f"{k * step:.12g}") for k in range(math.ceil(low / step), math.floor(high / step) + 1))
    return Axis(low, high, start, end, tuple(ticks))
