import numpy as np
import pytest
from scipy import stats

from app.stats.sites.comparison import COUNTRY_SPREADS, Comparison, Means, Tallies
from app.stats.sites.measures.scores import standardise
from app.stats.sites.released import compare_sites
from app.stats.sites.spreads import SPREADS, priors
from app.stats.sites.testing import combine

pytestmark = pytest.mark.filterwarnings("error")


def brute_force(means, variances, country_of, site, spread, country_spread):
    """The site's deviate given the others, and their log likelihood, from the joint normal."""
    cov = np.diag(variances + spread**2) + country_spread**2 * (country_of[:, None] == country_of) + 1e4
    rest = np.arange(len(means)) != site
    gains = np.linalg.solve(cov[np.ix_(rest, rest)], cov[rest, site])
    deviate = (means[site] - gains @ means[rest]) / np.sqrt(cov[site, site] - gains @ cov[rest, site])
    return deviate, stats.multivariate_normal(cov=cov[np.ix_(rest, rest)]).logpdf(means[rest])


@pytest.mark.parametrize("countries", [1, 3])
def test_a_p_value_is_the_joint_normals_averaged_over_the_spreads(countries, monkeypatch):
    monkeypatch.setattr("app.stats.sites.comparison.ODD_SHARE", 0.0)
    rng, country_of = np.random.default_rng(1), np.arange(7) % countries
    means, variances = rng.normal(0, 0.4, 7), 1 / rng.integers(8, 40, 7)
    comparison = Comparison(Means(means[None], variances[None]), np.ones(7, dtype=bool), country_of, 0.2)
    found = comparison.deviates(np.ones((1, 7, len(SPREADS))))[0][0]
    for site in (0, 5):
        grid = [(tau, kappa) for tau in SPREADS for kappa in 0.2 * COUNTRY_SPREADS]
        deviates, logs = np.array([brute_force(means, variances, country_of, site, *at) for at in grid]).T
        exact = np.average(stats.norm.sf(deviates), weights=np.exp(logs - logs.max()))
        assert stats.norm.sf(found[site]) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("spread", [0.1, 0.3, 0.8])
def test_the_spread_between_sites_is_learnt_despite_bad_ones(spread):
    rng = np.random.default_rng(2)
    means = rng.normal(0, np.hypot(spread, 0.1), (1, 200)) + 5 * (np.arange(200) < 6)
    everyone = np.ones(200, dtype=bool)
    comparison = Comparison(Means(means, np.full((1, 200), 0.01)), everyone, np.zeros(200, dtype=int), 0.3)
    prior = priors({("level", ""): comparison.likelihood}, {"level": 0.3})["level", ""]
    deviates, spreads = comparison.deviates(prior)
    assert spreads[0] == pytest.approx(spread, rel=0.25)
    assert deviates[0, :6].min() > 3 and deviates[0, 6:].std() == pytest.approx(1, abs=0.2)


def test_a_rare_event_gets_about_its_exact_p_value():
    site_of, events = np.repeat(np.arange(100), 10), np.zeros((1, 1000))
    events[0, :3] = events[0, 10::55] = 3
    tallies = Tallies(events, np.ones((1, 1000)), site_of, 100)
    found = tallies.against(np.ones(100, dtype=bool))
    exact = stats.hypergeom(1000, np.count_nonzero(events), 10)
    assert exact.sf(3) < stats.norm.sf(found.means / np.sqrt(found.variances))[0, 0] < exact.sf(2)


def test_scores_are_standard_whatever_the_number_of_visits():
    rng = np.random.default_rng(3)
    counts = rng.choice([2, 5, 12], 6000)
    scores, weights = standardise(np.log(rng.chisquare(counts) / counts + 0.1), counts)
    for count in (2, 5, 12):
        assert (scores[counts == count].mean(), scores[counts == count].std()) == pytest.approx(
            (0, 1), abs=0.1
        )
    assert weights[counts == 12][0] > 1.8 * weights[counts == 2][0]


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.95])
def test_a_combined_p_value_holds_however_the_tests_overlap(correlation):
    rng = np.random.default_rng(4)
    z = np.sqrt(correlation) * rng.normal(size=20_000) + np.sqrt(1 - correlation) * rng.normal(
        size=(30, 20_000)
    )
    combined = combine(stats.norm.sf(z), np.broadcast_to(rng.dirichlet(np.ones(30))[:, None], z.shape))
    assert 0.005 < np.mean(combined < 0.01) < 0.014


def test_overlapping_tests_cost_nothing():
    assert combine(np.full((50, 1), 1e-4), np.ones((50, 1)))[0] == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize("site_sd", [0.0, 0.2, 0.8])
def test_the_released_comparison_holds_whatever_the_spread(site_sd):
    rng = np.random.default_rng(9)
    site_of = np.repeat(np.arange(20), 15)
    draws = [rng.normal(0, site_sd, 20)[site_of] + rng.normal(size=300) for _ in range(100)]
    high = np.array([compare_sites(scores, site_of, 20, 0.2)[0] for scores in draws])
    assert np.mean(high < 0.05) < 0.06
    assert np.mean(high < 0.002) < 0.004


def test_with_four_sites_wide_ordinary_differences_are_allowed_for():
    site_of = np.repeat(np.arange(4), 200)
    noise = np.random.default_rng(10).normal(size=800)
    assert compare_sites(noise + np.array([-1.5, -0.5, 0.5, 1.5])[site_of], site_of, 4, 0.2).min() > 0.01
    assert compare_sites(noise + np.array([0, 0, 0, 2.0])[site_of], site_of, 4, 0.2)[0, 3] < 1e-4
