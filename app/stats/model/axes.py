"""Many endpoints' axes at once, so that a wide visit costs about as much as a narrow one."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from app.stats.model.axis import Axis
from app.stats.types import Array

COARSE = 0.5
_NUMBERS = ("first", "last", "below", "above", "centre", "spread")
_TABLES = ("low", "high", "step", "_origin", "bounds", "inner_bounds", "widths", "_digits")


class Axes:
    """As `Axis`, with the endpoint as each table's last dimension."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._groups = []
        for transform in dict.fromkeys(axis.transform for axis in axes):
            places = np.flatnonzero([axis.transform == transform for axis in axes])
            numbers = {name: np.array([getattr(axes[k], name) for k in places.tolist()]) for name in _NUMBERS}
            self._groups.append((places, Axis(axes[places[0]].scale, transform, **numbers)))  # type: ignore[arg-type]
        described = [
            (a.scale.low, a.scale.high, a.scale.step, a.origin, *a.bounds, *a.inner_bounds) for a in axes
        ]
        table = np.array(described).T
        self.low, self.high, self.step, self._origin = table[:4]
        self.bounds, self.inner_bounds = table[4:6], table[6:]
        self._axes, self.widths = axes, self.step * self.derivative(self.decode(np.zeros(len(axes))))
        self._digits = np.array([axis.digits for axis in axes])

    def only(self, places: Array) -> "Axes":
        """Some of the endpoints, far sooner than building them anew."""
        part = copy(self)
        for name in _TABLES:
            setattr(part, name, getattr(self, name)[..., places])
        part._axes, part._groups = [self._axes[k] for k in places.tolist()], []
        for members, axis in self._groups:
            chosen, among = (places[:, None] == members).nonzero()
            if len(chosen):
                numbers = {name: getattr(axis, name)[among] for name in _NUMBERS}
                part._groups.append((chosen, Axis(axis.scale, axis.transform, **numbers)))
        return part

    def encode(self, values: Array) -> Array:
        return self._each("encode", values)

    def decode(self, z: Array) -> Array:
        return self._each("decode", z)

    def derivative(self, values: Array) -> Array:
        return self._each("derivative", values)

    def reported(self, z: Array) -> list[list[float]]:
        """For each endpoint, its column of a (row, endpoint) table as values fit for a reply."""
        values, step = self.decode(z), np.where(self.step > 0, self.step, 1)
        values = np.where(
            self.step > 0, np.rint((values - self._origin) / step) * step + self._origin, values
        )
        columns = zip(
            np.minimum(np.maximum(values, self.low), self.high).T.tolist(), self._digits.tolist(), strict=True
        )
        return [[float(f"{value:.{digits}g}") for value in column] for column, digits in columns]

    def snap(self, draws: Array, sds: Array) -> Array:
        """Where (endpoint, draw) draws land once recorded. A step that is fine beside their SD is ignored."""
        for k in (self.widths > COARSE * sds).nonzero()[0].tolist():
            axis = self._axes[k]
            draws[k] = axis.encode(axis.on_form(axis.decode(draws[k])))
        low, high = self.bounds.astype(draws.dtype)[..., None]
        return np.minimum(np.maximum(draws, low, out=draws), high, out=draws)

    def cells(self, values: Array) -> Array:
        """(2, endpoint): the ends of the draws that would be recorded as these values."""
        ends = self.encode(np.array([values - self.step / 2, values + self.step / 2]))
        ends[0, values <= self.low], ends[1, values >= self.high] = -np.inf, np.inf
        return ends

    def _each(self, method: str, table: Array) -> Array:
        if len(self._groups) == 1:
            return getattr(self._groups[0][1], method)(table)
        result = np.empty(table.shape)
        for places, axis in self._groups:
            result[..., places] = getattr(axis, method)(table[..., places])
        return result
