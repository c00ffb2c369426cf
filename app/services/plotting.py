"""The axis that the console's and the reports' SVG plots are drawn on."""

import math
from dataclasses import dataclass

PADDING = 0.05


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


def axis_around(values: list[float], start: float, end: float, least_step: float = 0) -> Axis:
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
