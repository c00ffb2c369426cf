import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from app.stats.model.chains import effective_size, split_rhat


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_diagnostics_of_an_autoregression(correlation):
    traces = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(30, 4000)))
    assert np.median(effective_size(traces)) == pytest.approx(
        4000 * (1 - correlation) / (1 + correlation), rel=0.1
    )
    assert split_rhat(traces) == pytest.approx(array_stats.rhat(traces.reshape(30, 2, -1), method="identity"))


def test_a_stuck_chain_counts_as_the_worst():
    assert (split_rhat(np.ones((1, 40))), effective_size(np.ones((1, 40)))) == (np.inf, 0)
