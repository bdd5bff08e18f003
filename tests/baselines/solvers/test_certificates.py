"""No bound is above the optimum, however far apart the figures are, and a wrong bound proves nothing."""

import numpy as np
import pytest

from lopsided import lopsided_document
from sdncc_baselines import solve, solving
from sdncc_baselines.dynamic import planner
from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_baselines.solvers.interface import SolverInput, SolverResult
from sdncc_baselines.solvers.lagrangian import solver as lagrangian
from sdncc_baselines.solvers.lagrangian.search import Search
from sdncc_baselines.solvers.problem import CostEvaluator, Problem
from sdncc_env import instance_from_dict, load_instance, score
from sdncc_env.dynamic import Day
from sdncc_env.model.selection import solve_with_highs
from support import CASES

LINE = load_instance(CASES / "line.json")
# HiGHS's presolve fails on 102, and 215 has a link that carries almost nothing.
SEEDS = [*range(16), 102, 215]


def twice_with_free_migration(instance):
    services, servers, _ = instance.setting.shape
    requests, up = np.stack([instance.requests] * 2), np.ones((2, servers), np.bool_)
    return Day(instance, requests, requests, up, np.zeros((services, servers + 1, servers)), 0.0)


def search_from(instance, placement):
    return Search(CostEvaluator(Problem.of(instance), instance), placement.copy(), lambda: False)


@pytest.mark.parametrize("seed", SEEDS)
def test_certificates_hold_over_twelve_orders_of_magnitude(seed):
    instance = instance_from_dict(lopsided_document(seed))
    best = solve(instance, "exhaustive")
    assert best.status == "optimal"
    for solver in ("milp", "optimal"):
        solution = solve(instance, solver)
        assert (solution.status, solution.cost) == ("optimal", pytest.approx(best.cost, rel=1e-6)), solver
    assert 0 < solve(instance, "lagrangian").lower_bound <= best.cost * (1 + 1e-9)
    assert 0 < clairvoyant(twice_with_free_migration(instance)).lower_bound <= 2 * best.cost * (1 + 1e-9)
    for placement in (best.placement, instance.empty_placement()):
        by_highs = score(instance, placement, solve_with_highs(instance, placement)[0])
        assert by_highs.cost == pytest.approx(score(instance, placement).cost, rel=1e-7)


@pytest.mark.parametrize("solver", ["exhaustive", "milp", "optimal"])
def test_tiny_requests_fill_their_servers(solver):
    solution = solve(CASES / "tiny-requests-milp.json", solver)
    assert (solution.status, solution.cost) == ("optimal", pytest.approx(3_442_368.63, rel=1e-7))


@pytest.mark.slow
def test_tiny_requests_get_no_bound_above_a_local_search():
    instance = load_instance(CASES / "tiny-requests-optimal.json")
    found, solution = solve(instance, "local-search"), solve(instance, "optimal")
    assert solution.status == "optimal"
    assert solution.lower_bound <= found.cost * (1 + 1e-9)


def test_certify_drops_a_bound_that_its_solution_undercuts(monkeypatch):
    best, empty = score(LINE, solve(LINE).placement), score(LINE, LINE.empty_placement())
    claim = SolverResult(empty.placement, empty.cost)
    monkeypatch.setitem(solving.SOLVERS, "optimal", solving.Solver(lambda _: claim, "", True))
    assert solving.certify(best).lower_bound is None


def test_a_search_takes_no_proof_from_a_bound_above_its_best_cost(monkeypatch):
    search = search_from(LINE, LINE.empty_placement())
    monkeypatch.setattr(lagrangian, "run_milp", lambda *_: (search.best, search.cost * 1.001))
    lagrangian._hand_to_highs(search, SolverInput(LINE, search.best))
    assert (search.bound, search.proven) == (0, False)


def test_a_day_takes_no_proof_from_a_bound_above_its_plan(monkeypatch):
    monkeypatch.setattr(planner, "relax", lambda *_: 1e9)
    assert clairvoyant(twice_with_free_migration(LINE)).lower_bound == 0
