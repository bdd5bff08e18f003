"""`selection="tolls"` in Online."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sdncc_agents import load_agent, train
from sdncc_baselines import evaluate, solve
from sdncc_env import InputError, parallel_env
from sdncc_env.model.selection import best_tolls
from support import make

DAY = {"selection": "tolls", "periods": 4, "link_failures": {"mean_uptime_s": 9000}}


@pytest.mark.parametrize("scenario", ["backbone", "edge", "wireless"])
def test_a_period_costs_what_joint_charges_for_the_same_tolls(scenario):
    env = make("Online", scenario=scenario, reward_parts=True, migration={"scale": 0}, **DAY)
    random, copies = np.random.default_rng(0), env.batch.setting.shape[0] * env.batch.setting.shape[1]
    env.reset(seed=0)
    for t in range(4):
        action = random.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        _, reward, _, _, info = env.step(action)
        joint = make("Joint", instance=env.day.instance(t), selection="tolls")
        joint.reset(seed=0)
        scores = 2.0 * env.solution.placement.ravel() - 1
        assert reward == pytest.approx(joint.step(np.append(scores, action[copies:]))[1], rel=1e-9)
        assert reward == pytest.approx(-env.solution.cost) == pytest.approx(info["reward_by_service"].sum())


def test_the_best_tolls_for_the_true_demand_nearly_match_the_lp_and_none_overflow():
    days = {name: make("Online-Backbone", **DAY | {"selection": name}) for name in ("optimal", "tolls")}
    days["none"] = make("Online-Backbone", **DAY)
    for env in days.values():
        env.reset(seed=1)
    period = days["tolls"].day.instance(0)
    placement = solve(period, "greedy").placement
    tolls = {"tolls": best_tolls(period, placement, 0.02 * period.costs.unit)}
    cost = {name: -env.step(env.encode(placement, tolls.get(name)))[1] for name, env in days.items()}
    assert cost["optimal"] <= cost["tolls"] < 1.005 * cost["optimal"]
    assert cost["none"] > 1.05 * cost["optimal"]


@pytest.mark.parametrize("scenario", ["backbone", ["congested", "backbone"]])
def test_rows_of_a_batch_play_as_single_environments_do(scenario):
    many, one = (
        gym.make_vec("sdncc/Online-v0", 3, scenario=scenario, **DAY),
        make("Online", scenario=scenario, **DAY),
    )
    many.reset(seed=4), one.reset(seed=6), many.action_space.seed(0)
    for _ in range(4):
        actions = many.action_space.sample()
        assert many.step(actions)[1][2] == one.step(actions[2])[1]
        assert many.unwrapped.batch.solution(2).cost == one.solution.cost


@pytest.mark.parametrize("scenario", ["small", "backbone"])
def test_gymnasium_accepts_it(scenario):
    check_env(make("Online", scenario=scenario, **DAY), skip_render_check=True)


def test_the_baselines_stay_above_the_bound_and_their_records_are_of_what_was_charged():
    policies = ["robust-mpc", "last-prices", "forecast-prices"]
    evaluation = evaluate(policies, "sdncc/Online-Backbone-v0", 1, reference_time_limit=0.3, **DAY)
    lp = evaluate(
        "robust-mpc",
        "sdncc/Online-Backbone-v0",
        1,
        reference_time_limit=0.3,
        **DAY | {"selection": "optimal"},
    )
    gaps = {name: result.mean_gap for name, result in evaluation.policies.items()}
    assert (
        0
        <= lp.policies["robust-mpc"].mean_gap
        < gaps["forecast-prices"]
        < gaps["robust-mpc"]
        != gaps["last-prices"]
    )
    episode, record = (
        evaluation.policies["last-prices"].episodes[0],
        evaluation.record("last-prices", time_limit=0.3),
    )
    assert record.periods["cost"].sum() == pytest.approx(episode.cost)
    assert record.periods["unserved_bits"].sum() == pytest.approx(episode.unserved_bits)


@pytest.mark.slow
def test_a_stock_recipe_trains_on_tolls(tmp_path):
    agent = train(
        "sdncc/Online-Tiny-v0", tmp_path / "run", "online-sac", effort=1e-4, scenario="congested", **DAY
    )
    evaluation = evaluate({"sac": agent}, "sdncc/Online-Congested-v0", 2, reference_time_limit=0.1, **DAY)
    assert evaluation.policies["sac"].mean_gap > 0


def test_what_cannot_set_tolls_says_so():
    env = make("Online-Backbone", **DAY)
    env.reset(seed=0)
    plain = make("Online-Congested")
    plain.reset(seed=0)
    empty = env.instance.empty_placement()
    for message, attempt in {
        'needs actions="scores"': lambda: evaluate(
            load_agent("planner"), "sdncc/Online-Backbone-v0", 1, **DAY
        ),
        "no server owns a link": lambda: parallel_env(scenario="backbone", **DAY),
        "what_if costs placements under the best selection": lambda: env.what_if(empty[None]),
        "sets tolls needs an Online": lambda: evaluate("last-prices", "sdncc/Online-Congested-v0", 1),
        "tolls need an environment": lambda: plain.encode(plain.instance.empty_placement(), np.zeros(28)),
        r"tolls must have shape \(42,\)": lambda: env.encode(empty, [1.0]),
        "and then 42 for tolls": lambda: env.step(np.zeros(empty.size)),
        "unknown selection 'toll'": lambda: make("Online", selection="toll"),
    }.items():
        with pytest.raises(InputError, match=message):
            attempt()
