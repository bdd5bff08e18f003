from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowded import crowded_instance
from sdncc_env import get_scenario, load_instance, score, violations
from sdncc_env.model.capacity import LINK_SLACK
from sdncc_env.model.selection import Selector, drop_overflow, solve_with_highs
from sdncc_env.model.simplex import ABOVE_CUTOFF, IN_DOUBT, OPTIMAL, Basis, Simplex, copy_basis, solve, state
from strategies import small_instances
from support import CASES


def delivery(instance, selection):
    flow = drop_overflow(instance, selection).flow(instance)
    return (flow * instance.setting.coefficients.route_cost).sum()


def cold(instance):
    return Basis.cold(len(instance.setting.limited_arcs))


def follow_changes(instance, random, changes):
    """Hold warm solves to HiGHS over additions, evictions and new demand. None may be in doubt."""
    lp, basis, placement = Simplex.of(instance.setting), cold(instance), instance.empty_placement()
    for _ in range(changes):
        if random.random() < 0.2:
            factors = random.choice([0, 0.5, 1, 1, 1, 2], instance.requests.shape)
            instance = replace(instance, requests=np.maximum(instance.requests, 1) * factors)
        elif placement.size:
            placement.flat[random.integers(placement.size, size=random.choice([1, 1, 5]))] ^= True
        status, cost, bound = solve(
            lp, instance.costs.way_cost, instance.demand_bits, placement, basis, np.inf
        )
        expected = delivery(instance, solve_with_highs(instance, placement)[0])
        assert status == OPTIMAL
        assert (cost, bound) == pytest.approx((expected, expected), rel=1e-9, abs=0)
        assert (lp.load <= lp.limits.capacity_bits * LINK_SLACK * (1 + 1e-14)).all()
        assert (lp.flow >= 0).all()
        np.testing.assert_allclose(lp.flow.sum(axis=0), instance.demand_bits.sum(axis=0), rtol=1e-12)


def with_links(instance, routing, change):
    links = tuple(change(link) for link in instance.network.links)
    network = replace(instance.network, links=links, routing=routing)
    return replace(instance, setting=replace(instance.setting, network=network))


@settings(max_examples=100)
@given(small_instances(link_limits=True), st.integers(0, 99))
def test_small_instances_full_of_ties_match_highs(instance, seed):
    follow_changes(instance, np.random.default_rng(seed), 8)


@pytest.mark.parametrize("seed", range(6))
def test_crowded_rings_match_highs(seed):
    follow_changes(crowded_instance(seed, True), np.random.default_rng(seed), 20)


@pytest.mark.parametrize("routing", ["latency", "ecmp"])
@pytest.mark.parametrize("capacities_bps", [[8e8], [2e8], [0, 1e3, 5e8, 1e9]])
def test_equal_links_and_equal_demands_match_highs(routing, capacities_bps):
    random, instance = np.random.default_rng(0), get_scenario("congested").instance(0)
    instance = with_links(
        instance,
        routing,
        lambda link: link._replace(latency_s=0.01, capacity_bps=random.choice(capacities_bps)),
    )
    requests = np.full_like(instance.requests, 360)
    follow_changes(replace(instance, requests=requests, size_bits=np.full(12, 1e9)), random, 25)


@pytest.mark.parametrize("name", ["medium-congested", pytest.param("us64-congested", marks=pytest.mark.slow)])
def test_the_larger_scenarios_match_highs(name):
    follow_changes(get_scenario(name).instance(0), np.random.default_rng(0), 12)


def test_a_link_of_almost_no_capacity_is_never_overloaded():
    instance = get_scenario("congested").instance(0)
    tiny = {4: 1e-9, 7: 1e-3}
    instance = with_links(instance, "ecmp", lambda link: link._replace(capacity_bps=tiny.get(link[0], 8e8)))
    follow_changes(instance, np.random.default_rng(0), 20)


def test_a_cutoff_stops_the_solve_only_with_a_proof():
    instance = get_scenario("congested").instance(0)
    lp, demand, placement = Simplex.of(instance.setting), instance.demand_bits, instance.empty_placement()
    placement[np.arange(11), np.arange(11)] = True
    _, optimum, _ = solve(lp, instance.costs.way_cost, demand, placement, cold(instance), np.inf)
    status, cost, bound = solve(lp, instance.costs.way_cost, demand, placement, cold(instance), 0.8 * optimum)
    assert status == ABOVE_CUTOFF
    assert 0.8 * optimum <= bound < optimum < cost
    assert solve(lp, instance.costs.way_cost, demand, placement, cold(instance), 1.001 * optimum)[:2] == (
        OPTIMAL,
        optimum,
    )


def test_a_restored_basis_repeats_the_solve_whatever_came_between():
    instance, random = get_scenario("congested").instance(1), np.random.default_rng(0)
    lp, basis, saved = Simplex.of(instance.setting), cold(instance), cold(instance)
    first, second, other = random.random((3, *instance.empty_placement().shape)) < 0.1
    solve(lp, instance.costs.way_cost, instance.demand_bits, first, basis, np.inf)
    copy_basis(basis, saved)
    expected = solve(lp, instance.costs.way_cost, instance.demand_bits, second, basis, np.inf), lp.flow.copy()
    solve(lp, instance.costs.way_cost, 3 * instance.demand_bits, other, basis, 1.0)
    copy_basis(saved, basis)
    np.testing.assert_equal(
        (solve(lp, instance.costs.way_cost, instance.demand_bits, second, basis, np.inf), lp.flow), expected
    )


@pytest.mark.parametrize("toll", [1e-7, 1e9])
def test_any_tolls_are_a_start(toll):
    instance = get_scenario("congested").instance(2)
    lp, basis, placement = Simplex.of(instance.setting), cold(instance), instance.empty_placement()
    basis.toll[:] = toll * np.random.default_rng(0).random(len(basis.toll))
    status, cost, _ = solve(lp, instance.costs.way_cost, instance.demand_bits, placement, basis, np.inf)
    expected = delivery(instance, solve_with_highs(instance, placement)[0])
    assert (status, cost) == (OPTIMAL, pytest.approx(expected, rel=1e-9))


def test_a_solve_that_cannot_finish_is_in_doubt_and_highs_answers(monkeypatch):
    instance = load_instance(CASES / "overloaded.json")
    placement = instance.empty_placement()
    optimum = score(instance, placement)
    monkeypatch.setattr(state, "_MOST_ENTRIES", 0)  # no room for the inverse
    lp = Simplex.of(instance.setting)
    status, cost, bound = solve(
        lp, instance.costs.way_cost, instance.demand_bits, placement, cold(instance), np.inf
    )
    assert status == IN_DOUBT
    assert bound < delivery(instance, optimum.selection) <= cost
    selector = Selector(instance)
    solution = score(instance, placement, selector.select(placement))
    assert solution.cost == pytest.approx(optimum.cost, rel=1e-9)
    assert violations(instance, placement, solution.selection) == []
    assert selector.toll.max() > 0
