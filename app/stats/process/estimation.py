"""Finding the process's posterior mode, a block at a time. With little data it stays near its priors."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from app.stats.process.clock import Clock
from app.stats.process.covariance import TERMS, Process
from app.stats.process.likelihood import Batch, BlockPosterior, Parameters, batch_covariance, batches
from app.stats.types import Array, Course

MAX_CELLS = 15_000  # of one block; more would hardly sharpen its few dozen parameters
MAX_VISITS = 40
RESPONSE_VARIANCE = 0.4  # of the mean's change from the baseline to the first follow-up
PRIOR_DRIFT = 0.15
PRIOR_DRIFT_WEIGHT = 2


class Estimator:
    """Each `fit` resumes from the last."""

    def __init__(self, clock: Clock, blocks: Sequence[Array], rounding: Array) -> None:
        self._clock, self._blocks, self._rounding = clock, blocks, rounding
        self._fits = [_BlockFit(clock, len(block)) for block in blocks]

    def fit(self, subjects: Sequence[Course], weights: Array, iterations: int) -> Process:
        """The blocks are not yet tied."""
        order = np.random.default_rng(0).permutation(len(subjects))
        windows = [_window(subjects[index], index) for index in order]
        for block, fit in zip(self._blocks, self._fits, strict=True):
            tables = [table[:, block] for _, table in windows]
            room = np.cumsum([np.isfinite(table).sum() for table in tables]).searchsorted(MAX_CELLS) + 1
            times = [times for times, _ in windows[:room]]
            data = batches(self._clock, times, tables[:room], weights[order[:room]], self._rounding[block])
            fit.improve(list(data), iterations)
        return self._process()

    def _process(self) -> Process:
        clock, terms = self._clock, len(TERMS)
        endpoints, size = sum(map(len, self._blocks)), max(map(len, self._blocks))
        links = np.zeros((len(self._blocks), *(len(clock.knots), size) * 2))
        process = Process(
            clock,
            slots=np.full((len(self._blocks), size), -1),
            term_covs=np.zeros((len(self._blocks), terms, size, size)),
            term_curves=np.empty((len(self._blocks), len(clock.bends), terms)),
            scale_curves=np.empty((len(clock.bends), endpoints)),
            means=np.empty((len(clock.knots), endpoints)),
            mean_covs=np.empty((endpoints, len(clock.knots), len(clock.knots))),
            drift=np.empty(endpoints),
            rounding=self._rounding,
            ties=np.eye(endpoints),
            mean_links=links if size > 1 else None,
        )
        for index, (block, fit) in enumerate(zip(self._blocks, self._fits, strict=True)):
            at = fit.posterior.unpack(fit.position)
            process.slots[index, : len(block)] = block
            process.term_covs[index, :, : len(block), : len(block)] = at.term_covs
            process.term_curves[index], process.scale_curves[:, block] = np.split(at.curves, [terms], axis=1)
            process.means[:, block], process.mean_covs[block] = fit.means, fit.mean_covs
            links[index, :, : len(block), :, : len(block)] = fit.mean_links
            process.drift[block] = fit.drift
        return process


def _window(subject: Course, index: int) -> tuple[Array, Array]:
    """The baseline and a run of visits, which starts elsewhere for each subject of a long study."""
    start = index * 7 % max(len(subject.times) - MAX_VISITS + 1, 1)
    return subject.visits(slice(start, start + MAX_VISITS)).with_baseline()


class _BlockFit:
    def __init__(self, clock: Clock, size: int) -> None:
        self.posterior, self._gaps = BlockPosterior(clock, size), np.diff(clock.progress)[:, None]
        self.position = self.posterior.prior_mode()
        self.means, self.drift = np.zeros((len(clock.knots), size)), np.full(size, PRIOR_DRIFT)
        self.mean_covs: Array = np.zeros((size, len(clock.knots), len(clock.knots)))
        self.mean_links: Array = np.zeros((len(clock.knots), size) * 2)

    def improve(self, data: Sequence[Batch], iterations: int) -> None:
        self._fit_means(data)
        options = {"maxiter": iterations, "ftol": 1e-6, "maxcor": 30}
        limits = [(-30, 30)] * len(self.position)
        limits[: len(TERMS) * self.posterior.size] = [(-7, 3)] * (len(TERMS) * self.posterior.size)
        self.position = minimize(
            self._cost, self.position, (data,), "L-BFGS-B", jac=True, bounds=limits, options=options
        ).x
        self._fit_means(data)

    def _cost(self, position: Array, data: Sequence[Batch]) -> tuple[float, Array]:
        try:
            with np.errstate(over="raise", invalid="raise"):
                return self.posterior.cost(position, data, self.means)
        except (np.linalg.LinAlgError, FloatingPointError):  # a trial step too far; the search backs off
            return 1e12, np.zeros_like(position)

    def _fit_means(self, data: Sequence[Batch]) -> None:
        """Generalised least squares, so that dropping out does not bend them, under a random-walk prior."""
        knots, size = self.means.shape
        information, pull = _normal_equations(self.posterior.unpack(self.position), data, knots)
        changes, own = np.diff(np.eye(knots), axis=0), np.arange(size)
        for _ in range(4):
            variances = self._gaps * self.drift
            variances[0] += RESPONSE_VARIANCE
            precision = information.reshape(knots, size, knots, size).copy()
            precision[:, own, :, own] += (changes.T / variances.T[:, None]) @ changes + 1e-3 * np.eye(knots)
            cov = np.linalg.inv(precision.reshape(knots * size, -1))
            self.means = (cov @ pull).reshape(knots, size)
            self.mean_covs = cov.reshape(precision.shape)[:, own, :, own]
            self.mean_links = cov.reshape(precision.shape) * (1 - np.eye(size))[:, None]
            learnt = 1 - ((changes @ self.mean_covs) * changes).sum(axis=2).T / variances
            moved = (changes @ self.means) ** 2 / self._gaps
            self.drift = (moved[1:].sum(axis=0) + PRIOR_DRIFT_WEIGHT * PRIOR_DRIFT) / (
                learnt[1:].sum(axis=0) + PRIOR_DRIFT_WEIGHT
            )


def _normal_equations(at: Parameters, data: Sequence[Batch], knots: int) -> tuple[Array, Array]:
    size = at.log_sds.shape[1]
    information, pull = np.zeros((knots, size, knots, size)), np.zeros((knots, size))
    for batch in data:
        cov, _, scales = batch_covariance(at, batch)
        (subjects, visits, _), units = batch.seen.shape, (batch.seen / scales).reshape(len(cov), -1)
        precision = np.linalg.inv(cov) * units[:, :, None] * (units * batch.weights[:, None])[:, None]
        near = batch.near_knots.reshape(-1, knots)
        by_visit = precision.reshape(subjects, -1, visits, size).swapaxes(2, 3).reshape(subjects, -1, visits)
        half = (by_visit @ batch.near_knots).reshape(len(near), -1)
        information += (near.T @ half).reshape(knots, size, size, knots).swapaxes(2, 3)
        pull += near.T @ (precision @ batch.values.reshape(subjects, -1, 1)).reshape(len(near), size)
    return information.reshape(knots * size, -1), pull.ravel()
