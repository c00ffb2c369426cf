"""Baselines pushed over an entry threshold: they pile up just past it, and the follow-up falls back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.stats.sites.table import VisitTable, ratio
from app.stats.types import Array, Scale

# The criterion is not in a study's definition, so these quantiles of the baselines are tried, from each end.
THRESHOLDS = (0.01, 0.12, 0.25, 0.38, 0.5, 0.62, 0.75)
REACH = 0.4  # how far past the threshold a false baseline lands, in SDs of the baselines
PUSHED = 0.7  # the share of ineligible subjects whom such a site lets in
EARLY_VISITS = 2
MIN_DISTINCT_BASELINES = 12
MIN_FOLLOWED = 20
FREEDOM = 5


@dataclass(frozen=True)
class Inflation:
    variant: str
    threshold: float
    reach: float  # the far end of the pile, which is under the threshold if that is an upper limit
    log_ratios: Array  # (subject,): how much likelier the baseline is at a site that pushes
    eligibility: Array  # the chance that the true baseline meets the threshold, by the follow-up alone
    visits: Array
    drops: Array  # the change from baseline to the first follow-up


def inflation_evidence(table: VisitTable, endpoint: int, scale: Scale) -> Iterator[Inflation]:
    subject, times, deviations = table.series(endpoint, table.deviations)
    recorded, encoded = table.baselines[:, endpoint], table.encoded[table.first_rows, endpoint]
    subject, deviations, values = (x[times > 0] for x in (subject, deviations, table.series(endpoint)[2]))
    place = np.arange(len(subject)) - np.searchsorted(subject, subject)
    early = table.mean(deviations[place < EARLY_VISITS], subject[place < EARLY_VISITS])
    followed = ~np.isnan(early + encoded)
    if followed.sum() < MIN_FOLLOWED or len(np.unique(recorded[followed])) < MIN_DISTINCT_BASELINES:
        return

    # Regressing the baseline on the follow-up allows for regression to the mean.
    terms = np.column_stack([np.ones(table.subjects), early, table.mean(deviations, subject)])
    expected = terms @ np.linalg.lstsq(terms[followed], encoded[followed])[0]
    spread = float(np.std(encoded[followed]))
    sd = max(1.1 * float(np.mean(np.abs(encoded - expected)[followed])), 0.05 * spread)
    distance = np.clip((encoded - expected) / sd, -20, 20)
    density = special.poch(FREEDOM / 2, 0.5) / np.sqrt(FREEDOM * np.pi) / sd
    density = density * (1 + distance**2 / FREEDOM) ** (-(FREEDOM + 1) / 2)
    visits = np.bincount(subject, minlength=table.subjects)
    drops = table.mean(values[place == 0], subject[place == 0]) - recorded

    for side, sign in (("over", 1), ("under", -1)):
        order = np.flatnonzero(followed)[np.argsort(sign * encoded[followed])]
        edges = {float(recorded[order[int(share * len(order))]]): share for share in THRESHOLDS}
        for threshold, share in edges.items():
            if threshold == (scale.low if sign > 0 else scale.high) or threshold == 0:
                continue
            edge = encoded[order[int(share * len(order))]]
            past = sign * (encoded - edge)
            piled = (past >= 0) & (past <= REACH * spread)
            ineligible = special.stdtr(FREEDOM, sign * (edge - expected) / sd)
            gain = np.where(past < 0, -1.0, piled * ratio(ineligible / (REACH * spread), density))
            reach = sign * float(np.max(sign * recorded[piled]))
            log_ratios = np.where(followed, np.log1p(PUSHED * gain), np.nan)
            yield Inflation(f"{side} {share}", threshold, reach, log_ratios, 1 - ineligible, visits, drops)
