"""The axis that the console's and the backtest report's SVG plots are drawn on."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """Maps a value to a position in a plot's viewBox."""

    low: float
    high: float
    start: float
    end: float
    ticks: tuple[float, ...]
    log: bool = False

    def __call__(self, value: float) -> float:
        scale = math.log if self.log else float
        inside = min(max(value, self.low), self.high)
        fraction = (scale(inside) - scale(self.low)) / (scale(self.high) - scale(self.low))
        return round(self.start + fraction * (self.end - self.start), 1)
