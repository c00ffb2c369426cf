"""How a fitted model sees a subject: standardised values and the regressors of each visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.entry_errors.wrong_values import WrongValues
from app.stats.model.axes import Axes
from app.stats.model.axis import Axis
from app.stats.model.curves import TimeBasis
from app.stats.process.covariance import Process
from app.stats.types import Array, Course

CACHED_SUBSETS = 64


@dataclass(frozen=True)
class Design:
    axes: tuple[Axis, ...]  # one for each modelled endpoint
    columns: Array  # the study's index of each modelled endpoint
    with_baseline: Array  # which modelled endpoints have a baseline
    baseline_mean: Array
    baseline_sd: Array
    baseline_corr: Array
    basis: TimeBasis
    observed_times: Array  # (2, endpoint): the span over which each endpoint was seen
    pooled: Array  # (regressor, endpoint): least squares over all subjects
    value_cov: Array  # of the follow-up values over all subjects and times; their mean is 0
    repeat_share: Array  # how often each endpoint repeats its previous value exactly
    sites: tuple[str, ...] = ()
    # With a process, baselines stay on their endpoints' scales and predict through it, not as regressors.
    process: Process | None = None
    gate_axes: Array | None = None  # (endpoint, gate): the mixes of baselines that class weights depend on
    step_sizes: Array | None = None  # each endpoint's usual change between visits, in recorded units

    def encode(self, course: Course) -> Course:
        z = self.encode_values(np.vstack([course.baseline, course.values]))
        baseline = (z[0, self.with_baseline] - self.baseline_mean) / self.baseline_sd
        trusted = None if course.trusted is None else course.trusted[:, self.columns]
        return Course(baseline, course.times, z[1:], self._site_index.get(course.site), trusted)

    def encode_values(self, values: Array) -> Array:
        z = self.all_axes.encode(np.asarray(values, dtype=float)[..., self.columns])
        # Nothing this far out needs telling apart, and its square must stay finite in single precision.
        return np.minimum(np.maximum(z, -1e4), 1e4)

    def regressors(self, baseline: Array, times: Array) -> Array:
        """Three terms of time, the baselines, and the baselines times the first curve."""
        count = len(baseline)
        table = np.empty((len(times), 3 + 2 * count))
        table[:, :3] = self.basis(times)
        table[:, 3 : 3 + count] = baseline
        table[:, 3 + count :] = table[:, 1:2] * baseline
        return table

    def fill_baseline(self, baseline: Array) -> tuple[Array, Array]:
        """Missing baselines replaced by their mean given the others, and a factor of their covariance."""
        missing = np.isnan(baseline)
        if not missing.any():
            return baseline, np.zeros((len(baseline), 0))
        filled, precision = np.where(missing, 0.0, baseline), self.baseline_precision
        cov = np.linalg.inv(precision[np.ix_(missing, missing)])
        filled[missing] = -cov @ (precision[missing] @ filled)
        factor = np.zeros((len(baseline), len(cov)))
        factor[missing] = np.linalg.cholesky(cov)
        return filled, factor

    def extra_variance(self, times: Array) -> Array:
        """(time, endpoint): how much to widen a prediction outside the times that were fitted."""
        earliest, latest = self.observed_times
        late = np.maximum(times[:, None] - latest, 0) / latest
        early = np.maximum(earliest - times[:, None], 0) / earliest
        distance = late + early
        return distance + distance**2 * self._trend**2

    def log_jacobian(self, values: Array) -> float:
        """Turns a log density of standardised values into one of the recorded values."""
        total = 0.0
        for axis, column in zip(self.axes, values[:, self.columns].T, strict=True):
            total += float(np.log(axis.derivative(column[~np.isnan(column)])).sum())
        return total

    def axes_of(self, seen: Array) -> Axes:
        if (key := seen.tobytes()) not in self._axes_of:
            if len(self._axes_of) >= CACHED_SUBSETS:
                self._axes_of.clear()
            self._axes_of[key] = self.all_axes.only(seen)
        return self._axes_of.get(key) or self.axes_of(seen)

    def wrong_values(self, seen: Array) -> WrongValues:
        """The model of entry errors for these endpoints, given by index."""
        found = self._wrong_values.get(key := tuple(seen.tolist()))
        if found is None:
            found = self._wrong_values[key] = WrongValues(self.value_cov[seen][:, seen])
        return found

    @cached_property
    def all_axes(self) -> Axes:
        return Axes(self.axes)

    @cached_property
    def _axes_of(self) -> dict[bytes, Axes]:
        return {}

    @cached_property
    def _wrong_values(self) -> dict[tuple[int, ...], WrongValues]:
        return {}

    @cached_property
    def baseline_precision(self) -> Array:
        return np.linalg.inv(self.baseline_corr)

    @cached_property
    def _trend(self) -> Array:
        """Each endpoint's mean change over the fitted times."""
        ends = self.basis(np.array([self.basis.earliest, self.basis.latest]))
        return (ends[1] - ends[0]) @ self.pooled[:3]

    @cached_property
    def _site_index(self) -> dict[str | None, int]:
        return {site: index for index, site in enumerate(self.sites)}


def gate_regressors(baseline: Array) -> Array:
    """What the class weights depend on. Held at three SDs, since the weights are log-linear in it."""
    return np.concatenate([[1.0], np.minimum(np.maximum(baseline, -3), 3)])
