"""Conditioning the latent classes on a timeline.

Given the baseline, a class shifts the process by its own curves and stretches each endpoint by its own scale.
So one precision matrix serves every class of every draw.
"""

import numpy as np

from app.stats.gaussian import LOG_2PI
from app.stats.model.design import Design
from app.stats.model.posterior import Posterior
from app.stats.prediction.conditional import ScaledConditional
from app.stats.process.timeline import Allowance, Timeline
from app.stats.types import Array


def follow(
    posterior: Posterior, design: Design, timeline: Timeline, allowance: Allowance, rows: Array
) -> ScaledConditional:
    """Predict some follow-up rows. With any, the weights lack a constant that the evidence would need."""
    process, given = timeline.process, timeline.given_baseline(allowance)
    cov, precision = timeline.invert(allowance)
    scales = posterior.noise_sds / np.sqrt(process.noise_cov.diagonal())[:, None]
    means = given[..., None] + posterior.means(design.basis(timeline.times))
    followed = allowance.kept.copy()
    followed[0] = False
    residuals = process.to_blocks(
        ((timeline.residuals + timeline.mean)[..., None] - means) * (followed[..., None] / scales)
    )
    pulls = precision @ residuals
    log_prior = posterior.log_odds(gate_inputs(design, timeline, given), None)
    log_joint = (
        log_prior - 0.5 * np.einsum("bnc,bnc->c", residuals, pulls) - followed.sum(axis=0) @ np.log(scales)
    )
    by_draw = (posterior.draws, posterior.classes)
    weighed = log_prior.reshape(by_draw), log_joint.reshape(by_draw)
    if not len(rows):
        weighed[1][:] -= 0.5 * (_log_volume(timeline, allowance) + followed.sum() * LOG_2PI)
        return ScaledConditional(*weighed, scales[:0], np.zeros((0, 0)), scales[:0])
    cells = timeline.cells(rows)
    across = cov[:, cells]
    predicted = means[rows] + scales * process.from_blocks(across @ pulls)
    shared = process.joined(across[..., cells] - across @ precision @ across.swapaxes(1, 2))
    return ScaledConditional(
        *weighed, predicted.reshape(len(shared), -1), shared, np.tile(scales, (len(rows), 1))
    )


def baseline_given_the_rest(timeline: Timeline, allowance: Allowance) -> tuple[Array, Array]:
    """Its mean and covariance. Classes are defined given the baseline, so they have no say."""
    process = timeline.process
    cov, precision = timeline.invert(allowance.without(0))
    gains = cov[:, : process.size] @ precision
    shift = process.from_blocks((gains @ process.to_blocks(timeline.residuals)[..., None])[..., 0])
    left = cov[:, : process.size, : process.size] - gains @ cov[:, :, : process.size]
    return timeline.mean[0] + shift[0], process.joined(left)


def gate_inputs(design: Design, timeline: Timeline, given: Array) -> Array:
    """`given` holds the baselines, with the missing ones filled in."""
    scores = (given[0] - timeline.mean[0]) / timeline.population_sd[0]
    return np.minimum(np.maximum(scores, -3), 3) @ design.gate_axes


def _log_volume(timeline: Timeline, allowance: Allowance) -> float:
    """The log determinant of the follow-ups' covariance given the baseline."""
    size = timeline.process.size
    precision, kept = timeline.invert(allowance)[1][:, size:, size:], timeline.kept_cells(allowance)[:, size:]
    return -float(np.linalg.slogdet(precision + np.eye(kept.shape[1]) * ~kept[:, None])[1].sum())
