from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from crowded import crowded_instance
from sdncc_baselines import analytic_copy_counts, solve
from sdncc_env import InputError, get_scenario
from strategies import small_instances


def with_contents(size_bits, cache_bits):
    instance = crowded_instance(0, link_limits=False, services=len(size_bits) + 1, servers=len(cache_bits))
    return replace(instance, size_bits=[*size_bits, 1], cache_bits=cache_bits)


def test_counts_that_only_a_careful_packing_fits_are_accepted():
    solution = solve(with_contents([3, 3, 2, 2, 2], [6, 6]), copies=1)
    assert solution.placement.sum(axis=1).tolist() == [1] * 6
    assert solution.instance.used(solution.placement)[0].tolist() == [6, 6]


@pytest.mark.parametrize(
    ("copies", "cause"),
    [
        (1, "1 of every service cannot fit in the servers' capacities"),
        (3, "3 copies of 's0' cannot fit: 2 servers have room for it"),
    ],
)
def test_counts_that_cannot_fit_are_refused_with_the_cause(copies, cause):
    with pytest.raises(InputError, match=f"copies: {cause}"):
        solve(with_contents([4, 4, 4], [6, 6]), copies=copies)


def test_analytic_counts_are_kept_where_they_fit():
    drawn = get_scenario("small").instance(0)
    instance = replace(drawn, cache_bits=drawn.cache_bits * 100, compute_units=drawn.compute_units * 100)
    solution = solve(instance, "analytic")
    assert solution.placement.sum(axis=1).tolist() == analytic_copy_counts(instance).tolist()
    assert solution.notes == ()


def test_lowering_the_counts_spares_last_copies_and_the_most_requested():
    instance = replace(
        with_contents([1e9] * 3, [2e9, 1e9, 1e9]), requests=np.outer([1e4, 1e6, 1e3, 0], [1] * 6)
    )
    assert analytic_copy_counts(instance).tolist() == [3, 3, 3, 1]
    solution = solve(instance, "analytic")
    assert solution.copies == (1, 2, 1, 1)
    assert solution.notes[0] == "the analytic counts were lowered from 10 copies to 5 to fit"


@given(small_instances())
def test_analytic_places_its_counts_and_says_when_it_lowered_them(instance):
    solution, wanted = solve(instance, "analytic"), analytic_copy_counts(instance)
    placed = solution.placement.sum(axis=1)
    assert tuple(placed) == solution.copies
    assert (placed <= wanted).all()
    assert any("lowered" in note for note in solution.notes) == (placed < wanted).any()
