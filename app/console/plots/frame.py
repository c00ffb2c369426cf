"""A plot's size and axes."""

from collections.abc import Iterable
from dataclasses import dataclass

from app.services.plotting import Axis, axis_around

LEFT, TOP, RIGHT, BOTTOM = 56, 16, 24, 42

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
    x = axis_around(list(xs), LEFT, width - RIGHT, steps[0])
    return Frame(width, height, x, axis_around(list(ys), height - BOTTOM, TOP, steps[1]))
