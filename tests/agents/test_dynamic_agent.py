import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from sdncc_agents import load_agent, make_vec_env, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.dynamic.drills import Drills
from sdncc_agents.dynamic.policy import DynamicPolicy, tensors
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_baselines import evaluate
from sdncc_env import InputError, instance_from_dict
from support import CASES, read_case

SMALL = "sdncc/Dynamic-Small-v0"
STATED_GAP = 0.0257  # in docs/dynamic.md
FRAGILE = {"mean_uptime_s": 3600, "mean_repair_s": 900}


@pytest.fixture(scope="module")
def agent():
    return load_agent("dynamic")


def logits_of(agent, observation):
    with torch.no_grad():
        return (
            agent.network(tensors({name: value[None] for name, value in observation.items()}))
            .logits[0]
            .numpy()
        )


def test_the_shipped_weights_reach_their_stated_gap_and_beat_the_baselines(agent):
    found = evaluate([agent, "static", "lru", "lfu", "resolve"], SMALL, episodes=3).policies
    own = found.pop("policy")
    assert own.mean_gap < STATED_GAP
    assert all((own.costs < baseline.costs).all() for baseline in found.values())


def test_the_shipped_weights_come_from_the_shipped_recipe():
    description = read_description("dynamic")
    assert (description.finished, description.effort, description.env_id) == (True, 1, SMALL)
    assert recipe_from_dict(description.recipe) == load_recipe("dynamic")


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "small", "failures": FRAGILE},
        {"scenario": "tiny"},
        {"scenario": "medium"},
        {"instance": CASES / "line.json"},
    ],
)
def test_the_compiled_policy_matches_torch_and_is_legal(agent, arguments):
    env, compiled = gym.make("sdncc/Dynamic-v0", periods=8, **arguments), agent.compiled()
    observation, _ = env.reset(seed=0)
    for step in range(16):
        assert compiled.logits(observation) == pytest.approx(
            logits_of(agent, observation), rel=1e-3, abs=5e-3
        )
        action = compiled(observation)
        assert observation["action_mask"][action]
        observation = env.step(env.action_space.n - 1 if step % 4 == 3 else action)[0]


def test_relabelling_services_servers_and_users_permutes_the_logits(agent):
    env, random = gym.make(SMALL), np.random.default_rng(0)
    seen, _ = env.reset(seed=0)
    for _ in range(6):
        seen = env.step(agent.predict(seen)[0])[0]
    k, s, u = map(random.permutation, env.unwrapped.instance.setting.shape)
    actions = np.append(k[:, None] * len(s) + s, len(k) * len(s))
    moved = {name: seen[name][k] for name in ("is_compute", "size", "copy_cost", "request_size")}
    moved |= {name: seen[name][k][:, s] for name in ("placement", "committed", "migration_cost")}
    moved |= {name: seen[name][:, s] for name in ("capacity", "room")}
    moved |= {name: seen[name][..., k, :][..., u] for name in ("demand", "history")}
    moved |= {"route_cost": seen["route_cost"][[*s, -1]][:, u], "local_time": seen["local_time"][u]}
    moved["action_mask"] = seen["action_mask"][actions]
    assert logits_of(agent, moved) == pytest.approx(logits_of(agent, seen)[actions], abs=5e-3)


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


def test_a_drill_costs_nothing_with_the_teachers_edits_and_something_without(agent):
    def first_rewards(follows_teacher):
        days = make_vec_env(SMALL, 3, periods=8).batch
        days.seed([0, 1, 2])
        drills = Drills(days, agent.network, np.random.default_rng(0), from_empty=1)
        drills.reset(drills.all_rows)
        while len(rows := np.flatnonzero(~drills.terminated)):
            drills.step(drills.right_actions().argmax(1) if follows_teacher else np.full(3, 132), rows)
        return drills.reward

    assert first_rewards(True) == pytest.approx(0, abs=1e-9)
    assert (first_rewards(False) < -1).all()


@pytest.mark.slow
def test_a_short_training_lowers_the_gap_and_exports_an_sb3_model(tmp_path):
    stages = {
        "network": {"width": 12, "layers": 2},
        "forecast": {"steps": 5, "round": 5, "batch": 8},
        "imitation": {"steps": 40, "round": 40, "batch": 8, "learning_rate": 0.02},
        "ppo": {"steps": 48, "rollout": 48, "minibatches": 2},
        "validation": {"checks": 1, "episodes": 2},
    }
    recipe = recipe_from_dict({"format": "sdncc-recipe/1", "learner": "dynamic", **stages})
    trained = train("sdncc/Dynamic-Tiny-v0", tmp_path, recipe, periods=8)
    curve = read_description(tmp_path).curve
    assert [check.stage for check in curve] == ["start", "forecast", "imitation", "ppo"]
    assert curve[-1].gap < curve[0].gap / 2
    observation, _ = gym.make("sdncc/Dynamic-Tiny-v0").reset(seed=0)
    exported = MaskablePPO.load(tmp_path / "model.zip").policy
    assert logits_of(exported, observation) == pytest.approx(logits_of(trained, observation))


@pytest.mark.slow
def test_plain_ppo_trains_the_policy_on_the_days_own_reward():
    env = make_vec_env("sdncc/Dynamic-Tiny-v0", 2, seed=0, periods=4, reward="relative")
    model = PPO(DynamicPolicy, env, n_steps=8, batch_size=16, n_epochs=1, policy_kwargs={"layers": 2}, seed=0)
    assert not model.policy.network.edit.weight.any()
    assert model.learn(16).policy.network.edit.weight.abs().sum() > 0


@pytest.mark.slow
def test_the_command_reports_the_agent_with_its_migration(sdncc, tmp_path):
    page = tmp_path / "report.html"
    done = sdncc("evaluate", SMALL, "--policy", "dynamic", "--episodes", 1, "--json", "--report", page)
    assert json.loads(done.out)["policies"]["dynamic"]["mean_breakdown"]["migration"] > 0
    assert "migration" in page.read_text(encoding="utf-8")
