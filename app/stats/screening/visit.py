"""The verdict on one visit, given the subject's other visits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.explanation import fitting_slips, name_culprits, weigh_slips
from app.stats.entry_errors.suspicion import accounts
from app.stats.entry_errors.wrong_values import error_probability
from app.stats.model.axis import Axis
from app.stats.model.fitted import Model
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import (
    Prediction,
    calibrated,
    encode_history,
    encode_new,
    gauge_for,
    intervals,
    predict,
)
from app.stats.regions.grids import grid_tail
from app.stats.regions.tails import Gauge
from app.stats.types import Algorithm, Array, Course, EndpointCheck, Hint, Screening

SLIP_TAIL = 0.15  # an ordinary visit gains too little from the slips to be worth weighing them
COPY_SHARE = 0.02  # of all entry errors
RARE_REPEAT = 0.002  # values that repeat by chance more often than this are not called copies
MIN_SUSPECT_SHARE = 0.25


def screen(
    model: Model, history: Course, time: float, values: Array, level: float, region: Algorithm | None = None
) -> Screening:
    z, seen = encode_new(model, values)
    prediction = predict(model, encode_history(model, history), np.array([time], dtype=float))
    mixture = prediction.mixture.marginal(seen)
    copied = _copied_visit(model, history, time, values, seen)
    screening = judge(model, mixture, seen, values, z[seen], level, prediction.first_visit, region, copied)
    if screening.tail_probability < 1 - level or prediction.accounts[0].faults:
        return replace(screening, hints=(*screening.hints, *_suspects(model, prediction, time, z)))
    return screening


def judge(
    model: Model,
    mixture: Mixture,
    seen: Array,
    values: Array,
    z: Array,
    level: float,
    first_visit: bool,
    region: Algorithm | None = None,
    copied: tuple[Hint, float] | None = None,
) -> Screening:
    """Check recorded values against a prediction of the modelled endpoints `seen`, encoded as `z`."""
    design, gauge = model.design, gauge_for(model, mixture, seen)
    columns = design.columns[seen].tolist()
    raw_tail, ratio = gauge.tail(z)
    tail = grid_tail(mixture, gauge.axes, values[columns], region, level) if region else None
    if tail is None:
        tail = calibrated(model, raw_tail, first_visit)

    ratios = np.zeros(0)
    if gauge.errors is None or tail < 1 - level:  # in double precision, which a gross error needs
        errors = design.wrong_values(seen)
        against = gauge if gauge.errors else Gauge(mixture, gauge.axes, errors)
        ratios = against.error_ratios(z[:, None], errors)[:, 0]
        ratio = float(ratios.sum())
    weighed = weigh_slips(gauge, values[columns], z) if min(raw_tail, tail) < SLIP_TAIL else []
    total_ratio = ratio + sum(entry[0] for entry in weighed) + (copied[1] if copied else 0)
    checks, below = _check_endpoints(mixture, gauge.axes, values[columns], level)
    hints = [copied[0]] if copied else []
    screening = Screening(tail, error_probability(total_ratio), dict(zip(columns, checks, strict=True)))
    if tail >= 1 - level:
        return replace(screening, hints=tuple(hints))

    culprits, disagree = name_culprits(mixture, ratios[:-1], below, level)
    for slip in fitting_slips(gauge, weighed, total_ratio):
        other = None if slip.other is None else columns[slip.other]
        hints.append(Hint(slip.kind, columns[slip.index], slip.values[slip.index], other))
    return replace(
        screening, culprits=tuple(columns[k] for k in culprits), disagree=disagree, hints=tuple(hints)
    )


def position(mixture: Mixture, axes: Sequence[Axis], values: Array) -> Array:
    """(endpoint, 2): the predictive mass under each value's cell, and that up to its top."""
    return mixture.cdf(
        np.array([axis.cell(value) for axis, value in zip(axes, values.tolist(), strict=True)])
    )


def _check_endpoints(
    mixture: Mixture, axes: Sequence[Axis], values: Array, level: float
) -> tuple[list[EndpointCheck], Array]:
    mass = position(mixture, axes, values)
    checks = [
        EndpointCheck(**vars(interval), tail_probability=max(0.0, min(1.0, 2 * up_to, 2 * (1 - under))))
        for interval, (under, up_to) in zip(intervals(mixture, axes, level), mass.tolist(), strict=True)
    ]
    return checks, mass.mean(axis=1)


def _copied_visit(
    model: Model, history: Course, time: float, values: Array, seen: Array
) -> tuple[Hint, float] | None:
    """A hint and its likelihood ratio, if the visit repeats the last one and chance hardly would."""
    columns, last = model.design.columns[seen], int(history.times.searchsorted(time)) - 1
    previous = history.values[last] if last >= 0 else history.baseline
    if (previous[columns] != values[columns]).any():
        return None
    chance = float(model.design.repeat_share[seen].prod())
    hint = Hint("copied_forward", time=float(history.times[last]) if last >= 0 else 0.0)
    return (hint, COPY_SHARE / chance) if chance < RARE_REPEAT else None


def _suspects(model: Model, prediction: Prediction, time: float, z: Array) -> list[Hint]:
    """What in the history looks wrong once the new visit has had its say."""
    design, subject = model.design, prediction.subject
    shares: dict[Hint, float] = {}
    for account in accounts(model.summary, design, subject.with_visit(time, z)):
        for fault in account.faults:
            if fault.visit is None:
                hint = Hint(
                    "suspect_baseline", int(design.columns[design.with_baseline[fault.index]]), time=0.0
                )
            elif fault.visit < len(subject.times) and subject.times[fault.visit] < time:
                endpoint = None if fault.index is None else int(design.columns[fault.index])
                hint = Hint("suspect_earlier_visit", endpoint, time=float(subject.times[fault.visit]))
            else:
                continue
            shares[hint] = shares.get(hint, 0.0) + account.probability
    return [hint for hint, share in shares.items() if share >= MIN_SUSPECT_SHARE]
