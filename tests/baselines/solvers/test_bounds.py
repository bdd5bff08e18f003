"""Each step of the Lagrangian's proof, held against the cost of every placement.

`solve` usually finds the optimum first, and that would hide a bound or a fixing that is wrong.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from crowded import crowded_instance
from sdncc_baselines.solvers.interface import SolverInput
from sdncc_baselines.solvers.lagrangian.relaxation import Ascent
from sdncc_baselines.solvers.lagrangian.search import SLACK, Search, Tree
from sdncc_baselines.solvers.lagrangian.solver import _hand_to_highs
from sdncc_baselines.solvers.problem import FREE, IN, OUT, CostEvaluator, Problem
from sdncc_env import Instance
from strategies import all_placements

pytestmark = [
    pytest.mark.parametrize("seed", range(3)),
    pytest.mark.parametrize("link_limits", [False, True], ids=["unlimited", "limited"]),
    pytest.mark.parametrize("counts", [None, (1, 2, 1, 2)], ids=["any", "counted"]),
]


class Listing(NamedTuple):
    instance: Instance
    problem: Problem
    placements: np.ndarray  # cheapest first
    costs: np.ndarray

    def agreeing(self, decided):
        return ((decided == FREE) | (self.placements == (decided == IN))).all(axis=(1, 2))

    def search_from(self, rank):
        return Search(CostEvaluator(self.problem, self.instance), self.placements[rank].copy(), lambda: False)


@cache
def costed(seed, link_limits):
    instance = crowded_instance(seed, link_limits)
    placements = np.array(list(all_placements(instance)))
    evaluator = CostEvaluator(Problem.of(instance), instance)
    costs = np.array([evaluator.cost(placement) for placement in placements])
    return instance, placements[costs.argsort()], np.sort(costs)


@pytest.fixture
def listing(seed, link_limits, counts):
    instance, placements, costs = costed(seed, link_limits)
    kept = (placements.sum(axis=2) == counts).all(axis=1) if counts else slice(None)
    return Listing(instance, Problem.of(instance, counts and np.array(counts)), placements[kept], costs[kept])


def climbed(search):
    return search.climb(search.decided, search.dual, 400, 0.1)


def test_bounds_and_penalties_hold_at_any_multipliers_and_decisions(listing, seed):
    random, good = np.random.default_rng(seed), climbed(listing.search_from(-1))
    assert good.bound > 0.9 * listing.costs[0]
    for spread in np.repeat([0, 0.01, 0.3, 3, 1e12], 6):
        noise = 1 + spread * random.normal(size=len(good.multipliers))
        known = listing.placements[random.integers(min(20, len(listing.costs)))]
        decided = np.where(random.random(known.shape) < 0.25, np.where(known, IN, OUT), FREE).astype(np.int8)
        agreeing = listing.agreeing(decided)
        bound, chosen, penalty = Ascent(listing.problem).penalties(
            decided, good._replace(multipliers=good.multipliers * noise)
        )
        assert (listing.agreeing(decided) == agreeing).all()
        against = (listing.placements[agreeing] != chosen) & (decided == FREE)
        claimed = bound + (against * penalty).max(axis=(1, 2))
        assert (claimed <= listing.costs[agreeing] * (1 + 1e-9)).all()


def test_fixing_by_penalty_keeps_every_better_placement(listing):
    search = listing.search_from(2)
    search.fix_by_penalty(search.decided, climbed(search))
    assert listing.agreeing(search.decided)[listing.costs < search.cutoff].all()
    assert (search.decided != listing.problem.undecided()).any()


def test_the_tree_alone_finds_the_optimum_from_the_worst_start(listing, monkeypatch):
    monkeypatch.setattr(Search, "offer_rounded", lambda *_, **__: None)
    search = listing.search_from(-1)
    tree = Tree(search)
    while not search.proven:
        tree.explore(1)
        assert search.bound <= listing.costs[0] * (1 + 1e-9)
    assert search.cost == pytest.approx(listing.costs[0], rel=SLACK)


def test_highs_finishes_what_the_penalties_leave(listing):
    search = listing.search_from(2)
    search.dual = climbed(search)
    _hand_to_highs(search, SolverInput(listing.instance, search.best))
    assert search.proven
    assert search.bound <= listing.costs[0] * (1 + 1e-9)
    assert search.cost == pytest.approx(listing.costs[0], rel=SLACK)


def test_one_placements_tolls_cost_it_exactly_and_no_other_too_high(listing):
    evaluator = CostEvaluator(listing.problem, listing.instance)
    for rank in (0, len(listing.costs) // 2, -1):
        evaluator.cost(listing.placements[rank])
        priced = listing.problem.tolled(evaluator.basis.toll)
        tolled = np.array([priced.link_free_cost(one) for one in listing.placements])
        assert (tolled <= listing.costs * (1 + 1e-9)).all()
        assert tolled[rank] == pytest.approx(listing.costs[rank], rel=1e-7)


def test_a_part_values_its_cells_as_the_whole_does(listing):
    problem = listing.problem.tolled(np.zeros_like(listing.problem.limits.capacity_bits))
    services, servers, start = np.array([0, 1, 3]), np.array([0, 2]), listing.placements[0]
    part, _ = problem.part(start, services, servers)
    cells, decided = np.ix_(services, servers), np.where(start, IN, OUT)
    decided[cells] = FREE
    others = listing.placements[listing.agreeing(decided)]
    left_out = [problem.link_free_cost(one) - part.link_free_cost(one[cells]) for one in others]
    assert np.ptp(left_out) <= 1e-12 * listing.costs[0]
    assert not any(part.overfull(one[cells]).any() for one in others)
