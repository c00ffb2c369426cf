"""The Stan programs against multivariate normal densities built cell by cell."""

import numpy as np
import pytest
import stanli
from scipy import special, stats

from app.stats.gaussian import LOG_2PI
from tests.support import brute_force
from tests.support.models import program_on_ragged_data
from worker.fitting.samplers import Density
from worker.programs.extended import MAX_PATTERNS, assign_patterns
from worker.programs.sources import SOURCES


def stan_function(name, include):
    source = f"functions {{\n#include functions/{include}.stan\n}}\nmodel {{}}"
    return stanli.Function(name, mir=stanli.stan_to_mir(source, include_paths=[SOURCES]))


@pytest.mark.parametrize(
    ("kind", "endpoints", "missing"),
    [
        ("paper", 1, 0.2),
        ("paper", 3, 0.2),
        ("paper", 8, 0.2),
        ("extended", 1, 0.2),
        ("extended", 3, 0.2),
        ("extended", 8, 0.008),
    ],
)
def test_likelihood_matches_brute_force_with_missing_cells(kind, endpoints, missing):
    _, _, program, density = program_on_ragged_data(kind, endpoints, missing=missing)
    training = program.training
    position = np.random.default_rng(1).normal(0, 0.3, density.stan.n_unconstrained)
    prior_only = Density(kind, density.data | {"weight": np.zeros(len(training.subjects))})
    in_stan = density.stan.log_prob_grad(position)[0] - prior_only.stan.log_prob_grad(position)[0]

    posterior = program.posterior(density.constrain(position[None]))
    expected = sum(brute_force.log_density(posterior, training.design, s)[0] for s in training.subjects)
    counts = (~np.isnan(training.values)).sum(axis=0)
    expected += counts.sum() * LOG_2PI / 2
    if kind == "paper":  # Stan has its own unit, and models the site as well as the values
        expected += counts @ np.log(program.unit)
        weights = special.log_softmax(posterior.gates[0])
        sites = [subject.site for subject in training.subjects if subject.site is not None]
        expected += special.logsumexp(weights + posterior.site_log_share[sites], axis=1).sum()
    assert in_stan == pytest.approx(expected, abs=1e-6)


def test_the_papers_class_weights_have_a_dirichlet_prior():
    _, _, program, density = program_on_ragged_data("paper", 1, classes=8)
    prior_only = Density("paper", density.data | {"weight": np.zeros(len(program.training.subjects))})
    rng, gaps = np.random.default_rng(2), []
    values = program.initial_values(rng)
    for _ in range(4):
        raw = rng.normal(-2, 2, 8)
        at, nudged = (prior_only.unconstrain(values | {"share_raw": raw + step}) for step in (0, 1e-6))
        shares = np.exp(prior_only.constrain(np.array([at, nudged]))["log_share"])
        gammas = stats.gamma(values["alpha"] / 8).logpdf(shares[0]) + np.log((shares[1] - shares[0]) / 1e-6)
        gaps.append(prior_only.stan.log_prob_grad(at)[0] - gammas.sum())
    assert np.ptp(gaps) < 1e-3


def test_rows_log_sum_exp_survives_tiny_densities():
    table = np.array([[-2000.0, -2001.0], [0.5, -3.0]])
    found = stan_function("rows_log_sum_exp", "mixture")(table=table)
    assert found == pytest.approx(special.logsumexp(table, axis=1))


def test_integrate_effects_matches_a_solve():
    rng = np.random.default_rng(3)
    roots, pull = rng.normal(size=(5, 3, 6)), rng.normal(size=(3, 5, 2))
    precisions = roots @ roots.swapaxes(1, 2)
    found = stan_function("integrate_effects", "correlated")(
        precision=precisions[:, *np.tril_indices(3)], pull=pull
    )
    explained = np.einsum("enc,nef,fnc->nc", pull, np.linalg.inv(precisions), pull)
    assert found == pytest.approx(np.linalg.slogdet(precisions)[1][:, None] - explained)


def test_many_patterns_are_capped_without_inventing_a_value_or_losing_an_endpoint():
    seen = np.random.default_rng(4).random((800, 8)) < [0.9] * 7 + [0.05]
    patterns, membership = assign_patterns(seen)
    fitted = membership @ patterns > 0
    assert len(patterns) == MAX_PATTERNS
    assert not (fitted & ~seen).any()
    assert (fitted.sum(axis=0) > 0.6 * seen.sum(axis=0)).all()
