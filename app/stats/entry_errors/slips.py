"""Slips of the hand that can be undone: what the true values would be if each had happened."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

from app.stats.types import HintKind, Scale

# Shares of all entry errors.
TRANSPOSED_SHARE = 0.1
DECIMAL_SHARES = {10.0: 0.05, 100.0: 0.01}
SWAPPED_SHARE = 0.05
LIKELY_UNIT_SHARE = 0.15  # when the endpoint's name suggests the unit
OTHER_UNIT_SHARE = 0.003
# The other unit is factor x value + offset.
UNITS = [
    (re.compile(r"weight|wt|mass", re.I), 2.20462, 0.0),  # kg, lb
    (re.compile(r"height|length|waist|circ", re.I), 2.54, 0.0),  # inch, cm
    (re.compile(r"temp", re.I), 1.8, 32.0),  # Celsius, Fahrenheit
    (re.compile(r"bp|pressure|o2", re.I), 7.50062, 0.0),  # kPa, mmHg
    (re.compile(r"gluc", re.I), 18.016, 0.0),  # mmol/L, mg/dL
    (re.compile(r"chol|ldl|hdl", re.I), 38.67, 0.0),  # mmol/L, mg/dL
    (re.compile(r"bili", re.I), 17.1, 0.0),  # mg/dL, µmol/L
    (re.compile(r"creat|trig", re.I), 88.4, 0.0),  # mg/dL, µmol/L; triglycerides are within 0.2%
    (re.compile(r"weight|volume|count|plat|wbc", re.I), 1000.0, 0.0),
]


@dataclass(frozen=True)
class Slip:
    kind: HintKind
    index: int
    values: tuple[float, ...]  # the visit with the slip undone
    share: float  # of all errors, times the true value's change for each unit of the recorded one
    other: int | None = None


def possible_slips(scales: Sequence[Scale], values: Sequence[float], any_unit: bool = True) -> Iterator[Slip]:
    """With `any_unit`, also the units that an endpoint's name does not suggest. One often fits by chance."""
    for index, (scale, value) in enumerate(zip(scales, values, strict=True)):
        for kind, true, share in _undone(scale, value, any_unit):
            true = float(f"{round(true / scale.step) * scale.step:.12g}" if scale.step else f"{true:.6g}")
            if true != value and scale.low <= true <= scale.high:
                yield Slip(kind, index, (*values[:index], true, *values[index + 1 :]), share / len(scales))
    pairs = list(combinations(range(len(scales)), 2))
    for first, second in pairs:
        swapped = list(values)
        swapped[first], swapped[second] = values[second], values[first]
        if swapped != list(values) and all(
            scales[k].low <= swapped[k] <= scales[k].high for k in (first, second)
        ):
            yield Slip("swapped_fields", first, tuple(swapped), SWAPPED_SHARE / len(pairs), second)


def _undone(scale: Scale, value: float, any_unit: bool) -> Iterator[tuple[HintKind, float, float]]:
    if abs(value) > 1e15:
        return
    text = f"{abs(value):.6f}".rstrip("0").rstrip(".")
    digits = [position for position, character in enumerate(text) if character.isdigit()][:3]
    for first, second in pairwise(digits):
        swapped = list(text)
        swapped[first], swapped[second] = text[second], text[first]
        yield "transposed_digits", math.copysign(float("".join(swapped)), value), TRANSPOSED_SHARE
    for factor, share in DECIMAL_SHARES.items():
        yield "decimal_point", value * factor, share * factor
        yield "decimal_point", value / factor, share / factor
    is_rating = scale.step >= 1 and scale.high - scale.low <= 110 * scale.step
    for name, factor, offset in UNITS:
        likely = name.search(scale.name)
        if likely or (any_unit and not is_rating):
            share = LIKELY_UNIT_SHARE if likely else OTHER_UNIT_SHARE
            yield "unit", value * factor + offset, share * factor
            yield "unit", (value - offset) / factor, share / factor
