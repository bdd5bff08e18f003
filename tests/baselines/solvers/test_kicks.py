import numpy as np
import pytest
from hypothesis import given, settings

from sdncc_baselines import solve
from sdncc_baselines.solvers.kicks import improve_by_kicks, neighbours
from sdncc_baselines.solvers.moves import repack_servers
from sdncc_baselines.solvers.problem import Problem
from sdncc_env import get_scenario
from strategies import small_instances


def problem_of(instance):
    problem = Problem.of(instance)
    return problem._replace(demand=problem.demand.copy())  # writable, as the planner's is


def searched(instance, kicks):
    placement = np.zeros(instance.setting.shape[:2], bool)
    improve_by_kicks(problem_of(instance), placement, np.random.default_rng(0).random((kicks, 4)))
    return placement


@settings(max_examples=40)
@given(small_instances(link_limits=False))
def test_no_server_can_do_better_and_each_neighbour_costs_what_it_says(instance):
    if not instance.empty_placement().size:
        return
    problem, placement = problem_of(instance), searched(instance, 5)
    cost, repacked = problem.link_free_cost(placement), placement.copy()
    repack_servers(Problem.of(instance), repacked)
    assert problem.link_free_cost(repacked) == pytest.approx(cost, rel=1e-7)
    for other, more in zip(
        *neighbours(problem, placement, np.random.default_rng(1).random((8, 4))), strict=True
    ):
        assert not problem.overfull(other).any()
        assert more == np.inf or problem.link_free_cost(other) == pytest.approx(
            cost + more, rel=1e-9, abs=1e-9 * cost
        )


def test_kicks_lead_from_a_local_optimum_to_near_the_best():
    instances = [get_scenario("small").instance(seed) for seed in range(4)]
    least = sum(solve(instance).cost for instance in instances)
    without, kicked = (
        sum(Problem.of(instance).link_free_cost(searched(instance, kicks)) for instance in instances)
        for kicks in (0, 1000)
    )
    assert kicked < 1.003 * least < 1.01 * least < without
