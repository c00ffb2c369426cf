"""Groups of like components, so that a request handles a dozen or so rather than several hundred."""

import numpy as np

from app.stats.gaussian import log_sum_exp
from app.stats.model.posterior import Posterior
from app.stats.types import Array

GROUPS = 16
GROUP_CELLS = 40  # groups times endpoints
SCALE_EMPHASIS = 3.0  # merging unlike variances thins the tails, which merging unlike means does not


def group_components(posterior: Posterior, count: int = GROUPS) -> Array:
    """A group for each component, by weighted k-means. It does not depend on class labels."""
    if posterior.components <= count:
        return np.arange(posterior.components)
    noise, effects = np.einsum("kkn->kn", posterior.noise_cov), np.einsum("een->en", posterior.effect_cov)
    unit = np.sqrt(
        np.median(noise + effects[: len(noise)] if len(effects) else 2 * noise, axis=1, keepdims=True)
    )
    gates = _normalised_gates(posterior)
    points = np.vstack(
        [*(posterior.coefficients[:3] / unit), SCALE_EMPHASIS * np.log(noise) / 2, gates[1:] / 2]
    ).T
    weights = np.exp(gates[0] / 2)  # tempered: rare classes are what an odd subject falls into
    rng = np.random.default_rng(0)
    centres = points[[int(np.argmax(weights))]]
    while len(centres) < count:
        pull = weights * _distances(points, centres).min(axis=1).clip(1e-12)
        centres = np.vstack([centres, points[rng.choice(len(points), p=pull / pull.sum())]])
    for _ in range(20):
        groups = np.unique(_distances(points, centres).argmin(axis=1), return_inverse=True)[1]
        members = np.eye(groups.max() + 1)[groups] * weights[:, None]
        centres = members.T @ points / members.sum(axis=0)[:, None]
    return groups


def groups_by_noise(posterior: Posterior) -> Array:
    """Fewer groups as the endpoints grow, numbered from the steadiest to the noisiest."""
    groups = group_components(posterior, min(max(GROUP_CELLS // len(posterior.noise_cov), 2), 12))
    noise = np.bincount(groups, np.log(posterior.noise_sds).mean(axis=0)) / np.bincount(groups)
    return np.argsort(np.argsort(noise))[groups]


def summarise(posterior: Posterior, groups: Array) -> Posterior:
    """One draw whose classes are the groups' averages: enough to tell which history values look wrong."""
    gates = _normalised_gates(posterior)
    members = np.eye(groups.max() + 1)[groups] * np.exp(gates[0])[:, None]
    totals = members.sum(axis=0)
    averaged = {name: array @ (members / totals) for name, array in posterior.arrays.items()}
    averaged["gates"] = np.vstack([np.log(totals), gates[1:] @ (members / totals)])
    return Posterior(len(totals), **averaged)


def _normalised_gates(posterior: Posterior) -> Array:
    """Gates that are comparable between draws: log weights at the mean baseline, and their slopes."""
    gates = posterior.gates.reshape(len(posterior.gates), posterior.draws, posterior.classes)
    log_weights = np.maximum(gates[0] - log_sum_exp(gates[0])[:, None], -60)
    slopes = gates[1:] - (gates[1:] * np.exp(log_weights)).sum(axis=-1, keepdims=True)
    return np.concatenate([log_weights[None], slopes]).reshape(posterior.gates.shape)


def _distances(points: Array, centres: Array) -> Array:
    return (points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)
