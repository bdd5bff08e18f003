import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from sdncc_agents import load_agent, make_vec_env
from sdncc_agents.catalogue import read_description
from sdncc_agents.dynamic.policy import DynamicPolicy
from support import CASES, ROOT

SMALL = "sdncc/Dynamic-Small-v0"
FRAGILE = {"mean_uptime_s": 3600, "mean_repair_s": 900}


@pytest.fixture(scope="module")
def agent():
    return load_agent(ROOT / "tests/released/0.1.0/agents/dynamic")


def logits_of(agent, observation):
    with torch.no_grad():
        logits, _ = agent.network({name: torch.as_tensor(value[None]) for name, value in observation.items()})
    return logits[0].numpy()


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [
        ({"scenario": "small", "failures": FRAGILE}, 22670215.240744),
        ({"instance": CASES / "line.json"}, 42929449.57),
    ],
)
def test_the_released_run_plays_a_day_at_the_cost_that_release_0_2_0_found(agent, arguments, cost):
    env, act, done = gym.make("sdncc/Dynamic-v0", periods=8, **arguments), agent.compiled(), False
    observation, _ = env.reset(seed=0)
    while not done:
        action = act(observation)
        assert observation["action_mask"][action]
        observation, _, done, _, info = env.step(action)
    assert info["cost"] == pytest.approx(cost, rel=1e-9)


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


@pytest.mark.slow
def test_plain_ppo_trains_the_policy_on_the_days_own_reward():
    env = make_vec_env("sdncc/Dynamic-Tiny-v0", 2, seed=0, periods=4, reward="relative")
    model = PPO(DynamicPolicy, env, n_steps=8, batch_size=16, n_epochs=1, policy_kwargs={"layers": 2}, seed=0)
    assert not model.policy.network.edit.weight.any()
    assert model.learn(16).policy.network.edit.weight.abs().sum() > 0


def test_the_policy_takes_the_agents_action(agent):
    env = gym.make(SMALL)
    shape = read_description(agent.name).recipe["network"]
    policy = DynamicPolicy(env.observation_space, env.action_space, lambda _: 0, **shape)
    policy.network = agent.network
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        action = agent.predict(observation)[0]
        assert policy.predict(observation, deterministic=True)[0] == action
        observation = env.step(action)[0]


def test_a_policy_that_was_saved_alone_with_placements_arguments_opens(tmp_path):
    env = gym.make("sdncc/Dynamic-Tiny-v0")
    policy = DynamicPolicy(env.observation_space, env.action_space, lambda _: 0, width=8, layers=1)
    policy.shape |= {"link_prices": False, "messages": True}  # as sdncc 0.3 had it
    policy.save(tmp_path / "policy.pth")
    assert torch.equal(
        DynamicPolicy.load(tmp_path / "policy.pth").network.embed.weight, policy.network.embed.weight
    )
