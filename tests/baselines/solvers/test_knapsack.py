import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdncc_baselines.solvers.knapsack import choose, new_sack, offer, pack


def filled(values, weights):
    sack = new_sack(len(values))
    for item, (value, weight) in enumerate(zip(values, weights, strict=True)):
        offer(sack, item, item, float(value), float(weight))
    return sack


@settings(max_examples=150)
@given(
    items=st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9)), max_size=8),
    room=st.integers(0, 25),
    skipped=st.integers(-1, 7),
)
def test_packing_matches_a_list_of_all_subsets(items, room, skipped):
    values, weights = np.reshape(items, (-1, 2)).T
    sack, count = filled(values, weights), len(items)
    allowed = [sack.item[place] for place in range(count) if place != skipped]
    subsets = [list(one) for size in range(count + 1) for one in itertools.combinations(allowed, size)]
    best = max(values[one].sum() for one in subsets if weights[one].sum() <= room)
    assert pack(sack, count, float(room), skipped) == best
    taken = sack.item[:count][sack.taken[:count]]
    assert set(taken) <= set(allowed)
    assert values[taken].sum() == best
    assert weights[taken].sum() <= room


def test_a_search_that_is_cut_short_returns_an_upper_bound_and_a_packing_that_fits():
    """Even weights never fill an odd room, which the fractional bound cannot see."""
    weights = 2 * np.arange(20, 60)
    sack = filled(weights, weights)
    assert pack(sack, len(weights), 1501.0, -1) == pytest.approx(1501)
    assert 1400 < sack.weight[sack.taken].sum() <= 1500


def test_choosing_marks_only_the_items_that_have_a_value():
    value, weight = np.array([5.0, 0.0, 3.0, 3.0, -1.0]), np.array([3.0, 1.0, 2.0, 2.0, 0.0])
    chosen = np.array([True, True, False, False, False])
    choose(new_sack(5), value, weight, 4.0, chosen)
    assert chosen.tolist() == [False, True, True, True, False]
