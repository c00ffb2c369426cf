"""Conditioning, the audit of a history and tail probabilities, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from app.stats.entry_errors.suspicion import Audit
from app.stats.entry_errors.wrong_values import ERROR_RATE, WHOLE_VISIT_SHARE, WrongValues, stray_density
from app.stats.model.axis import Axis
from app.stats.prediction.conditioning import condition
from app.stats.prediction.mixture import Mixture
from app.stats.regions.tails import REFINE_BELOW, Gauge
from app.stats.types import Scale
from tests.support import brute_force
from tests.support.models import arbitrary_model

PLAIN = Axis(Scale("y"))


def random_mixture(size, components=4, seed=0):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(components, size, size + 2)) / 2
    covs = (roots @ roots.swapaxes(1, 2)).transpose(1, 2, 0)
    return Mixture(rng.dirichlet(np.ones(components)), rng.normal(size=(size, components)), covs)


def scipy_density(mixture, points):
    parts = zip(mixture.weights, mixture.means.T, mixture.covs.transpose(2, 0, 1), strict=True)
    return sum(weight * stats.multivariate_normal(mean, cov).pdf(points.T) for weight, mean, cov in parts)


@pytest.mark.parametrize(
    ("kind", "endpoints"), [("paper", 1), ("paper", 3), ("extended", 1), ("extended", 3)]
)
def test_prediction_is_the_ratio_of_joint_densities(kind, endpoints):
    model, courses = arbitrary_model(kind, endpoints)
    posterior, design, rng = model.posterior, model.design, np.random.default_rng(0)
    subjects = [design.encode(course) for course in courses[:8]]
    subjects.append(subjects[0].visits(slice(0)))
    if endpoints > 1:
        subjects.append(replace(subjects[1], baseline=np.array([np.nan, 0.7])))
    times = np.array([9.0, 12.0])
    for subject in subjects:
        new = rng.normal(size=(2, endpoints))
        whole = subject.with_visit(times[0], new[0]).with_visit(times[1], new[1])
        before, after = (brute_force.log_density(posterior, design, each) for each in (subject, whole))
        found = condition(posterior, design, subject, times)
        assert found.log_evidence() == pytest.approx(before, abs=1e-8)
        assert found.mixture().log_density(new.ravel()) == pytest.approx(
            np.log(np.exp(after - before).mean())
        )


@pytest.mark.parametrize("kind", ["paper", "extended"])
def test_the_audits_odds_are_those_of_refitting_without_each_value(kind):
    model, courses = arbitrary_model(kind, 3, draws=1)
    # The audit holds the class weights fixed when it frees a baseline.
    posterior = replace(model.posterior, gates=model.posterior.gates * [[1], [0], [0]])
    design = model.design
    subject = next(design.encode(c) for c in courses if len(c.times) > 2 and np.isnan(c.values).any())
    audit, whole = Audit(posterior, design, subject), brute_force.log_density(posterior, design, subject)[0]
    one_value, checked = np.log(ERROR_RATE * (1 - WHOLE_VISIT_SHARE) / 3), set()
    for index, odds in enumerate(audit.log_odds()):
        if odds == -np.inf:
            continue
        fault = audit.fault(index)
        gain = brute_force.log_density(posterior, design, fault.remove_from(subject))[0] - whole
        if fault.visit is None:
            expected = one_value + audit.baseline_oddness()[fault.index]
        elif fault.index is None:
            seen = np.flatnonzero(~np.isnan(subject.values[fault.visit]))
            other = stats.multivariate_t(shape=design.value_cov[seen][:, seen], df=5)
            expected = np.log(ERROR_RATE * WHOLE_VISIT_SHARE) + other.logpdf(
                subject.values[fault.visit, seen]
            )
        else:
            sd = np.sqrt(design.value_cov[fault.index, fault.index])
            expected = one_value + np.log(stray_density(subject.values[fault.visit, fault.index], sd))
        assert odds == pytest.approx(expected + gain, abs=1e-4)
        checked.add((fault.visit is None, fault.index is None))
    assert len(checked) == 3


def test_merging_keeps_the_mean_and_covariance():
    mixture = random_mixture(3, components=9)
    merged = mixture.merge(np.eye(2)[np.arange(9) % 2])
    assert len(merged.weights) == 2
    assert merged.mean == pytest.approx(mixture.mean)
    assert merged.cov == pytest.approx(mixture.cov)


def test_quantiles_invert_the_distribution_function():
    mixture, wanted = random_mixture(2), np.array([0.005, 0.1, 0.5, 0.975])
    below = stats.norm.cdf(
        mixture.quantiles(wanted)[..., None], mixture.means[:, None], mixture.component_sds[:, None]
    )
    assert special.ndtri(below @ mixture.weights) == pytest.approx(
        np.tile(special.ndtri(wanted), (2, 1)), abs=0.01
    )


@pytest.mark.parametrize("size", [1, 2, 3, 8])
def test_one_normals_tail_is_chi_squared(size):
    mixture = random_mixture(size, components=1)
    tails = np.array([0.9, 0.5, 0.05, 0.01, 0.001])
    direction = np.linalg.cholesky(mixture.covs[..., 0])[:, :1]
    points = mixture.means + direction * np.sqrt(stats.chi2.isf(tails, size))
    gauge = Gauge(mixture, [PLAIN] * size, None)
    assert [gauge.tail(point)[0] for point in points.T] == pytest.approx(tails, rel=0.03)


def test_the_error_score_is_the_stated_likelihood_ratio():
    mixture, errors = random_mixture(3), WrongValues(4 * np.eye(3) + 1)
    points = np.random.default_rng(1).normal(0, 2, (3, 20))
    rest = [np.delete(np.arange(3), k) for k in range(3)]
    others = np.array([scipy_density(mixture.marginal(kept), points[kept]) for kept in rest])
    sd, near = np.sqrt(5), stats.t.pdf(points, 3, mixture.mean[:, None], 2.5)
    wrong = (stats.t.pdf(points, 3, 0, sd) + stats.t.pdf(points, 3, 0, 2 * sd) + near) / 3
    whole = stats.multivariate_t(shape=4 * np.eye(3) + 1, df=5).pdf(points.T)
    expected = (0.8 * (wrong * others).mean(axis=0) + 0.2 * whole) / scipy_density(mixture, points)
    assert Gauge(mixture, [PLAIN] * 3, errors).scores(points) == pytest.approx(expected, rel=1e-4)


def test_mass_beyond_a_bound_goes_to_the_edge_cell():
    below_zero = Mixture(np.ones(1), np.array([[-1.0]]), np.array([[[1.0]]]))
    tails, _ = Gauge(below_zero, [Axis(Scale("count", 0, 4, 1))], None).measure(np.array([[0.0, 1.0]]))
    zero, more_than_one = stats.norm.cdf(1.5), stats.norm.sf(2.5)
    assert tails == pytest.approx([1 - zero / 2, (1 - zero + more_than_one) / 2], abs=0.003)


def test_the_fast_tail_agrees_with_monte_carlo_over_all_draws(small_trial, small_fit):
    course, rng = small_trial.courses[0], np.random.default_rng(0)
    history, targets = course.visits(slice(2)), [0.01, 0.05, 0.2, 0.5]
    fast, slow = brute_force.fast_and_slow_tails(
        small_fit.model, history, course.times[2], rng, 40_000, targets
    )
    refined = slow < REFINE_BELOW
    assert fast[refined] == pytest.approx(slow[refined], abs=0.005)
    assert fast == pytest.approx(slow, abs=0.04)  # ordinary visits get only the quick estimate
    assert fast == pytest.approx(slow, rel=0.2)
