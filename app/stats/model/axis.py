"""One endpoint's map between recorded values and the standardised scale that the model works on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from app.stats.types import Array, Scale

POWERS = {"identity": 1.0, "sqrt": 0.5, "log": 0.0, "inverse_sqrt": -0.5, "inverse": -1.0}
CONTINUOUS_RESOLUTION = 0.02  # the width, in standardised units, given to a value that has no step


@dataclass(frozen=True)
class Axis:
    """A Box-Cox or logit transform between `first` and `last`, continued straight beyond them.

    The straight ends make it a bijection of the real line, so every prediction maps back.
    """

    scale: Scale
    transform: str = "identity"
    first: float = 0.0
    last: float = 1.0
    below: float = 0.0  # the transform's pole under the data
    above: float = 0.0  # logit only: the pole over it
    centre: float = 0.0
    spread: float = 1.0

    def encode(self, values: Array) -> Array:
        if self.transform != "identity":
            inside = np.minimum(np.maximum(values, self.first), self.last)
            values = self._curve(inside) + self._slope(inside) * (values - inside)
        return (values - self.centre) / self.spread

    def decode(self, z: Array) -> Array:
        curved = z * self.spread + self.centre
        if self.transform == "identity":
            return curved
        low, high = self._curved_ends
        inside = np.minimum(np.maximum(curved, low), high)
        values = self._uncurve(inside)
        return values + (curved - inside) / self._slope(values)

    def derivative(self, values: Array) -> Array:
        """Standardised units for each recorded unit."""
        if self.transform == "identity":
            return np.full(np.shape(values), 1 / self.spread)
        return self._slope(np.minimum(np.maximum(values, self.first), self.last)) / self.spread

    def on_form(self, values: Array) -> Array:
        """The nearest values that the form can hold."""
        scale = self.scale
        if scale.step:
            values = np.rint((values - self.origin) / scale.step) * scale.step + self.origin
        return np.minimum(np.maximum(values, scale.low), scale.high)

    def snap(self, z: Array) -> Array:
        """Where a draw on the standardised scale lands once it is recorded."""
        if self.scale.step > self.spread / 10 or (self.scale.step and self.transform != "identity"):
            return self.encode(self.on_form(self.decode(z)))
        return np.minimum(np.maximum(z, self.bounds[0]), self.bounds[1])

    def reported(self, z: Array) -> list[float]:
        """Values fit for a reply: on the range and step, without spurious digits."""
        values = self.on_form(self.decode(z)).tolist()
        return [float(f"{value:.{self.digits}g}") for value in values]

    def cut(self, edges: Array) -> Array:
        """For each edge, the point that divides draws recorded at or under it from those over it."""
        scale, finite = self.scale, np.where(np.isfinite(edges), edges, 0.0)
        if scale.step:
            finite = (np.floor((finite - self.origin) / scale.step + 1e-9) + 0.5) * scale.step + self.origin
        cuts = np.where(np.isfinite(edges), self.encode(finite), edges)
        return np.where(edges < scale.low, -np.inf, np.where(edges >= scale.high, np.inf, cuts))

    def cell(self, value: float) -> Array:
        """The ends, on the standardised scale, of the draws that would be recorded as this value."""
        half = self.scale.step / 2
        ends = self.encode(np.array([value - half, value + half]))
        if value <= self.scale.low:
            ends[0] = -np.inf
        if value >= self.scale.high:
            ends[1] = np.inf
        return ends

    @property
    def origin(self) -> float:
        return self.scale.low if math.isfinite(self.scale.low) else 0.0

    @cached_property
    def bounds(self) -> tuple[float, float]:
        low, high = self.encode(np.array([self.scale.low, self.scale.high])).tolist()
        return low, high

    @cached_property
    def inner_bounds(self) -> tuple[float, float]:
        """Where the two edge cells end. Each takes all the mass beyond it."""
        half = self.scale.step / 2
        if not half:
            return self.bounds[0] + CONTINUOUS_RESOLUTION / 2, self.bounds[1] - CONTINUOUS_RESOLUTION / 2
        low, high = self.encode(np.array([self.scale.low + half, self.scale.high - half])).tolist()
        return low, high

    @cached_property
    def digits(self) -> int:
        if self.scale.step:
            return 12
        middle = self.decode(np.zeros(1))
        return 4 + math.ceil(math.log10(max(abs(middle * self.derivative(middle)).item(), 1)))

    @cached_property
    def _curved_ends(self) -> tuple[float, float]:
        low, high = self._curve(np.array([self.first, self.last])).tolist()
        return low, high

    def _curve(self, values: Array) -> Array:
        if self.transform == "logit":
            return np.log((values - self.below) / (self.above - values))
        power = POWERS[self.transform]
        return (values - self.below) ** power / power if power else np.log(values - self.below)

    def _uncurve(self, curved: Array) -> Array:
        if self.transform == "logit":
            return self.below + (self.above - self.below) * special.expit(curved)
        power = POWERS[self.transform]
        return self.below + ((curved * power) ** (1 / power) if power else np.exp(curved))

    def _slope(self, values: Array) -> Array:
        if self.transform == "logit":
            return 1 / (values - self.below) + 1 / (self.above - values)
        return (values - self.below) ** (POWERS[self.transform] - 1)
