"""The native batches, held against the libraries' own vector environments over single ones."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from sdncc_env import InputError, get_scenario
from sdncc_env.envs.shells import BatchVectorEnv
from support import CASES, random_action

SIZE = 4
each_task = pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Placement-Tiny", {}),
        ("Placement-Small", {"reward": "relative", "split": "test"}),
        ("Placement-Congested", {}),
        ("Placement", {"instance": CASES / "line.json"}),  # short enough to be truncated
        ("Joint-Small", {}),
        ("Joint-Congested", {"periods": 3, "reward": "relative"}),
        ("Joint-Congested", {"periods": 2, "selection": "optimal"}),
        ("Joint-Tiny", {"selection": "nearest"}),
    ],
)


def random_actions(space, observations, random):
    """Row 0 of a Placement batch never stops, so that its episodes are truncated."""
    rows = [{name: value[row] for name, value in observations.items()} for row in range(SIZE)]
    actions = np.array([random_action(space, row, random) for row in rows])
    if actions.ndim == 1:
        actions[0] %= space.n - 1
    return actions


def both_vector_envs(name, mode=None, **arguments):
    autoreset = {"autoreset_mode": mode} if mode else {}
    native = gym.make_vec(f"sdncc/{name}-v0", SIZE, **autoreset, **arguments)
    assert isinstance(native, BatchVectorEnv)
    return native, gym.make_vec(f"sdncc/{name}-v0", SIZE, "sync", autoreset, **arguments)


def comparable(outcome):
    """numpy cannot compare an array of dicts."""
    *arrays, infos = outcome
    return *arrays, infos | {"final_obs": list(infos.get("final_obs", ()))}


@each_task
@pytest.mark.parametrize("mode", [None, "SameStep"])
def test_gymnasiums_batch_matches_single_environments(name, arguments, mode):
    (native, singles), random = both_vector_envs(name, mode, **arguments), np.random.default_rng(0)
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    assert native.metadata["autoreset_mode"] == singles.metadata["autoreset_mode"]
    outcomes, expected = [native.reset(seed=5)], [singles.reset(seed=5)]
    for _ in range(40):
        actions = random_actions(native.single_action_space, outcomes[-1][0], random)
        outcomes.append(native.step(actions))
        expected.append(singles.step(actions))
    # Only now, so that a reused array would show.
    np.testing.assert_equal(list(map(comparable, outcomes)), list(map(comparable, expected)))
    _, _, terminated, truncated, _ = map(np.array, zip(*outcomes[1:], strict=True))
    assert terminated.sum() >= SIZE
    assert truncated.any() or name not in ("Placement", "Placement-Tiny")


@pytest.mark.parametrize("name", ["Placement-Congested", "Joint-Tiny"])
def test_lists_of_seeds_and_partial_resets_match_too(name):
    (native, singles), random = both_vector_envs(name), np.random.default_rng(0)
    mask = np.array([True, False, False, True])
    for seed, options in (([9, 0, 9, 4], {}), ([None, 1, 2, 3], {"reset_mask": mask}), (None, {})):
        observations, infos = native.reset(seed=seed, options=dict(options))
        expected, expected_infos = singles.reset(seed=seed, options=dict(options))
        np.testing.assert_equal((observations, infos["_cost"]), (expected, expected_infos["_cost"]))
        actions = random_actions(native.single_action_space, observations, random)
        np.testing.assert_equal(native.step(actions), singles.step(actions))


def test_same_step_autoreset_keeps_the_end_of_a_day():
    native, singles = both_vector_envs("Dynamic-Tiny", gym.vector.AutoresetMode.SAME_STEP, periods=2)
    native.reset(seed=0), singles.reset(seed=0)
    commit = native.single_action_space.n - 1
    for actions in ([commit] * SIZE, [commit, 0, 0, commit]):
        outcome = native.step(actions)
        np.testing.assert_equal(comparable(outcome), comparable(singles.step(actions)))
    assert outcome[-1]["final_info"]["period"].tolist() == [2, 0, 0, 2]


def test_without_autoreset_an_ended_episode_waits_for_its_reset():
    native, singles = both_vector_envs("Placement-Tiny", "Disabled")
    native.reset(seed=0), singles.reset(seed=0)
    ended = native.step([0, 15, 0, 0])[2]
    singles.step([0, 15, 0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="environment 1 has ended"):
        native.step([1] * SIZE)
    native.reset(options={"reset_mask": ended}), singles.reset(options={"reset_mask": ended})
    np.testing.assert_equal(native.step([1] * SIZE), singles.step([1] * SIZE))
    with pytest.raises(InputError, match="unknown autoreset_mode 'samestep'; did you mean 'SameStep'"):
        gym.make_vec("sdncc/Placement-Tiny-v0", autoreset_mode="samestep")


def test_a_bad_action_in_one_row_steps_no_row():
    native, singles = both_vector_envs("Placement-Tiny")
    native.reset(seed=0), singles.reset(seed=0)
    with pytest.raises(InputError, match="action 16 is not in Discrete"):
        native.step([0, 1, 2, 16])
    np.testing.assert_equal(native.step([3, 4, 5, 6]), singles.step([3, 4, 5, 6]))
    np.testing.assert_equal(native.action_masks(), np.array(singles.call("action_masks")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": [1, 2]}, "2 seeds for 4 environments"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"options": {"reset_mask": [True]}}, r"reset_mask must have shape \(4,\)"),
        ({"options": {"reset_mask": [True, True, True, False]}}, "all true at first"),
        ({"options": {"instance": CASES / "line.json"}}, "reset cannot take options"),
    ],
)
def test_a_bad_reset_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make_vec("sdncc/Placement-v0", SIZE).reset(**arguments)


@pytest.mark.parametrize(("size", "message"), [(0, "num_envs must be"), (10_000, "past the limit of 8 GiB")])
def test_a_batch_of_an_impossible_size_is_refused(size, message):
    with pytest.raises(InputError, match=message):
        gym.make_vec("sdncc/Placement-Large-v0", size)


@pytest.fixture
def make_vec_env():
    pytest.importorskip("stable_baselines3")
    from sdncc_agents import make_vec_env

    return make_vec_env


def pop_episodes(outcomes):
    episodes = [info.pop("episode") for *_, infos in outcomes for info in infos if info]
    return [one["r"] for one in episodes], [one["l"] for one in episodes]


@each_task
def test_stable_baselines_batch_matches_single_environments(name, arguments, make_vec_env):
    from stable_baselines3.common.env_util import make_vec_env as make_singles

    native, random = make_vec_env(f"sdncc/{name}-v0", SIZE, **arguments), np.random.default_rng(0)
    singles = make_singles(partial(gym.make, f"sdncc/{name}-v0", **arguments), SIZE)
    assert native.observation_space == singles.observation_space == native.observation_space
    outcomes, expected = [], []
    for seed in (5, None, 5):
        if seed is not None:
            assert native.seed(seed) == singles.seed(seed)
        observations = native.reset()
        np.testing.assert_equal(observations, dict(singles.reset()))
        for _ in range(18):
            actions = random_actions(native.action_space, observations, random)
            outcomes.append(native.step(actions))
            observations, rewards, ended, infos = singles.step(actions)
            final_infos = [info if done else {} for info, done in zip(infos, ended, strict=True)]
            expected.append((dict(observations), rewards, ended, final_infos))
    (returns, lengths), (expected_returns, expected_lengths) = map(pop_episodes, (outcomes, expected))
    assert returns == pytest.approx(expected_returns, abs=1e-6) and lengths == expected_lengths
    np.testing.assert_equal(outcomes, expected)
    timed_out = [info["TimeLimit.truncated"] for *_, infos in outcomes for info in infos if info]
    assert not all(timed_out)
    assert any(timed_out) == (name in ("Placement", "Placement-Tiny"))


def test_stable_baselines_can_ask_a_batch_for_masks_and_instances(make_vec_env):
    from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported

    env = make_vec_env("sdncc/Placement-Tiny-v0", SIZE, seed=7)
    observations = env.reset()
    assert is_masking_supported(env)
    assert not is_masking_supported(make_vec_env("sdncc/Joint-Tiny-v0"))
    np.testing.assert_equal(get_action_masks(env), observations["action_mask"])
    assert env.env_method("instance", indices=[0, 2]) == [
        get_scenario("tiny").instance(seed) for seed in (7, 9)
    ]
    with pytest.raises(AttributeError):
        env.get_attr("colour")
    env.set_options({"instance": CASES / "line.json"})
    with pytest.raises(InputError, match="reset cannot take options"):
        env.reset()
    with pytest.raises(InputError, match="unknown environment 'sdncc/Joint-v9'"):
        make_vec_env("sdncc/Joint-v9")
