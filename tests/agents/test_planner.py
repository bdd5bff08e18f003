import gymnasium as gym
import numpy as np
import pytest
import torch

from sdncc_agents import PlannerPolicy, WhatIfLearning, load_agent, make_vec_env, train
from sdncc_agents.planner.check import mostly_the_busiest
from sdncc_agents.planner.forecast import LOWEST, Forecast
from sdncc_agents.planner.optimizer import Soap
from sdncc_agents.planner.scene import Scene
from sdncc_agents.planner.search import Search
from sdncc_baselines import evaluate
from sdncc_env import InputError, instance_from_dict, score
from sdncc_env.dynamic import Replay
from sdncc_env.model.alternatives import deliver_optimally
from sdncc_env.scenarios.variation import vary_scenario
from support import CASES, edge_cases, make

TINY, DAY = "sdncc/Online-Tiny-v0", {"periods": 12}
SHORT = """
format = "sdncc-recipe/1"
learner = "planner"
demands = 300
validation = { checks = 1, episodes = 2, keep = "last" }
"""


@pytest.fixture(scope="module")
def planner():
    return load_agent("planner")


def after_some_periods(planner, periods=2, **arguments):
    env = make("Online", graph=True, periods=8, **arguments)
    observation, _ = env.reset(seed=0)
    for _ in range(periods):
        observation, *_ = env.step(planner.predict(observation)[0])
    return env, observation


def scene_of(observation):
    return Scene({name: value[None] for name, value in observation.items()})


def mean_cost(policy, env_id=TINY, episodes=3, **arguments):
    found = evaluate(policy, env_id, episodes, reference_time_limit=0.01, **DAY | arguments)
    return found.policies[policy if isinstance(policy, str) else "policy"].costs.mean()


@pytest.mark.parametrize(
    "arguments",
    [
        *({"scenario": name} for name in ("congested", "edge", "wireless")),
        {"instance": CASES / "edge/all.json"},
        {"scenario": "backbone", "link_failures": {"mean_uptime_s": 9000}},
    ],
    ids=str,
)
def test_the_observation_alone_gives_the_period_models_costs(planner, arguments):
    env, observation = after_some_periods(planner, **arguments)
    scene, instance = scene_of(observation), env.situation.instance
    placements = np.array([scene.committed[0], instance.empty_placement()])
    found, demand = np.empty((2, 1)), (scene["demand"] * scene.to_bits).double().numpy()
    deliver_optimally(*scene.programs[0], demand, placements, found)
    found = found[:, 0] + (placements * scene.upkeep.numpy()).sum(axis=(1, 2))
    joules = env.what_if(placements[:1]) / env.what_if(placements[:1], scaled=True)
    costs = [score(instance, placement).cost for placement in placements]
    assert np.diff(found) * joules == pytest.approx(np.diff(costs), rel=1e-4)


@pytest.mark.parametrize("scenario", ["small", "edge"])
def test_training_and_the_search_read_an_estimate_alike(planner, scenario):
    scene = scene_of(after_some_periods(planner, scenario=scenario)[1])
    estimate = planner.network(planner.network.read(scene), scene.committed)
    search = Search(scene, estimate, 0, np.random.default_rng(0))
    best = search.improved(scene.committed[0], 4)
    near, more = search.close_calls(best, 5)
    is_possible = np.isfinite(more)
    guessed = estimate.differences(scene.class_of, np.array([[best, *near[is_possible]]]))[0, 1:].sum(1)
    expected = (more * search.life_of(near, best))[is_possible]
    np.testing.assert_allclose(guessed.detach(), expected, rtol=1e-3, atol=1e-5)


def test_draws_have_the_forecasts_quantiles_and_correlation():
    quantiles = torch.tensor([-1.0, -0.6, 0, 0.3, 1, 2]).expand(1, 1, 2, -1).contiguous()
    forecast = Forecast(
        torch.zeros(1, 1, 2), quantiles, torch.full((1, 1, 1), 0.1), torch.tensor([[0.5]]), None
    )
    logs = np.log(forecast.draws(0, 40_000, np.random.default_rng(0))[:, 0] + 0.1)
    np.testing.assert_allclose(np.quantile(logs, [0.1587, 0.5, 0.8413, 0.9772]), [-0.6, 0, 0.3, 1], atol=0.03)
    surprises = np.interp(logs, quantiles[0, 0, 0], LOWEST + np.arange(6))
    assert np.corrcoef(surprises.T)[0, 1] == pytest.approx(0.5, abs=0.03)


def test_a_few_weighted_draws_keep_the_mean_of_rare_overloads():
    random = np.random.default_rng(0)
    overloads = np.maximum(random.standard_normal(200) - 1.5, 0)
    kept, weights = mostly_the_busiest(overloads, 24)
    assert len(kept) <= 24 and weights.sum() == pytest.approx(1)
    assert weights @ overloads[kept] ** 2 == pytest.approx((overloads**2).mean(), rel=0.15)
    assert np.allclose(mostly_the_busiest(np.zeros(200), 20)[1], 0.05)


def test_the_optimiser_is_not_slowed_by_a_narrow_valley():
    torch.manual_seed(0)
    inputs = torch.randn(200, 1) + 0.03 * torch.randn(200, 6)  # nearly alike
    wanted, layer = inputs @ torch.randn(6, 3), torch.nn.Linear(6, 3)
    optimizer = Soap(layer.parameters())
    for step in range(300):
        optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 300)
        optimizer.zero_grad()
        (loss := (layer(inputs) - wanted).square().mean()).backward()
        optimizer.step()
    assert loss < 1e-6


def test_an_observation_gives_the_same_action_whatever_came_before(planner):
    _, observation = after_some_periods(planner, scenario="congested")
    first = planner.predict(observation)[0]
    after_some_periods(planner, scenario="edge")
    assert first.any() and (load_agent("planner").predict(observation)[0] == first).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "green", "failures": {"mean_uptime_s": 3000}},
        {"scenario": ["tiny", "congested"]},
        {"scenario": ["edge", "wireless"]},
    ],
    ids=str,
)
def test_what_it_asks_for_fits(planner, arguments):
    envs = gym.make_vec("sdncc/Online-v0", 2, graph=True, **arguments)
    observation, _ = envs.reset(seed=0)
    for _ in range(3):
        actions = planner.predict(observation)[0]
        wanted = (observation["placement"] > 0) ^ actions.reshape(observation["placement"].shape).astype(bool)
        costs = envs.unwrapped.what_if(wanted[:, None])[:, 0]
        observation, rewards, *_ = envs.step(actions)
        assert wanted.any(axis=(1, 2)).all() and costs == pytest.approx(-rewards)


@pytest.mark.parametrize("case", [name for name in edge_cases() if name not in ("no services", "no servers")])
def test_on_odd_instances_it_costs_no_more_than_having_no_copies(planner, case):
    days = {
        "env_id": "sdncc/Online-v0",
        "episodes": 1,
        "periods": 48,
        "instance": instance_from_dict(edge_cases()[case][0]),
    }
    assert mean_cost(planner, **days) <= mean_cost(lambda seen: np.zeros(seen["placement"].size), **days)


def test_with_no_past_it_waits_for_one_period(planner):
    env, observation = after_some_periods(
        planner, 0, scenario="tiny", demand=Replay(np.full((40, 3, 11), 99))
    )
    assert not planner.predict(observation)[0].any()
    assert planner.predict(env.step(np.zeros(15))[0])[0].any()


def test_the_shipped_agent_beats_a_controller_under_link_limits(planner):
    days = {"env_id": "sdncc/Online-Congested-v0", "periods": 24, "episodes": 2}
    assert mean_cost(planner, **days) < mean_cost("online-gradient", **days)


def test_under_heavy_overload_a_descent_on_draws_lowers_the_cost(planner, monkeypatch):
    overloaded = vary_scenario("edge", {"scale.demand": 2.5})
    days = {"env_id": "sdncc/Online-v0", "scenario": overloaded, "periods": 6, "episodes": 3}
    with_descent = mean_cost(planner, **days)
    monkeypatch.setattr("sdncc_agents.planner.check._DRAWS_TO_DESCEND", 0)
    assert with_descent < 0.99 * mean_cost(planner, **days)


def test_effort_changes_the_search_and_must_be_a_factor(planner):
    days = {"env_id": "sdncc/Online-Small-v0", "episodes": 2}
    assert mean_cost(planner, **days) < mean_cost(planner.with_effort(0.001), **days)
    for wrong in (0, "much", True, float("nan")):
        with pytest.raises(InputError, match="effort must be a factor"):
            planner.with_effort(wrong)


def test_it_says_what_an_environment_lacks(planner):
    env = gym.make(TINY)
    for use in (lambda: planner.for_env(env), lambda: planner.predict(env.reset()[0])):
        with pytest.raises(InputError, match="graph=True"):
            use()
    with pytest.raises(InputError, match='actions="changes"'):
        WhatIfLearning(PlannerPolicy, gym.make(TINY, graph=True, actions="scores"))


def test_it_learns_predicts_saves_and_loads_as_sb3_does(tmp_path):
    model = WhatIfLearning(PlannerPolicy, make_vec_env(TINY, 8, 0, graph=True, **DAY), seed=0)
    before = mean_cost(model, graph=True)
    model.learn(8 * 120).save(tmp_path / "model.zip")
    after = mean_cost(model, graph=True)
    assert after < before and mean_cost(WhatIfLearning.load(tmp_path / "model.zip"), graph=True) == after


def test_it_also_learns_on_a_plain_environment_of_recorded_demand():
    recorded = Replay(np.random.default_rng(0).poisson(50, (60, 3, 11)))
    model = WhatIfLearning(PlannerPolicy, gym.make(TINY, graph=True, demand=recorded, **DAY), seed=0)
    before = model.policy.network.weigh_outlooks.weight.clone()
    after = model.learn(15).policy.network.weigh_outlooks.weight
    assert after.isfinite().all() and not torch.equal(before, after)


def test_a_recipe_trains_the_shipped_weights_further_on_several_scenarios(planner, tmp_path):
    (tmp_path / "more.toml").write_text(SHORT + 'base = "planner"\nsteps = 3\nlearning_rate = 1e-4')
    agent = train(
        "sdncc/Online-v0", tmp_path / "run", tmp_path / "more.toml", scenario=["tiny", "small"], **DAY
    )
    pairs = zip(agent.network.parameters(), planner.network.parameters(), strict=True)
    assert 0 < max((new - old).abs().max() for new, old in pairs) < 0.01
    both = {"env_id": "sdncc/Online-v0", "scenario": ["tiny", "small"], "graph": True}
    stored = WhatIfLearning.load(tmp_path / "run/model.zip")
    assert mean_cost(stored, **both) == pytest.approx(mean_cost(agent, **both), rel=0.01)
