import numpy as np
import pytest

from app.stats.entry_errors.relations import declared_relations, find_relations
from app.stats.types import Scale

ITEMS = tuple(Scale(f"item{k}", 0, 5, 1) for k in range(5))


def answers(seed, visits=300):
    rng = np.random.default_rng(seed)
    return np.clip(np.rint(rng.normal(2, 1, (visits, 1)) + rng.normal(0, 1, (visits, 5))), 0, 5)


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_is_found_among_errors_and_leaves_out_what_is_not_in_it(seed):
    items = answers(seed)
    values = np.column_stack([items, items[:, :4].sum(axis=1)])
    values[:9, 5] += 4
    values[9:20, 1] = np.nan
    (found,) = find_relations((*ITEMS, Scale("total", 0, 30, 1)), values)
    assert (found.total, found.parts, found.is_sum) == (5, (0, 1, 2, 3), True)
    assert found.failures == pytest.approx(9 / 289, abs=0.003)


def test_a_copy_and_a_rounded_conversion_are_found():
    celsius = np.random.default_rng(0).normal(37, 0.9, 200)
    values = np.column_stack([celsius.round(2), (1.8 * celsius + 32).round(2), answers(0, 200)[:, [0, 0]]])
    scales = (Scale("c", step=0.01), Scale("f"), *ITEMS[:2])
    converted, copy = find_relations(scales, values)
    assert (copy.total, copy.parts, copy.is_sum) == (3, (2,), True)
    assert (*converted.weights, converted.constant) == pytest.approx((1.8, 32), abs=0.1)
    assert not any(converted.gap(row, scales) for row in values)


def test_correlated_or_nearly_constant_endpoints_have_no_relation():
    rng = np.random.default_rng(0)
    rare = (rng.random((300, 3)) < 0.03).astype(float)
    assert find_relations((*ITEMS, *ITEMS[:3]), np.hstack([answers(0), rare])) == []


@pytest.mark.parametrize(
    ("values", "is_wrong"),
    [
        ([1, 2, 3, 6], False),
        ([1, 2, 3, 7], True),
        ([1, 2, np.nan, 4.5], False),  # prorated
        ([1, 2, np.nan, 2], True),
        ([1, 2, np.nan, 9], True),
        ([np.nan, np.nan, np.nan, 9], False),
        ([1, 2, 3, np.nan], False),
    ],
)
def test_a_declared_sum_leaves_room_for_a_missing_item(values, is_wrong):
    scales = (*ITEMS[:3], Scale("total", 0, 15, 1, sum_of=("item0", "item1", "item2")))
    (relation,) = declared_relations(scales)
    assert bool(relation.gap(np.array(values, dtype=float), scales)) == is_wrong
