import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from sdncc_agents import PlacementPolicy, make_vec_env
from sdncc_agents.agent import IMPOSSIBLE
from sdncc_agents.placement.cells import CandidateCells, with_placement
from sdncc_agents.placement.network import PlacementNetwork
from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario, instance_from_dict, instance_to_dict, score


def batch_of_one(observation):
    return {name: value[None] for name, value in observation.items()}


def cell_names(document):
    servers = [node["id"] for node in document["nodes"] if {"cache_bits", "compute_units"} & node.keys()]
    return [(service["id"], server) for service in document["services"] for server in servers] + ["stop"]


def logits_by_name(network, document, copies):
    env, names = gym.make("sdncc/Placement-v0", instance=instance_from_dict(document)), cell_names(document)
    observation, _ = env.reset(seed=0)
    for copy in copies:
        observation, *_ = env.step(names.index(copy))
    return dict(zip(names, network(batch_of_one(observation)).logits[0].tolist(), strict=True))


def after_random_steps(env_id, steps):
    env = gym.make(env_id).unwrapped
    observation, _ = env.reset(seed=3)
    for action in np.random.default_rng(0).integers(env.action_space.n - 1, size=steps):
        observation, *_ = env.step(action)
    return env, observation


@pytest.mark.parametrize("scenario", ["tiny", "small", "congested"])
def test_relabelling_nodes_and_services_permutes_the_output(scenario):
    torch.manual_seed(0)
    network, document = (
        PlacementNetwork(16, 3, link_prices=True),
        instance_to_dict(get_scenario(scenario).instance(5)),
    )
    shuffled = document | {
        part: random.Random(1).sample(document[part], len(document[part]))
        for part in ("nodes", "links", "services")
    }
    assert cell_names(shuffled) != cell_names(document)
    at_start = logits_by_name(network, document, [])
    for copies in ([], [max(at_start.keys() - {"stop"}, key=at_start.get)]):
        expected = logits_by_name(network, document, copies)
        assert len(set(expected.values())) > 5
        assert logits_by_name(network, shuffled, copies) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("env_id", ["sdncc/Placement-Congested-v0", "sdncc/Placement-Medium-v0"])
def test_one_network_fits_any_size_and_obeys_the_mask(env_id):
    _, observation = after_random_steps(env_id, 25)
    logits = PlacementNetwork(8, 2)(batch_of_one(observation)).logits[0].detach().numpy()
    masked = observation["action_mask"] == 0
    assert masked.any() and (logits[masked] == IMPOSSIBLE).all()
    assert (logits[~masked] > IMPOSSIBLE).sum() > 1


def test_a_row_is_scored_the_same_alone_and_in_a_batch():
    network, observations = PlacementNetwork(8, 2), make_vec_env("sdncc/Placement-Congested-v0", 3, 0).reset()
    alone = network({name: value[2:] for name, value in observations.items()})
    together = network(observations)
    torch.testing.assert_close(together.logits[2:], alone.logits)
    torch.testing.assert_close(together.values[2:], alone.values)


def test_an_imagined_placement_looks_as_the_environment_shows_it():
    env, observation = after_random_steps("sdncc/Placement-Small-v0", 25)
    start, _ = env.reset(seed=3)
    imagined = with_placement(batch_of_one(start), observation["placement"][None])
    np.testing.assert_array_equal(imagined["action_mask"][0], observation["action_mask"])
    np.testing.assert_allclose(imagined["room"][0], observation["room"], atol=1e-4)


def test_a_cell_is_left_out_only_if_the_copy_saves_nothing():
    env, observation = after_random_steps("sdncc/Placement-Small-v0", 30)
    placement, cost = env.solution.placement, env.solution.cost
    saving = set()
    for action in np.flatnonzero(observation["action_mask"][:-1]):
        added = placement.copy()
        added.flat[action] = True
        if score(env.instance, added).cost < cost:
            saving.add(action)
    assert saving and set(CandidateCells.of(batch_of_one(observation)).action) == saving


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_the_policy_trains_and_reloads_under_both_algorithms(algorithm, tmp_path):
    env = make_vec_env("sdncc/Placement-Tiny-v0", 4, 0, reward="relative")
    options = {"n_steps": 8, "batch_size": 32, "n_epochs": 1, "policy_kwargs": {"width": 8, "layers": 2}}
    model = algorithm(PlacementPolicy, env, seed=0, **options)
    before = model.policy.parameters_to_vector()
    model.learn(32)
    assert not np.array_equal(model.policy.parameters_to_vector(), before)
    taken, masks = model.rollout_buffer.actions.astype(int), model.rollout_buffer.observations["action_mask"]
    assert np.take_along_axis(masks, taken.reshape(-1, 1), axis=1).all()
    model.save(tmp_path / "model.zip")
    reloaded = algorithm.load(tmp_path / "model.zip")
    np.testing.assert_array_equal(reloaded.policy.parameters_to_vector(), model.policy.parameters_to_vector())


def test_ppo_improves_an_untrained_policy():
    env_id, instance = "sdncc/Placement-v0", get_scenario("small").instance(0)
    env = make_vec_env(env_id, 16, 0, reward="relative", instance=instance)
    options = {"n_steps": 32, "batch_size": 128, "n_epochs": 2, "gamma": 0.5, "learning_rate": 1e-2}
    model = MaskablePPO(PlacementPolicy, env, seed=0, policy_kwargs={"width": 8, "layers": 2}, **options)

    def gap():
        return evaluate(model, env_id, 1, instance=instance).policies["policy"].mean_gap

    before = gap()
    model.learn(2048)
    assert gap() < min(before / 2, 0.15)


def test_the_policy_refuses_another_task():
    with pytest.raises(InputError, match="Placement environment"):
        PPO(PlacementPolicy, make_vec_env("sdncc/Joint-Tiny-v0"))
