"""The verdict on one visit as it is entered, given the subject's earlier visits."""

from dataclasses import replace

import numpy as np

from app.stats.entry_errors.diagnosis import Diagnosis, diagnose
from app.stats.entry_errors.disturbances import Break
from app.stats.model.fitted import Model
from app.stats.prediction.predictive import calibrated, encode_history, encode_new, predict
from app.stats.process.timeline import NO_TIMES, Timeline
from app.stats.screening.by_accounts import screen_by_accounts
from app.stats.screening.checks import copied_visit
from app.stats.screening.rows import baseline_mixture, contradicted, judge_row, with_totals_checked
from app.stats.types import Algorithm, Array, Contradiction, Course, Hint, Screening, Unscreenable

LOOK_BACK_BELOW = 0.1  # the tail probability under which a visit may show an earlier one to be wrong
BASELINE_TAIL = 0.003  # unless the study's own baselines need a lower limit
FEW_BASELINES = 1.25  # as the model's baseline width: about five to an endpoint
COARSE_STEPS = 15
MIN_SUSPECT_SHARE = 0.25
MIN_ERROR_ODDS = 0.25  # of a break, for it to be put down to an error at all


def screen(
    model: Model, history: Course, time: float, values: Array, level: float, region: Algorithm | None = None
) -> Screening:
    if model.design.process is None:
        return screen_by_accounts(model, history, time, values, level, region)
    z, seen = encode_new(model, values)
    prediction = predict(model, encode_history(model, history), np.array([time], dtype=float))
    assert prediction.diagnosis, "a prediction by a process has one"
    timeline, copied = prediction.diagnosis.timeline, copied_visit(model, history, time, values, seen)
    screening = judge_row(
        model, prediction.mixture, timeline, -1, values, level, prediction.first_visit, region, copied
    )
    if screening.tail_probability < max(LOOK_BACK_BELOW, 1 - level) or prediction.diagnosis.breaks:
        whole = Timeline(model.design.process, prediction.subject.with_visit(time, z))
        skipped = len(history.times) - len(prediction.subject.times)
        screening = _looking_back(model, screening, prediction.diagnosis, whole, skipped, level)
    return with_totals_checked(model, screening, values, level)


def screen_baseline(model: Model, values: Array, level: float) -> Screening | None:
    """Against other subjects' baselines and its own other values. None unless it is clearly implausible."""
    design = model.design
    if design.process is None:
        return None
    judged = values
    if model.baseline_width > FEW_BASELINES:
        # A symptom or a top score that none of so few had may well be the next one's.
        is_coarse = [scale.high - scale.low <= COARSE_STEPS * scale.step for scale in model.scales]
        judged = np.where(is_coarse | (values == [scale.high for scale in model.scales]), np.nan, values)
    try:
        z, seen = encode_new(model, judged)
    except Unscreenable:
        return None
    subject = Course(z, NO_TIMES, np.zeros((0, len(z))))
    diagnosis = diagnose(Timeline(design.process, subject, width=model.baseline_width))
    cut = calibrated(model, model.baseline_cut, False, len(seen))
    strict = max(level, 1 - min(cut, BASELINE_TAIL))
    screening = judge_row(
        model, baseline_mixture(diagnosis), diagnosis.timeline, 0, judged, level, out_beyond=strict
    )
    if screening.culprits:
        screening = replace(screening, reason="implausible_baseline")
    screening = with_totals_checked(model, screening, values, level)
    return screening if screening.reason else None


def _looking_back(
    model: Model, screening: Screening, before: Diagnosis, whole: Timeline, skipped: int, level: float
) -> Screening:
    """What the history looks like once the new visit, the timeline's last row, has had its say."""
    new = len(whole.times) - 1
    hints: dict[float | None, Hint] = {}  # one for each visit at most
    for found in diagnose(whole, least_odds=1).breaks:
        if blamed := _earlier_suspect(model, found, whole):
            hints.setdefault(blamed.time, blamed)
        if screening.contradiction or screening.tail_probability >= 1 - level:
            continue
        endpoint = found.chosen.endpoint
        if endpoint is not None and model.design.columns[endpoint] not in screening.culprits:
            continue
        if any(
            known.chosen.row == found.chosen.row and known.chosen.endpoint in (None, endpoint)
            for known in before.breaks
        ):
            continue  # the history had shown that one up already
        if (other := contradicted(found, whole, new, only_rivals=True)) is not None:
            contradiction = Contradiction(other - 1 + skipped if other else None, found.chosen.row != new)
            screening = replace(screening, reason="contradicts_history", contradiction=contradiction)
    if screening.contradiction and screening.contradiction.likelier_wrong:
        screening = replace(screening, hints=())  # they would mend the value that is probably right
    return replace(screening, hints=(*screening.hints, *list(hints.values())[:3]))


def _earlier_suspect(model: Model, found: Break, whole: Timeline) -> Hint | None:
    for each in (found.chosen, *found.rivals):
        is_earlier = whole.times[each.row] < whole.times[-1]
        is_likely = found.error_odds > MIN_ERROR_ODDS and each.odds >= MIN_SUSPECT_SHARE * (1 + found.odds)
        if is_earlier and is_likely and each.variances is None:
            endpoint = None if each.endpoint is None else int(model.design.columns[each.endpoint])
            time = float(whole.times[each.row])
            return Hint("suspect_earlier_visit" if each.row else "suspect_baseline", endpoint, time=time)
    return None
