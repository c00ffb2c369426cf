"""The posterior predictive distribution given a subject's history, for all draws and classes at once."""

from collections.abc import Iterator

import numpy as np

from app.stats.entry_errors.diagnosis import diagnose
from app.stats.gaussian import LOG_2PI, eliminate
from app.stats.model.design import Design
from app.stats.model.posterior import Posterior
from app.stats.prediction.conditional import Conditional, ScaledConditional
from app.stats.prediction.following import follow
from app.stats.process.timeline import NO_TIMES, Timeline
from app.stats.types import Array, Course


def condition(
    posterior: Posterior, design: Design, subject: Course, times: Array = NO_TIMES
) -> Conditional | ScaledConditional:
    """Predict every endpoint at `times`."""
    if design.process is None:
        return _integrate_effects(posterior, design, subject, times)
    timeline = Timeline(design.process, subject, times)
    return follow(posterior, design, timeline, diagnose(timeline).allowance, timeline.ahead)


def _integrate_effects(posterior: Posterior, design: Design, subject: Course, times: Array) -> Conditional:
    """The cost is linear in the length of the history.

    With A the effects' precision given the history, h the history's pull on them and Z their loadings
    at the new times, eliminating A from [A, Z', h] leaves Z A⁻¹ Z', Z A⁻¹ h and h' A⁻¹ h together.
    """
    baseline, baseline_factor = design.fill_baseline(subject.baseline)
    regressors = design.regressors(baseline, np.concatenate([subject.times, times]))
    means, past, terms = posterior.means(regressors), len(subject.times), posterior.effect_terms
    endpoints, components = means.shape[1:]
    effects, cells = terms * endpoints, len(times) * endpoints

    bordered = np.zeros((effects + cells + 1, effects + cells + 1, components))
    bordered[:effects, :effects], penalty = posterior.effect_precision(baseline_factor)
    for seen, rows in missing_patterns(subject.values):
        precision, log_det = posterior.noise_precision(seen)
        residuals = np.where(seen, subject.values[rows], 0)[:, :, None] - means[rows]
        weighted, loadings = np.einsum("kln,jln->jkn", precision, residuals), regressors[rows, :terms]
        distance = np.einsum("jkn,jkn->n", weighted, residuals)
        penalty = penalty + distance + len(rows) * (log_det + seen.sum() * LOG_2PI)
        bordered[:effects, -1] += (loadings.T @ weighted.reshape(len(rows), -1)).reshape(effects, -1)
        gram = (loadings.T @ loadings)[:, None, :, None, None]
        bordered[:effects, :effects] += (gram * precision[:, None]).reshape(effects, effects, -1)
    bordered[:effects, effects:-1] = effect_loadings(regressors[past:, :terms], endpoints).T[:, :, None]
    rest, log_det = eliminate(bordered, effects)

    covs = -rest[:-1, :-1]
    for start in range(0, cells, endpoints):
        covs[start : start + endpoints, start : start + endpoints] += posterior.noise_cov
    covs.reshape(cells * cells, components)[:: cells + 1] += design.extra_variance(times).reshape(cells, 1)
    log_prior = posterior.log_odds(baseline, subject.site)
    log_joint = log_prior - 0.5 * (penalty + log_det + rest[-1, -1])
    by_draw = (posterior.draws, posterior.classes)
    predicted = means[past:].reshape(cells, components) - rest[:-1, -1]
    return Conditional(log_prior.reshape(by_draw), log_joint.reshape(by_draw), predicted, covs)


def missing_patterns(values: Array) -> Iterator[tuple[Array, Array]]:
    """Each set of endpoints that was seen together, with the visits at which it was."""
    seen = ~np.isnan(values)
    codes = seen @ (1 << np.arange(seen.shape[1]))
    for code in sorted(set(codes.tolist()) - {0}):
        rows = (codes == code).nonzero()[0]
        yield seen[rows[0]], rows


def effect_loadings(curves: Array, endpoints: int) -> Array:
    """(visit x endpoint, effect): how each cell depends on the subject's levels and slopes."""
    blocks = curves[:, None, :, None] * np.eye(endpoints)[:, None]
    return blocks.reshape(len(curves) * endpoints, curves.shape[1] * endpoints)
