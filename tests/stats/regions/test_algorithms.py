import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import ndimage, stats

from app.stats.regions.algorithms import branch_out, entry_mass, highest_density
from app.stats.types import GridError

ROUNDING = 1e-9
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
both = pytest.mark.parametrize("region", [highest_density, branch_out])
levels = st.floats(0.01, 0.999)


def tables(max_dims=4, max_side=6):
    """Rough tables, with ties, gaps and cells of negligible probability."""
    weights = st.sampled_from([0.0, 1e-30, 1.0]) | st.floats(0, 10)
    shapes = hnp.array_shapes(max_dims=max_dims, max_side=max_side)
    return (
        hnp.arrays(float, shapes, elements=weights).filter(lambda t: t.sum() > 0).map(lambda t: t / t.sum())
    )


def peak(centre, sd=3.0, correlation=0.0):
    cells = np.moveaxis(np.indices((40, 40)), 0, -1)
    density = stats.multivariate_normal(centre, sd**2 * np.array([[1, correlation], [correlation, 1]])).pdf(
        cells
    )
    return density / density.sum()


@seeded
@given(tables(), levels, st.floats(0, 1))
def test_both_reach_the_level_and_highest_density_never_needs_more_cells(table, level, quick_share):
    densest, branched = highest_density(table, level), branch_out(table, level, quick_share * level)
    for mask in (densest, branched):
        assert table[mask].sum() >= level - ROUNDING
        assert table[mask].min() > 0
        assert table[mask].max() == table.max()
    assert highest_density(table, level - ROUNDING).sum() <= branched.sum()


@seeded
@given(tables(max_dims=2, max_side=3), levels)
def test_no_smaller_set_of_cells_reaches_the_level(table, level):
    fewer = itertools.combinations(table.ravel(), highest_density(table, level).sum() - 1)
    assert max(map(sum, fewer)) < level + ROUNDING


def test_highest_density_of_a_normal_has_the_area_of_its_ellipse():
    area = np.pi * 4.0**2 * np.sqrt(1 - 0.6**2) * stats.chi2.ppf(0.8, 2)
    assert highest_density(peak((20, 20), 4.0, 0.6), 0.8).sum() == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("c", [0.0, 0.4, None, 0.8])
def test_branching_stays_close_to_highest_density_on_one_peak(c):
    table = peak((20.3, 18.6), 4.0, 0.6)
    mask = branch_out(table, 0.8, c)
    assert 0.8 <= table[mask].sum() < 0.805
    assert mask.sum() <= 1.15 * highest_density(table, 0.8).sum()


def test_quick_phase_swaps_the_least_of_a_ring_for_a_likelier_cell_beyond():
    # The ring is {0.02, 0.2}; 0.25, two steps out, outweighs both and is taken in their place.
    assert branch_out(np.array([0.25, 0.02, 0.4, 0.2, 0.13]), 0.6, c=0.6).tolist() == [1, 0, 1, 0, 0]


def test_slow_phase_trades_a_boundary_cell_for_a_likelier_neighbour():
    # It steps onto 0.05, reaches 0.3 and gives 0.05 back, so it needs 0.2 as well.
    assert branch_out(np.array([0.02, 0.43, 0.05, 0.3, 0.2]), 0.75, c=0).tolist() == [0, 1, 0, 1, 1]


def test_trimming_gives_back_what_a_ring_overshot():
    assert branch_out(np.array([0.05, 0.2, 0.4, 0.3, 0.05]), 0.65, c=0.6).tolist() == [0, 0, 1, 1, 0]


@both
@pytest.mark.parametrize("floor", [0.0, 1e-6])
def test_two_peaks_are_both_covered_even_across_a_gap(region, floor):
    table = 0.6 * peak((8, 8), 2.0) + 0.4 * peak((30, 31), 2.0)
    table[table < floor] = 0
    mask = region(table, 0.9)
    assert mask[8, 8] and mask[30, 31]
    assert 0.9 <= table[mask].sum() < 0.91


@both
@pytest.mark.parametrize("centre", [(0, 0), (39, 20), (-4, 42)])
def test_a_peak_on_the_edge_does_not_wrap_around(region, centre):
    table = peak(centre)
    mask = region(table, 0.95)
    assert table[mask].sum() >= 0.95
    assert ndimage.label(mask)[1] == 1


@both
def test_a_grid_with_too_little_mass_is_refused(region):
    with pytest.raises(GridError, match=r"holds 0\.5 .* level 0\.8"):
        region(peak((20, 20)) / 2, 0.8)


def test_c_above_the_level_is_refused():
    with pytest.raises(GridError, match="c must be"):
        branch_out(peak((20, 20)), 0.8, c=0.9)


@seeded
@given(tables(max_dims=3, max_side=3), st.sampled_from(["hdr", "branching"]), st.floats(0, 0.9), levels)
def test_small_tails_are_as_rare_as_they_claim(table, algorithm, c, level):
    tails = np.reshape(
        [entry_mass(table, cell, algorithm, c) for cell in np.ndindex(table.shape)], table.shape
    )
    assert table[tails < 1 - level].sum() <= 1 - level + ROUNDING
    assert np.all(tails[table == 0] < ROUNDING)


@pytest.mark.parametrize("algorithm", ["hdr", "branching"])
def test_tails_draw_the_same_line_as_the_region(algorithm):
    table = 0.97 * peak((20.3, 18.6), 4.0, 0.6)
    tails = np.array([entry_mass(table, (19, column), algorithm) for column in range(40)])
    for level in (0.5, 0.8, 0.95):
        mask = highest_density(table, level) if algorithm == "hdr" else branch_out(table, level, c=0)
        assert np.array_equal(tails >= 1 - level, mask[19])


def test_a_second_peak_does_not_shelter_outliers_of_the_first():
    table = 0.6 * peak((8, 8), 2.0) + 0.4 * peak((30, 31), 2.0)
    assert entry_mass(table, (8, 17), "branching") < 0.01
    assert entry_mass(table, (30, 31), "branching") > 0.2
