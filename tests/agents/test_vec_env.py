"""Stable-Baselines3's own wrappers and tools on the native `VecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from sdncc_agents import VecPairedDays, make_team_vec_env, make_vec_env

TINY = "sdncc/Placement-Tiny-v0"


def small_ppo(env):
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    return PPO("MultiInputPolicy", env, seed=0, **options)


@pytest.mark.parametrize("env_id", [TINY, "sdncc/Dynamic-Tiny-v0"])
def test_training_sees_the_normalised_and_stacked_observations_that_acting_saw(env_id):
    seen = []

    def watch(variables, _):
        seen.append(variables["self"]._last_obs["action_mask"].copy())
        return True

    model = small_ppo(VecFrameStack(VecNormalize(make_vec_env(env_id, 2)), 2)).learn(32, watch)
    stored = model.rollout_buffer.observations["action_mask"]
    assert stored.shape == (32, 2 * model.action_space.n) and (stored % 1).any()
    np.testing.assert_equal(stored, np.swapaxes(seen, 0, 1).reshape(stored.shape))


def test_saved_statistics_can_be_stacked_again(tmp_path):
    env = VecNormalize(make_vec_env(TINY, 2, seed=0))
    first = env.reset()["action_mask"]
    env.save(tmp_path / "statistics.pkl")
    loaded = VecNormalize.load(tmp_path / "statistics.pkl", make_vec_env(TINY, 2, seed=0))
    loaded.training = False
    np.testing.assert_equal(VecFrameStack(loaded, 2).reset()["action_mask"][:, first.shape[1] :], first)


@pytest.mark.filterwarnings("error:Evaluation environment is not wrapped")
def test_returns_are_reported_before_any_normalisation():
    env = VecNormalize(make_vec_env(TINY, 2))
    model = small_ppo(env).learn(64)
    assert len(model.ep_info_buffer) >= 4
    costs = []

    def note_cost(variables, _):
        costs.extend([variables["info"]["cost"]] if variables["done"] else [])

    mean_return, _ = evaluate_policy(model, env, 4, callback=note_cost)
    assert mean_return == pytest.approx(-np.mean(costs))


def test_a_model_moves_between_the_batch_and_a_single_environment(tmp_path):
    for first, second in ((make_vec_env, gym.make), (gym.make, make_vec_env)):
        small_ppo(first(TINY)).save(tmp_path / "model.zip")
        assert PPO.load(tmp_path / "model.zip", second(TINY)).learn(16).num_timesteps == 16
    space = make_vec_env(TINY).observation_space
    assert space.sample() in gym.make(TINY).observation_space and space.sample() in space


@pytest.mark.parametrize("increments", [False, True])
def test_paired_teams_share_a_day_and_each_server_is_compared_with_itself(increments):
    arguments = {"scenario": "tiny", "credit": "selfish", "periods": 2}
    paired = VecPairedDays(make_team_vec_env(4, seed=6, **arguments), 2, increments)
    teams = [make_team_vec_env(1, seed, **arguments) for seed in (6, 6, 7, 7)]
    paired.reset(), [team.reset() for team in teams]
    before = 0
    for actions in np.random.default_rng(0).integers(2, size=(3, 4, 5, 3)):  # into the next day
        own = np.array([team.step(one)[1] for team, one in zip(teams, actions, strict=True)]).reshape(2, 2, 5)
        centred = (own - own.mean(axis=1, keepdims=True)).ravel()
        _, rewards, ended, _ = paired.step(actions.reshape(20, 3))
        assert centred.any() and rewards == pytest.approx(centred - increments * before)
        before = centred * ~ended
    np.testing.assert_equal(paired.state(), np.concatenate([team.state() for team in teams]))


@pytest.mark.parametrize("group", [None, 2])
def test_a_teams_state_and_batch_are_found_through_wrappers(group):
    team = make_team_vec_env(2, 0, group, scenario="tiny", periods=2)
    env = VecNormalize(team)
    env.reset()
    np.testing.assert_equal(env.state(), team.state())
    assert env.batch is team.batch and team.batch.size == len(env.state()) == 2


def test_each_environment_renders_as_a_single_one_does():
    for mode in ("rgb_array", "ansi"):
        envs, single = make_vec_env(TINY, 2, 4, render_mode=mode), gym.make(TINY, render_mode=mode)
        envs.reset(), single.reset(seed=5)
        shown, wanted = VecNormalize(envs).render(), single.render()
        np.testing.assert_equal(shown[1] if mode == "ansi" else shown[len(wanted) :], wanted)
    team = make_team_vec_env(2, scenario="tiny", periods=2, render_mode="ansi")
    team.reset()
    assert [text[:4] for text in team.render()] == ["Cost", "Cost"]
