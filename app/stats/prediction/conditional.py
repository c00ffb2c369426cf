"""What conditioning gives: each component's weight, and its mean and covariance at the times asked for."""

from dataclasses import dataclass

from app.stats.gaussian import log_sum_exp, softmax
from app.stats.prediction.mixture import NEGLIGIBLE_WEIGHT, Mixture
from app.stats.types import Array


@dataclass(frozen=True)
class _Weighed:
    log_prior: Array  # (draw, class), up to a constant for each draw
    log_joint: Array  # the same plus the log density of the history
    means: Array  # (time x endpoint, component)

    def class_probabilities(self) -> Array:
        return softmax(self.log_joint)

    def log_evidence(self) -> Array:
        """The history's log density under each draw."""
        return log_sum_exp(self.log_joint) - log_sum_exp(self.log_prior)

    def weights(self, draw_weights: Array | None) -> Array:
        shares = 1 / len(self.log_joint) if draw_weights is None else draw_weights[:, None]
        return (self.class_probabilities() * shares).ravel()


@dataclass(frozen=True)
class Conditional(_Weighed):
    covs: Array

    @property
    def variances(self) -> Array:
        return self.covs.diagonal().T

    def mixture(self, draw_weights: Array | None = None) -> Mixture:
        return Mixture(self.weights(draw_weights), self.means, self.covs)

    def merged(self, members: Array, draw_weights: Array | None = None) -> Mixture:
        return self.mixture(draw_weights).merge(members)


@dataclass(frozen=True)
class ScaledConditional(_Weighed):
    """Components that share one covariance, and stretch it along each dimension."""

    shared_cov: Array
    scales: Array  # (time x endpoint, component)

    @property
    def covs(self) -> Array:
        return self.shared_cov[..., None] * self.scales[:, None] * self.scales

    @property
    def variances(self) -> Array:
        return self.shared_cov.diagonal()[:, None] * self.scales**2

    def mixture(self, draw_weights: Array | None = None) -> Mixture:
        return Mixture(self.weights(draw_weights), self.means, self.covs)

    def merged(self, members: Array, draw_weights: Array | None = None) -> Mixture:
        """As `Mixture.merge`, without forming each component's covariance."""
        shares = members.T * self.weights(draw_weights)
        totals = shares.sum(axis=1)
        kept = totals > NEGLIGIBLE_WEIGHT
        shares = (shares[kept] / totals[kept, None])[:, None]
        means = (shares[:, 0] @ self.means.T)[..., None]
        offsets = self.means - means
        covs = self.shared_cov * ((shares * self.scales) @ self.scales.T)
        covs += (shares * offsets) @ offsets.swapaxes(1, 2)
        return Mixture(totals[kept], means[..., 0].T, covs.transpose(1, 2, 0))
