"""Several scenarios in one environment, held against each scenario alone."""

import copy
import pickle
import re
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sdncc_env import InputError, Scenario, get_scenario, instance_from_dict, load_instance, score
from sdncc_env.envs.observation import limits_of_tables
from sdncc_env.scenarios.keys import SPLITS
from sdncc_env.scenarios.lookup import find_mix
from sdncc_env.scenarios.mix import Mix
from sdncc_env.scenarios.zoo import on_topology
from sdncc_env.wrappers import PairedDays
from support import CASES, ROOT, edge_cases, make, random_action

# They differ in services, servers, users and links, and none is the largest in all.
PLAIN = ["tiny", on_topology(get_scenario("congested"), "topozoo/Gblnet"), "small"]
PRICED = ["green", Scenario.from_instance(get_scenario("green").instance(0))]
DAY = {"periods": 3, "failures": {"mean_uptime_s": 3000}}
CASES_OF_TASKS = [
    ("Placement", PLAIN, {"savings": True, "prices": True, "graph": True}),
    ("Placement", ["edge", "wireless"], {"graph": True}),
    ("Joint", PLAIN, {"periods": 2, "graph": True}),
    ("Joint", PLAIN, {"selection": "tolls", "savings": True}),
    ("Joint", ["edge", "wireless"], {}),
    ("Dynamic", PLAIN, DAY),
    ("Online", PLAIN, DAY | {"savings": True, "reward_parts": True, "graph": True}),
    ("Online", ["edge", "wireless"], DAY | {"actions": "scores", "graph": True}),
    ("Online", PRICED, {"periods": 6, "graph": True}),
]
NAMES = ("service", "server", "user")
SOURCE_AXIS = {"energy_price": -1, "price_history": -1, "way_resources": -3, "way_shares": -3}
SOURCE_AXIS |= dict.fromkeys(("route_cost", "route_price", "delivery_cost", "delivery_price", "way_cost"), -2)


def cropped(name, padded, shape):
    """The part of a padded entry that is the scenario's own, and the rest of its cells."""
    along = [list(range(count)) for count in shape]
    if name in SOURCE_AXIS:
        last = 2 if name.startswith("way_") else 1
        along[SOURCE_AXIS[name]][-last:] = range(-last, 0)
    rest = np.ones(padded.shape, bool)
    rest[np.ix_(*along)] = False
    return padded[np.ix_(*along)], padded[rest]


def own_action(env, alone, action, seen):
    """What a padded action comes to in the scenario alone. None stands for one on padding."""
    setting, (services, servers, users) = alone.instance.setting, (len(seen[f"{n}_mask"]) for n in NAMES)
    is_real = np.outer(seen["service_mask"], seen["server_mask"]).ravel() > 0
    if isinstance(env.action_space, gym.spaces.Discrete):
        own = np.flatnonzero([*is_real, True]).tolist()
        return own.index(action) if action in own else None
    scores, entries = action[: len(is_real)][is_real], action[len(is_real) :]
    if getattr(alone.batch, "selection", None) == "agent":
        shape = *setting.shape[::2], len(setting.network.access), setting.shape[1] + 2
        entries = entries.reshape(services, users, -1, servers + 2)[tuple(map(slice, shape[:3]))]
        entries = np.delete(entries, range(setting.shape[1], servers), axis=3)
    return np.concatenate([scores, entries.ravel()])[: alone.action_space.shape[0]]


def assert_shows(seen, own, instance):
    for name, count in zip(NAMES, instance.setting.shape, strict=True):
        assert seen[f"{name}_mask"].tolist() == [1] * count + [0] * (len(seen[f"{name}_mask"]) - count)
    nobody = instance.costs.route_cost[:, -1].max() / instance.costs.unit
    for name in seen.keys() - {f"{name}_mask" for name in NAMES} - {"route_links", "route_shares"}:
        if name == "action_mask":
            is_real = np.append(np.outer(seen["service_mask"], seen["server_mask"]), 1) > 0
            part, rest = seen[name][is_real], seen[name][~is_real]
        else:
            part, rest = cropped(name, seen[name], own[name].shape) if name in own else (None, seen[name])
        np.testing.assert_equal(part, own.get(name), name)
        is_way = name in ("route_cost", "delivery_cost", "way_cost", "unserved_cost")
        blank = nobody if is_way else -1 if rest.dtype == np.int64 else name == "size_to_room"
        np.testing.assert_allclose(rest, float(blank), 1e-6, err_msg=name)


def smallest_copies(instance):
    """The smallest content, wherever it fits."""
    placement, k = instance.empty_placement(), np.where(instance.kind, np.inf, instance.size_bits).argmin()
    placement[k] = instance.cache_bits >= instance.size_bits[k]
    assert placement.sum() > 1
    return placement


def any_action(env, seen, random):
    if isinstance(env.action_space, gym.spaces.MultiBinary):
        return (random.random(env.action_space.shape) < 0.2).astype(np.int8)
    return random_action(env.action_space, seen, random)


@pytest.mark.parametrize(("task", "scenarios", "arguments"), CASES_OF_TASKS)
def test_an_episode_is_its_own_scenarios_whatever_is_done_to_the_padding(task, scenarios, arguments):
    env, random = make(task, scenario=scenarios, **arguments), np.random.default_rng(0)
    for seed in range(len(scenarios) + 1):
        alone = make(task, scenario=scenarios[seed % len(scenarios)], **arguments)
        (seen, info), (own, own_info), ends = env.reset(seed=seed), alone.reset(seed=seed), ()
        while True:
            assert seen in env.observation_space
            assert_shows(seen, own, alone.instance)
            assert info.pop("scenario") == seed % len(scenarios)
            for name in own_info.keys() & {"reward_by_service", "reward_by_server"}:
                own_info[name] = np.pad(own_info[name], (0, len(info[name]) - len(own_info[name])))
            np.testing.assert_equal(info, own_info)
            if any(ends):
                break
            while (same := own_action(env, alone, action := any_action(env, seen, random), seen)) is None:
                pass
            seen, reward, *ends, info = env.step(action)
            own, own_reward, *own_ends, own_info = alone.step(same)
            assert (reward, ends) == (own_reward, own_ends)
        assert env.instance == alone.instance
        assert env.solution.cost == alone.solution.cost


@pytest.mark.parametrize("task", ["Placement", "Dynamic"])
def test_an_action_on_padding_only_uses_up_a_step(task):
    arguments = DAY if task == "Dynamic" else {}
    env, alone = make(task, scenario=PLAIN, **arguments), make(task, scenario="tiny", **arguments)
    seed = next(seed for seed in range(0, 60, 3) if alone.reset(seed=seed)[0]["action_mask"][0])
    (seen, _), (first, _) = env.reset(seed=seed), alone.reset(seed=seed)
    assert seen["action_mask"][0] and not seen["action_mask"][5]
    steps, earned, ends = 0, 0.0, ()
    while not any(ends):
        seen, reward, *ends, _ = env.step(5)
        steps, earned = steps + 1, earned + reward
        assert not seen["placement"].any()
        if steps % alone.action_space.n == 0 and task == "Dynamic":
            first = alone.step(alone.action_space.n - 1)[0]
        assert seen["action_mask"][0] == first["action_mask"][0]
    assert steps == alone.action_space.n * arguments.get("periods", 1)
    assert ends == [task == "Dynamic", task == "Placement"]
    assert -earned == pytest.approx(alone.batch.cost[0])


def test_padded_route_tables_name_the_same_links():
    env = make("Placement", scenario=[*PLAIN, "congested"])
    for seed in range(4):
        seen, _ = env.reset(seed=seed)
        (_, servers, users), limits = env.instance.setting.shape, env.instance.limits
        shown = limits_of_tables(seen["route_links"], seen["route_shares"], len(seen["link_load"]), 11)
        counts, rest = cropped(
            "route_cost", np.diff(shown.start)[: 12 * 11].reshape(12, 11), (servers + 1, users)
        )
        assert counts.ravel().tolist() == np.diff(limits.start)[: counts.size].tolist()
        assert not rest.any()
        assert shown.resource.tolist() == limits.resource.tolist()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("task", "scenarios", "arguments"), [CASES_OF_TASKS[n] for n in (0, 2, 5, 6)])
def test_a_batch_matches_single_environments_across_episodes(task, scenarios, arguments, mode):
    given = {"id": f"sdncc/{task}-v0", "scenario": scenarios, **arguments}
    native = gym.make_vec(num_envs=4, autoreset_mode=mode, **given)
    plain = gym.make_vec(
        num_envs=4, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **given
    )
    random, single = np.random.default_rng(0), plain.envs[0]
    seen, _ = outcome = native.reset(seed=5)
    np.testing.assert_equal(outcome, plain.reset(seed=5))
    played = set()
    for _ in range(25):
        rows = [{name: value[row] for name, value in seen.items()} for row in range(4)]
        actions = np.array([any_action(single, row, random) for row in rows])
        seen, *_, infos = outcome = native.step(actions)
        expected = plain.step(actions)
        np.testing.assert_equal(*(list(one[-1].pop("final_obs", [])) for one in (outcome, expected)))
        np.testing.assert_equal(outcome, expected)
        played |= set(enumerate(infos["scenario"].tolist()))
    assert len(played) > 4


def test_more_rows_than_its_share_can_play_one_scenario():
    size, day = 32, {"periods": 2, "num_envs": 32}
    envs = gym.make_vec("sdncc/Online-v0", scenario=PLAIN, **day)
    alone = gym.make_vec("sdncc/Online-Small-v0", **day)
    seeds = list(range(2, 3 * size, 3))
    envs.reset(seed=seeds), alone.reset(seed=seeds)
    actions = np.random.default_rng(0).random((size, 132)) < 0.1
    np.testing.assert_equal(envs.step(actions)[1], alone.step(actions)[1])


def test_paired_days_share_their_scenario():
    envs = PairedDays(gym.make_vec("sdncc/Online-v0", 6, scenario=PLAIN, periods=1), group=2)
    envs.reset(seed=0)
    for _ in range(6):
        _, rewards, *_, infos = envs.step(np.zeros((6, 132), np.int8))
        assert not rewards.any()
        assert (infos["scenario"][::2] == infos["scenario"][1::2]).all()


def test_a_list_of_one_plays_as_that_scenario_does():
    env, alone = make("Joint", scenario=["tiny"], periods=2), make("Joint-Tiny", periods=2)
    for seed in (4, None, None):
        env.reset(seed=seed), alone.reset(seed=seed)
        for action in np.ones((2, *env.action_space.shape)):
            assert env.step(action)[1] == alone.step(action)[1]


def test_training_reaches_every_instance_of_each_scenario():
    instances = [get_scenario("tiny").instance(seed) for seed in range(6)]  # four are for training
    env = make("Placement", scenario=[get_scenario(instances), "small"])
    env.reset(seed=0)
    drawn = {env.instance.fingerprint for _ in range(60) if env.reset()[1]["scenario"] == 0}
    assert drawn == {instance.fingerprint for instance in instances[:4]}


@pytest.mark.parametrize("task", ["Placement", "Joint", "Dynamic", "Online"])
def test_encode_takes_a_solution_of_the_episodes_own_size(task):
    env = make(task, scenario=PLAIN)
    for seed in range(3):
        env.reset(seed=seed)
        placement = smallest_copies(env.instance)
        wanted = score(env.instance, placement)
        for action in [env.encode(wanted)] if task in ("Joint", "Online") else env.encode(wanted):
            env.step(action)
        np.testing.assert_equal(env.solution.placement, placement)
        if task in ("Dynamic", "Online"):
            np.testing.assert_equal(env.situation.placement, placement)
            assert env.day.base.setting.shape == env.instance.setting.shape


def test_what_if_gives_each_row_its_own_scenarios_costs():
    envs = gym.make_vec("sdncc/Online-v0", 5, scenario=PLAIN)
    envs.reset(seed=1)
    placements = np.zeros((5, 2, 12, 11), bool)
    for row in range(5):
        own = smallest_copies(envs.batch.instance(row))
        placements[row, 1, : len(own), : own.shape[1]] = own
    joules = envs.what_if(placements, periods=2, redraws=3, scaled=True)
    for row, seed in enumerate(range(1, 6)):
        alone = make("Online", scenario=PLAIN[seed % 3])
        alone.reset(seed=seed)
        services, servers, _ = alone.instance.setting.shape
        np.testing.assert_equal(
            joules[row], alone.what_if(placements[row, :, :services, :servers], 2, 3, True)
        )
    placements[4, 1, :, 0] = True
    with pytest.raises(InputError, match="placement 1 of environment 4: "):
        envs.what_if(placements)
    placements[2, 0, 0, 5] = True
    with pytest.raises(InputError, match=r"environment 2 has 3 services and 5 servers, .* is on padding"):
        envs.what_if(placements)
    with pytest.raises(InputError, match="12 services by 11 servers, padding included"):
        envs.what_if(placements[..., :5])


@pytest.mark.parametrize("task", ["Placement", "Joint", "Dynamic", "Online"])
def test_gymnasium_accepts_a_mix_and_a_copy_goes_on_alike(task):
    env = make(task, scenario=PLAIN, graph=True, render_mode="ansi")
    check_env(env, skip_render_check=True, skip_close_check=True)
    seen, _ = env.reset(seed=1)
    action = any_action(env, seen, np.random.default_rng(0))
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    outcomes = [(one.step(action), one.render(), one.reset(), one.step(action)) for one in (env, *twins)]
    np.testing.assert_equal(outcomes[1:], outcomes[:1] * 2)


def test_each_row_is_drawn_as_its_own_scenario():
    envs = gym.make_vec("sdncc/Placement-v0", 2, scenario=PLAIN, render_mode="rgb_array")
    alone = make("Placement", scenario=PLAIN[1], render_mode="rgb_array")
    envs.reset(seed=0), alone.reset(seed=1)
    np.testing.assert_equal(envs.render()[1], alone.render())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": ["small", "edge"]}, "cannot share a space: 'edge' has edge parts and 'small' has none"),
        ({"scenario": ["edge", "green"]}, "'green' has energy prices and 'edge' has none"),
        ({"scenario": ["smal", "tiny"]}, "unknown scenario 'smal'; did you mean 'small'"),
        ({"scenario": ["small", "topology-zoo"]}, "needs one scenario"),
        ({"scenario": ["small", CASES / "line.json"]}, "a scenario file is TOML"),
        ({"scenario": PLAIN, "instance": CASES / "line.json"}, "scenario or instance, not both"),
        ({"scenario": PLAIN, "colour": 1}, "^unknown argument 'colour'"),
        ({"scenario": ["wireless", "edge"], "demand": {"commute_depth": 0.1}}, "scenario 'edge': demand"),
    ],
)
def test_what_cannot_be_mixed_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make("Online", **arguments)


@pytest.mark.parametrize(
    ("task", "wrong"),
    [("Placement", 133), ("Placement", -1), ("Placement", 0.5), ("Online", 2), ("Joint", np.nan)],
)
def test_no_row_moves_if_one_action_is_wrong(task, wrong):
    envs = gym.make_vec(f"sdncc/{task}-v0", 3, scenario=PLAIN)
    envs.reset(seed=0)
    before, actions = copy.deepcopy(envs.batch.observation), np.ones(envs.action_space.shape, type(wrong))
    actions[2] = wrong
    with pytest.raises(InputError, match="an action in"):
        envs.step(actions)
    np.testing.assert_equal(envs.batch.observation, before)
    assert not envs.batch.terminated.any()


@pytest.mark.parametrize("task", ["Placement", "Joint"])
def test_scenarios_with_no_users_services_or_servers_can_be_mixed(task):
    instances = [instance_from_dict(document) for document, _ in edge_cases().values()]
    env = make(task, scenario=list(map(Scenario.from_instance, instances)), graph=True)
    for seed, instance in enumerate(instances):
        env.reset(seed=seed)
        empty = score(instance, {})
        seen, reward, *_ = env.step(env.encode(empty) if task == "Joint" else env.encode(empty)[0])
        assert seen in env.observation_space
        assert -reward == pytest.approx(empty.cost)


def test_a_list_of_instances_is_still_one_scenario():
    line = CASES / "line.json"
    for listed in ([line] * 3, [str(line)] * 3, [load_instance(line)] * 3):
        assert "server_mask" not in make("Placement", scenario=listed).observation_space.spaces


def test_a_scenario_listed_twice_is_drawn_twice_as_often_and_namesakes_are_numbered():
    mix = find_mix(["tiny", "small", "tiny"])
    assert [mix.names[mix.choose(seed)] for seed in range(4)] == ["tiny", "small", "tiny", "tiny"]
    assert mix.test_size == 99
    assert Mix.of([get_scenario("tiny"), copy.copy(get_scenario("tiny"))]).names == ["tiny #0", "tiny #1"]


def test_the_zoo_keeps_operators_apart_and_has_one_space():
    env = make("Online-Zoo")
    names = {split: [env.scenario.names[place] for place in env.scenario.splits[split]] for split in SPLITS}
    assert [len(names[split]) for split in SPLITS] == [47, 9, 10]
    operators = [{re.match(r"topozoo/(Hibernia|\D+)", name)[1] for name in names[split]} for split in SPLITS]
    assert sum(map(len, operators)) == len(set.union(*operators))
    recipe = tomllib.loads((ROOT / "agents/sdncc_agents/recipes/online.toml").read_text())
    assert {source.get("topology", "topozoo/Abilene") for source in recipe["sources"]} <= {*names["train"]}
    assert "topozoo/Nsfnet" in names["test"]
    for env.split in SPLITS:
        for seed in (0, 1, None, None):
            seen, info = env.reset(seed=seed)
            assert env.scenario.names[info["scenario"]] in names[env.split]
            assert seen["placement"].shape == (12, 20)
