"""The Python side of paper.stan."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from app.stats.model.posterior import Posterior
from app.stats.types import Array
from worker.fitting.samplers import Plan, Values
from worker.programs.base import Program, pair_products

SUBJECTS_PER_STARTING_CLASS = 25
MAX_STARTING_CLASSES = 16


class Paper(Program):
    kind = "paper"
    default_classes = 30
    chains = 2
    cold = Plan(warmup=80, draws=100, max_depth=6)
    warm = Plan(warmup=15, draws=60, max_depth=6)

    def data(self) -> dict[str, Any]:
        training, counts, sums, products = self.training, [], [], []
        for k, residuals in enumerate((training.residuals / self.unit).T):
            seen = ~np.isnan(residuals)[:, None]
            baseline = training.regressors @ self._baseline_selector[:, k]
            terms = np.column_stack([np.nan_to_num(residuals), training.regressors[:, :3], baseline]) * seen
            rows, pairs = pair_products(terms)
            counts.append(training.total(seen)[:, 0])
            sums.append(training.total(terms))
            products.append(training.total(rows))
        return pairs | {
            "N": len(training.subjects),
            "K": self.endpoints,
            "C": self.classes,
            "M": self._sites,
            "most": int(np.max(counts)),
            "count_rows": np.array(counts, dtype=int) + 1,
            "sums": np.array(sums),
            "products": np.array(products),
            "site": [
                1 + (self._sites if subject.site is None else subject.site) for subject in training.subjects
            ],
            "rounding_sd": training.rounding_sd / self.unit,
            "weight": training.weights,
        }

    def initial_values(self, rng: np.random.Generator) -> Values:
        """Some classes start at the centres of a k-means of the subjects' own curves, and the rest empty."""
        endpoints, classes, own_curves = self.endpoints, self.classes, self._own_curves()
        occupied = max(1, min(classes, MAX_STARTING_CLASSES, len(own_curves) // SUBJECTS_PER_STARTING_CLASS))
        with warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
            centres, _ = kmeans2(
                own_curves + rng.normal(0, 0.01, own_curves.shape), occupied, minit="++", rng=rng
            )
        curve = rng.normal(0, 0.5, (endpoints, 3, classes))
        curve[:, :, :occupied] = centres.T.reshape(endpoints, 3, occupied)
        return {
            "curve": curve,
            "curve_precision": np.full((3, endpoints), 0.5),
            "baseline_slope": np.zeros(endpoints),
            "baseline_precision": np.ones(endpoints),
            "site_precision": np.ones((endpoints, classes)),
            "subject_precision": np.ones(endpoints),
            "noise_precision": np.ones(endpoints),
            "alpha": np.array(2.0),
            "share_raw": np.where(np.arange(classes) < occupied, -1.0, -3.0),
            "site_raw": np.zeros((self._sites, classes)),
        }

    def posterior(self, draws: Values) -> Posterior:
        design, unit, count = self.training.design, self.unit, len(draws["alpha"])
        common = design.pooled + self._baseline_selector * (draws["baseline_slope"] * unit)[:, None]
        coefficients = np.repeat(common[..., None], self.classes, axis=-1)
        coefficients[:, :3] += draws["curve"].swapaxes(1, 2) * unit[:, None]
        gates = np.zeros((count, 1 + len(design.with_baseline), self.classes))
        gates[:, 0] = draws["log_share"]

        def diagonal(variances: Array) -> Array:
            by_class = np.broadcast_to(variances, (count, self.endpoints, self.classes))
            return self._components(by_class[:, :, None] * np.diag(unit**2)[:, :, None])

        return Posterior(
            classes=self.classes,
            gates=self._components(gates),
            site_log_share=self._components(
                special.log_softmax(draws["site_raw"], axis=1)[:, : len(design.sites)]
            ),
            coefficients=self._components(coefficients),
            noise_cov=diagonal(draws["noise_variance"][..., None]),
            effect_cov=diagonal(draws["shared_variance"]),
        )

    def untuned_parameters(self) -> int:
        return self._sites * self.classes

    @property
    def _sites(self) -> int:
        return max(len(self.training.design.sites), 1)

    @cached_property
    def _baseline_selector(self) -> Array:
        """(regressor, endpoint): 1 at each endpoint's own baseline, if it has one."""
        design = self.training.design
        selector = np.zeros_like(design.pooled)
        selector[3 + np.arange(len(design.with_baseline)), design.with_baseline] = 1
        return selector

    @cached_property
    def unit(self) -> Array:
        """The within-subject SD, so that the paper's gamma priors centre near the right precisions."""
        training, seen = self.training, ~np.isnan(self.training.residuals)
        residuals, counts = np.nan_to_num(training.residuals), training.total(seen)
        means = training.total(residuals) / np.maximum(counts, 1)
        squares = ((residuals - means[training.owners]) ** 2 * seen).sum(axis=0)
        return np.sqrt((squares + 0.5) / (np.maximum(counts - 1, 0).sum(axis=0) + 1))

    def _own_curves(self) -> Array:
        training, curves = self.training, []
        basis = training.regressors[:, :3]
        for residuals in (training.residuals / self.unit).T:
            weighted = basis * ~np.isnan(residuals)[:, None]
            gram = training.total((weighted[:, :, None] * basis[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
            pull = training.total(weighted * np.nan_to_num(residuals)[:, None])
            curves.append(np.linalg.solve(gram + np.diag([0.1, 0.5, 2.0]), pull[:, :, None])[:, :, 0])
        return np.hstack(curves)
