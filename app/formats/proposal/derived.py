"""Endpoints whose values show them to be worked out from another or from the time, whatever their names."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.formats.proposal.exclusions import DERIVED, TIMING
from app.records import VisitRecord
from app.stats.types import Array

MOST_VISITS = 5000
LEAST_PAIRS = 6
AGREEING = 0.9


def derived_endpoints(visits: Sequence[VisitRecord], names: Sequence[str]) -> dict[str, str]:
    """Why each is left out."""
    by_subject = defaultdict(list)
    for visit in visits[:MOST_VISITS]:
        by_subject[visit.subject].append(visit)
    ordered = [visit for own in by_subject.values() for visit in own]
    values = np.array([[visit.values.get(name) for name in names] for visit in ordered], dtype=float)
    times = np.array([visit.time for visit in ordered])
    firsts, start = [], 0
    for own in by_subject.values():
        at_baseline = [at for at, visit in enumerate(own) if visit.time <= 0]
        firsts += [start + max(at_baseline, default=0)] * len(own)
        start += len(own)
    later = np.arange(len(ordered)) > firsts
    baselines, values, elapsed = values[firsts][later], values[later], (times - times[firsts])[later]
    reasons = {}
    with np.errstate(all="ignore"):
        for k, name in enumerate(names):
            if original := next((names[j] for j in range(k) if _is_copy(values[:, k], values[:, j])), None):
                reasons[name] = f"a copy of {original}"
            elif _keeps_time(values[:, k] - baselines[:, k], elapsed):
                reasons[name] = TIMING
            elif _is_change(k, baselines, values):
                reasons[name] = DERIVED
    return reasons


def _is_copy(own: Array, other: Array) -> bool:
    """Two scores of a few grades may agree by chance."""
    return np.allclose(own, other, rtol=1e-3, equal_nan=True) and len(np.unique(own)) > 2 * LEAST_PAIRS


def _keeps_time(growth: Array, elapsed: Array) -> bool:
    """As an age does, or a second count of days."""
    rates = (growth / elapsed)[np.isfinite(growth) & (elapsed > 0)]
    if len(rates) < LEAST_PAIRS or (rate := float(np.median(rates))) <= 0:
        return False
    # Without a spread of times, a steady rate is only a steady response.
    return len(np.unique(elapsed)) > 1 and bool(np.mean(np.abs(rates / rate - 1) < 0.01) >= AGREEING)


def _is_change(k: int, baselines: Array, values: Array) -> bool:
    own, start = values[:, k], baselines[np.isfinite(baselines[:, k]), k]
    if len(start) and np.mean(start == np.median(start)) < AGREEING:
        return False
    if len(start) >= LEAST_PAIRS and not start.any() and np.mean(own[np.isfinite(own)] < 0) > 0.1:
        return True
    difference, ratio = values - baselines, values / baselines
    relative = ratio - 1
    changes = [sign * each for each in (difference, relative, 100 * relative) for sign in (1, -1)]
    rounding = next(
        (
            0.51 * step
            for step in (1, 0.1, 0.01)
            if np.nanmax(np.abs((own / step).round() * step - own), initial=0) < 1e-9
        ),
        0.001,
    )
    for change in (*changes, ratio, 100 * ratio, np.log(ratio)):
        # Where both are nil, or less than the rounding, their agreement shows nothing.
        telling = np.isfinite(change) & (np.abs(own) > 4 * rounding)[:, None]
        agreeing = (np.abs(change - own[:, None]) <= rounding) & telling
        holds = (telling.sum(axis=0) >= LEAST_PAIRS) & (
            agreeing.sum(axis=0) >= AGREEING * telling.sum(axis=0)
        )
        if np.delete(holds, k).any():
            return True
    return False
