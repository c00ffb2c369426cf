"""The one prediction path: from a course to a predictive mixture that allows for errors in the history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.stats.entry_errors.suspicion import Account, accounts
from app.stats.model.axis import Axis
from app.stats.model.fitted import Model
from app.stats.prediction.conditioning import condition
from app.stats.prediction.mixture import Mixture
from app.stats.regions.tails import Gauge
from app.stats.types import Array, Course, Interval, Unscreenable

MAX_HISTORY = 50
HISTORY_DOUBT = 0.06  # thrice the error rate: a true but passing blip misleads just as an error does
MAX_REACH = 2.5  # times the latest time that was fitted


@dataclass(frozen=True)
class Prediction:
    mixture: Mixture  # over time x modelled endpoint
    subject: Course
    accounts: list[Account]

    @property
    def first_visit(self) -> bool:
        return bool(np.isnan(self.subject.values).all())


def encode_history(model: Model, history: Course) -> Course:
    subject = model.design.encode(history.visits(slice(-MAX_HISTORY, None)))
    if len(subject.baseline) and np.isnan(subject.baseline).all():
        raise Unscreenable("no_baseline")
    return subject


def predict(model: Model, subject: Course, times: Array, draw_weights: Array | None = None) -> Prediction:
    if times.max() > MAX_REACH * model.design.basis.latest:
        raise Unscreenable("beyond_model")
    readings = accounts(model.summary, model.design, subject, HISTORY_DOUBT)
    parts = []
    for account in readings:
        conditional = condition(model.posterior, model.design, account.subject, times)
        parts.append((account.probability, conditional.mixture(draw_weights).merge(model.members)))
    return Prediction(Mixture.blend(parts), subject, readings)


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


def gauge_for(model: Model, mixture: Mixture, seen: Array) -> Gauge:
    """The model's own region over the endpoints seen: the paper's is that of highest density."""
    errors = None if model.kind == "paper" else model.design.wrong_values(seen)
    return Gauge(mixture, [model.design.axes[k] for k in seen], errors)


def calibrated(model: Model, tail: float, first_visit: bool) -> float:
    return tail if model.calibration is None else model.calibration(tail, first_visit)
