"""SB3 picks a GPU wherever there is one, so each of our policies must train and act there."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from pretend_gpu import GPU, PretendGpu, is_on_gpu
from sdncc_agents import JointPolicy, OnlinePolicy, PlacementPolicy, SelfImitation, make_vec_env
from sdncc_agents.dynamic.hedging.policy import HedgingPolicy
from sdncc_agents.dynamic.policy import DynamicPolicy

SMALL = {"width": 8, "layers": 2}
ROLLOUT = {"n_steps": 2, "batch_size": 4, "n_epochs": 1}


@pytest.mark.filterwarnings("ignore:You are trying to run")
@pytest.mark.parametrize(
    ("algorithm", "policy", "name", "arguments"),
    [
        (PPO, OnlinePolicy, "Online-Tiny", {}),
        (MaskablePPO, PlacementPolicy, "Placement-Tiny", {}),
        (SelfImitation, PlacementPolicy, "Placement-Tiny", {}),
        (PPO, JointPolicy, "Joint-Congested", {"selection": "tolls"}),
        (SelfImitation, JointPolicy, "Joint-Congested", {"selection": "agent"}),
        (MaskablePPO, HedgingPolicy, "Dynamic-Tiny", {}),
        (MaskablePPO, DynamicPolicy, "Dynamic-Tiny", {}),
    ],
)
def test_a_policy_trains_on_a_gpu_and_acts_there_as_on_the_cpu(algorithm, policy, name, arguments):
    env = make_vec_env(f"sdncc/{name}-v0", 2, 0, reward="relative", **arguments)
    options = {"samples": 2} if algorithm is SelfImitation else ROLLOUT
    shape = {} if policy is OnlinePolicy else SMALL
    with PretendGpu():
        model = algorithm(policy, env, policy_kwargs=shape, seed=0, device=GPU, **options).learn(2)
        assert all(map(is_on_gpu, model.policy.parameters()))
        seen = env.reset()
        assert is_on_gpu(model.policy._predict(model.policy.obs_to_tensor(seen)[0], deterministic=True))
        sampled, best = model.predict(seen)[0], model.predict(seen, deterministic=True)[0]
    assert sampled.shape == best.shape
    np.testing.assert_equal(best, model.predict(seen, deterministic=True)[0])


def test_the_pretend_gpu_refuses_what_a_real_one_does():
    with PretendGpu():
        layer = torch.nn.Linear(2, 2).to(GPU)
        with pytest.raises(RuntimeError, match="both the GPU and the CPU"):
            layer(torch.from_numpy(np.ones(2, np.float32)))
        output = layer(torch.ones(2, device=GPU)).detach()
        with pytest.raises(TypeError, match="needs cpu"):
            output.numpy()
        assert output.device == GPU and output.cpu().numpy().shape == (2,)
