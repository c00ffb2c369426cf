"""The one prediction path: from a course to a predictive mixture that allows for errors in the history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.entry_errors.diagnosis import Diagnosis, diagnose
from app.stats.entry_errors.suspicion import Account, accounts
from app.stats.model.axis import Axis
from app.stats.model.fitted import Model
from app.stats.model.spread import CLASS_ENDPOINTS, signs, with_moods
from app.stats.prediction.conditioning import condition
from app.stats.prediction.following import follow
from app.stats.prediction.mixture import Mixture
from app.stats.process.timeline import Allowance, Timeline
from app.stats.regions.error_gauge import ErrorGauge
from app.stats.regions.tails import Gauge
from app.stats.types import Array, Course, Interval, Unscreenable

MAX_HISTORY = 50
HISTORY_DOUBT = 0.06  # thrice the error rate: a true but passing blip misleads just as an error does
MAX_REACH = 2.5  # times the latest time that was fitted; a process reaches any time
WHOLE_SHARE = 0.5  # of the endpoints: a visit with as many values is calibrated as a whole one
BASELINE_FREEDOM = 10.0


@dataclass(frozen=True)
class Prediction:
    mixture: Mixture  # over time x modelled endpoint
    subject: Course
    accounts: list[Account]  # of the history, where the design has no process
    diagnosis: Diagnosis | None = None  # of the history, where it has

    @property
    def first_visit(self) -> bool:
        return bool(np.isnan(self.subject.values).all())


def encode_history(model: Model, history: Course) -> Course:
    subject = model.design.encode(history.visits(slice(-MAX_HISTORY, None)))
    design = model.design
    if design.process is None:
        lacking = len(subject.baseline) and np.isnan(subject.baseline).all()
    else:  # an earlier visit will do in its place
        has_baselines = design.gate_axes is not None and design.gate_axes.size
        lacking = has_baselines and np.isnan(subject.baseline).all() and np.isnan(subject.values).all()
    if lacking:
        raise Unscreenable("no_baseline")
    return subject


def predict(model: Model, subject: Course, times: Array, draw_weights: Array | None = None) -> Prediction:
    if model.design.process:
        diagnosis = diagnose(timeline := Timeline(model.design.process, subject, times))
        # Among many endpoints some mild blip is always likely, and the spread allows for it instead.
        readings = diagnosis.readings(mild_too=len(model.design.axes) <= CLASS_ENDPOINTS)
        mixture = predict_rows(model, diagnosis, readings, timeline.ahead, draw_weights)
        return Prediction(mixture, subject, [], diagnosis)
    if times.max() > MAX_REACH * model.design.basis.latest:
        raise Unscreenable("beyond_model")
    histories = accounts(model.summary, model.design, subject, HISTORY_DOUBT)
    parts = []
    for account in histories:
        conditional = condition(model.posterior, model.design, account.subject, times)
        parts.append((account.probability, conditional.merged(model.members, draw_weights)))
    return Prediction(Mixture.blend(parts), subject, histories)


def predict_rows(
    model: Model,
    diagnosis: Diagnosis,
    readings: Sequence[tuple[float, Allowance]],
    rows: Array,
    draw_weights: Array | None = None,
) -> Mixture:
    """Some rows of a timeline, which the readings must not keep, given those that they do."""
    parts = []
    for place, (probability, allowance) in enumerate(readings):
        conditional = follow(model.posterior, model.design, diagnosis.timeline, allowance, rows)
        members = model.coarse_members if place else model.members
        parts.append((probability, conditional.merged(members, draw_weights)))
    mixture = with_moods(Mixture.blend(parts), len(model.design.axes))
    return model.spread.applied(mixture, signs(diagnosis, rows, mixture.mean)) if model.spread else mixture


def encode_new(model: Model, values: Array) -> tuple[Array, Array]:
    """One or more visits' values as standardised cells, and the indices of those that can be judged."""
    z = model.design.encode_values(values).ravel()
    seen = (~np.isnan(z)).nonzero()[0]
    if not len(seen):
        raise Unscreenable("no_values" if np.isnan(values).all() else "endpoint_not_modelled")
    return z, seen


def intervals(mixture: Mixture, axes: Sequence[Axis], level: float) -> list[Interval]:
    quantiles = mixture.quantiles(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
    return [Interval(*axis.reported(row)) for axis, row in zip(axes, quantiles, strict=True)]


def gauge_at(model: Model, prediction: Prediction, seen: Array) -> Gauge | ErrorGauge:
    """The model's own region over the endpoints seen, for a prediction of one visit."""
    mixture = prediction.mixture.marginal(seen)
    if prediction.diagnosis is None:
        return gauge_for(model, mixture, seen)
    return error_gauge(model, mixture, seen, prediction.diagnosis.timeline, -1)


def error_gauge(model: Model, mixture: Mixture, seen: Array, timeline: Timeline, row: int) -> ErrorGauge:
    spread = model.spread if row else None
    freedoms, rates = spread.of(seen) if spread else (np.full((2, len(seen)), BASELINE_FREEDOM), None)
    usual = what_is_usual(model, timeline, row, seen)
    return ErrorGauge(mixture, model.design.axes_of(seen), freedoms, *usual, rates, len(timeline.times) > 1)


def what_is_usual(model: Model, timeline: Timeline, row: int, seen: Array) -> tuple[Array, Array, Array]:
    """Over all subjects: the mean and covariance at that row's time, and the usual step between visits."""
    assert model.design.step_sizes is not None, "a design with a process has them"
    cov = timeline.population_cov(row % len(timeline.times))
    return timeline.mean[row, seen], cov[seen][:, seen], model.design.step_sizes[seen]


def gauge_for(model: Model, mixture: Mixture, seen: Array) -> Gauge:
    """The region that needs no process: the paper's is that of highest density."""
    errors = None if model.kind == "paper" else model.design.wrong_values(seen)
    return Gauge(mixture, [model.design.axes[k] for k in seen], errors)


def calibrated(model: Model, tail: float, first_visit: bool, values: int | None = None) -> float:
    """A visit with only some of a wide study's `values` lies between the maps of a pair and of a whole."""
    if model.calibration is None:
        return tail
    whole = model.calibration(tail, first_visit)
    if model.pair_calibration is None or values is None:
        return whole
    share = min(max(math.log(values / 2) / math.log(WHOLE_SHARE * len(model.design.axes) / 2), 0.0), 1.0)
    return whole**share * model.pair_calibration(tail, first_visit) ** (1 - share)
