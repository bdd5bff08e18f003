from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from sdncc_agents import OnlinePolicy, VecPairedDays, load_agent, make_team_vec_env, make_vec_env, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.online.learner import OnlineSource
from sdncc_baselines import Team, evaluate
from sdncc_env import InputError, get_scenario, parallel_env

TINY, DAY = "sdncc/Online-Tiny-v0", {"periods": 14}
PLAN = SimpleNamespace(env_id=TINY)
SHORT = """
format = "sdncc-recipe/1"
learner = "online"
steps = 25_000
days = 4
learning_rate = 0.02
validation = { checks = 1, episodes = 2 }
"""


def gap(policy, env_id=TINY, episodes=4, **arguments):
    return evaluate(policy, env_id, episodes, **DAY | arguments).policies["policy"].mean_gap


def test_the_recipe_learns_from_the_reward(tmp_path):
    (tmp_path / "short.toml").write_text(SHORT)
    agent = train(TINY, tmp_path / "run", tmp_path / "short.toml", **DAY)
    nothing = gap(lambda _: np.zeros(15))
    assert gap(agent) < nothing / 3 and read_description(tmp_path / "run").finished
    assert gap(PPO.load(tmp_path / "run" / "model.zip")) == pytest.approx(gap(load_agent(tmp_path / "run")))


def test_a_source_moves_its_scenario_to_another_network():
    _, arguments = OnlineSource(scenario="congested", topology="topozoo/Sprint").environment(PLAN)
    moved, network = arguments["scenario"], arguments["scenario"].setting.network
    assert (len(network.links), moved.sampler) == (19, get_scenario("congested").sampler)
    assert {link.capacity_bps for link in network.links[:-1]} == {0.8e9}
    assert network.node_ids[network.links[-1].target] == "Stockton"
    for wrong, cause in [
        ({"scenario": "small"}, "no network 'topozoo/Nope'"),
        ({}, "must name its scenario"),
    ]:
        with pytest.raises(InputError, match=cause):
            OnlineSource(topology="topozoo/Nope", **wrong).environment(PLAN)


def test_sb3s_ppo_trains_the_policy_and_its_weights_fit_another_network():
    model = PPO(
        OnlinePolicy, VecPairedDays(make_vec_env(TINY, 4, 0, **DAY), 2), n_steps=8, batch_size=32, seed=0
    )
    before = model.policy.network.logit.weight.clone()
    assert not torch.equal(model.learn(32).policy.network.logit.weight, before)
    assert gap(model, episodes=1) > 0  # though it was trained under a wrapper
    other = PPO(OnlinePolicy, make_vec_env("sdncc/Online-Congested-v0", 1))
    other.policy.load_state_dict(model.policy.state_dict())
    assert other.predict(other.env.reset(), deterministic=True)[0].shape == (1, 132)


def test_the_policy_refuses_scores():
    with pytest.raises(InputError, match='actions="changes"'):
        PPO(OnlinePolicy, gym.make(TINY, actions="scores"))


def test_the_shipped_agent_beats_static_whatever_the_environment_shows():
    agent = load_agent("online")
    found = evaluate({"online": agent, "static": "static"}, "sdncc/Online-Small-v0", 3).policies
    assert found["online"].mean_gap < 0.6 * found["static"].mean_gap
    assert gap(agent, actions="scores", savings=True) == gap(agent)


@pytest.mark.parametrize(("recipe", "effort"), [("online-ppo-aided", 0.0005), ("online-sac-aided", 0.002)])
def test_a_stock_agent_is_evaluated_with_the_aids_it_was_trained_with(recipe, effort, tmp_path):
    train(TINY, tmp_path / "run", recipe, effort=effort, **DAY)
    agent = load_agent(tmp_path / "run")
    assert gap(agent) == gap(agent, savings=True, actions="scores") > 0


def test_the_teams_vec_env_gives_what_pettingzoo_does():
    arguments = {"scenario": "tiny", "credit": "selfish", "savings": True, "periods": 2}
    envs, single = make_team_vec_env(2, seed=6, **arguments), parallel_env(**arguments)
    seen, (expected, _) = envs.reset(), single.reset(seed=7)
    for actions in np.random.default_rng(0).integers(2, size=(2, 10, 3)):
        assert all((seen[name][8] == value).all() for name, value in expected["server_3"].items())
        assert (envs.state()[1] == single.state()).all()
        seen, rewards, ended, infos = envs.step(actions)
        expected, wanted, _, _, info = single.step(dict(zip(single.agents, actions[5:], strict=True)))
        assert rewards[5:] == pytest.approx(list(wanted.values()))
    assert ended.all() and infos[8]["cost"] == info["server_3"]["cost"]
    assert (infos[8]["terminal_observation"]["held"] == expected["server_3"]["held"]).all()


def test_sb3_trains_shared_weights_that_evaluate_takes():
    envs = make_team_vec_env(2, group=2, scenario="tiny", view="local", reward="relative", **DAY)
    model = PPO("MultiInputPolicy", envs, n_steps=16, batch_size=160, n_epochs=1, seed=0).learn(160)
    assert len(model.ep_info_buffer) == 10 and gap(Team(model, view="local"), episodes=1) > 0
