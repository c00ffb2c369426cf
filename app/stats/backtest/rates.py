"""Alert rates and errors caught, from a replay's cases."""

from dataclasses import dataclass

import numpy as np

from app.stats.backtest.replay import METHODS, RECORDED, Cases
from app.stats.simulation.planting import ERROR_KINDS
from app.stats.types import Array


@dataclass(frozen=True)
class Share:
    value: float
    margin: float  # half of a 95% interval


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
        usual = np.sort(self._tails[self._recorded])
        errors = self._cases.kind == kind if kind else ~self._recorded
        return self._below(usual[int(false_alerts * len(usual))], errors)

    def caught_by_kind(self, false_alerts: float) -> dict[str, Share]:
        return {kind: self.caught(false_alerts, kind) for kind in ERROR_KINDS if kind in self._cases.kind}

    def _below(self, threshold: float, among: Array) -> Share:
        return share(self._tails[among] < threshold, self._cases.subject[among])
