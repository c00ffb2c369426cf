"""Judging a fit on subjects that it did not see, by leave-one-subject-out importance weights."""

import math
from collections.abc import Sequence

import numpy as np

from app.stats.gaussian import log_sum_exp, softmax
from app.stats.model.fitted import Model
from app.stats.screening.sweep import one_step_ahead
from app.stats.types import Array, Course


def leave_out_weights(log_evidence: Array) -> Array:
    """Draw weights that undo one subject's influence, truncated (Ionides, 2008) to keep them steady."""
    weights = softmax(-log_evidence)
    weights = np.minimum(weights, 1 / math.sqrt(weights.shape[-1]))
    return weights / weights.sum(axis=-1, keepdims=True)


def held_out_tails(
    model: Model, courses: Sequence[Course], log_evidence: Array, visits: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Raw one-step-ahead tails of about that many visits, and which of them are first visits."""
    order = rng.permutation(len(courses))
    room = np.cumsum([len(courses[index].times) for index in order]).searchsorted(visits) + 1
    tails, first = [], []
    for index in order[:room]:
        own = one_step_ahead(model, courses[index], leave_out_weights(log_evidence[index])).tails
        tails.append(own[~np.isnan(own)])
        first.append(np.arange(len(tails[-1])) == 0)
    return np.concatenate(tails), np.concatenate(first)


def information_criteria(log_evidence: Array) -> tuple[float, float]:
    """LPML, and the DIC for mixtures (DIC3 of Celeux et al., 2006), from subject-by-draw log densities."""
    log_draws = math.log(log_evidence.shape[1])
    lpml = (log_draws - log_sum_exp(-log_evidence)).sum()
    fitted = (log_sum_exp(log_evidence) - log_draws).sum()
    return float(lpml), float(2 * fitted - 4 * log_evidence.mean(axis=1).sum())
