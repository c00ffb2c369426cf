"""Which values in a subject's history are wrong, so that one error does not make later visits alert."""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.stats.entry_errors.wrong_values import ERROR_RATE, WHOLE_VISIT_SHARE, stray_density
from app.stats.gaussian import LOG_2PI, eliminate, log_sum_exp, softmax, to_front
from app.stats.model.design import Design
from app.stats.model.posterior import Posterior
from app.stats.prediction.conditioning import effect_loadings, missing_patterns
from app.stats.prediction.mixture import Mixture
from app.stats.types import Array, Course

MIN_PROBABILITY = 0.05  # a less likely account of the history is not worth conditioning on
MAX_ACCOUNTS = 3
MAX_FAULTS = 4
EVIDENT = 0.9  # past this probability of some fault, look for another that it may have masked
BASELINE_FREEDOM = 8


@dataclass(frozen=True)
class Fault:
    visit: int | None  # None: the baseline
    index: int | None  # the endpoint, or the baseline; None: the whole visit

    def remove_from(self, subject: Course) -> Course:
        if self.visit is None:
            baseline = subject.baseline.copy()
            baseline[self.index] = np.nan
            return replace(subject, baseline=baseline)
        values = subject.values.copy()
        values[self.visit, slice(None) if self.index is None else self.index] = np.nan
        return replace(subject, values=values)


@dataclass(frozen=True)
class Account:
    """One reading of the history: what is wrong in it, and the subject without that."""

    probability: float
    faults: tuple[Fault, ...]
    subject: Course


def accounts(
    summary: Posterior,
    design: Design,
    subject: Course,
    rate: float = ERROR_RATE,
    least: float = MIN_PROBABILITY,
    depth: int = MAX_FAULTS,
) -> list[Account]:
    """The likeliest readings of the history, most likely first. Usually just the history as it stands."""
    audit = Audit(summary, design, subject)
    probabilities = softmax(np.append(audit.log_odds() + math.log(rate / ERROR_RATE), 0.0))
    found = []
    for index in (probabilities >= min(least, probabilities.max())).nonzero()[0].tolist():
        probability = float(probabilities[index])
        if index == len(probabilities) - 1:
            found.append(Account(probability, (), subject))
            continue
        fault = audit.fault(index)
        rest = [Account(1.0, (), fault.remove_from(subject))]
        if depth > 1 and probabilities[-1] < 1 - EVIDENT and probability > 0.25:
            rest = accounts(summary, design, rest[0].subject, rate, least, depth - 1)
        found += [Account(probability * r.probability, (fault, *r.faults), r.subject) for r in rest]
    found = sorted(found, key=lambda account: -account.probability)[:MAX_ACCOUNTS]
    total = sum(account.probability for account in found)
    return [Account(account.probability / total, account.faults, account.subject) for account in found]


class Audit:
    """Each value, visit and baseline of a subject, judged by all the others under a one-draw posterior.

    Leave-one-out densities come from the diagonal blocks of the history's precision matrix, which the
    Woodbury identity gives in linear time. Classes run along the first axis here.
    """

    def __init__(self, summary: Posterior, design: Design, subject: Course) -> None:
        self.summary, self.design, self.subject = summary, design, subject
        self.baseline, baseline_factor = design.fill_baseline(subject.baseline)
        regressors = design.regressors(self.baseline, subject.times)
        self.seen = ~np.isnan(subject.values)
        self.values = np.where(self.seen, subject.values, 0.0)
        (visits, endpoints), classes = self.seen.shape, summary.classes

        effect_precision, penalty = summary.effect_precision(baseline_factor)
        noise = np.zeros((classes, visits, endpoints, endpoints))
        self.visit_density = np.zeros(visits)
        for seen, rows in missing_patterns(subject.values):
            precision, log_det = summary.noise_precision(seen)
            noise[:, rows], penalty = to_front(precision)[:, None], penalty + len(rows) * log_det
            if len(columns := seen.nonzero()[0]) > 1:
                self.visit_density[rows] = design.wrong_values(columns).whole_visit(
                    self.values[rows].T[columns]
                )
        residuals = self.values - to_front(summary.means(regressors))
        curves = regressors[:, : summary.effect_terms]
        loadings = effect_loadings(curves, endpoints)
        weighted = np.einsum("gjkl,gjl->gjk", noise, residuals).reshape(classes, visits * endpoints)
        blocks = (noise[:, :, :, None] * curves[:, None, :, None]).reshape(classes, *loadings.shape)

        self.information = loadings.T @ blocks
        precision = to_front(effect_precision) + self.information
        self.effect_cov = np.linalg.inv(precision)
        gains, pull = blocks @ self.effect_cov, weighted @ loadings
        scores = weighted - (gains @ pull[:, :, None])[:, :, 0]
        penalty = penalty + (scores * residuals.reshape(scores.shape)).sum(axis=1)
        log_joint = summary.log_odds(self.baseline, subject.site)
        log_joint = log_joint - 0.5 * (penalty + np.linalg.slogdet(precision)[1])
        self.log_weights = log_joint - log_sum_exp(log_joint)
        self.scores, self.effect_scores = scores.reshape(residuals.shape), scores @ loadings
        by_visit = (classes, visits, endpoints, loadings.shape[1])
        self.blocks = noise - gains.reshape(by_visit) @ blocks.reshape(by_visit).swapaxes(2, 3)
        self.blocks += np.eye(endpoints) * ~self.seen[:, :, None]  # keeps the missing cells invertible

    def log_odds(self) -> Array:
        """Odds of each single fault against none, in the order that `fault` decodes."""
        one_value = math.log(ERROR_RATE * (1 - WHOLE_VISIT_SHARE) / self.seen.shape[1])
        whole_visit = math.log(ERROR_RATE * WHOLE_VISIT_SHARE)
        values, visits, baselines = self._value_ratios(), self._visit_ratios(), self._baseline_ratios()
        return np.concatenate([one_value + values.ravel(), whole_visit + visits, one_value + baselines])

    def fault(self, index: int) -> Fault:
        if index < self.seen.size:
            return Fault(*divmod(index, self.seen.shape[1]))
        index -= self.seen.size
        return Fault(index, None) if index < len(self.seen) else Fault(None, index - len(self.seen))

    def baseline_given_the_rest(self, index: int) -> Mixture:
        """What the visits and other baselines say of one baseline, on its endpoint's standardised scale."""
        log_gain, shift, variance = (table[:, index] for table in self._freed_baselines())
        mean, sd = self.design.baseline_mean[index], self.design.baseline_sd[index]
        means = mean + sd * (self.baseline[index] + shift)
        return Mixture(softmax(self.log_weights + log_gain), means[None], sd**2 * variance[None, None])

    def baseline_oddness(self) -> Array:
        """Each baseline's log likelihood ratio as a stray value, from the other baselines alone."""
        precision = self.design.baseline_precision.diagonal()
        distance = (self.design.baseline_precision @ self.baseline) ** 2 / precision
        # Real baselines are skewed by entry criteria and by disease, so they get heavy tails.
        fall = (BASELINE_FREEDOM + 1) * np.log1p(distance / BASELINE_FREEDOM)
        return np.log(stray_density(self.baseline, 1.0)) - 0.5 * (np.log(precision) - LOG_2PI - fall)

    def _value_ratios(self) -> Array:
        precision = self.blocks.diagonal(axis1=2, axis2=3)
        surprise = 0.5 * (self.scores**2 / precision - np.log(precision) + LOG_2PI)
        stray = np.log(stray_density(self.values, np.sqrt(self.design.value_cov.diagonal())))
        ratios = stray + log_sum_exp(self.log_weights[:, None, None] + surprise, axis=0)
        return np.where(self.seen, ratios, -np.inf)

    def _visit_ratios(self) -> Array:
        classes, visits, endpoints = self.scores.shape
        bordered = np.zeros((endpoints + 1, endpoints + 1, visits, classes))
        bordered[:-1, :-1], bordered[:-1, -1] = self.blocks.T, self.scores.T
        rest, log_det = eliminate(bordered, endpoints)
        surprise = log_sum_exp(self.log_weights - 0.5 * (rest[0, 0] + log_det))
        ratios = np.log(self.visit_density + 1e-300) + surprise + 0.5 * LOG_2PI * self.seen.sum(axis=1)
        return np.where(self.visit_density > 0, ratios, -np.inf)

    def _baseline_ratios(self) -> Array:
        gain = log_sum_exp(self.log_weights[:, None] + self._freed_baselines()[0], axis=0)
        return np.where(np.isnan(self.subject.baseline), -np.inf, self.baseline_oddness() + gain)

    def _freed_baselines(self) -> tuple[Array, Array, Array]:
        """With each baseline unknown in turn: the log gain in fit, and its shift and variance, by class."""
        directions = to_front(self.summary.baseline_loadings)
        score = (directions @ self.effect_scores[:, :, None])[:, :, 0]
        pulled = directions @ self.information
        information = (pulled * (directions - pulled @ self.effect_cov)).sum(axis=2)
        prior_precision = self.design.baseline_precision.diagonal()
        prior_shift = -(self.design.baseline_precision @ self.baseline) / prior_precision
        variance = 1 / (information + prior_precision)
        shift = variance * (score + prior_precision * prior_shift)
        log_gain = shift**2 / variance - prior_precision * prior_shift**2 + np.log(variance * prior_precision)
        return 0.5 * log_gain, shift, variance
