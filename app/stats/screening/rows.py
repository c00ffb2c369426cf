"""Judging one row of a timeline against a prediction of it, whether on entry or in hindsight."""

import math
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.diagnosis import EVIDENT, Diagnosis
from app.stats.entry_errors.disturbances import Break
from app.stats.entry_errors.explanation import name_culprits
from app.stats.entry_errors.relations import Relation
from app.stats.entry_errors.wrong_values import ERROR_RATE, error_probability
from app.stats.model.fitted import Model
from app.stats.prediction.following import baseline_given_the_rest
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import calibrated, encode_new, error_gauge
from app.stats.process.timeline import Allowance, Timeline
from app.stats.regions.grids import grid_tail
from app.stats.screening.checks import check_endpoints
from app.stats.screening.hints import slip_hint
from app.stats.types import Algorithm, Array, Hint, Screening

BULK_POINTS = 256
MAX_CULPRITS = 4
MIN_WHOLE_VALUES = 5  # with fewer, another subject's visit cannot be told from a bad day
MIN_WHOLE_ODDS = 20
MIN_RIVAL_SHARE = 0.1
BASELINE_SCALES = np.array([0.7, 1.0, 1.5])  # stand in for the classes' scales
BASELINE_WEIGHTS = np.array([0.3, 0.55, 0.15])


def judge_row(
    model: Model,
    predicted: Mixture,
    timeline: Timeline,
    row: int,
    values: Array,
    level: float,
    first_visit: bool = False,
    region: Algorithm | None = None,
    copied: tuple[Hint, float] | None = None,
    *,
    out_beyond: float | None = None,
    at_most: float = 1.0,
    prior_odds: float = 1.0,
    in_bulk: bool = False,
) -> Screening:
    """`out_beyond` is a stricter level for being out. `at_most` bounds the raw tail, from other evidence.
    `prior_odds` of an error are against the usual ones. `in_bulk` spares the refined tail, and the
    intervals of a visit that is in.
    """
    design, (z, seen) = model.design, encode_new(model, values)
    mixture, columns = predicted.marginal(seen), design.columns[seen]
    gauge, z, values = error_gauge(model, mixture, seen, timeline, row), z[seen], values[columns]
    if in_bulk:
        raw_tail, ratio = (float(each[0]) for each in gauge.measure(z[:, None], BULK_POINTS))
    else:
        raw_tail, ratio = gauge.tail(z)
    tail = grid_tail(mixture, [design.axes[k] for k in seen], values, region, level) if region else None
    if tail is None:
        tail = calibrated(model, min(raw_tail, at_most), first_visit, len(seen))
    # By Markov's inequality, ordinary visits reach a likelihood ratio no more often than its reciprocal.
    ratio = min(max(ratio, 1 / at_most - 1), 1 / max(tail, 1e-300)) * prior_odds
    if in_bulk and tail >= 1 - level:
        return Screening(tail, error_probability(ratio), {})
    checks, below = check_endpoints(mixture, design.axes_of(seen), values, level)
    screening = Screening(
        tail,
        error_probability(ratio + (copied[1] if copied else 0)),
        dict(zip(columns.tolist(), checks, strict=True)),
        hints=(copied[0],) if copied else (),
    )
    if tail >= 1 - (out_beyond or level):
        return screening

    hint: Hint | None
    singles, whole, _ = gauge.parts(z[:, None])
    culprits, disagree = _culprits(mixture, singles[:, 0], below, level)
    if len(seen) >= MIN_WHOLE_VALUES and whole[0] > math.log(
        MIN_WHOLE_ODDS * max(singles.sum(), 1 / ERROR_RATE)
    ):
        hint, disagree = Hint("wrong_subject"), False
    else:
        hint = slip_hint(model, gauge, seen, values, singles[:, 0])
    hints = (*screening.hints, hint) if hint else screening.hints
    return replace(screening, culprits=tuple(columns[culprits].tolist()), disagree=disagree, hints=hints)


def _culprits(mixture: Mixture, ratios: Array, below: Array, level: float) -> tuple[list[int], bool]:
    """Among many values some are always off alone, so the others must be so at a stricter level."""
    if len(ratios) <= MAX_CULPRITS:
        return name_culprits(mixture, ratios, below, level)
    likeliest = np.argsort(-ratios, kind="stable")[:MAX_CULPRITS]
    likeliest = np.sort(likeliest[ratios[likeliest] >= min(0.1 * ratios.max(), 1 / ERROR_RATE)])
    named, disagree = name_culprits(mixture.marginal(likeliest), ratios[likeliest], below[likeliest], level)
    return likeliest[named].tolist(), disagree


def baseline_mixture(diagnosis: Diagnosis, allowance: Allowance | None = None) -> Mixture:
    """The baseline given whatever else the diagnosis keeps."""
    timeline, shocks = diagnosis.timeline, diagnosis.shocks
    kept = allowance or diagnosis.allowance
    mean, cov = baseline_given_the_rest(timeline, kept)
    if not kept.kept[1:].any():
        return Mixture(np.ones(1), mean[:, None], cov[..., None])
    counted = shocks.compared[1:]
    noisiness = (8 + shocks.surprise[1:].sum()) / (8 + counted.sum())
    means = np.repeat(mean[:, None], len(BASELINE_SCALES), axis=1)
    return Mixture(BASELINE_WEIGHTS, means, cov[..., None] * noisiness * BASELINE_SCALES**2)


def contradicted(found: Break, timeline: Timeline, row: int, *, only_rivals: bool) -> int | None:
    """The other row that an evident break sets against this one: the one that may be wrong instead, or
    else the nearest that holds the endpoint.
    """
    if found.odds < EVIDENT:
        return None
    for each in (found.chosen, *found.rivals):
        if each.row != row and each.variances is None and each.odds >= MIN_RIVAL_SHARE * found.odds:
            return each.row
    endpoint = found.chosen.endpoint
    holding = timeline.seen.any(axis=1) if endpoint is None else timeline.seen[:, endpoint].copy()
    holding[row] = False
    if not holding.any() or (only_rivals and holding.sum() > 1):
        return None
    gaps = timeline.times[row] - timeline.times
    return int(np.where(holding, np.abs(gaps) + 1e9 * (gaps < 0), np.inf).argmin())


def with_totals_checked(model: Model, screening: Screening, values: Array, level: float) -> Screening:
    """A total that its parts rule out outranks whatever else is odd."""
    broken = [relation for relation in model.relations if relation.gap(values, model.scales)]
    if not broken:
        return screening
    relation = min(broken, key=lambda relation: relation.failures)
    if relation.failures >= 1 - level:
        return screening
    ratio = 1 / (relation.failures * ERROR_RATE)
    culprits = _in_relation(relation, screening)
    return replace(
        screening,
        tail_probability=min(relation.failures, screening.tail_probability),
        error_probability=max(screening.error_probability, error_probability(ratio)),
        culprits=culprits,
        disagree=False,
        hints=tuple(hint for hint in screening.hints if _mends(hint, relation, values, model)),
        reason="inconsistent_total",
        contradiction=None,
    )


def _mends(hint: Hint, relation: Relation, values: Array, model: Model) -> bool:
    if hint.suggested is None or hint.other_endpoint is not None:
        return False
    mended = np.where(np.arange(len(values)) == hint.endpoint, hint.suggested, values)
    return not relation.gap(mended, model.scales)


def _in_relation(relation: Relation, screening: Screening) -> tuple[int, ...]:
    """The total, and those of its parts that are odd by themselves."""
    tails = {k: screening.endpoints[k].tail_probability for k in relation.parts if k in screening.endpoints}
    odd = sorted(
        (k for k, tail in tails.items() if tail < 0.05 or len(relation.parts) == 1), key=tails.__getitem__
    )
    return (relation.total, *odd[: MAX_CULPRITS - 1])
