"""Compares each site's mean score with the other sites', learning how much honest sites differ.

A site's true mean is its country's plus a normal site effect, or now and then anything at all. The SDs of
both effects are integrated out, so that a study with few sites is as unsure as it should be.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from app.stats.sites.measures.scores import CLIP
from app.stats.sites.spreads import SPREADS
from app.stats.sites.table import ratio
from app.stats.types import Array

MIN_SUBJECTS = 5
MIN_OTHER_SUBJECTS = 10

COUNTRY_SPREADS = np.array([0.5, 1.5, 4.5])  # times the usual spread between sites
ODD_SHARE = 0.05
ODD_SD = 1.5
ODD_COUNTRY = 0.75  # SDs between subjects from the other countries
MIN_SITES_FOR_ODD = 4

_BINS = np.linspace(-CLIP, CLIP, 97)
_TILTS = np.concatenate([-np.geomspace(12, 0.01, 40), [0], np.geomspace(0.01, 12, 40)])
_TILTED = np.exp(np.outer(_BINS, _TILTS))


@dataclass(frozen=True)
class Means:
    """(measure, site) tables, NaN where the site cannot be compared."""

    means: Array
    variances: Array


class Tallies:
    """How often each score occurs at each site, for the rows of a (measure, subject) table."""

    def __init__(self, scores: Array, precision: Array, site_of: Array, sites: int) -> None:
        measure, subject = np.nonzero(~np.isnan(scores))
        steps = np.rint((np.clip(scores[measure, subject], -CLIP, CLIP) + CLIP) / (_BINS[1] - _BINS[0]))
        bins, weights = steps.astype(int), precision[measure, subject]
        cell, shape = measure * sites + site_of[subject], (len(scores), sites)

        def total(values: Array) -> Array:
            return np.bincount(cell, values, len(scores) * sites).reshape(shape)

        self._histograms = np.bincount(cell * len(_BINS) + bins, minlength=len(scores) * sites * len(_BINS))
        self._histograms = self._histograms.reshape(*shape, len(_BINS)).astype(np.float32)
        self.counts = self._histograms.sum(axis=2)
        self._weights, self._sums = total(weights), total(weights * _BINS[bins])
        self._sizes = ratio(self._weights**2, total(weights**2))
        self.testable = self.enough(np.eye(sites))

    def enough(self, members: Array) -> Array:
        """Whether each group has the subjects for a comparison. `members` is site by group."""
        counts = self.counts @ members
        return (counts >= MIN_SUBJECTS) & (counts.sum(axis=1, keepdims=True) - counts >= MIN_OTHER_SUBJECTS)

    def against(self, trusted: Array) -> Means:
        """Each site's distance from the trusted sites, on a scale on which chance alone is normal.

        That is a saddlepoint approximation. Rare events leave most subjects tied, and a plain mean would
        make far too much of two or three others.
        """

        def pooled(table: Array) -> Array:
            apart = np.expand_dims(~trusted, tuple(range(1, table.ndim - 1)))
            return table[:, trusted].sum(axis=1, keepdims=True) + table * apart

        shares = ratio(pooled(self._histograms).astype(float), pooled(self.counts)[..., None])
        centres = shares @ _BINS
        gaps = ratio(self._sums, self._weights) - ratio(pooled(self._sums), pooled(self._weights))
        rates = (_TILTS * (gaps + centres)[..., None] - np.log(shares @ _TILTED)).max(axis=2)
        means = np.sign(gaps) * np.sqrt(2 * np.maximum(rates, 0))
        means /= np.where(trusted, 1, np.maximum(1 - ratio(self.counts, pooled(self.counts)), 0.1))
        means /= np.sqrt(self._share_within(trusted))[:, None]
        return Means(means, 1 / self._sizes)

    def _share_within(self, trusted: Array) -> Array:
        """Of the variance between subjects, what is not between sites."""
        counts, sums, squares = ((self._histograms @ _BINS**power)[:, trusted] for power in range(3))
        within = np.nansum(squares - ratio(sums**2, counts), axis=1)
        whole = squares.sum(axis=1) - ratio(sums.sum(axis=1) ** 2, counts.sum(axis=1))
        share = ratio(within, whole) * ratio(counts.sum(axis=1) - 1, np.maximum(counts - 1, 0).sum(axis=1))
        return np.clip(np.nan_to_num(share, nan=1), 0.02, 1)


class Comparison:
    """One measure on several endpoints. A site has no say in what it is compared with, nor have the sites
    that are not `trusted`.
    """

    def __init__(self, found: Means, trusted: Array, country_of: Array, usual_spread: float) -> None:
        self._present, self.usual_spread = ~np.isnan(found.means), usual_spread
        between = usual_spread * (COUNTRY_SPREADS if country_of.any() else np.ones(1))
        # Axes: endpoint, spread of sites, spread of countries, site.
        means = np.where(self._present, found.means, 0)[:, None, None]
        variances = np.where(self._present, found.variances, 1)[:, None, None] + SPREADS[:, None, None] ** 2
        voting = (self._present & trusted)[:, None, None]
        odd = ODD_SHARE * (voting.sum(axis=-1, keepdims=True) >= MIN_SITES_FOR_ODD)
        countries = _Countries(country_of, between[:, None] ** 2, np.where(voting, means, np.nan))

        centres = countries.medians
        for _ in range(4):
            honest, density = _densities(means - centres, variances, odd)
            centres = countries.fit(voting * np.maximum(honest / density, 1e-6) / variances, means)
        whole = (voting * np.log(_densities(means - centres, variances, odd)[1])).sum(axis=-1, keepdims=True)
        expected, doubt = countries.without_each_site()
        own = voting * np.log(_densities(means - expected, variances + doubt, odd)[1])

        # From here the site is the second axis.
        logs = (whole + countries.log_prior() - own).transpose(0, 3, 1, 2)
        self._likelihood = np.exp(logs - logs.max(axis=(2, 3), keepdims=True))
        self._deviates = ((means - expected) / np.sqrt(variances + doubt)).transpose(0, 3, 1, 2)

    @property
    def likelihood(self) -> Array:
        """(endpoint, site, spread), by the other sites."""
        return self._likelihood.sum(axis=-1)

    def deviates(self, prior: Array) -> tuple[Array, Array]:
        """Each site's normal deviate, and each endpoint's likely spread. `prior` is as `likelihood`."""
        posterior = self._likelihood * prior[..., None]
        posterior /= posterior.sum(axis=(2, 3), keepdims=True)
        high, low = ((posterior * special.ndtr(side * self._deviates)).sum(axis=(2, 3)) for side in (-1, 1))
        deviates = np.sign(high - low) * special.ndtri(np.clip(np.minimum(high, low), 1e-100, 0.5))
        spreads = np.sqrt(np.median(posterior.sum(axis=3) @ SPREADS**2, axis=1))
        return np.where(self._present, deviates, np.nan), spreads


def _densities(gaps: Array, variances: Array, odd: Array) -> tuple[Array, Array]:
    """The honest sites' part of the density, and the whole of it, up to a constant."""
    honest, other = (np.exp(-0.5 * gaps**2 / v) / np.sqrt(v) for v in (variances, variances + ODD_SD**2))
    return (1 - odd) * honest, (1 - odd) * honest + odd * other + 1e-300


class _Countries:
    """Normal country effects about an unknown mean. Sites or countries run along the last axis."""

    def __init__(self, country_of: Array, variance: Array, means: Array) -> None:
        """`means` are NaN for the sites that have no say."""
        self._of, self._members = country_of, np.eye(country_of.max() + 1)[country_of]
        medians, counts = np.zeros((2, *means.shape[:-1], self._members.shape[1]))
        for country in np.unique(country_of).tolist():
            ordered = np.sort(means[..., country_of == country], axis=-1)
            count = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
            low, high = (np.take_along_axis(ordered, n // 2, -1) for n in (np.maximum(count - 1, 0), count))
            medians[..., [country]], counts[..., [country]] = np.nan_to_num(np.clip(0, low, high)), count
        self.medians = medians[..., country_of]
        # Sites that agree with each other and not with the world make an odd country, and are not odd sites.
        self._variance = np.maximum(variance, ((counts > 1) & (np.abs(medians) > ODD_COUNTRY)) * medians**2)

    def fit(self, weights: Array, means: Array) -> Array:
        """The mean of each site's country."""
        self._own = weights, weights * means
        self._weights, self._sums = (part @ self._members for part in self._own)
        self._damping = 1 / (1 + self._weights * self._variance)
        self._all = [(x * self._damping).sum(axis=-1, keepdims=True) for x in (self._weights, self._sums)]
        overall = self._all[1] / (self._all[0] + 1e-9)
        self._effects = (self._sums - overall * self._weights) * self._variance * self._damping
        return (overall + self._effects)[..., self._of]

    def log_prior(self) -> Array:
        """What integrating out the effects and their mean adds to the log likelihood."""
        terms = (np.log(self._damping) - self._effects**2 / self._variance).sum(axis=-1, keepdims=True)
        return 0.5 * (terms - np.log(self._all[0] + 1e-9))

    def without_each_site(self) -> tuple[Array, Array]:
        """The mean and variance of its country's mean."""
        abroad = np.maximum(self._all[0] - self._weights * self._damping, 0)
        damping = 1 / (1 + abroad * self._variance)
        weights = (self._weights + abroad * damping)[..., self._of] - self._own[0]
        sums = self._sums + (self._all[1] - self._sums * self._damping) * damping
        weights = np.maximum(weights, 1e-6)
        return (sums[..., self._of] - self._own[1]) / weights, 1 / weights
