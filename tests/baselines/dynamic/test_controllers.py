from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from sdncc_baselines import evaluate, solve
from sdncc_baselines.dynamic.catalogue import CONTROLLERS, SETTINGS, settings_for
from sdncc_baselines.dynamic.controllers import LeastFrequentlyUsed, LeastRecentlyUsed, Static
from sdncc_baselines.dynamic.evaluator import DynamicEvaluator
from sdncc_baselines.dynamic.horizon import Horizon
from sdncc_baselines.dynamic.mpc import ModelPredictive, RobustModelPredictive, hedge
from sdncc_baselines.dynamic.online_gradient import OnlineGradient, fractional_delivery, project
from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_baselines.dynamic.smoothing import RunningAverage, faded
from sdncc_baselines.evaluation.references import SHIPPED, read_references
from sdncc_env import instance_from_dict, score
from sdncc_env.dynamic import Replay
from sdncc_env.model.simplex import Basis, Simplex
from support import CASES, make, read_case


def started(name="Small", seed=0, **arguments):
    env = gym.make(f"sdncc/Dynamic-{name}-v0", **arguments).unwrapped
    env.reset(seed=seed)
    return env


def test_lru_keeps_the_latest_and_lfu_the_commonest():
    situation = started("Tiny").situation
    one_content = replace(situation.instance, size_bits=np.ones(3), cache_bits=np.ones(5))
    past = np.zeros((2, 3, 11))
    past[0, 0, 3], past[1, 1, 3] = 50, 1  # Seattle, whose nearest server is Sunnyvale
    situation = replace(situation, instance=one_content, past=past)
    assert np.argwhere(LeastFrequentlyUsed().decide(situation)).tolist() == [[0, 1]]
    assert np.argwhere(LeastRecentlyUsed().decide(situation)).tolist() == [[1, 1]]


def test_the_running_average_is_the_faded_one_whatever_situation_comes_next():
    situation, average = started("Tiny").situation, RunningAverage()
    first, second = np.random.default_rng(0).poisson(3.0, (2, 9, 3, 11)).astype(float)
    pasts = [first[:0], first[:1], first[:2], first[:3], first[:4], second[:5], second[:6], second[:2], first]
    for i, past in enumerate(pasts):
        found = average.of(replace(situation, past=past, periods_left=20 - i), 2.0)
        assert found == pytest.approx(faded(past, 2.0))


@pytest.mark.parametrize("name", ["lfu", "online-gradient", "mpc", "robust-mpc", "belief-propagation"])
def test_a_decision_late_in_a_long_episode_does_not_read_the_distant_past(name):
    env = started("Tiny") if name != "robust-mpc" else started("Congested")
    past = np.tile(env.situation.past, (11, 1, 1))  # robust-mpc reads the most: 8 days, and 192 periods
    spoilt = past.copy()
    spoilt[:50] = np.nan

    def last_decision(past_then):
        controller = CONTROLLERS[name].new(env, 0, None)
        controller.decide(replace(env.situation, past=past[:-1], periods_left=2))
        return controller.decide(replace(env.situation, past=past_then, periods_left=1))

    expected = last_decision(past)
    assert expected.any()
    assert np.array_equal(last_decision(spoilt), expected)


def test_static_holds_yesterdays_optimum_through_failures():
    env, static = started(periods=8, failures={"mean_uptime_s": 9000, "mean_repair_s": 900}), Static()
    day = env.day
    expected = solve(day.instance(0, day.past.mean(axis=0))).placement
    assert (day.up[1:] & ~day.up[:-1]).any()
    for t in range(8):
        placement = static.decide(env.situation)
        assert np.array_equal(placement, expected & day.up[t])
        for action in env.encode(placement):
            env.step(action)


def test_mpc_moves_less_as_moving_costs_more():
    def moved(scale):
        evaluator = DynamicEvaluator(started(periods=8, migration={"scale": scale}))
        return evaluator.control(ModelPredictive, seed=0).breakdown["migration"] / scale

    assert moved(1e-3) > moved(1) > moved(1e6) == 0


def test_mpc_forecasts_steady_demand_exactly():
    situation = started().situation
    steady = replace(situation, past=np.tile(situation.past[-1], (96, 1, 1)), periods_left=2)
    assert ModelPredictive().forecast(steady) == pytest.approx(steady.past[:2])


@pytest.mark.parametrize("missing", ["history", "servers", "requests"])
def test_every_baseline_copes_with_nothing_to_go_on(missing):
    document = read_case("line")
    if missing == "servers":
        document["nodes"] = [{"id": node["id"]} for node in document["nodes"]]
    if missing == "requests":
        document["requests"] = {}
    demand = Replay(np.full((3, 2, 2), 40)) if missing == "history" else None
    arguments = {"instance": instance_from_dict(document), "demand": demand, "periods": 3}
    names = [name for name in CONTROLLERS if name != "true-rates" or demand is None]
    result = evaluate(names, "sdncc/Dynamic-v0", episodes=1, **arguments)
    assert all(-1e-9 <= policy.mean_gap < np.inf for policy in result.policies.values())


def test_small_leaves_something_to_learn():
    result = evaluate(["static", "resolve", "mpc"], "sdncc/Dynamic-Small-v0", episodes=3)
    best = np.array([reference.cost for reference in result.references])
    static, resolve, mpc = ((policy.costs / best).mean() - 1 for policy in result.policies.values())
    assert min(static, resolve) >= 0.05
    assert 0 < mpc < min(static, resolve)


@pytest.mark.parametrize(
    ("name", "failures", "days"),
    [
        ("Tiny", False, 100),
        ("Small", False, 100),
        pytest.param("Congested", True, 30, marks=pytest.mark.slow),
        pytest.param("Medium", False, 30, marks=pytest.mark.slow),
        pytest.param("Green", False, 20, marks=pytest.mark.slow),
    ],
)
def test_shipped_references_are_what_the_planner_finds(name, failures, days):
    shipped = read_references(SHIPPED / f"dynamic-{name.lower()}{'-failures' * failures}.json")
    day = started(name, days - 1, split="test", failures=failures).day
    found, best = shipped[day.fingerprint], clairvoyant(day)
    assert len(shipped) == days
    assert found.lower_bound == pytest.approx(best.lower_bound, rel=1e-3)
    assert found.lower_bound <= best.cost <= found.cost * 1.005


@pytest.mark.parametrize("name", ["Congested", "Medium"])
@pytest.mark.parametrize("failures", [False, True])
def test_shipped_plans_are_close_to_their_bounds(name, failures):
    shipped = read_references(SHIPPED / f"dynamic-{name.lower()}{'-failures' * failures}.json")
    assert started(name, 29, split="test", failures=failures).day.fingerprint in shipped
    # These files are fixed, so nothing varies: the limit is the manual's 2.12%, rounded up.
    most = 1.022 if name == "Congested" and failures else 1.015
    assert np.mean([one.cost / one.lower_bound for one in shipped.values()]) < most


@pytest.mark.parametrize(("name", "above"), [("Edge", 0.131), ("Wireless", 0.007), ("Green", 0.002)])
def test_days_with_edge_parts_have_references_as_loose_as_the_manual_says(name, above):
    shipped = read_references(SHIPPED / f"dynamic-{name.lower()}.json")
    assert started(name, 19, split="test").day.fingerprint == list(shipped)[-1]
    assert round(np.mean([one.cost / one.lower_bound - 1 for one in shipped.values()]), 3) == above


def test_futures_repeat_past_errors_and_are_exact_for_steady_demand():
    situation, controller = (
        started("Congested").situation,
        RobustModelPredictive(follows_cycle=False, samples=8),
    )
    past = np.tile(situation.past[-1], (96, 1, 1))
    bits = past[0] * situation.instance.size_bits[:, None]
    assert controller.futures(replace(situation, past=past)) == pytest.approx(np.tile(bits, (8, 1, 1)))
    past[-3, 8, 2] *= 9
    surprise = controller.futures(replace(situation, past=past))[:, 8, 2] / bits[8, 2]
    assert surprise.argmax() == 5
    assert surprise.max() > 8


def test_hedging_lowers_the_mean_of_the_models_own_costs():
    situation = started("Congested").situation
    instance, demand = situation.instance, RobustModelPredictive(samples=6, margin=1.5).futures(situation)

    def mean_cost(placement):
        return np.mean(
            [
                score(replace(instance, requests=bits / instance.size_bits[:, None]), placement).cost
                for bits in demand
            ]
        )

    placement = ModelPredictive(horizon=1).decide(situation).copy()
    before = mean_cost(placement)
    futures, bases = Horizon.ahead(situation, demand, 0), Basis.cold(instance.setting.resource_count, 6)
    hedge(futures, Simplex.of(instance.setting), bases, placement)
    assert mean_cost(placement) < 0.9 * before


@pytest.mark.slow
def test_robust_mpc_keeps_up_with_a_plain_margin_under_link_limits_and_serves_more():
    policies = {"robust": "robust-mpc", "margin": ModelPredictive(factor=1.4)}
    robust, margin = evaluate(policies, "sdncc/Dynamic-Congested-v0", episodes=6).policies.values()
    # It leads by a point over 30 days. A day's difference has a standard deviation of 2.3 points, so the
    # mean of six has one of 0.9, and the margin below is 2.7 of those above the expected difference.
    assert robust.mean_gap < margin.mean_gap + 0.015
    assert robust.unserved_share < margin.unserved_share


def test_the_projection_is_the_nearest_feasible_point():
    share, wanted = np.array([[0.5], [0.5], [1.0]]), np.array([[1.6], [0.9], [0.45]])
    assert project(wanted, share)[:, 0] == pytest.approx([1, 2 / 3 - 1 / 30, 0.15 + 1 / 30], abs=1e-5)
    assert project(wanted / 4, share) == pytest.approx(wanted / 4, abs=1e-5)


def test_the_gradient_is_the_slope_of_the_fractional_cost():
    instance = started("Tiny").situation.instance
    route_cost, demand = instance.setting.coefficients.route_cost, instance.demand_bits
    fractions = np.random.default_rng(0).uniform(0, 0.6, (3, 5))
    saving, flow = fractional_delivery(fractions, route_cost, demand)
    assert flow.sum(axis=0) == pytest.approx(demand.sum(axis=0))
    for cell in np.ndindex(3, 5):
        nudged = fractions.copy()
        nudged[cell] += 1e-6
        saved = ((flow - fractional_delivery(nudged, route_cost, demand)[1]) * route_cost).sum()
        assert saved / 1e-6 == pytest.approx(saving[cell], rel=1e-4, abs=1)


def test_online_gradient_beats_the_caching_rules_and_moves_less_than_resolve():
    found = evaluate(["online-gradient", "lfu", "resolve"], "sdncc/Dynamic-Tiny-v0", episodes=1).policies
    gradient, lfu, resolve = found.values()
    assert gradient.mean_gap < lfu.mean_gap / 2
    assert gradient.mean_breakdown["migration"] < resolve.mean_breakdown["migration"]


def test_an_untuned_scenario_borrows_the_settings_of_its_like():
    def settings(name, **arguments):
        return settings_for(OnlineGradient, make(name, **arguments))

    known = SETTINGS[OnlineGradient]
    assert settings("Dynamic-Tiny", failures=True) is known["small"]
    assert settings("Dynamic", instance=CASES / "tiny-congested.json") is known["congested"]
    assert settings("Dynamic-Congested", demand=Replay(np.ones((4, 12, 11)))) is known["congested, measured"]
