"""Where a subject's values break with each other: by an entry error, a passing blip or a lasting step.

Each is a shock in one direction, so one precision matrix weighs them all (de Jong and Penzer, 1998). Latent
classes play no part, because a noisy class would excuse the very errors that are sought.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from app.stats.entry_errors.wrong_values import ERROR_RATE, WHOLE_VISIT_SHARE, stray_density
from app.stats.gaussian import LOG_2PI, log_student, softmax
from app.stats.process.likelihood import SUBJECT_FREEDOM
from app.stats.process.timeline import Allowance, Timeline
from app.stats.types import Array

TRUE_RATES = np.array([0.012, 0.004])[:, None, None]  # of values: passing blips, and lasting steps
TRUSTED_STEP = 8.0  # how much likelier a step is where a person has confirmed the value
WHOLE_SHARE = 0.5  # of one value's rate: how often all of a visit's values move together
TRUE_SIZE = 3.0  # of a blip or step, in SDs of its estimate
TRUE_FREEDOM = 4
POPULATION_REACH = 3.0  # SDs
ORDINARY_FREEDOM = 8
MAX_SURPRISE = 7.0  # the most that one value adds to its subject's variance, so that it cannot hide others
NOISINESS_WEIGHT = 8  # values' worth of prior that a subject is as noisy as any
MAX_ALTERNATIVES = 2


@dataclass(frozen=True)
class Disturbance:
    row: int
    endpoint: int | None  # None: the whole visit
    lasting: bool
    odds: float  # against there being none
    variances: Array | None  # what it adds for each endpoint; None sets the values aside

    def allowed_in(self, allowance: Allowance) -> Allowance:
        where = self.row, slice(None) if self.endpoint is None else self.endpoint
        name = "kept" if self.variances is None else "lasting" if self.lasting else "passing"
        table = getattr(allowance, name).copy()
        table[where] = False if self.variances is None else table[where] + self.variances[where[1]]
        return replace(allowance, **{name: table})


@dataclass(frozen=True)
class Break:
    """A disturbance that was needed to make sense of the values."""

    chosen: Disturbance
    rivals: tuple[Disturbance, ...]  # others that would do instead, likeliest first
    odds: float  # of it or any rival
    error_odds: float  # of an entry error here or at a rival, against a true change or none


class Candidates(NamedTuple):
    """Disturbances that compete to explain one break. Tables are (passing or lasting, row)."""

    odds: Array
    error_odds: Array  # (row,)
    log_fit: Array  # turns odds against none into weights against each other
    sizes: Array  # with a last axis for the endpoint


class Shocks:
    """The odds of every single disturbance. Tables are (passing or lasting, row, endpoint)."""

    def __init__(self, timeline: Timeline, allowance: Allowance) -> None:
        process, rows, kept = timeline.process, len(timeline.times), allowance.kept
        self._timeline, self._kept = timeline, kept
        precision, blocks = timeline.invert(allowance)[1], len(process.slots)
        residuals = process.to_blocks(timeline.residuals)
        pulls = (precision @ residuals[..., None]).reshape(blocks, rows, -1)
        self._distances = (pulls.reshape(blocks, -1) * residuals).sum(axis=1)
        onward = (timeline.since.T @ precision.reshape(blocks, rows, -1)).reshape(*pulls.shape, rows, -1)
        self._pulls = np.array([pulls, timeline.since.T @ pulls])
        self._informations = np.array(
            [
                np.einsum("btitj->btij", precision.reshape(onward.shape)),
                np.einsum("btisj,st->btij", onward, timeline.since),
            ]
        )
        pull = self._by_endpoint(self._pulls)
        information = self._by_endpoint(self._informations.diagonal(axis1=3, axis2=4))
        self._variances = 1 / np.where(kept, information, 1)
        self._sizes = pull * self._variances * kept
        self._squares = self._sizes**2 / self._variances

        # A value with no other of its endpoint can be odd, but it contradicts nothing.
        self.compared = kept & (kept.sum(axis=0) > 1)
        self.surprise = np.minimum(self._squares[0], MAX_SURPRISE) * self.compared
        self.noisiness = self._noisiness()
        sds = np.sqrt(self._variances * self.noisiness)
        self._log_ordinary = log_student(self._sizes, sds, ORDINARY_FREEDOM)
        self._log_stray = np.log(stray_density(timeline.residuals, timeline.population_sd))
        self._doubted = self.compared & ~timeline.trusted
        self._may_step = self.compared & ((timeline.since @ kept > 2) | timeline.trusted)
        self._may_step[0] = False
        self._error_rates = ERROR_RATE / np.maximum(kept.sum(axis=1, keepdims=True), 1)
        ratios = np.exp(log_student(self._sizes, TRUE_SIZE * sds, TRUE_FREEDOM) - self._log_ordinary)
        self.odds = TRUE_RATES * ratios * np.array([self.compared, self._may_step])
        self.odds[1] *= np.where(timeline.trusted, TRUSTED_STEP, 1)
        self.error_odds = self._error_rates * np.exp(self._log_stray - self._log_ordinary[0]) * self._doubted
        # A true blip seldom carries a value beyond where any subject is.
        beyond = np.maximum(np.abs(timeline.residuals) / timeline.population_sd - POPULATION_REACH, 0)
        unreal = self.odds[0] * (1 - np.exp(-(beyond**2))) * self._doubted
        self.odds[0] += self.error_odds
        self.error_odds += unreal
        self._sds = sds

    def breaks(self, least_odds: float) -> list[Break]:
        """The likeliest in each block that needs one, or else one of a whole visit."""
        totals, process = self.odds.sum(axis=(0, 1)), self._timeline.process
        if totals.max() <= least_odds:
            return []
        whole = self.whole_visits()
        log_fit = self._log_fit(slice(None), self._distances.sum(), self._kept.sum())
        if _log_weights(whole.odds, whole.log_fit).max() > _log_weights(self.odds, log_fit).max():
            return [self._break(whole, None)]
        in_blocks = np.where(process.slots >= 0, totals[process.slots], 0)
        worst = process.slots[np.arange(len(in_blocks)), in_blocks.argmax(axis=1)]
        return [self._break(self._of_endpoint(k), k) for k in worst[totals[worst] > least_odds].tolist()]

    def mild(self, count: int) -> list[Disturbance]:
        """The likeliest that may be there, each of a bounded size, so that none excuses a gross error."""
        found = []
        for index in np.argsort(-self.odds, axis=None)[:count]:
            lasting, row, endpoint = map(int, np.unravel_index(index, self.odds.shape))
            variances = (TRUE_SIZE * self._sds[lasting, row]) ** 2
            found.append(Disturbance(row, endpoint, bool(lasting), float(self.odds.flat[index]), variances))
        return found

    def whole_visits(self) -> Candidates:
        """A visit's odds are those of its strangest value times the evidence of the others, so that one
        gross value never condemns its visit.
        """
        process, kept, rows = self._timeline.process, self._kept, np.arange(len(self._kept))
        usable = self._timeline.kept_cells(replace(self._timeline.face_value(), kept=kept))
        usable = usable.reshape(self._pulls.shape[1:])
        pairs = usable[..., None] & usable[..., None, :]
        information = np.where(pairs, self._informations, np.eye(process.size)) + 1e-9 * np.eye(process.size)
        sizes = np.linalg.solve(information, (self._pulls * usable)[..., None])[..., 0]
        worst = np.arange(2)[:, None], rows, self._squares.argmax(axis=2)
        others = np.maximum(kept.sum(axis=1) - 1, 0)
        noisiness = np.exp((np.log(self.noisiness) * kept).sum(axis=1) / (others + 1))
        distance = np.maximum((sizes * self._pulls).sum(axis=(1, 3)) - self._squares[worst], 0) / noisiness
        log_volume = -0.5 * (np.linalg.slogdet(information)[1].sum(axis=1) + np.log(self._variances[worst]))
        log_ordinary = _log_joint(distance, others, ORDINARY_FREEDOM)
        log_true = _log_joint(distance / TRUE_SIZE**2, others, TRUE_FREEDOM) - others * math.log(TRUE_SIZE)
        like_others = log_student(self._timeline.residuals, self._timeline.population_sd, 5) * kept
        log_error = like_others.sum(axis=1) - like_others[worst[1], worst[2][0]]
        log_error += log_volume[0] + others / 2 * np.log(noisiness) - log_ordinary[0]
        strangest, several = self.odds[worst], others > 0
        own_errors = self.error_odds[rows, worst[2][0]]
        strangest[0] -= own_errors
        odds = WHOLE_SHARE * strangest * np.exp(np.minimum(log_true - log_ordinary, 200)) * several
        errors = WHOLE_VISIT_SHARE * (others + 1) * own_errors * np.exp(np.minimum(log_error, 200)) * several
        errors *= ~self._timeline.trusted.any(axis=1)
        odds[0] += errors
        log_fit = self._log_ordinary[worst] + np.log(self._variances[worst]) / 2 + log_ordinary
        log_fit += others / 2 * (LOG_2PI - np.log(noisiness))
        log_fit += self._log_left(self._distances.sum(), (sizes * self._pulls).sum(axis=(1, 3)), kept.sum())
        return Candidates(odds, errors, log_fit, self._by_endpoint(sizes))

    def _of_endpoint(self, k: int) -> Candidates:
        slots = self._timeline.process.slots
        block = (slots == k).any(axis=1).argmax()
        count = self._kept[:, slots[block][slots[block] >= 0]].sum()
        log_fit = self._log_fit(k, self._distances[block], count)
        return Candidates(self.odds[..., k], self.error_odds[:, k], log_fit, self._sizes)

    def _log_fit(self, k: int | slice, distance: float, count: int) -> Array:
        own = self._log_ordinary[..., k] + np.log(self._variances[..., k]) / 2
        return own + self._log_left(distance, self._squares[..., k], count)

    def _log_left(self, distance: float, explained: Array, count: int) -> Array:
        """How well the other values fit once a shock has explained its part."""
        return (
            -(SUBJECT_FREEDOM + count) / 2 * np.log1p(np.maximum(distance - explained, 0) / SUBJECT_FREEDOM)
        )

    def _by_endpoint(self, table: Array) -> Array:
        """(kind, block, row, slot) to (kind, row, endpoint)."""
        cells = table.reshape(*table.shape[:2], -1).transpose(1, 2, 0)
        return self._timeline.process.from_blocks(cells).transpose(2, 0, 1)

    def _break(self, candidates: Candidates, endpoint: int | None) -> Break:
        """Heavy tails make both ends of a contradiction look equally odd. What tells them apart is how
        well the rest fit without each.
        """
        total, errors = float(candidates.odds.sum()), float(candidates.error_odds.sum())
        odds = total * softmax(_log_weights(candidates.odds, candidates.log_fit).ravel())
        found = []
        for index in np.argsort(-odds, kind="stable")[: 2 + MAX_ALTERNATIVES].tolist():
            lasting, row = divmod(index, candidates.odds.shape[1])
            trusted = self._timeline.trusted[row, slice(None) if endpoint is None else endpoint].any()
            added = candidates.sizes[lasting, row] ** 2 if lasting or trusted else None
            found.append(Disturbance(row, endpoint, bool(lasting), float(odds[index]), added))
        return Break(found[0], tuple(found[1:]), total, errors / (1 + max(total - errors, 0)))

    def _noisiness(self) -> Array:
        """Each value's variance against the usual, from its subject's other values. Its neighbours do not
        count, since it makes them look odd too.
        """
        rows = np.arange(len(self.surprise))
        tables = np.array([self.surprise, self.compared])
        afar = (np.abs(rows[:, None] - rows) > 1) @ tables
        totals = tables.sum(axis=1, keepdims=True)
        everywhere = totals.sum(axis=2, keepdims=True) - totals + afar
        overall = (NOISINESS_WEIGHT + everywhere[0]) / (NOISINESS_WEIGHT + everywhere[1])
        return (NOISINESS_WEIGHT * overall + afar[0]) / (NOISINESS_WEIGHT + afar[1])


def _log_weights(odds: Array, log_fit: Array) -> Array:
    return np.log(odds + 1e-300) + log_fit


def _log_joint(distance: Array, size: Array, freedom: float) -> Array:
    """A multivariate Student density of unit scale."""
    power = (freedom + size) / 2
    constant = special.gammaln(power) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
    return constant - power * np.log1p(distance / freedom)
