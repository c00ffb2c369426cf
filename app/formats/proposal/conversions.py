"""The conversions that hold whatever is measured. From mg/dL to mmol/L depends on that, so it is not here."""

import re

from app.formats.mapping.units import unit_key

_PREFIXES = {"k": 1e3, "": 1.0, "d": 1e-1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_CUSTOMARY = {"lb": ("g", 453.59237), "oz": ("g", 28.349523125), "in": ("m", 0.0254), "ft": ("m", 0.3048)}
_METRIC = re.compile(r"([kdcmunp]?)(g|mol|m|l|eq|iu|u)(?:/([dmu]?)l)?")


def factor_between(unit: str, kept: str) -> float | None:
    one, other = _size(unit_key(unit)), _size(unit_key(kept))
    return float(f"{one[1] / other[1]:.10g}") if one and other and one[0] == other[0] else None


def _size(key: str) -> tuple[str, float] | None:
    if not (match := _METRIC.fullmatch(key)):
        return _CUSTOMARY.get(key)
    prefix, base, volume = match.groups()
    return (
        (base, _PREFIXES[prefix]) if volume is None else (f"{base}/l", _PREFIXES[prefix] / _PREFIXES[volume])
    )
