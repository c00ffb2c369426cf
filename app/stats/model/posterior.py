"""Posterior draws of either model, as one mixture of Gaussian mixed models.

A component is one class of one draw. Components run along the last axis, class fastest. Where the design
has a process, that holds the subject effects: a component scales it as far as its `noise_cov` says.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.stats.gaussian import to_back, to_front
from app.stats.model.design import gate_regressors
from app.stats.types import Array

CACHED_PATTERNS = 8


@dataclass(frozen=True)
class Posterior:
    classes: int
    gates: Array  # (1 + baseline, component): log odds of the class
    site_log_share: Array  # (site, component): log probability of the site given the class
    coefficients: Array  # (regressor, endpoint, component)
    noise_cov: Array  # (endpoint, endpoint, component)
    effect_cov: Array  # (effect, effect, component): each endpoint's level, then any slopes
    _patterns: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @property
    def components(self) -> int:
        return self.gates.shape[-1]

    @property
    def draws(self) -> int:
        return self.components // self.classes

    @property
    def effect_terms(self) -> int:
        """1 with random levels alone, 2 with slopes as well."""
        return len(self.effect_cov) // len(self.noise_cov)

    @cached_property
    def noise_sds(self) -> Array:
        """(endpoint, component)"""
        return np.sqrt(np.einsum("kkn->kn", self.noise_cov))

    def log_odds(self, baseline: Array, site: int | None) -> Array:
        """Each component's log weight, up to a constant for each draw."""
        odds = gate_regressors(baseline) @ self.gates
        return odds if site is None else odds + self.site_log_share[site]

    def means(self, regressors: Array) -> Array:
        """(visit, endpoint, component)"""
        flat = self.coefficients.reshape(len(self.coefficients), -1)
        return (regressors @ flat).reshape(len(regressors), *self.coefficients.shape[1:])

    def noise_precision(self, seen: Array) -> tuple[Array, Array]:
        """Precision of the endpoints seen, zero elsewhere, and the log determinant of their covariance."""
        found = self._patterns.get(seen.tobytes())
        if found is None:
            block, precision = np.ix_(seen, seen), np.zeros_like(self.noise_cov)
            cov = to_front(self.noise_cov[block])
            precision[block] = to_back(np.linalg.inv(cov))
            found = precision, np.linalg.slogdet(cov)[1]
            if len(self._patterns) >= CACHED_PATTERNS:
                self._patterns.clear()
            self._patterns[seen.tobytes()] = found
        return found

    def effect_precision(self, baseline_factor: Array) -> tuple[Array, Array]:
        """Precision and log determinant of the effects' covariance, widened by an uncertain baseline."""
        precision, log_det = self._effect_inverse
        for column in baseline_factor.T:
            direction = np.tensordot(column, self.baseline_loadings, 1)
            pulled = np.einsum("efn,fn->en", precision, direction)
            gain = 1 + np.einsum("en,en->n", pulled, direction)
            precision, log_det = precision - pulled[:, None] * (pulled / gain), log_det + np.log(gain)
        return precision, log_det

    @cached_property
    def baseline_loadings(self) -> Array:
        """(baseline, effect, component): a change of baseline acts as a change of level and slope."""
        levels, slopes = np.split(self.coefficients[3:], 2)
        return np.concatenate([levels, slopes][: self.effect_terms], axis=1)

    def select(self, draws: Array) -> "Posterior":
        components = (draws[:, None] * self.classes + np.arange(self.classes)).ravel()
        return replace(self, **{name: array.take(components, axis=-1) for name, array in self.arrays.items()})

    @property
    def arrays(self) -> dict[str, Array]:
        names = ("gates", "site_log_share", "coefficients", "noise_cov", "effect_cov")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _effect_inverse(self) -> tuple[Array, Array]:
        cov = to_front(self.effect_cov)
        return to_back(np.linalg.inv(cov)), np.linalg.slogdet(cov)[1]
