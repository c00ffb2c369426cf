"""The Python side of extended.stan."""

from typing import Any

import numpy as np

from app.stats.model.design import gate_regressors
from app.stats.model.posterior import Posterior
from app.stats.types import Array
from worker.fitting.samplers import Plan, Values
from worker.programs.base import Program, pair_products

MAX_PATTERNS = 12


class Extended(Program):
    kind = "extended"
    default_classes = 5
    chains = 4
    cold = Plan(warmup=50, draws=45, max_depth=5)
    warm = Plan(warmup=10, draws=30, max_depth=5)

    def data(self) -> dict[str, Any]:
        training = self.training
        patterns, membership = assign_patterns(~np.isnan(training.residuals))
        seen = membership @ patterns
        terms = np.hstack([np.nan_to_num(training.residuals) * seen, training.regressors])
        slope = training.regressors[:, 1:2]
        products, pairs = pair_products(terms)
        has_other = training.total(membership[:, 1:]).any(axis=1)
        order, others = np.argsort(~has_other, kind="stable"), int(has_other.sum())

        def by_pattern(rows: Array) -> tuple[Array, Array]:
            usual = training.total(rows * membership[:, :1])[order]
            rest = [training.total(rows * member[:, None])[order[:others]] for member in membership.T[1:]]
            return usual, np.hstack([np.zeros((others, 0)), *rest])

        usual_sums, other_sums = zip(by_pattern(terms), by_pattern(terms * slope), strict=True)
        usual_products, other_products = by_pattern(products)
        gates = np.array([gate_regressors(baseline) for baseline in training.baselines])
        return pairs | {
            "N": len(order),
            "K": self.endpoints,
            "C": self.classes,
            "X": training.regressors.shape[1],
            "G": gates.shape[1],
            "P": len(patterns),
            "N_other": others,
            "seen": patterns,
            "usual_sums": np.array(usual_sums),
            "other_sums": np.array(other_sums),
            "usual_products": usual_products,
            "other_products": other_products,
            "moments": np.array([training.total(membership * slope**power)[order] for power in range(3)]),
            "counts": training.total(seen)[order],
            "gate_regressors": gates[order],
            "rounding_sd": training.rounding_sd,
            "weight": training.weights[order],
        }

    def initial_values(self, rng: np.random.Generator) -> Values:
        endpoints, classes, design = self.endpoints, self.classes, self.training.design
        return {
            "common": np.zeros_like(design.pooled),
            "curve": rng.normal(0, 0.2, (endpoints, 3, classes)),
            "log_scale": rng.normal(0, 0.2, (endpoints, classes)),
            "gate": rng.normal(0, 0.2, (1 + len(design.with_baseline), classes)),
            "log_noise_sd": np.full(endpoints, -0.4),
            "log_effect_sd": np.repeat([-0.5, -1.2], endpoints),
            "noise_corr": np.eye(endpoints),
            "effect_corr": np.eye(2 * endpoints),
        }

    def posterior(self, draws: Values) -> Posterior:
        common = draws["common"] + self.training.design.pooled
        coefficients = np.repeat(common[..., None], self.classes, axis=-1)
        coefficients[:, :3] += draws["curve"].swapaxes(1, 2)

        def scaled(cov: Array, scale: Array) -> Array:
            return self._components(cov[..., None] * scale[:, :, None] * scale[:, None])

        gates, scale = self._components(draws["gate"]), draws["class_scale"]
        return Posterior(
            classes=self.classes,
            gates=gates,
            site_log_share=np.zeros((0, gates.shape[1])),
            coefficients=self._components(coefficients),
            noise_cov=scaled(draws["noise_cov"], scale),
            effect_cov=scaled(draws["effect_cov"], np.tile(scale, (1, 2, 1))),
        )


def assign_patterns(seen: Array) -> tuple[Array, Array]:
    """The missing-value patterns to fit, commonest first, and a visit-by-pattern indicator table.

    Each pattern adds to the cost of a gradient. Past the limit, a visit gives the values of the fullest
    kept pattern that it contains, which loses a little information and adds no bias.
    """
    patterns, counts = np.unique(seen[seen.any(axis=1)], axis=0, return_counts=True)
    # Each endpoint counts the same in all, so that a rarely measured one is not crowded out.
    worth = patterns @ (1 / np.maximum(seen.sum(axis=0), 1))
    offered = ~(patterns[:, None] & ~patterns).any(axis=2) * worth[:, None]  # candidate by actual pattern
    kept: list[int] = []
    covered = np.zeros(len(patterns))
    while len(kept) < MAX_PATTERNS and (gains := np.maximum(offered - covered, 0) @ counts).any():
        kept.append(int(gains.argmax()))
        covered = np.maximum(covered, offered[kept[-1]])
    fits = ~(patterns[kept] & ~seen[:, None]).any(axis=2) * worth[kept]
    membership = np.eye(len(kept))[fits.argmax(axis=1)] * fits.any(axis=1)[:, None]
    order = np.argsort(-membership.sum(axis=0), kind="stable")
    return patterns[kept][order].astype(float), membership[:, order]
