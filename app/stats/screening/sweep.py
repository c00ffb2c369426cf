"""Going back over a subject's stored visits: each given the others, or each given those before it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from app.stats.entry_errors.suspicion import Audit, accounts
from app.stats.model.fitted import Model
from app.stats.prediction.predictive import MAX_HISTORY, calibrated, encode_history, gauge_for, predict
from app.stats.screening.visit import judge, position, screen
from app.stats.types import Array, Course, Finding, Hint, Innovations, Unscreenable

BLAME = 0.6  # the probability of being wrong at which a baseline is queried


def sweep(model: Model, course: Course, level: float) -> list[Finding]:
    findings = []
    with suppress(Unscreenable):
        findings += _baseline_findings(model, course, level)
    for visit, time in enumerate(course.times.tolist()):
        nearest = np.argsort(np.abs(course.times - time), kind="stable")
        others = course.visits(np.sort(nearest[nearest != visit][:MAX_HISTORY]))
        with suppress(Unscreenable):
            screening = screen(model, others, time, course.values[visit], level)
            if screening.tail_probability < 1 - level:
                findings.append(Finding(visit, screening))
    return findings


def innovations(model: Model, course: Course) -> Innovations:
    found = one_step_ahead(model, replace(course, site=None))
    first = np.cumsum(~np.isnan(found.tails)) == 1
    tails = [calibrated(model, tail, is_first) for tail, is_first in zip(found.tails, first, strict=True)]
    return replace(found, tails=np.array(tails))


def one_step_ahead(model: Model, course: Course, draw_weights: Array | None = None) -> Innovations:
    """Each visit given those before it, with raw tail probabilities."""
    residuals, scores = np.full((2, *course.values.shape), np.nan)
    tails, encoded = np.full(len(course.times), np.nan), model.design.encode_values(course.values)
    for visit, z in enumerate(encoded):
        seen = (~np.isnan(z)).nonzero()[0]
        if not len(seen):
            continue
        with suppress(Unscreenable):
            subject = encode_history(model, course.visits(slice(visit)))
            mixture = predict(model, subject, course.times[[visit]], draw_weights).mixture.marginal(seen)
            gauge, columns = gauge_for(model, mixture, seen), model.design.columns[seen]
            tails[visit] = gauge.measure(z[seen, None])[0][0]  # only counted, so the noise averages out
            residuals[visit, columns] = z[seen] - mixture.mean
            below = position(mixture, gauge.axes, course.values[visit, columns]).mean(axis=1)
            scores[visit, columns] = special.ndtri(below.clip(1e-9, 1 - 1e-9))
    return Innovations(residuals, scores, tails)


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
