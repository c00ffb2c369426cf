"""Screening by a model that has no process: `paper`, and `extended` in format 1.

Stored verdicts must reproduce, so these rules never change.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.explanation import fitting_slips, name_culprits, weigh_slips
from app.stats.entry_errors.suspicion import Audit, accounts
from app.stats.entry_errors.wrong_values import error_probability
from app.stats.model.fitted import Model
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import (
    MAX_HISTORY,
    Prediction,
    calibrated,
    encode_history,
    encode_new,
    gauge_for,
    predict,
)
from app.stats.regions.grids import grid_tail
from app.stats.regions.tails import Gauge
from app.stats.screening.checks import check_endpoints, copied_visit
from app.stats.types import Algorithm, Array, Course, Finding, Hint, Screening, Unscreenable

SLIP_TAIL = 0.15  # an ordinary visit gains too little from the slips to be worth weighing them
MIN_SUSPECT_SHARE = 0.25
BLAME = 0.6  # the probability of being wrong at which a baseline is queried


def screen_by_accounts(
    model: Model, history: Course, time: float, values: Array, level: float, region: Algorithm | None = None
) -> Screening:
    z, seen = encode_new(model, values)
    prediction = predict(model, encode_history(model, history), np.array([time], dtype=float))
    mixture = prediction.mixture.marginal(seen)
    copied = copied_visit(model, history, time, values, seen)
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
    checks, below = check_endpoints(mixture, design.axes_of(seen), values[columns], level)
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


def sweep_by_accounts(model: Model, course: Course, level: float) -> list[Finding]:
    findings = []
    with suppress(Unscreenable):
        findings += _baseline_findings(model, course, level)
    for visit, time in enumerate(course.times.tolist()):
        nearest = np.argsort(np.abs(course.times - time), kind="stable")
        others = course.visits(np.sort(nearest[nearest != visit][:MAX_HISTORY]))
        with suppress(Unscreenable):
            screening = screen_by_accounts(model, others, time, course.values[visit], level)
            if screening.tail_probability < 1 - level:
                findings.append(Finding(visit, screening))
    return findings


def _baseline_findings(model: Model, course: Course, level: float) -> list[Finding]:
    """The baseline, if it and not the visits is what is wrong."""
    design = model.design
    readings = accounts(
        model.summary, design, subject := encode_history(model, course.visits(slice(MAX_HISTORY)))
    )
    blame = np.zeros(len(subject.baseline))
    for account in readings:
        for fault in account.faults:
            if fault.visit is None:
                blame[fault.index] += account.probability
    if not (blame >= BLAME).any():
        return []
    index = int(blame.argmax())
    cleaned = replace(readings[0].subject, baseline=subject.baseline)
    mixture = Audit(model.summary, design, cleaned).baseline_given_the_rest(index)
    seen = design.with_baseline[[index]]
    z = design.encode_values(course.baseline)[seen]
    screening = judge(model, mixture, seen, course.baseline, z, level, first_visit=False)
    hint = Hint("suspect_baseline", int(design.columns[seen[0]]), time=0.0)
    is_out = screening.tail_probability < 1 - level
    return [Finding(None, replace(screening, hints=(*screening.hints, hint)))] if is_out else []
