import gymnasium as gym
import numpy as np
import pytest

from sdncc_env import InputError
from sdncc_env.wrappers import RLlibMask, SafetyCost, TianshouMask, VectorReward


@pytest.mark.parametrize("task", ["Placement", "Dynamic"])
@pytest.mark.parametrize(
    ("wrapper", "features", "mask"),
    [(TianshouMask, "obs", "mask"), (RLlibMask, "observations", "action_mask")],
)
def test_the_mask_stands_beside_the_flat_observation(task, wrapper, features, mask):
    plain = gym.make(f"sdncc/{task}-Tiny-v0")
    env = gym.make(wrapper(gym.make(plain.spec)).spec)
    pairs = [(env.reset(seed=3)[0], plain.reset(seed=3)[0])]
    action = pairs[0][0][mask].argmax()
    pairs.append((env.step(action)[0], plain.step(action)[0]))
    for seen, original in pairs:
        assert seen in env.observation_space and set(seen) == {features, mask}
        np.testing.assert_equal(seen[features], gym.spaces.flatten(plain.observation_space, original))
        np.testing.assert_equal(seen[mask], original["action_mask"])
    assert not pairs[1][0][mask][action]


def test_normalising_leaves_the_mask_alone():
    flat = gym.wrappers.FlattenObservation(gym.make("sdncc/Placement-Tiny-v0"))
    env = RLlibMask(gym.wrappers.NormalizeObservation(flat))
    np.testing.assert_equal(env.reset(seed=0)[0]["action_mask"], env.unwrapped.action_masks())


def test_an_environment_without_masks_is_refused():
    with pytest.raises(InputError, match="TianshouMask needs an environment with action masks"):
        TianshouMask(gym.make("sdncc/Joint-Tiny-v0"))


SIGNALS = ["hit_ratio", "mean_latency_s", "energy_kwh", "migration_energy_kwh"]


def first_steps(wrapper, *arguments):
    """With and without the wrapper, which is made again from its spec."""
    plain = gym.make("sdncc/Online-Tiny-v0", signals=SIGNALS)
    env = gym.make(wrapper(gym.make(plain.spec), *arguments).spec)
    assert env.reset(seed=0)[1]["cost"] == plain.reset(seed=0)[1]["cost"] == 0
    action = np.ones(plain.action_space.shape)
    return env, env.step(action), plain.step(action)


def test_a_vector_reward_is_larger_where_each_objective_is_better():
    env, found, (_, reward, _, _, info) = first_steps(VectorReward, ["mean_latency_s", "hit_ratio", "reward"])
    wanted = [-info["signals"]["mean_latency_s"], info["signals"]["hit_ratio"], reward]
    assert found[1] == pytest.approx(wanted) and all(wanted)
    assert found[1] in env.unwrapped.reward_space and env.unwrapped.reward_dim == 3


@pytest.mark.parametrize("six_values", [False, True])
@pytest.mark.parametrize("cost", ["mean_latency_s", ["energy_kwh", "migration_energy_kwh"]])
def test_a_safety_cost_takes_the_place_of_the_joules(cost, six_values):
    _, (_, *outcome, found), (_, reward, _, _, info) = first_steps(SafetyCost, cost, six_values)
    wanted = sum(info["signals"][name] for name in np.atleast_1d(cost))
    assert found == info | {"cost": wanted, "cost_j": info["cost"]} and wanted > 0
    assert outcome == ([reward, wanted, False, False] if six_values else [reward, False, False])


@pytest.mark.parametrize("wrapper", [VectorReward, SafetyCost])
def test_a_signal_that_the_environment_lacks_is_refused(wrapper):
    with pytest.raises(InputError, match=r"no signal 'mean_hops'; name it in gym.make's signals="):
        first_steps(wrapper, ["mean_hops"])
