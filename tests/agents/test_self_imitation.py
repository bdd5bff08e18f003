import numpy as np
import pytest
import torch

from sdncc_agents import JointPolicy, PlacementPolicy, SelfImitation, make_vec_env
from sdncc_agents.placement.network import completed
from sdncc_baselines import evaluate
from sdncc_env import InputError, score

SHAPE = {"width": 8, "layers": 2}


@pytest.mark.parametrize(("policy", "task"), [(PlacementPolicy, "Placement"), (JointPolicy, "Joint")])
def test_it_learns_from_the_reward_and_survives_saving(policy, task, tmp_path):
    env_id = f"sdncc/{task}-Small-v0"
    env = make_vec_env(env_id, 64, reward="relative")
    model = SelfImitation(policy, env, 2e-2, samples=8, pool=2, policy_kwargs=SHAPE, seed=0)

    def gap(model):
        return evaluate(model, env_id, 8).policies["policy"].mean_gap

    assert gap(model) > 0.2
    for _ in range(60):
        model.learn(1, reset_num_timesteps=False)
    assert gap(model) < 0.06
    model.save(tmp_path / "model.zip")
    assert gap(SelfImitation.load(tmp_path / "model.zip")) == gap(model)


def test_completions_fill_the_servers_and_earn_their_cost():
    env = make_vec_env("sdncc/Placement-Small-v0", 4, 0)
    model = SelfImitation(PlacementPolicy, env, samples=2, policy_kwargs=SHAPE)
    observations = model._start(np.array([5, 6]))
    instances = [env.batch.instance(row) for row in range(4)]
    assert instances[0].fingerprint == instances[1].fingerprint != instances[2].fingerprint
    logits = torch.where(torch.tensor(observations["action_mask"]) > 0, 50.0, -50.0)
    logits[3] = -50
    placements = completed(observations, logits, 1, 1.0, np.random.default_rng(0))[:, 0]
    assert not placements[3].any() and (placements[0] != placements[1]).any()
    # `score` refuses copies that do not fit.
    costs = [score(*pair).cost for pair in zip(instances, placements, strict=True)]
    np.testing.assert_allclose(-model._play(observations, placements), costs, rtol=1e-5)


def test_a_server_takes_the_highest_logits_that_fit():
    observations = {
        "placement": np.array([[[0], [0], [0], [0], [1]]]),
        "size": np.array([[0.6, 0.5, 0.3, 0.1, 0.4]]),
        "is_compute": np.zeros((1, 5)),
        "room": np.array([[[1.0], [0.0]]]),
    }
    logits = torch.tensor([[3.0, 2, 1, -1, -50, 0]])
    placed = completed(observations, logits, 1, 1e-6, np.random.default_rng(0))
    assert placed.ravel().tolist() == [True, False, True, False, True]


def test_the_environments_must_divide_into_samples():
    model = SelfImitation(PlacementPolicy, make_vec_env("sdncc/Placement-Tiny-v0", 3), samples=2)
    with pytest.raises(InputError, match="multiple of samples=2"):
        model.learn(1)
