import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from sdncc_agents import load_agent, train
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario, score

CONGESTED = "sdncc/Joint-Congested-v0"


def short(**changes):
    settings = {"steps": 3, "batches": 1, "validation": {"checks": 1, "episodes": 1}} | changes
    return recipe_from_dict(load_recipe("joint").model_dump() | settings)


def test_its_own_selection_beats_the_nearest_copy_on_the_same_placements():
    agent, env, own, nearest = load_agent("joint"), gym.make(CONGESTED, split="test").unwrapped, 0, 0
    for seed in range(8):
        observation, _ = env.reset(seed=seed)
        own -= env.step(agent.predict(observation)[0])[1]
        nearest += score(env.solution.instance, env.solution.placement, "nearest").cost
    assert own < nearest


def test_without_link_limits_it_decides_as_the_placement_agent():
    instance = get_scenario("small").instance(1)
    assert load_agent("joint").solve(instance).cost == pytest.approx(
        load_agent("placement").solve(instance).cost
    )


@pytest.mark.slow
def test_a_run_exports_a_zip_that_acts_as_the_agent(tmp_path):
    agent = train(CONGESTED, tmp_path, short())
    found = evaluate([agent, PPO.load(tmp_path / "model.zip")], CONGESTED, 2)
    np.testing.assert_allclose(*(result.costs for result in found.policies.values()))


def test_a_placer_of_another_shape_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"placer.*do not fit"):
        train(CONGESTED, tmp_path / "run", short(network={"width": 8, "layers": 2}))
    assert not (tmp_path / "run").exists()
