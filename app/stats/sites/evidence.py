"""Words a test's result at one site, and keeps what its plot needs."""

from dataclasses import dataclass

import numpy as np

from app.stats.sites.comparison import MIN_OTHER_SUBJECTS, MIN_SUBJECTS
from app.stats.sites.table import ratio
from app.stats.sites.testing import Result
from app.stats.types import Array

QUANTILES = np.linspace(0.025, 0.975, 39)
MAX_PLOTTED = 120  # of a site's subjects, and of the other sites


@dataclass(frozen=True)
class Plot:
    axis: str
    subjects: list[str]  # the site's own, by rising value
    values: list[float]
    others: list[float]  # evenly spaced quantiles of the subjects that it is compared with
    sites: list[float]  # the other sites' averages
    average: float
    other_average: float
    band: tuple[float, float] | None = None  # the values that pile up


@dataclass(frozen=True)
class Evidence:
    test: str
    endpoint: str | None  # None: all endpoints together
    observed: float
    expected: float  # the same figure at the other sites
    p_value: float
    q_value: float  # allows for every test at every site
    text: str
    plot: Plot | None = None  # for those that are reasons


@dataclass(frozen=True)
class Standpoint:
    """One site, or one country, and the subjects that it is set against."""

    own: Array  # (subject,) masks
    others: Array
    group_of: Array  # each subject's site, or country
    elsewhere: str  # as in "at other sites"
    wider: "Standpoint | None" = None  # for a measure that too few of `others` have


def describe(
    result: Result,
    view: Standpoint,
    endpoint: str | None,
    p_value: float,
    q_value: float,
    names: Array | None,
) -> Evidence:
    """With the subjects' `names`, the evidence has a plot."""
    measure = result.measure
    if view.wider and np.sum(view.others & ~np.isnan(measure.scores)) < MIN_OTHER_SUBJECTS:
        view = view.wider
    weights = np.ones(len(measure.scores)) if measure.weights is None else measure.weights

    def average(values: Array, among: Array) -> float:
        kept = among & ~np.isnan(values + measure.scores)
        return float(ratio(values[kept] @ weights[kept], weights[kept].sum()))

    shown, band = measure.shown, None
    words: dict[str, str | float] = {"what": endpoint or "all endpoints", "round": "round"}
    words["earlier"] = "the subject's first" if measure.variant.startswith("first") else "an earlier one"
    if shown.ndim > 1:
        unit = int(np.argmax([average(each, view.own) - average(each, view.others) for each in shown.T]))
        shown, words["round"] = shown[:, unit], f"multiples of {measure.units[unit]:g}"
    if measure.aside is not None:
        band = measure.units[0], measure.units[1]
        here, there = average(measure.aside, view.own), average(measure.aside, view.others)
        then = f" Those then change by {here:+.3g} at the first follow-up, against {there:+.3g}."
        words |= {"low": band[0], "high": band[1], "then": "" if np.isnan(here + there) else then}
    observed, expected = (float(np.nan_to_num(average(shown, each))) for each in (view.own, view.others))
    times = observed / expected if expected else np.inf
    text = result.test.finding.format(observed=observed, expected=expected, times=times, **words)
    text = text.replace("at other sites", view.elsewhere)
    if names is not None and measure.adjusted and result.test.direction == "either":
        text += " Related endpoints do not explain this."

    plot, shown = None, shown if measure.plotted is None else measure.plotted
    seen = ~np.isnan(shown + measure.scores)
    if names is not None and (seen & view.own).any() and (others := seen & view.others).any():
        own = np.flatnonzero(seen & view.own)
        own = _thinned(own[np.argsort(shown[own], kind="stable")])
        sums, totals = (np.bincount(view.group_of[others], x[others]) for x in (shown * weights, weights))
        groups = np.sort(ratio(sums, totals)[np.bincount(view.group_of[others]) >= MIN_SUBJECTS])
        plot = Plot(
            result.test.axis.format(**words),
            names[own].tolist(),
            _brief(shown[own]),
            _brief(np.quantile(shown[others], QUANTILES)),
            _brief(_thinned(groups)),
            average(shown, view.own),
            average(shown, view.others),
            band,
        )
    return Evidence(result.test.name, endpoint, observed, expected, p_value, q_value, text, plot)


def _thinned(ordered: Array) -> Array:
    count = min(len(ordered), MAX_PLOTTED)
    return ordered[np.rint(np.linspace(0, len(ordered) - 1, count)).astype(int)]


def _brief(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
