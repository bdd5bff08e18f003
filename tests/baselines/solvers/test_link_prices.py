"""What the solvers do with link prices: spare LPs, escape local optima, and bound unserved demand."""

import math
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from crowded import crowded_instance
from sdncc_baselines import solve
from sdncc_baselines.solvers import heuristics
from sdncc_baselines.solvers.heuristics import PricedSearch
from sdncc_baselines.solvers.lagrangian.search import Search
from sdncc_baselines.solvers.moves import improving_moves
from sdncc_baselines.solvers.problem import IN, OUT, CostEvaluator, Problem
from sdncc_env import get_scenario, score
from sdncc_env.model import simplex


def capped_medium(seed):
    """With the wider spreads of `medium`, some draws cannot be served in full."""
    scenario = replace(get_scenario("medium"), setting=get_scenario("medium-congested").setting)
    return scenario.instance(seed, "validation")


def evaluator_of(instance):
    return CostEvaluator(Problem.of(instance), instance)


def moved(placement, move):
    changed = placement.copy()
    changed.flat[move[move >= 0]] ^= True
    return changed


@pytest.mark.parametrize("seed", range(3))
def test_the_pool_offers_moves_in_the_order_of_their_highest_tolled_cost(seed, monkeypatch):
    monkeypatch.setattr(heuristics, "_MOST_TOLLS", 4)
    instance, random = crowded_instance(seed, True, services=5, servers=4), np.random.default_rng(seed)
    problem = Problem.of(instance)
    first, placement = (solve(instance, "random", seed=draw).placement.copy() for draw in (0, 1))
    tolls = random.exponential(problem.route_cost[0, -2].mean(), (6, len(problem.limits.capacity_bits)))
    pool = heuristics.TollPool(problem, first)
    for toll in tolls:
        pool.add(toll)
    pool.go_to(placement)
    moves, _ = improving_moves(problem.tolled(tolls[0]), placement, -1e30)

    def highest(move):
        return max(problem.tolled(toll).link_free_cost(moved(placement, move)) for toll in tolls[-4:])

    wanted = np.sort([highest(move) for move in moves])
    cutoff = wanted[-3:-1].mean()
    bound, seen, offered = np.full(len(moves), -np.inf), np.zeros(len(moves), np.int64), []
    while (move := pool.pop_lowest(moves, bound, seen, cutoff)) is not None:
        offered.append(highest(move))
    assert offered == pytest.approx(wanted[wanted < cutoff], rel=1e-12)


def test_greedy_solves_only_a_few_lps_for_each_copy(monkeypatch):
    monkeypatch.setattr(simplex, "solve", counted := Mock(wraps=simplex.solve))
    solution = solve(capped_medium(0), "greedy")
    assert 0 < counted.call_count < 5 * solution.placement.sum()


def test_an_lp_in_doubt_is_solved_again_by_highs(monkeypatch):
    instance = crowded_instance(0, True)
    sure = solve(instance, "greedy")
    monkeypatch.setattr(simplex, "solve", lambda *_: (simplex.IN_DOUBT, 0.0, 0.0))
    evaluator = evaluator_of(instance)
    assert evaluator.cost(sure.placement) == pytest.approx(sure.cost, rel=1e-9)
    tolled = evaluator.problem.tolled(evaluator.basis.toll)
    assert tolled.link_free_cost(sure.placement.copy()) == pytest.approx(sure.cost, rel=1e-7)


def test_a_kick_never_ends_higher_and_knows_its_true_cost():
    instance, random = get_scenario("congested").instance(0, "validation"), np.random.default_rng(0)
    search = PricedSearch(evaluator_of(instance), instance.empty_placement(), lambda: False)
    for _ in range(15):
        before = search.now.cost
        assert search.kick(random) == (search.now.cost < before)
        assert (
            before >= search.now.cost == pytest.approx(score(instance, search.now.placement).cost, rel=1e-9)
        )


def test_with_every_cell_decided_the_ascent_finds_the_lps_tolls():
    instance = capped_medium(0)
    placement = solve(instance, "greedy").placement.copy()
    search = Search(evaluator_of(instance), placement, lambda: False)
    decided = np.where(placement, IN, OUT).astype(np.int8)
    assert search.climb(decided, search.dual, 300, 0.1).bound == pytest.approx(search.cost, rel=2e-3)


@pytest.mark.parametrize("seed", [5, 6, 9])
def test_the_bound_is_tight_where_some_demand_cannot_be_served(seed):
    solution = solve(capped_medium(seed), "lagrangian", time_limit=math.inf, target_gap=0.012)
    assert solution.unserved_bits > 0
    assert solution.gap <= 0.012


def test_local_search_ends_near_the_optimum_where_one_descent_does_not():
    instance = capped_medium(0)
    bound = solve(instance, time_limit=math.inf, target_gap=0.015).lower_bound
    assert solve(instance, "local-search", time_limit=math.inf).cost <= 1.02 * bound


@pytest.mark.slow
@pytest.mark.parametrize("name", ["medium-congested", "us64-congested"])
def test_the_big_congested_scenarios_are_certified(name):
    assert solve(get_scenario(name).instance(0, "validation"), target_gap=0.005, time_limit=600).gap <= 0.005
