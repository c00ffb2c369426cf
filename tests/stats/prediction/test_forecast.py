"""k-step forecasts against Monte Carlo from the paper's generating model."""

import numpy as np
import pytest
from scipy import special, stats

from app.stats.model.axis import Axis
from app.stats.model.clustering import least_squares_draw
from app.stats.prediction.forecast import (
    cell_table,
    check_trajectory,
    class_probabilities,
    forecast,
    range_probability,
)
from app.stats.prediction.mixture import Mixture
from app.stats.regions.grids import cell_probabilities
from app.stats.simulation import PAPER_PARAMETERS as TRUTH
from app.stats.simulation import paper_trial
from app.stats.types import Course, GridError, Scale
from tests.support.models import arbitrary_model, true_paper_model

BASELINE, WEEKS = np.array([11.0, 15.0]), np.array([2.0, 4.0, 6.0, 8.0])
HISTORY = Course(BASELINE, WEEKS[:1], np.array([[8.0, 9.5]]))


@pytest.fixture(scope="module")
def model():
    return true_paper_model()


@pytest.fixture(scope="module")
def futures():
    """Simulated subjects' classes and later visits, each weighted by its fit to the history."""
    rng, count = np.random.default_rng(0), 1_000_000
    classes = rng.choice(12, count, p=TRUTH.weights)
    effects = rng.normal(0, np.sqrt(TRUTH.site_variance[classes] + TRUTH.subject_variance))
    means = TRUTH.mean(BASELINE, WEEKS)[classes] + effects[:, None]
    noise_sd = np.sqrt(TRUTH.noise_variance)
    weights = stats.norm.pdf(HISTORY.values[0], means[:, 0], noise_sd).prod(axis=1)
    return classes, rng.normal(means[:, 1:], noise_sd), weights / weights.sum()


@pytest.mark.parametrize("with_history", [True, False])
def test_intervals_k_steps_ahead(model, futures, with_history):
    _, values, weights = futures
    weights = weights if with_history else np.full(len(weights), 1 / len(weights))
    for k, step in enumerate(forecast(model, HISTORY.visits(slice(int(with_history))), WEEKS[1:], 0.8)):
        for endpoint, interval in step.endpoints.items():
            below = [
                weights @ (values[:, k, endpoint] < x)
                for x in (interval.low, interval.expected, interval.high)
            ]
            assert below == pytest.approx([0.1, 0.5, 0.9], abs=0.008)


@pytest.mark.parametrize("algorithm", ["hdr", "branching"])
def test_a_region_holds_its_stated_mass(model, futures, algorithm):
    _, values, weights = futures
    region = forecast(model, HISTORY, [8.0], 0.8, algorithm=algorithm)[0].region
    counts, _ = np.histogramdd(values[:, 2], region.edges, weights=weights)
    assert 0.8 <= region.mass < 0.81
    assert counts[*region.cells.T].sum() == pytest.approx(region.mass, abs=0.008)
    assert counts[region.mode] > 0.85 * counts.max()


def test_the_joint_probability_of_ranges(model, futures):
    _, values, weights = futures
    low, high = np.array([[6, 7], [5, -np.inf], [6, 6]]), np.array([[10, 11], [10, np.inf], [np.inf, 12]])
    simulated = weights @ ((low <= values) & (values <= high)).all(axis=(1, 2))
    assert 0.1 < simulated < 0.9
    assert range_probability(model, HISTORY, WEEKS[1:], low, high) == pytest.approx(simulated, abs=0.008)


def test_class_probabilities(model, futures):
    classes, _, weights = futures
    assert class_probabilities(model, HISTORY) == pytest.approx(np.bincount(classes, weights), abs=0.008)


def test_the_density_of_several_visits_together(model):
    values, terms = np.array([[8.0, 9.5], [7.0, np.nan], [7.5, 8.0]]), np.zeros(12)
    for label, means in enumerate(TRUTH.mean(BASELINE, WEEKS[:3])):
        for k, seen in enumerate(~np.isnan(values.T)):
            cov = (
                TRUTH.site_variance[label, k]
                + TRUTH.subject_variance[k]
                + TRUTH.noise_variance[k] * np.eye(seen.sum())
            )
            terms[label] += stats.multivariate_normal(means[seen, k], cov).logpdf(values[seen, k])
    found = check_trajectory(model, HISTORY.visits(slice(0)), WEEKS[:3], values)
    assert found.log_density == pytest.approx(special.logsumexp(terms, b=TRUTH.weights))


def test_trajectory_tails_are_uniform_and_catch_a_zigzag(model):
    tails = [
        check_trajectory(model, course.visits(slice(0)), course.times[:3], course.values[:3]).tail_probability
        for course in paper_trial(5, subjects=150).courses
    ]
    assert stats.kstest(tails, "uniform").pvalue > 0.01
    steps = forecast(model, HISTORY, WEEKS[1:], 0.9, algorithm=None)
    zigzag = [[(i.low, i.high)[k % 2] for i in step.endpoints.values()] for k, step in enumerate(steps)]
    assert check_trajectory(model, HISTORY, WEEKS[1:], np.array(zigzag)).tail_probability < 0.005


def test_cells_of_correlated_and_discrete_endpoints():
    cov = np.array([[1.0, 0.7, 0.5], [0.7, 1.0, 0.6], [0.5, 0.6, 1.0]])
    mixture = Mixture(np.ones(1), np.array([[0.3], [1.0], [0.0]]), cov[..., None])
    axes = [Axis(Scale("a")), Axis(Scale("grade", 0, 4, 1)), Axis(Scale("b"))]
    edges = [np.array([-1.0, 0, 2]), np.array([-1.0, 0, 2, 4]), np.array([-3.0, 0.5, 3])]
    latent = [edges[0], [-np.inf, 0.5, 2.5, np.inf], edges[2]]
    normal = stats.multivariate_normal(mixture.means[:, 0], cov, seed=0)
    for cell, found in np.ndenumerate(cell_probabilities(mixture, axes, edges)):
        lower, upper = ([ticks[i + shift] for ticks, i in zip(latent, cell, strict=True)] for shift in (0, 1))
        assert found == pytest.approx(normal.cdf(upper, lower_limit=lower), abs=3e-4)


@pytest.mark.parametrize(
    ("edges", "complaint"),
    [
        ([0.0, 1.0], "less than the level"),
        (np.arange(300.0), "limit is 50,000"),
        ([2.0, 1.0], "rising order"),
    ],
)
def test_a_bad_grid_is_explained(model, edges, complaint):
    with pytest.raises(GridError, match=complaint):
        forecast(model, HISTORY, [4.0], 0.8, {0: np.array(edges), 1: np.array(edges)})


def test_many_endpoints_give_intervals_and_a_region_on_request():
    wide, courses = arbitrary_model("paper", 8, draws=1)
    (step,) = forecast(wide, courses[0], [10.0], 0.8)
    assert (len(step.endpoints), step.region) == (8, None)
    assert "Give a grid" in step.note
    assert cell_table(wide, courses[0], 10.0, {6: np.array([-1e3, 50, 1e3])}).sum() == pytest.approx(1)


def test_dahls_draw_is_nearest_the_mean_association_matrix():
    rng = np.random.default_rng(1)
    labels = np.where(rng.random((30, 15)) < 0.3, rng.integers(4, size=(30, 15)), np.arange(30)[:, None] % 3)
    together = (labels[:, None] == labels).astype(float)
    losses = ((together - together.mean(axis=2, keepdims=True)) ** 2).sum(axis=(0, 1))
    assert least_squares_draw(labels) == losses.argmin()
