"""Evidence that one subject's readings were copied from another's, exactly or with a little noise."""

from collections.abc import Callable

import numpy as np
from scipy import special

from app.stats.sites.duplicates.chance import Chances
from app.stats.sites.table import VisitTable
from app.stats.types import Array

MAX_READINGS = 12  # of each endpoint, from the baseline on
NOISES = np.array([0.0, 0.1, 0.2, 0.35])  # in SDs within a subject
ALTERED = 0.03  # of a copy's values are its own
SAME_LENGTH = 0.5  # of copies have as many visits as their source
SAME_TIMES = 0.5  # of those have them at the same times
MOST_FROM_TIMES = 6.0  # nats: two honest subjects may always come together
SEARCH_NOISE = 0.5
SEARCH_CELLS = 120
CELLS_AT_ONCE = 500_000

Slots = Callable[[Array, Array], Array]


def by_order(subject: Array, times: Array) -> Array:
    """The baseline is slot 0, and follow-ups count from 1, whatever their dates."""
    made = np.cumsum(times > 0)
    first = np.searchsorted(subject, subject)
    return made - made[first] + (times[first] > 0)


def by_time(subject: Array, times: Array) -> Array:
    """The nearest of the usual visit times, so that a missed visit does not put the rest out of step."""
    order = by_order(subject, times)
    steps = np.diff(times, prepend=0.0)
    gaps = [np.median(steps[order == slot]) for slot in range(1, min(order.max(), MAX_READINGS) + 1)]
    usual = np.cumsum([0.0, *gaps])
    return np.where(times > 0, np.maximum(np.searchsorted((usual[1:] + usual[:-1]) / 2, times), 1), 0)


def schedule_log_ratios(table: VisitTable, site_of: Array, pairs: Array) -> Array:
    """How much likelier each pair's numbers and times of visits are as a copy."""
    (first, second), counts = pairs.T, table.visit_counts
    numbers: dict[bytes, int] = {}
    own_times = np.split(table.times, np.cumsum(counts)[:-1])
    schedule = np.array([numbers.setdefault(times.tobytes(), len(numbers)) for times in own_times])

    # The chance of each visit's time, or of the gap before it, in the study or at the site.
    place = np.arange(len(table.subject)) - np.searchsorted(table.subject, table.subject)
    gaps, chances = np.diff(table.reading_times, prepend=0.0)[~table.is_baseline], np.zeros(len(place))
    for group in (place, place + (place.max(initial=0) + 1) * site_of[table.subject]):
        for when in (table.times, gaps):
            _, which, ties = np.unique(group + 1j * when, return_inverse=True, return_counts=True)
            chances = np.maximum(chances, (ties[which] - 1) / np.maximum(np.bincount(group)[group] - 1, 1))
    surprise = np.minimum(table.total(-np.log(np.maximum(chances, 1e-3))), MOST_FROM_TIMES)[first]
    by_times = 1 + SAME_TIMES * ((schedule[first] == schedule[second]) * np.exp(surprise) - 1)
    as_long = np.bincount(counts)[counts[first]] / table.subjects
    return np.log1p(SAME_LENGTH * ((counts[first] == counts[second]) * by_times / as_long - 1))


class Records:
    """Each subject's readings as a row of cells, laid out so that a copy would line up with its source."""

    def __init__(self, table: VisitTable, chances: Chances, slots: Slots) -> None:
        endpoints = len(chances.steps)
        cells = np.full((3, table.subjects, MAX_READINGS, endpoints), np.nan, dtype=np.float32)
        for endpoint in range(endpoints):
            if not len(rows := np.flatnonzero(~np.isnan(table.encoded[:, endpoint]))):
                continue
            slot = slots(table.reader[rows], table.reading_times[rows])
            rows, slot = rows[slot < MAX_READINGS], slot[slot < MAX_READINGS]
            parts = (table.encoded, chances.densities, chances.widths)
            cells[:, table.reader[rows], slot, endpoint] = [part[rows, endpoint] for part in parts]
        used = ~np.isnan(cells[0]).all(axis=0)
        self._values, self._densities, self._widths = cells[:, :, used]
        self._steps = np.broadcast_to(chances.steps, used.shape)[used].astype(np.float32)

    def same_layout(self, other: "Records") -> bool:
        return np.array_equal(self._values, other._values, equal_nan=True)

    def search_factors(self) -> tuple[Array, Array]:
        """Two tables whose product is a rough log ratio for every pair, from the most telling cells."""
        variances = (SEARCH_NOISE * self._steps) ** 2 + np.nanmean(self._widths, axis=0) ** 2 / 6
        gains = -np.log(self._densities * np.sqrt(2 * np.pi * variances))
        best = np.argsort(-np.nansum(gains, axis=0))[:SEARCH_CELLS]
        seen = ~np.isnan(self._values[:, best])
        values = np.nan_to_num(np.clip(self._values[:, best], -8, 8) / np.sqrt(variances[best]))
        own = np.nan_to_num(gains[:, best]) / 2 - values**2 / 2
        return np.hstack([own, seen, values]), np.hstack([seen, own, values])

    def log_ratios(self, pairs: Array) -> Array:
        """How much likelier each (pair, 2) pair's readings are as a copy than as two people's."""
        parts = np.array_split(pairs, 1 + len(pairs) * len(self._steps) // CELLS_AT_ONCE)
        by_noise = np.hstack([self._one_way(*part.T) + self._one_way(*part.T[::-1]) for part in parts]) / 2
        return special.logsumexp(by_noise, axis=0) - np.log(len(NOISES))

    def _one_way(self, source: Array, copy: Array) -> Array:
        squares, least = (
            (self._values[copy] - self._values[source]) ** 2,
            self._widths[copy] ** 2 / (2 * np.pi),
        )
        densities, totals = self._densities[copy], []
        for noise in NOISES.tolist():
            variances = np.maximum((noise * self._steps) ** 2, least)
            copied = np.exp(-np.minimum(squares / (2 * variances), 50)) / np.sqrt(2 * np.pi * variances)
            totals.append(np.nansum(np.log(ALTERED + (1 - ALTERED) * copied / densities), axis=1))
        return np.array(totals, dtype=float)
