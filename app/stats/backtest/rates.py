"""Alert rates and errors caught, from a replay's cases."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.stats.backtest.replay import METHODS, RECORDED, Cases
from app.stats.simulation.planting import ERROR_KINDS
from app.stats.types import Array


@dataclass(frozen=True)
class Share:
    value: float
    margin: float  # half of a 95% interval


@dataclass(frozen=True)
class Count:
    hits: int
    total: int

    @classmethod
    def of(cls, outcomes: Iterable[bool]) -> "Count":
        listed = list(outcomes)
        return cls(int(sum(listed)), len(listed))


@dataclass(frozen=True)
class Phase:
    screened: Count  # of recorded visits
    alerts: Count  # of those screened
    caught: Count  # of planted errors, where an unscreened one is missed
    delta: Count  # the same for a delta check, at the limit that keeps the nominal rate in these visits


def phase(cases: Cases, visits: int, level: float) -> Phase:
    """The first `visits` of cases that are in the order played."""
    within = np.cumsum(cases.kind == RECORDED) <= visits
    recorded, errors = within & (cases.kind == RECORDED), within & (cases.kind != RECORDED)
    is_out, delta = cases.tails[:, 0] < 1 - level, cases.tails[:, METHODS.index("delta check")]
    return Phase(
        screened=Count.of(~cases.unscreened[recorded]),
        alerts=Count.of(is_out[recorded & ~cases.unscreened]),
        caught=Count.of(is_out[errors]),
        delta=Count.of(delta[errors] < _threshold(delta[recorded], 1 - level)),
    )


def _threshold(tails: Array, false_alerts: float) -> float:
    """At most `false_alerts` of these tails are below it."""
    return float(np.sort(tails)[int(false_alerts * len(tails))])


def share(hits: Array, subjects: Array) -> Share:
    """A subject's visits are not independent, so the margin takes the subject as the unit."""
    if not len(hits):
        return Share(np.nan, np.nan)
    value = hits.mean()
    deviations = np.bincount(subjects, weights=hits - value)
    return Share(float(value), float(1.96 * np.sqrt(deviations @ deviations) / len(hits)))


class Rates:
    """One method's results."""

    def __init__(self, cases: Cases, method: str) -> None:
        self.method = method
        self._cases, self._tails = cases, cases.tails[:, METHODS.index(method)]
        self._recorded = cases.kind == RECORDED

    def alerts(self, nominal: float) -> Share:
        """The share of recorded visits that alert at level 1 - `nominal`."""
        return self._below(nominal, self._recorded)

    def caught(self, false_alerts: float, kind: str | None = None) -> Share:
        """The share of errors that alert, at the threshold which at most `false_alerts` of visits pass."""
        errors = self._cases.kind == kind if kind else ~self._recorded
        return self._below(_threshold(self._tails[self._recorded], false_alerts), errors)

    def caught_by_kind(self, false_alerts: float) -> dict[str, Share]:
        return {kind: self.caught(false_alerts, kind) for kind in ERROR_KINDS if kind in self._cases.kind}

    def _below(self, threshold: float, among: Array) -> Share:
        return share(self._tails[among] < threshold, self._cases.subject[among])
