"""`train` and agents on what users register: subclasses, wrapped environments and tasks of their own."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces

from sdncc_agents import load_agent, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.stock import space_from_json, space_to_json
from sdncc_agents.training.recipe import Validation, recipe_from_dict
from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario
from sdncc_env.envs.placement import PlacementEnv
from support import ROOT

HEAD = {"format": "sdncc-recipe/1", "validation": {"checks": 1, "episodes": 1}}
STOCK = recipe_from_dict(
    HEAD
    | {"learner": "stock", "algorithm": "maskable-ppo", "steps": 16, "environments": 2}
    | {"options": {"n_steps": 8, "batch_size": 16, "n_epochs": 1}}
)
IMITATION = recipe_from_dict(
    HEAD
    | {"learner": "placement", "network": {"width": 4, "layers": 1}}
    | {"sources": [{"lessons": 1, "cells": 30}], "imitation": {"steps": 2, "cells": 30}}
)


class Counting(PlacementEnv):
    training_steps = 0

    def __init__(self, notes=None, **arguments):
        super().__init__(**arguments)
        Counting.notes = notes

    def step(self, action):
        Counting.training_steps += self.batch.split == "train"
        return super().step(action)


def flattened(**arguments):
    return gym.wrappers.FlattenObservation(PlacementEnv(**arguments))


@pytest.fixture(autouse=True)
def registered():
    for name, creator in {"Counting": Counting, "Flat": flattened}.items():
        gym.register(f"mine/{name}-v0", creator, kwargs={"scenario": "tiny"})
    yield
    del gym.registry["mine/Counting-v0"], gym.registry["mine/Flat-v0"]


def test_a_stock_recipe_steps_the_subclass_itself(tmp_path):
    Counting.training_steps = 0
    train("mine/Counting-v0", tmp_path, STOCK)
    assert Counting.training_steps == 16


def test_an_agent_acts_step_by_step_in_a_wrapped_subclass():
    agent = load_agent("placement")
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("mine/Counting-v0"))
    assert agent.for_env(env) is agent
    with pytest.raises(InputError, match="not in CartPoleEnv"):
        agent.for_env(gym.make("CartPole-v1"))


def test_a_recipe_that_does_not_fit_the_wrapper_says_so(tmp_path):
    with pytest.raises(InputError, match="no wrapper has changed"):
        train("mine/Flat-v0", tmp_path, IMITATION)
    with pytest.raises(InputError, match="action_mask"):
        train("mine/Flat-v0", tmp_path, STOCK)


def test_a_stock_recipe_trains_on_a_wrapped_environment_and_a_set_of_instances(tmp_path):
    recipe = STOCK.model_copy(update={"algorithm": "ppo"})
    agent = train("mine/Flat-v0", tmp_path / "flat", recipe)
    assert agent.predict(gym.make("mine/Flat-v0").reset(seed=0)[0])[0] in range(16)
    instances = [get_scenario("tiny").instance(seed) for seed in range(10)]
    recipe = IMITATION.model_copy(update={"validation": Validation(checks=1)})
    agent = train("sdncc/Placement-v0", tmp_path / "set", recipe, instance=instances)
    scenario = gym.make("sdncc/Placement-v0", instance=instances).unwrapped.scenario
    found = evaluate(agent, "sdncc/Placement-v0", None, split="validation", scenario=scenario)
    assert len(found.seeds) < 10
    assert read_description(tmp_path / "set").validation_gap == pytest.approx(
        found.policies["policy"].mean_gap
    )


@pytest.mark.slow
def test_a_task_of_ones_own_trains_with_ppo(tmp_path):
    program = f"""
import own_task, sdncc_agents
sdncc_agents.train("sdncc/Hub-Small-v0", {str(tmp_path)!r}, effort=0.002)
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT / "examples", check=True)
    assert load_agent(tmp_path).task == "Hub" and read_description(tmp_path).finished


def test_a_run_that_read_savings_is_evaluated_where_there_are_none(tmp_path):
    recipe = STOCK.model_copy(update={"savings": True, "inputs": ("saving",)})
    agent = train("sdncc/Placement-Tiny-v0", tmp_path, recipe)
    shown, hidden = (evaluate(agent, "sdncc/Placement-Tiny-v0", 2, savings=flag) for flag in (True, False))
    np.testing.assert_allclose(shown.policies["policy"].costs, hidden.policies["policy"].costs)


def interrupt(activity, *_):
    if activity.startswith("imitation"):
        raise KeyboardInterrupt


def test_json_arguments_are_recorded_and_resumed(tmp_path):
    notes = {"on": True, "sizes": [1, 2.5], "more": {"none": None}}
    with pytest.raises(KeyboardInterrupt):
        train("mine/Counting-v0", tmp_path, IMITATION, progress=interrupt, notes=notes)
    with pytest.raises(InputError, match="another env_arguments"):
        train("mine/Counting-v0", tmp_path, resume=True, notes=notes | {"sizes": [1]})
    Counting.notes = None
    train("mine/Counting-v0", tmp_path, resume=True)
    assert read_description(tmp_path).finished and Counting.notes == notes


def test_an_object_has_to_be_passed_again_to_resume(tmp_path):
    instance = get_scenario("tiny").instance(0)
    with pytest.raises(KeyboardInterrupt):
        train("sdncc/Placement-v0", tmp_path, IMITATION, progress=interrupt, instance=instance)
    with pytest.raises(InputError, match="instance was an object"):
        train("sdncc/Placement-v0", tmp_path, resume=True)
    train("sdncc/Placement-v0", tmp_path, resume=True, instance=instance)
    assert read_description(tmp_path).finished


def test_spaces_survive_json():
    space = spaces.Dict(
        open=spaces.Box(-np.inf, np.inf, (2, 3)),
        uneven=spaces.Box(np.array([0, -2]), np.array([1, 5]), dtype=np.int64),
        choice=spaces.Discrete(4),
        flags=spaces.MultiBinary(3),
        choices=spaces.MultiDiscrete([2, 3]),
    )
    assert space_from_json(space_to_json(space)) == space


def test_loading_and_sampling_leave_cuda_alone(tmp_path, monkeypatch):
    train("sdncc/Placement-Tiny-v0", tmp_path, STOCK)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda *_: pytest.fail("CUDA was started"))
    load_agent(tmp_path).solve(get_scenario("tiny").instance(0), samples=2)


def test_a_device_that_torch_cannot_use_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot use the device 'abacus'"):
        train("sdncc/Placement-Tiny-v0", tmp_path / "run", STOCK, device="abacus")
    assert not (tmp_path / "run").exists()
