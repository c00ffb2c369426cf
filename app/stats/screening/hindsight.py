"""Each of a subject's stored visits, the baseline included, given all the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.diagnosis import EVIDENT, Diagnosis, diagnose
from app.stats.entry_errors.disturbances import Break, Disturbance
from app.stats.entry_errors.wrong_values import ERROR_RATE
from app.stats.model.fitted import Model
from app.stats.prediction.predictive import MAX_HISTORY, predict_rows
from app.stats.process.timeline import Timeline
from app.stats.screening.checks import copied_visit
from app.stats.screening.rows import baseline_mixture, contradicted, judge_row, with_totals_checked
from app.stats.screening.visit import screen_baseline
from app.stats.types import Array, Contradiction, Course, Finding, Hint, Screening

MIN_RATIO = 0.8  # a visit with a lower likelihood ratio as an error is not worth predicting in full
LASTING_ERRORS = 0.1  # of errors go on being made, as with a change of unit
OVERLAP = 5  # visits on each side of a stretch of a long course


def hindsight(model: Model, course: Course, level: float) -> list[Finding]:
    findings, visits, stride = [], len(course.times), MAX_HISTORY - 2 * OVERLAP
    for start in range(0, visits, stride) if visits > MAX_HISTORY else [0]:
        first, stop = max(start - OVERLAP, 0), start + stride if visits > MAX_HISTORY else visits
        for row, screening in _out_rows(model, course.visits(slice(first, stop + OVERLAP)), level):
            visit = row - 1 + first if row else None
            if (start == 0) if visit is None else (start <= visit < stop):
                other = screening.contradiction
                if other and other.visit is not None:
                    screening = replace(screening, contradiction=replace(other, visit=other.visit + first))
                findings.append(Finding(visit, screening))
    return sorted(findings, key=lambda finding: -1 if finding.visit is None else finding.visit)


def _out_rows(model: Model, course: Course, level: float) -> Iterator[tuple[int, Screening]]:
    assert model.design.process, "hindsight is for a design with a process"
    timeline, recorded = (
        Timeline(model.design.process, model.design.encode(course)),
        course.with_baseline()[1],
    )
    diagnosis = diagnose(timeline, least_odds=1)
    odds = diagnosis.shocks.error_odds.sum(axis=1)
    if len(model.design.columns) > 1:
        odds += diagnosis.shocks.whole_visits().error_odds
    worth = odds > MIN_RATIO * ERROR_RATE * min(1, 0.05 / (1 - level)) ** 2
    reversals = dict(_reversals(diagnosis))
    worth[[*reversals, *(each.chosen.row for each in diagnosis.breaks)]] = True
    found: dict[int, Screening] = {}
    for row, values in enumerate(recorded):
        screening = None
        if worth[row] or _breaks_a_total(model, values):
            screening = _judged(model, course, reversals.get(row, diagnosis), row, values, level)
        if row == 0 and not (screening and screening.culprits) and _odd_baseline(diagnosis):
            screening = screen_baseline(model, values, level)
        if screening and screening.culprits:
            found[row] = screening

    # Two values that only make each other look odd are one problem, and get one alert.
    blamed: list[Disturbance] = []
    for row in sorted(found, key=lambda row: -found[row].error_probability):
        suspect = np.flatnonzero(model.design.columns == found[row].culprits[0]).tolist()
        is_settled = found[row].reason or any(each.chosen.row == row for each in diagnosis.breaks)
        if not is_settled and any(each.endpoint in suspect for each in blamed):
            again = _judged(model, course, diagnosis, row, recorded[row], level, blamed)
            if not (again and again.culprits):
                continue
            found[row] = again
        if not is_settled:
            blamed += [Disturbance(row, endpoint, False, 0.0, None) for endpoint in suspect]
        yield row, found[row]


def _reversals(diagnosis: Diagnosis) -> Iterator[tuple[int, Diagnosis]]:
    """Where no two of three or more values agree, the one left standing is as doubtful as the rest.

    Gives its row, and the reading in which it is wrong instead of the value that it contradicts most.
    """
    seen, kept = diagnosis.timeline.seen, diagnosis.allowance.kept
    for endpoint in np.flatnonzero((kept.sum(axis=0) == 1) & (seen.sum(axis=0) > 2)).tolist():
        own = [each for each in diagnosis.breaks if each.chosen.endpoint == endpoint and each.odds > EVIDENT]
        if own and own[0].chosen.variances is None:
            survivor = replace(own[0].chosen, row=int(kept[:, endpoint].argmax()))
            instead = replace(own[0], chosen=survivor, rivals=(own[0].chosen,))
            breaks = tuple(instead if each is own[0] else each for each in diagnosis.breaks)
            yield survivor.row, replace(diagnosis, breaks=breaks)


def _breaks_a_total(model: Model, values: Array) -> bool:
    return any(relation.gap(values, model.scales) for relation in model.relations)


def _odd_baseline(diagnosis: Diagnosis) -> bool:
    """Whether a baseline value that no follow-up speaks to might be out by the population alone."""
    timeline = diagnosis.timeline
    return bool((timeline.seen[0] & ~timeline.seen[1:].any(axis=0) & ~timeline.trusted[0]).any())


def _judged(
    model: Model,
    course: Course,
    diagnosis: Diagnosis,
    row: int,
    values: Array,
    level: float,
    blamed: Sequence[Disturbance] = (),
) -> Screening | None:
    timeline = diagnosis.timeline
    own = [each for each in diagnosis.breaks if each.chosen.row == row]
    others = [each.chosen for each in diagnosis.breaks if each.chosen.row != row]
    allowance = diagnosis.allowing([*others, *blamed])
    # The later visits would bear out a step, though a change of unit or of subject looks just the same.
    is_step = any(each.chosen.lasting for each in own)
    allowance = allowance.without(timeline.times >= timeline.times[row] if is_step else row)
    judged = timeline.seen[row] & ~timeline.trusted[row]
    if row == 0:
        judged &= allowance.kept.any(axis=0)
    if not judged.any():
        return None
    kept = np.full(len(values), np.nan)
    kept[model.design.columns[judged]] = values[model.design.columns[judged]]
    rows, copied = np.array([row]), None
    if row:
        mixture = predict_rows(model, diagnosis, [(1.0, allowance)], rows)
        copied = copied_visit(model, course, timeline.times[row], kept, judged.nonzero()[0])
    else:
        mixture = baseline_mixture(diagnosis, allowance)
    bound = min([1.0, *(ERROR_RATE / (each.error_odds + 1e-300) for each in own)])
    screening = judge_row(
        model,
        mixture,
        timeline,
        row,
        kept,
        level,
        copied=copied,
        at_most=bound,
        prior_odds=LASTING_ERRORS if is_step else 1.0,
        in_bulk=not _breaks_a_total(model, values),
    )
    if screening.culprits:
        screening = _explained(model, screening, timeline, row, own)
    return with_totals_checked(model, screening, values, level)


def _explained(
    model: Model, screening: Screening, timeline: Timeline, row: int, own: list[Break]
) -> Screening:
    if row == 0:
        hint = Hint("suspect_baseline", screening.culprits[0], time=0.0)
        screening = replace(screening, hints=(*screening.hints, hint))
    for found in own:
        endpoint = found.chosen.endpoint
        if endpoint is None or model.design.columns[endpoint] in screening.culprits:
            other = contradicted(found, timeline, row, only_rivals=False)
            if other is not None:
                contradiction = Contradiction(other - 1 if other else None, likelier_wrong=False)
                return replace(screening, reason="contradicts_history", contradiction=contradiction)
    return screening
