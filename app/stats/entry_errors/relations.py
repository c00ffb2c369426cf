"""Endpoints that are sums, or other exact linear functions, of the others at the same visit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.types import Array, Scale

MIN_VISITS = 20  # more than there are candidate parts, on which a relation must have been seen to hold
MAX_VISITS = 1500
MIN_HELD = 0.85  # of visits; the rest are errors, or totals that were prorated
CO_MEASURED = 0.9  # of a total's visits must have a value for a candidate part
MAX_SLACK = 0.15  # of the total's SD: a looser relation is no check
DECLARED_FAILURES = 1e-4


@dataclass(frozen=True)
class Relation:
    """total = constant + weights · parts, within the tolerance. Endpoints are indices of the study's."""

    total: int
    parts: tuple[int, ...]
    weights: tuple[float, ...]
    constant: float
    tolerance: float
    failures: float  # the share of visits at which it did not hold

    @property
    def is_sum(self) -> bool:
        return self.constant == 0 and set(self.weights) == {1}

    def gap(self, values: Array, scales: Sequence[Scale]) -> float:
        """How far the total is beyond what its parts allow. A missing part may be anything in its range,
        which leaves room for prorating.
        """
        total, low, high = float(values[self.total]), self.constant, self.constant
        for part, weight in zip(self.parts, self.weights, strict=True):
            value, scale = float(values[part]), scales[part]
            ends = (value, value) if value == value else (scale.low, scale.high)
            low, high = low + min(weight * end for end in ends), high + max(weight * end for end in ends)
        if total != total or np.isnan(values[list(self.parts)]).all():
            return 0.0
        return max(low - total - self.tolerance, total - high - self.tolerance, 0.0)


def declared_relations(scales: Sequence[Scale]) -> list[Relation]:
    places = {scale.name: index for index, scale in enumerate(scales)}
    found = []
    for total, scale in enumerate(scales):
        if scale.sum_of and all(name in places for name in scale.sum_of):
            parts = tuple(places[name] for name in scale.sum_of)
            rounding = [scales[k].step / 2 for k in (total, *parts) if k == total or scales[k].step < 1]
            unknown = any(not scales[k].step for k in (total, *parts))  # so allow for tenths
            tolerance = sum(rounding) + 0.05 * (len(parts) + 1) * unknown + 1e-9
            found.append(Relation(total, parts, (1.0,) * len(parts), 0.0, tolerance, DECLARED_FAILURES))
    return found


def find_relations(scales: Sequence[Scale], values: Array) -> list[Relation]:
    """Those that the study declares, and those that nearly all of its (visit, endpoint) values keep."""
    found = declared_relations(scales)
    values = values[:: 1 + len(values) // MAX_VISITS]
    seen = ~np.isnan(values)
    usable = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
    usable[[relation.total for relation in found]] = False
    sizes = np.nansum(np.abs(values), axis=0) / np.maximum(seen.sum(axis=0), 1)
    # The largest first, and of two alike the later: that is the total, and not one of its parts.
    for total in np.lexsort((-np.arange(len(sizes)), -sizes.round(9))).tolist():
        if usable[total]:
            usable[total] = False
            candidates = np.flatnonzero(usable & (seen[seen[:, total]].mean(axis=0) >= CO_MEASURED))
            if relation := _relation(scales, values, total, candidates):
                found.append(relation)
            else:
                usable[total] = True
    return found


def _relation(scales: Sequence[Scale], values: Array, total: int, candidates: Array) -> Relation | None:
    x, y = _complete(values, total, candidates)
    if not len(candidates) or len(y) < MIN_VISITS + 2 * len(candidates) or not y.std():
        return None
    weights = _robust_fit(x, y)
    if np.median(np.abs(y - x @ weights)) > MAX_SLACK * y.std() / 2:
        return None
    parts = candidates[np.abs(weights[1:]) * x[:, 1:].std(axis=0) > 0.01 * y.std()]
    x, y = _complete(values, total, parts)
    weights = _robust_fit(x, y)
    steps = np.array([scales[k].step or _last_digit(values[:, k]) for k in (total, *parts)])
    if np.abs(weights[1:] - weights[1:].round()).max(initial=0) < 0.02 and abs(weights[0]) < max(
        steps[0], 0.01 * y.std()
    ):
        weights = np.append(0.0, weights[1:].round())
    gaps, exact = np.abs(y - x @ weights), steps[0] / 2 + 1e-9 * y.std()
    rounded = exact + np.abs(weights[1:]) @ steps[1:] / 2
    tolerance = exact if np.mean(gaps <= exact) >= np.mean(gaps <= rounded) - 0.02 else rounded
    # Values that hardly ever vary agree by chance, so it must hold where the total is unusual too.
    unusual = y != np.median(y)
    held = gaps <= tolerance
    if (
        not len(parts)
        or held[unusual].sum() < MIN_VISITS
        or min(held.mean(), held[unusual].mean()) < MIN_HELD
    ):
        return None
    if (tolerance > exact and tolerance > MAX_SLACK * y.std()) or not weights[1:].all():
        return None
    failures = ((~held).sum() + 0.5) / (len(y) + 1)
    return Relation(
        total,
        tuple(parts.tolist()),
        tuple(weights[1:].tolist()),
        float(weights[0]),
        float(tolerance),
        float(failures),
    )


def _complete(values: Array, total: int, parts: Array) -> tuple[Array, Array]:
    table = values[:, [total, *parts]]
    table = table[~np.isnan(table).any(axis=1)]
    return np.column_stack([np.ones(len(table)), table[:, 1:]]), table[:, 0]


def _robust_fit(x: Array, y: Array) -> Array:
    """Least squares that closes in on the rows which agree. A wild part has no leverage from the start."""
    units = np.maximum(np.quantile(np.abs(x - np.median(x, axis=0)), 0.95, axis=0), x.std(axis=0) / 100)
    units[units == 0] = 1
    scaled = x / units
    trust = leverage = 1 / np.maximum(np.abs(scaled - np.median(scaled, axis=0)).max(axis=1) / 4, 1) ** 4
    for round_ in range(12):
        gram = (scaled.T * trust) @ scaled
        weights = np.linalg.solve(gram + 1e-11 * np.diag(gram.diagonal() + 1e-9), (scaled.T * trust) @ y)
        gaps = np.abs(y - scaled @ weights)
        if round_ == 2 and np.median(gaps) > MAX_SLACK * y.std():
            break
        trust = leverage / (1 + (gaps / (np.quantile(gaps, 0.8) + 1e-9 * y.std() + 1e-300)) ** 2) ** 2
    return weights / units


def _last_digit(column: Array) -> float:
    """The resolution that values with no stated step were recorded to."""
    column = column[~np.isnan(column)]
    fits = (
        step
        for step in 10.0 ** -np.arange(7)
        if np.mean(np.abs(column / step - np.rint(column / step)) < 1e-6) > 0.95
    )
    return float(next(fits, 1e-6))
