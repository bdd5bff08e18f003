import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from sdncc_agents import load_agent, make_vec_env, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.dynamic.hedging.learner import HedgingLearner, Segments
from sdncc_agents.dynamic.hedging.policy import (
    Forecaster,
    HedgingPolicy,
    examples_of,
    forecast_loss,
    user_pools,
)
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_baselines import evaluate
from sdncc_baselines.dynamic.propagation.coefficients import COUNT, coefficients_of
from sdncc_baselines.evaluation.adapter import Player
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_env import InputError, instance_from_dict
from support import CASES, make, read_case

SMALL, CONGESTED = "sdncc/Dynamic-Small-v0", "sdncc/Dynamic-Congested-v0"
FRAGILE = {"mean_uptime_s": 3600, "mean_repair_s": 900}


@pytest.fixture(scope="module")
def agent():
    return load_agent("dynamic")


def short_recipe(**fields):
    checks = {"validation": {"checks": 1, "episodes": 2}}
    return recipe_from_dict({"format": "sdncc-recipe/1", "learner": "hedging", **checks, **fields})


@pytest.mark.parametrize(("env_id", "highest_gap"), [(SMALL, 0.025), (CONGESTED, 0.115)])
def test_the_shipped_weights_stay_near_their_stated_gap(agent, env_id, highest_gap):
    assert evaluate(agent, env_id, episodes=6).policies["policy"].mean_gap < highest_gap


def test_the_shipped_weights_come_from_the_shipped_recipe():
    description = read_description("dynamic")
    assert (description.finished, description.effort, description.env_id) == (True, 1, CONGESTED)
    assert recipe_from_dict(description.recipe) == load_recipe("dynamic")


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "congested", "failures": FRAGILE},
        {"scenario": "tiny"},
        {"instance": CASES / "line.json"},
        {"instance": CASES / "tiny-congested.json"},
    ],
)
def test_the_agent_its_compiled_form_and_its_sb3_policy_take_the_same_legal_actions(agent, arguments):
    env, compiled = gym.make("sdncc/Dynamic-v0", periods=3, **arguments), agent.compiled()
    shape = read_description("dynamic").recipe["network"]
    policy = HedgingPolicy(env.observation_space, env.action_space, lambda _: 0, **shape)
    policy.network.load_state_dict(agent.network.state_dict())
    (observation, _), done = env.reset(seed=0), False
    while not done:
        action = compiled(observation)
        assert action == agent.predict(observation)[0] == policy.predict(observation, deterministic=True)[0]
        assert observation["action_mask"][action]
        observation, _, done, _, _ = env.step(action)


@pytest.mark.parametrize(
    "arguments",
    [{"scenario": "small", "failures": FRAGILE}, {"scenario": "congested", "compact": True}],
)
def test_it_costs_the_same_in_online_as_in_dynamic(agent, arguments):
    def cost(task, **own):
        evaluator = open_evaluator(f"sdncc/{task}-v0", periods=12, **arguments, **own)[1]
        return Player(agent, evaluator, None)(0).cost

    assert cost("Online") == cost("Online", actions="scores") == pytest.approx(cost("Dynamic"), rel=1e-9)


def test_an_online_observation_is_refused_with_the_way_to_play_there(agent):
    seen, _ = make("Online-Tiny").reset(seed=0)
    for act in (agent.predict, agent.compiled()):
        with pytest.raises(InputError, match="for_env"):
            act(seen)


def test_narrower_links_make_it_hold_more_copies(agent):
    seen, _ = make("Dynamic-Congested").reset(seed=0)
    wide, narrow = (
        (
            agent.network.margins(seen | {"link_capacity": np.float32(factor) * seen["link_capacity"]}) > 0
        ).sum()
        for factor in (100, 0.5)
    )
    assert wide < narrow


def test_a_compact_observation_costs_the_same_or_is_refused(agent):
    full, compact = (evaluate(agent, CONGESTED, 1, periods=2, compact=choice) for choice in (False, True))
    assert compact.policies["policy"].mean_cost == full.policies["policy"].mean_cost
    with pytest.raises(InputError, match="compact=False"):
        agent.predict(make("Dynamic-Congested", compact=True).reset(seed=0)[0])


def test_training_is_charged_what_the_agents_own_play_costs(agent):
    segments = Segments(CONGESTED, {"failures": FRAGILE}, periods=4, rows=2)
    segment, network = segments.draw(np.random.default_rng(0)), agent.network
    changed, own = segments.costs(
        segment, network, [network.coefficients(True, change) for change in (1.0, 0.0)]
    )
    env, act, rewards = make("Dynamic-Congested", periods=4), agent.compiled(), []
    env.reset(seed=0)
    env.batch.load([segment.day], env.batch.all_rows)
    while not env.batch.terminated[0]:
        rewards.append(env.step(act({name: value[0] for name, value in env.batch.observation.items()}))[1])
    assert own == pytest.approx(-sum([reward for reward in rewards if reward][1:]), rel=1e-9)
    assert changed != own


def test_redraws_stand_in_for_a_periods_own_delivery(agent):
    segments, network = Segments(CONGESTED, {}, periods=4, rows=2), agent.network
    variants = [network.coefficients(True, change) for change in (1.0, 0.0)]
    segment = segments.draw(np.random.default_rng(0), redraws=3)
    own, nothing = segment.day.requests, np.zeros_like(segment.day.requests)

    def costs(*draws):
        return segments.costs(
            segment._replace(redrawn=np.stack(draws, 1) if draws else None), network, variants
        )

    assert segment.redrawn.shape == (4, 3, *own.shape[1:])
    assert costs(own) == pytest.approx(costs(), rel=1e-6)
    assert costs(own, nothing) == pytest.approx((costs(own) + costs(nothing)) / 2, rel=1e-6)
    assert (costs(nothing) < 0.9 * costs(own)).all()


def test_the_forecast_is_what_training_sees(agent):
    seen, forecaster = make("Dynamic-Congested").reset(seed=0)[0], agent.network.forecaster
    pools = user_pools(seen)
    logarithms = forecaster(*map(torch.from_numpy, (*examples_of(seen, pools), pools))).detach().numpy()
    assert forecaster.forecast(seen, pools) == pytest.approx(np.exp(logarithms).transpose(2, 0, 1), rel=1e-4)


@pytest.mark.parametrize("missing", ["servers", "requests"])
def test_it_copes_with_nothing_to_decide(agent, missing):
    document = read_case("line")
    if missing == "servers":
        document["nodes"] = [{"id": node["id"]} for node in document["nodes"]]
    else:
        document["requests"] = {}
    found = evaluate(agent, "sdncc/Dynamic-v0", 1, instance=instance_from_dict(document), periods=3)
    assert found.policies["policy"].mean_gap == pytest.approx(0, abs=1e-6)


def test_it_refuses_what_needs_the_future_or_another_task(agent):
    with pytest.raises(InputError, match="future is unknown"):
        evaluate(agent.best_of(2), SMALL, 1)
    with pytest.raises(InputError, match="acts in Dynamic environments"):
        evaluate(agent, "sdncc/Placement-Small-v0", 1)


def test_a_stage_needs_a_source(tmp_path):
    with pytest.raises(InputError, match="no source gives it a segment"):
        train(SMALL, tmp_path, short_recipe(evolution={"steps": 1}, sources=[{"evolution": 0}]))


@pytest.mark.slow
def test_both_stages_learn_and_the_zip_acts_as_the_agent(tmp_path):
    stages = {
        "forecast": {"steps": 200, "round": 50, "batch": 128},
        "evolution": {"steps": 100, "learning_rate": 0.05},
        "validation": {"checks": 1, "episodes": 2, "keep": "last"},
    }
    recipe = short_recipe(
        network={"width": 16, "layers": 3}, periods=12, sources=[{"evolution": 2}], **stages
    )
    trained = train(CONGESTED, tmp_path, recipe, periods=12)
    # One overflow outweighs a stage's gain in a few episodes' gaps, so each is held to its own objective.
    days, random, network = Segments(CONGESTED, {}, 12, 2), np.random.default_rng(1), trained.network
    examples = torch.from_numpy(np.concatenate([days.examples(random) for _ in range(30)]))
    average, pools = Forecaster(16), torch.from_numpy(days.pools)
    torch.nn.init.zeros_(average.weights["last"])  # which leaves a fading average as the forecast
    assert forecast_loss(network.forecaster, examples, pools) < forecast_loss(average, examples, pools)
    variants = [network.coefficients(True), coefficients_of(np.zeros(COUNT), network.depth)]
    evolved, untrained = np.log([days.costs(days.draw(random), network, variants) for _ in range(100)]).T
    assert evolved.mean() < untrained.mean() - 0.01
    untrained = HedgingLearner.untrained(recipe, {})
    gaps = evaluate([trained, untrained], CONGESTED, 24, periods=12, reference_time_limit=0.2).policies
    assert gaps["policy"].mean_gap < gaps["policy 2"].mean_gap
    found = evaluate(
        {"agent": trained, "zip": MaskablePPO.load(tmp_path / "model.zip")}, CONGESTED, 1, periods=4
    )
    assert found.policies["zip"].mean_cost == found.policies["agent"].mean_cost


@pytest.mark.slow
def test_ppo_trains_the_correction_alone():
    env = make_vec_env("sdncc/Dynamic-Tiny-v0", 2, seed=0, periods=4, reward="relative")
    model = MaskablePPO(HedgingPolicy, env, n_steps=8, batch_size=16, n_epochs=1, seed=0)
    before = {name: weights.clone() for name, weights in model.policy.network.state_dict().items()}
    assert model.learn(16).policy.correction.weight.any()
    assert all(
        torch.equal(weights, before[name]) for name, weights in model.policy.network.state_dict().items()
    )


@pytest.mark.slow
def test_the_command_reports_the_agent_with_its_migration(sdncc, tmp_path):
    page = tmp_path / "report.html"
    done = sdncc("evaluate", SMALL, "--policy", "dynamic", "--episodes", 1, "--json", "--report", page)
    assert json.loads(done.out)["policies"]["dynamic"]["mean_breakdown"]["migration"] > 0
    assert "migration" in page.read_text(encoding="utf-8")
