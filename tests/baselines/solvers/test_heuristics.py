"""The heuristics against plain versions that score every candidate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from crowded import crowded_instance
from sdncc_baselines import solve
from sdncc_baselines.solvers.moves import repack_servers
from sdncc_baselines.solvers.problem import Problem
from sdncc_env import get_scenario, score
from sdncc_env.model.solution import placement_violations

on_crowded_instances = pytest.mark.parametrize(
    "instance", [crowded_instance(seed, limited) for seed in range(4) for limited in (False, True)]
)


def fits(instance, placement):
    return not any(placement_violations(instance, placement))


def flipped(placement, *cells):
    changed = placement.copy()
    for cell in cells:
        changed[cell] ^= True
    return changed


def adds(placement):
    return [flipped(placement, tuple(cell)) for cell in np.argwhere(~placement)]


def neighbours(instance, placement):
    held, empty = ([tuple(cell) for cell in np.argwhere(cells)] for cells in (placement, ~placement))
    yield from adds(placement)
    yield from (flipped(placement, cell) for cell in held)
    for (k, home), (j, away) in itertools.product(held, empty):
        if k == j or (home == away and instance.kind[k] == instance.kind[j]):
            yield flipped(placement, (k, home), (j, away))
    for (k, home), (j, away) in itertools.combinations(held, 2):
        if instance.kind[k] == instance.kind[j] and not (placement[k, away] or placement[j, home]):
            yield flipped(placement, (k, home), (j, away), (k, away), (j, home))


@on_crowded_instances
def test_greedy_adds_the_copy_that_saves_most(instance):
    plain = score(instance, instance.empty_placement())
    while True:
        larger = [score(instance, one) for one in adds(plain.placement) if fits(instance, one)]
        best = min([plain, *larger], key=lambda solution: solution.cost)
        if best is plain:
            break
        plain = best
    assert solve(instance, "greedy").cost == pytest.approx(plain.cost, rel=1e-9)


@on_crowded_instances
def test_no_add_drop_move_or_swap_improves_on_local_search(instance):
    solution = solve(instance, "local-search")
    assert solution.cost <= solve(instance, "greedy").cost * (1 + 1e-12)
    costs = [
        score(instance, one).cost for one in neighbours(instance, solution.placement) if fits(instance, one)
    ]
    assert min(costs) >= solution.cost * (1 - 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_after_repacking_no_server_has_a_better_load(seed):
    instance = crowded_instance(seed, link_limits=False)
    placement = solve(instance, "random", seed=seed).placement.copy()
    repack_servers(Problem.of(instance), placement)
    cost = score(instance, placement).cost
    for server, load in itertools.product(range(3), itertools.product((False, True), repeat=4)):
        other = placement.copy()
        other[:, server] = load
        assert not fits(instance, other) or score(instance, other).cost >= cost * (1 - 1e-11)


def test_origin_places_nothing():
    assert not solve(get_scenario("small").instance(0), "origin").placement.any()


def test_random_follows_its_seed_and_leaves_no_room():
    instance = get_scenario("small").instance(0)
    first, again, other = (solve(instance, "random", seed=seed).placement for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()
    assert not any(fits(instance, one) for one in adds(first))


def test_popularity_takes_the_most_requested_services_that_fit():
    instance = replace(
        crowded_instance(0, link_limits=False),
        size_bits=[1, 3, 2, 1],
        cache_bits=[2, 3, 5],
        requests=np.outer([5, 9, 7, 0], np.ones(6)),
    )
    held = solve(instance, "popularity").to_dict()["placement"]
    assert held == {"s0": [], "s1": ["n4", "n5"], "s2": ["n3", "n5"], "vm": []}
