import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from sdncc_env import InputError, env_ids, get_scenario, instance_from_dict, score
from sdncc_env.registration import task_of
from strategies import all_placements
from support import CASES, edge_cases, make, random_action

IDS = [name for name in env_ids() if "Bursty" not in name]  # its data does not ship
TASKS = ["Placement", "Joint"]


def test_every_scenario_has_an_id():
    suffixes = ["", "-Tiny", "-Small", "-Congested", "-Medium", "-US64", "-Large"]
    suffixes += ["-MediumCongested", "-US64Congested", "-Edge", "-Wireless", "-Green", "-Backbone"]
    expected = {f"sdncc/{task}{suffix}-v0" for task in TASKS for suffix in suffixes}
    assert {name for name in IDS if task_of(name).name in TASKS} == expected


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasium_accepts_it(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=True)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasium_accepts_each_render_mode(env_id):
    check_env(gym.make(env_id).unwrapped)


@pytest.mark.parametrize("env_id", IDS)
def test_stable_baselines_accepts_it(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        # Its advice on matrices and stacks of them, which its own policies flatten.
        warnings.filterwarnings("ignore", ".*(unconventional shape|image)")
        checker.check_env(gym.make(env_id).unwrapped)


@pytest.mark.parametrize("env_id", IDS)
def test_a_spec_survives_json(env_id):
    spec = gym.spec(env_id)
    assert EnvSpec.from_json(spec.to_json()) == spec


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Placement-Small", {}),
        ("Placement-Congested", {}),
        ("Placement", {"instance": CASES / "overloaded.json"}),
        ("Joint-Small", {"periods": 5}),
        ("Joint-Congested", {"periods": 5, "selection": "optimal"}),
    ],
)
def test_a_copy_made_in_mid_episode_continues_identically(name, arguments, clone):
    env, random = gym.make(f"sdncc/{name}-v0", **arguments), np.random.default_rng(1)
    observation, _ = env.reset(seed=3)
    for _ in range(3):
        mask = observation.get("action_mask")
        action = random_action(env.action_space, observation, random) if mask is None else mask.argmax()
        observation, _, ended, *_ = env.step(action)
        assert not ended
    twin, resets = clone(env), 0
    for _ in range(30):
        action = random_action(env.action_space, observation, random)
        observation, _, terminated, truncated, _ = outcome = env.step(action)
        np.testing.assert_equal(twin.step(action), outcome)
        if terminated or truncated:
            observation, _ = outcome = env.reset()
            np.testing.assert_equal(twin.reset(), outcome)
            resets += 1
    assert resets


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("name", edge_cases())
def test_valid_edge_cases_can_be_played_to_their_optimum(task, name):
    document, optimum = edge_cases()[name]
    instance = instance_from_dict(document)
    best = min((score(instance, one) for one in all_placements(instance)), key=lambda one: one.cost)
    origin_cost = score(instance, {}).cost
    for reward in ("cost", "relative"):
        env = make(task, instance=instance, reward=reward)
        env.reset()
        steps = [env.step(action) for action in (env.encode(best) if task != "Joint" else [env.encode(best)])]
        earned, (observation, _, terminated, _, info) = sum(step[1] for step in steps), steps[-1]
        assert terminated
        assert observation in env.observation_space
        assert info["cost"] == pytest.approx(optimum)
        if reward == "cost":
            assert earned == pytest.approx(-optimum)
        else:
            assert np.isfinite(earned)
            assert (earned < 0) == (origin_cost > 0)
    check_env(env, skip_render_check=True, skip_close_check=True)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_a_seed_starts_on_the_scenarios_instance_and_fixes_those_after_it(task, split):
    env, twin = make(task, split=split), make(f"{task}-Small", split=split)
    for seed in (0, 7, np.int64(7), 2**64 - 1):
        np.testing.assert_equal(env.reset(seed=seed), twin.reset(seed=seed))
        assert env.instance == get_scenario("small").instance(seed, split)
        np.testing.assert_equal(env.reset(), twin.reset())
        assert env.instance != get_scenario("small").instance(seed, split)


def test_unseeded_environments_differ():
    first, second = make("Placement"), make("Placement")
    assert not np.array_equal(first.reset()[0]["demand"], second.reset()[0]["demand"])


@pytest.mark.parametrize("task", TASKS)
def test_info_has_one_structure_and_an_observation_is_the_callers_own(task):
    env, twin = make(f"{task}-Congested"), make(f"{task}-Congested")
    observation, at_reset = env.reset(seed=0, options={"minari_autoseed": False})
    twin.reset(seed=0)
    action = random_action(env.action_space, observation, np.random.default_rng(0))
    for value in observation.values():
        value[:] = 9
    outcome = env.step(action)
    np.testing.assert_equal(outcome, twin.step(action))
    for info in (at_reset, outcome[-1]):
        assert list(info) == ["cost", "unserved_bits", "breakdown"]
        assert list(info["breakdown"]) == ["caching", "static", "active", "transport", "usage", "unserved"]
        assert {
            type(value) for value in (info["cost"], info["unserved_bits"], *info["breakdown"].values())
        } == {float}


@pytest.mark.parametrize("scenario", ["tiny", "small", "congested", "medium", "us64", "large"])
def test_observations_are_about_one(scenario):
    observation, _ = make("Placement", scenario=scenario).reset(seed=0)
    for name in ("demand", "size", "capacity", "room", "route_cost"):
        assert 0.2 < observation[name].mean() < 2, name


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "smal"}, "unknown scenario 'smal'; did you mean 'small'"),
        ({"scenario": 3}, "unknown scenario 3"),
        ({"scenario": "absent.toml"}, "absent.toml: No such file"),
        ({"scenario": CASES / "line.json"}, "a scenario file is TOML"),
        ({"instance": "absent.json"}, "absent.json: No such file"),
        ({"instance": {}}, "instance must be an Instance or a path, not dict"),
        ({"instance": CASES / "line.json", "scenario": "small"}, "scenario or instance, not both"),
        ({"reward": "sparse"}, "unknown reward 'sparse'; choose from cost, relative"),
        ({"split": "dev"}, "unknown split 'dev'"),
        ({"colour": 1}, "unknown argument 'colour'"),
        ({"periods": 0}, "periods must be a whole number of at least 1|unknown argument 'periods'"),
        ({"selection": "best"}, "unknown selection 'best'|unknown argument 'selection'"),
    ],
)
def test_bad_arguments_are_named(task, arguments, message):
    with pytest.raises(InputError, match=message):
        make(task, **arguments)


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        make("Placement").reset(seed=seed)


@pytest.mark.parametrize("task", TASKS)
def test_nothing_happens_before_the_first_reset(task):
    env = make(task)
    for use in (lambda: env.step(env.action_space.sample()), lambda: env.instance, lambda: env.solution):
        with pytest.raises(gym.error.ResetNeeded):
            use()
