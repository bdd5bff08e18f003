import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from sdncc_baselines import evaluate, solve
from sdncc_baselines.dynamic.catalogue import CONTROLLERS
from sdncc_baselines.dynamic.controllers import Resolve
from sdncc_baselines.dynamic.evaluator import DynamicEvaluator
from sdncc_baselines.dynamic.horizon import Horizon
from sdncc_baselines.dynamic.planner import Effort, Planner, clairvoyant
from sdncc_env import Scenario, get_scenario, score
from sdncc_env.model.instance import Setting
from sdncc_env.model.solution import placement_violations
from support import CASES

FRAGILE = {"mean_uptime_s": 7200, "mean_repair_s": 900}


def very_small(seed, link_bps=np.inf, **arguments):
    """Three servers, two contents and a VM, over six periods of wild demand."""
    network = get_scenario("tiny").setting.network
    links = tuple(link._replace(capacity_bps=link_bps) for link in network.links)
    network = replace(network, servers=network.servers[:3], links=links)
    scenario = Scenario("three", Setting(network, ("x", "y", "z"), (False, False, True)))
    env = gym.make(
        "sdncc/Dynamic-v0", scenario=scenario, periods=6, demand={"burst_spread": 1.5}, **arguments
    )
    env.reset(seed=seed)
    return env.unwrapped.day


def enumerated_optimum(day):
    """Every placement in every period, with the migration rule written out afresh."""
    every = np.array(list(itertools.product([False, True], repeat=9))).reshape(-1, 3, 3)
    before, least = every[:1], np.zeros(1)
    for t in range(day.periods):
        instance = day.instance(t)
        after = np.array([one for one in every if not any(placement_violations(instance, one))])
        sources = np.concatenate([before & day.up[t], np.ones((len(before), 3, 1), bool)], axis=2)
        fetch = np.where(sources[..., None], day.migration_prices, np.inf).min(axis=2) * ~before
        moving = np.einsum("aks,bks->ab", fetch, after)
        least = (least[:, None] + moving).min(axis=0) + [score(instance, one).cost for one in after]
        before = after
    return least.min()


@pytest.mark.parametrize(
    ("seed", "arguments"),
    [
        (0, {}),
        (1, {"failures": FRAGILE}),
        (2, {"migration": {"scale": 10}}),
        (3, {"migration": {"scale": 100}}),
    ],
)
def test_clairvoyant_matches_enumeration(seed, arguments):
    day = very_small(seed, **arguments)
    best, optimum = clairvoyant(day), enumerated_optimum(day)
    assert best.cost == pytest.approx(optimum, rel=1e-12)
    assert 0.998 * optimum <= best.lower_bound <= optimum * (1 + 1e-12)


def test_the_bound_holds_and_counts_link_limits():
    limited, free = very_small(4, link_bps=3e9), very_small(4)
    best, optimum = clairvoyant(limited), enumerated_optimum(limited)
    assert clairvoyant(free).cost < best.lower_bound <= optimum * (1 + 1e-9)
    assert best.cost == pytest.approx(optimum, rel=1e-9)


def test_descent_within_limits_leaves_no_copy_worth_adding():
    day = very_small(4, link_bps=3e9, failures=FRAGILE)
    planner = Planner(day.base, Horizon.of_day(day))
    plan = planner.placements.copy()
    planner.consider(plan, sweeps=20)
    cost, tried = day.costs(plan).sum(), 0
    for cell in np.argwhere(~plan):
        changed = plan.copy()
        changed[tuple(cell)] = True
        if not any(placement_violations(day.instance(cell[0]), changed[cell[0]])):
            tried += 1
            assert day.costs(changed).sum() >= cost * (1 - 1e-9)
    assert tried


def test_the_bound_holds_from_a_placement_that_is_already_there():
    day = very_small(5, migration={"scale": 30})
    start = clairvoyant(day).plan[0]
    first = replace(day, requests=day.requests[:1], up=day.up[:1])
    planner = Planner(day.base, Horizon.of_day(first)._replace(start=start))
    planner.search(Effort(10, 50, 1e-3))
    kept = score(day.instance(0), start)
    assert 0.9 < planner.bound / (kept.cost - kept.breakdown.active) <= 1 + 1e-12


def test_with_free_migration_and_foresight_the_best_return_is_minus_the_sum_of_optima():
    arguments = {"periods": 6, "migration": {"scale": 0}, "foresight": True}
    evaluator = DynamicEvaluator(gym.make("sdncc/Dynamic-Tiny-v0", **arguments).unwrapped)
    episode = evaluator.control(Resolve, seed=0)
    day = evaluator.env.day
    optima = [solve(day.instance(t), "exhaustive").cost for t in range(6)]
    assert day.costs(evaluator.env.batch.plan(0)).sum(axis=1) == pytest.approx(optima, rel=1e-9)
    assert episode.cost == pytest.approx(sum(optima), rel=1e-9)
    best = clairvoyant(day)
    assert best.cost == pytest.approx(sum(optima), rel=1e-9)
    assert 0.999 * sum(optima) <= best.lower_bound <= sum(optima) * (1 + 1e-12)


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "small"},
        {"scenario": "small", "failures": FRAGILE, "foresight": True},
        {"instance": CASES / "tiny-congested.json"},
        {"instance": CASES / "line.json"},
    ],
)
def test_no_policy_beats_the_bound(arguments):
    random = np.random.default_rng(0)
    policies = [*CONTROLLERS, lambda seen: random.choice(np.flatnonzero(seen["action_mask"]))]
    result = evaluate(policies, "sdncc/Dynamic-v0", episodes=1, periods=8, **arguments)
    env = gym.make("sdncc/Dynamic-v0", split="test", periods=8, **arguments).unwrapped
    env.reset(seed=0)
    best = clairvoyant(env.day)
    assert min(policy.mean_cost for policy in result.policies.values()) >= best.lower_bound * (1 - 1e-9)
    assert result.policies["clairvoyant"].mean_cost == pytest.approx(best.cost, rel=1e-9)
    assert result.references[0][:2] == pytest.approx((best.cost, best.lower_bound), rel=1e-9)


def test_a_time_limit_still_gives_a_plan_and_a_bound():
    day = very_small(0)
    hurried = clairvoyant(day, time_limit=1e-9)
    assert 0 < hurried.lower_bound < clairvoyant(day).lower_bound <= hurried.cost * (1 + 1e-12)
