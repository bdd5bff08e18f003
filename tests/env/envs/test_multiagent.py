import copy
import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

from sdncc_env import InputError, get_scenario, instance_from_dict, parallel_env, score
from sdncc_env.dynamic import Replay
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.registration import TASKS
from support import USUAL_SETTING, make

FAILING = {"failures": {"mean_uptime_s": 9000}}


def flips(env, random, chance=0.15):
    return {
        name: (random.random(env.action_space(name).shape) < chance).astype(np.int8) for name in env.agents
    }


@pytest.mark.parametrize("scenario", sorted(TASKS["Online"].scenarios.keys() - {"bursty", "topology-zoo"}))
@pytest.mark.filterwarnings("ignore:Environment's .* state space value")
def test_pettingzoos_own_tests_pass(scenario):
    def new():
        return parallel_env(scenario=scenario, periods=2, savings=scenario in ("tiny", "congested"))

    parallel_api_test(new(), 3)
    parallel_seed_test(new, 3)
    state_test(parallel_to_aec(new()), new(), 2)


@pytest.mark.parametrize("credit", ["team", "difference", "selfish"])
@pytest.mark.parametrize("scenario", ["small", "congested"])
def test_costs_are_onlines_and_each_credit_is_what_it_says(scenario, credit):
    env = parallel_env(scenario=scenario, credit=credit, periods=6, **FAILING)
    online, random = make("Online", scenario=scenario, periods=6, **FAILING), np.random.default_rng(0)
    env.reset(seed=4), online.reset(seed=4)
    day = online.day
    assert not day.up.all()

    def cost(t, before, placement):
        moved = migration_cost(day.migration_prices, before, placement, day.up[t])
        return score(day.instance(t), placement).cost + moved

    for t in range(6):
        actions, before = flips(env, random), online.batch.placement(0)
        seen, rewards, _, _, infos = env.step(actions)
        _, reward, _, _, info = online.step(np.stack(list(actions.values()), axis=1).ravel())
        assert infos["server_3"]["cost"] == pytest.approx(info["cost"], 1e-9)
        assert all(seen[name] in env.observation_space(name) for name in env.possible_agents)
        given, placement = list(rewards.values()), online.batch.plan(0)[-1]
        if credit == "team":
            assert given == pytest.approx([reward] * 11, 1e-9)
        elif credit == "selfish":
            assert sum(given) == pytest.approx(reward, 1e-9) and len(set(given)) == 11
        else:
            without = [cost(t, before, placement & (np.arange(11) != server)) for server in range(11)]
            assert given == pytest.approx(np.array(without) + reward, abs=-reward * 1e-8)
    assert env.agents == []


def line(**arguments):
    """a - b - c - origin - d - e. Each is a server and a user."""
    names = ["a", "b", "c", "o", "d", "e"]
    document = {
        **USUAL_SETTING,
        "origin": "o",
        "nodes": [{"id": name} if name == "o" else {"id": name, "cache_bits": 2e9} for name in names],
        "links": [{"source": a, "target": b, "latency_s": 0.01} for a, b in itertools.pairwise(names)],
        "services": [{"id": name, "kind": "content", "size_bits": 1e9} for name in "xy"],
        "requests": {service: dict.fromkeys("abcde", 1e4) for service in "xy"},
    }
    return parallel_env(instance=instance_from_dict(document), savings=True, periods=3, **arguments)


def seen_by_b(view, busier=None, copy_at=None, radius=1):
    env = line(view=view, radius=radius)
    env.reset(seed=0)
    day, factor = env.batch.day(0), 1 + 4 * np.array([user == busier for user in "abcde"])
    env.batch.load([replace(day, past=day.past * factor, requests=day.requests * factor)], env.batch.all_rows)
    actions = {name: [int(node == copy_at), 0] for name, node in zip(env.agents, "abcde", strict=True)}
    return np.concatenate(list(env.step(actions)[0]["server_1"].values()))


@pytest.mark.parametrize(
    ("view", "radius", "users", "servers"),
    [
        # a's requests pass b, and c's copy answers b. What lies beyond the origin never reaches b.
        ("local", 1, "ab", "abc"),
        ("neighbours", 1, "abc", "abc"),
        ("neighbours", 3, "abcde", "abcde"),
        ("global", 0, "abcde", "abcde"),
    ],
)
def test_only_what_is_in_view_changes_an_observation(view, radius, users, servers):
    usual = seen_by_b(view, radius=radius)
    assert "".join(one for one in "abcde" if (seen_by_b(view, one, None, radius) != usual).any()) == users
    assert "".join(one for one in "abcde" if (seen_by_b(view, None, one, radius) != usual).any()) == servers


def test_the_global_view_has_onlines_savings_in_other_units():
    env = parallel_env(scenario="small", view="global", savings=True)
    online, random = make("Online-Small", savings=True), np.random.default_rng(0)
    env.reset(seed=0), online.reset(seed=0)
    for _ in range(4):
        actions = flips(env, random)
        seen = env.step(actions)[0]["server_2"]
        whole = online.step(np.stack(list(actions.values()), axis=1).ravel())[0]
    scale = np.sqrt(seen["copy_cost"][0] / whole["copy_cost"][0])
    assert seen["saving"] == pytest.approx(scale * whole["saving"][..., 2].ravel(), rel=1e-3, abs=1e-3)
    assert (seen["is_best"] == whole["is_best"][..., 2].ravel()).all()


def test_a_failed_server_stays_an_agent_with_no_room():
    env = parallel_env(scenario="tiny", failures={"mean_uptime_s": 900})
    seen, _ = env.reset(seed=0)
    up = env.batch.day(0).up
    for t in range(6):
        assert [one["capacity"].any() for one in seen.values()] == up[t].tolist() and len(env.agents) == 5
        seen = env.step({name: np.ones(3) for name in env.agents})[0]
    assert not up[:6].all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"server_9": [0, 0, 0]}, "unknown agent 'server_9'"),
        ({"server_2": None}, "no action for server_2"),
        ({"server_3": [0, np.nan, 0]}, "server_3: an action holds only 0 and 1.*nan"),
        ({"server_1": [0, 0]}, "server_1: an action must be 3 numbers"),
    ],
)
def test_a_bad_action_names_its_agent(changes, cause):
    env = parallel_env(scenario="tiny")
    env.reset(seed=0)
    actions = dict.fromkeys(env.agents, (0, 0, 0)) | changes
    with pytest.raises(InputError, match=cause):
        env.step({name: action for name, action in actions.items() if action is not None})


@pytest.mark.parametrize("wrong", [{"view": "near"}, {"credit": "all"}, {"radius": -1}, {"colour": 1}])
def test_a_bad_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        parallel_env(scenario="tiny", **wrong)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("scenario", "credit"), [("congested", "difference"), ("green", "selfish"), ("edge", "team")]
)
def test_a_copy_in_mid_day_goes_on_as_the_original_does(clone, scenario, credit):
    env = parallel_env(scenario=scenario, credit=credit, savings=True, periods=4, **FAILING)
    random = np.random.default_rng(0)
    env.reset(seed=4)
    env.step(flips(env, random))
    twin = clone(env)
    while env.agents:
        actions = flips(env, random)
        np.testing.assert_equal((twin.step(actions), twin.state()), (env.step(actions), env.state()))
    np.testing.assert_equal(twin.reset(), env.reset())


def test_copies_of_a_new_environment_play_days_of_their_own():
    """SuperSuit makes its many environments so, and SB3 resets them without a seed."""
    env = parallel_env(scenario="tiny", periods=2)
    twin = copy.deepcopy(env)
    env.reset(), twin.reset()
    assert env.batch.day(0).key != twin.batch.day(0).key


def test_it_pickles_renders_and_returns_fresh_arrays():
    env = pickle.loads(pickle.dumps(parallel_env(scenario="tiny", render_mode="ansi", actions="scores")))
    first, _ = env.reset(seed=0)
    kept = {name: value.copy() for name, value in first["server_0"].items()}
    env.step({name: np.ones(3) for name in env.agents})
    assert all((first["server_0"][name] == value).all() and value.ndim == 1 for name, value in kept.items())
    assert env.render().startswith("Cost")


def test_a_record_that_is_all_for_test_can_be_played():
    setting = get_scenario("tiny").setting
    replay = Replay(np.ones((4, len(setting.service_ids), len(setting.network.users))))
    env = parallel_env(scenario="tiny", demand=replay, periods=2, split="test")
    assert env.reset(seed=0)[0].keys() == set(env.possible_agents)
