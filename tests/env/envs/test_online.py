import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sdncc_env import InputError, instance_from_dict, score, violations
from sdncc_env.dynamic import DailyDemand
from sdncc_env.dynamic.day import fetch_cost
from sdncc_env.envs.observation import cost_unit
from sdncc_env.wrappers import PairedDays
from support import USUAL_SETTING, edge_cases, make

SHORT = {"periods": 12}
FAILING = {"failures": {"mean_uptime_s": 9000}}


def flips(env, random, chance=0.1):
    return (random.random(env.action_space.shape) < chance).astype(np.int8)


@pytest.mark.parametrize("arguments", [{}, {"actions": "scores"}, {"savings": True, "reward_parts": True}])
@pytest.mark.parametrize("scenario", ["Tiny", "Congested"])
def test_gymnasiums_and_sb3s_checks_pass(scenario, arguments):
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(unconventional shape|an image|image space)")
        check_env(make(f"Online-{scenario}", **SHORT, **arguments), skip_render_check=True)
        check_sb3(make(f"Online-{scenario}", **SHORT, **arguments))


@pytest.mark.parametrize("scenario", ["Small", "Congested"])
def test_any_action_gives_a_placement_that_fits_and_costs_what_it_does_in_dynamic(scenario):
    online, dynamic = (make(f"{task}-{scenario}", **SHORT, **FAILING) for task in ("Online", "Dynamic"))
    online.reset(seed=4), dynamic.reset(seed=4)
    assert online.day.fingerprint == dynamic.day.fingerprint and not online.day.up.all()
    random, rewards = np.random.default_rng(0), []
    for t in range(12):
        _, reward, ended, _, _ = online.step(flips(online, random, 0.4))
        placement = online.batch.plan(0)[-1]
        instance = online.day.instance(t)
        # This selection needs no copies, so only the placement can be at fault.
        from_origin = score(instance, instance.empty_placement()).selection
        assert violations(instance, placement, from_origin) == []
        assert ended == (t == 11)
        assert [dynamic.step(edit)[1] for edit in dynamic.encode(placement)][-1] == pytest.approx(
            reward, 1e-9
        )
        rewards.append(reward)
    assert online.day.costs(online.batch.plan(0)).sum(axis=1) == pytest.approx(-np.array(rewards))


@pytest.mark.parametrize("actions", ["changes", "scores"])
def test_zeros_keep_the_placement_and_any_that_fits_is_one_step_away(actions):
    env, other = make("Online-Small", actions=actions), make("Online-Small")
    env.reset(seed=1), other.reset(seed=1)
    random = np.random.default_rng(0)
    for _ in range(5):
        other.step(flips(other, random, 0.5))
        wanted = other.batch.placement(0)
        assert (env.step(env.encode(wanted))[0]["placement"] == wanted).all()
        assert (env.step(np.zeros(env.action_space.shape))[0]["placement"] == wanted).all()


def one_cache(requests):
    """A server with room for two of three contents of one size."""
    names = [f"c{k}" for k in range(3)]
    document = {
        **USUAL_SETTING,
        "origin": "o",
        "nodes": [{"id": "a", "cache_bits": 2e9}, {"id": "o"}],
        "links": [{"source": "a", "target": "o", "latency_s": 0.01}],
        "services": [{"id": name, "kind": "content", "size_bits": 1e9} for name in names],
        "requests": {name: {"a": count} for name, count in zip(names, requests, strict=True)},
    }
    steady = DailyDemand(
        cycle_depth=0, drift_spread=0, local_drift_spread=0, burst_spread=0, flashes_per_day=0, poisson=False
    )
    return {"instance": instance_from_dict(document), "demand": steady}


def test_a_new_copy_takes_the_room_and_pushes_out_the_one_that_saves_least():
    env = make("Online", **one_cache([3e4, 1e5, 10]))
    env.reset(seed=0)
    assert env.step(np.array([1, 1, 1]))[0]["placement"].ravel().tolist() == [1, 1, 0]
    assert env.step(np.array([0, 0, 1]))[0]["placement"].ravel().tolist() == [0, 1, 1]


def test_higher_scores_take_the_room_first():
    env = make("Online", actions="scores", **one_cache([3e4, 1e5, 10]))
    env.reset(seed=0)
    assert env.step(np.array([0.7, 0.6, 0.9]))[0]["placement"].ravel().tolist() == [1, 0, 1]
    assert env.step(np.array([-0.6, 0.4, -0.4]))[0]["placement"].ravel().tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("actions", "action", "cause"),
    [
        ("changes", np.zeros((3, 5)), "must be 15 numbers in a row"),
        ("changes", 0, "must be 15 numbers in a row"),
        ("changes", np.full(15, np.nan), "only 0 and 1.*not nan"),
        ("changes", np.full(15, 0.3), "only 0 and 1.*not 0.3"),
        ("scores", np.full(15, np.nan), "only finite numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(actions, action, cause):
    env = make("Online-Tiny", actions=actions)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.batch.period[0] == 0


def test_savings_and_migration_costs_are_the_models_own():
    env, random = make("Online-Small", savings=True), np.random.default_rng(0)
    env.reset(seed=2)
    for _ in range(3):
        seen = env.step(flips(env, random))[0]
    instance, held = env.situation.instance, env.batch.placement(0)
    roomy = replace(
        instance, cache_bits=instance.cache_bits * 1e3, compute_units=instance.compute_units * 1e3
    )
    joules = instance.size_bits[0] / seen["request_size"][0] * 11 * cost_unit(instance.setting)
    root = seen["saving"][0].astype(float)
    for cell in np.ndindex(held.shape):
        with_it, without = held.copy(), held.copy()
        with_it[cell], without[cell] = True, False
        saved = score(roomy, without).cost - score(roomy, with_it).cost
        assert root[cell] * abs(root[cell]) * joules == pytest.approx(saved, rel=1e-4, abs=1)
        fetched = fetch_cost(
            env.day.migration_prices[cell[0]], held[cell[0]].copy(), np.ones(11, bool), cell[1]
        )
        assert seen["migration_cost"][cell] * joules == pytest.approx(fetched, rel=1e-4)


@pytest.mark.parametrize("name", ["Small", "Congested", "Edge"])
def test_the_best_gains_are_marked_once_each(name):
    env, random = make(f"Online-{name}", savings=True), np.random.default_rng(0)
    seen = env.reset(seed=0)[0]
    for _ in range(8):
        gain, (in_service, on_server) = seen["gain"][2], seen["is_best"]
        assert seen["gain_to_best"].max() == 1
        assert in_service.sum(axis=1).tolist() == (gain.max(axis=1) > 0).tolist()
        assert (gain * in_service).sum(axis=1).tolist() == gain.max(axis=1).clip(0).tolist()
        for kind in (seen["is_compute"] == 0, seen["is_compute"] == 1):
            assert (gain * on_server)[kind].sum(axis=0).tolist() == gain[kind].max(axis=0).clip(0).tolist()
        seen = env.step((random.random(gain.size) < 0.05).astype(np.int8))[0]


def test_a_gain_after_push_out_is_less_the_value_of_what_leaves():
    env = make("Online", savings=True, **one_cache([3e4, 1e5, 5e4]))
    env.reset(seed=0)
    gain = env.step(np.array([1, 1, 0]))[0]["gain"][:, :, 0]
    alone, after_push_out, _ = gain * np.abs(gain)
    assert alone[0] < 0 < alone[2] and after_push_out[2] == pytest.approx(alone[2] + alone[0], rel=1e-4)


def test_nothing_observed_depends_on_the_future():
    envs = [make("Online-Congested", savings=True, **SHORT, **FAILING) for _ in range(2)]
    for env in envs:
        env.reset(seed=3)
    day, later = envs[0].day, np.arange(12)[:, None, None] >= 6
    other = replace(day, requests=day.requests * (1 + 2 * later), up=day.up | (np.arange(12)[:, None] > 6))
    envs[1].batch.load([other], envs[1].batch.all_rows)
    random = np.random.default_rng(0)
    for t in range(7):
        action = flips(envs[0], random)
        first, second = (env.step(action)[0] for env in envs)
        assert "link_price" in first
        assert all(np.array_equal(first[name], second[name]) for name in first) == (t < 6)


@pytest.mark.parametrize("scenario", ["Small", "Congested"])
def test_the_rewards_parts_add_up(scenario):
    env, random = make(f"Online-{scenario}", reward_parts=True, **FAILING), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(8):
        _, reward, _, _, info = env.step(flips(env, random))
        assert info["reward_by_service"].sum() == pytest.approx(reward, 1e-9)
        assert info["reward_by_server"].sum() == pytest.approx(reward, 1e-9)


@pytest.mark.parametrize("name", edge_cases())
def test_edge_cases_play_to_the_end(name):
    instance = instance_from_dict(edge_cases()[name][0])
    if not instance.empty_placement().size:
        with pytest.raises(InputError, match="at least one server and one service"):
            make("Online", instance=instance)
        return
    env = make("Online", instance=instance, savings=True, periods=2)
    env.reset(seed=0)
    for _ in range(2):
        seen, _, ended, _, info = env.step(np.ones(env.action_space.shape))
        assert seen in env.observation_space
    assert ended and info["cost"] == pytest.approx(env.day.costs(env.batch.plan(0)).sum())


@pytest.mark.parametrize("increments", [False, True])
def test_paired_days_share_a_day_and_centre_its_rewards(increments):
    plain = gym.make_vec("sdncc/Online-Tiny-v0", 6, periods=3)
    paired = PairedDays(gym.make_vec("sdncc/Online-Tiny-v0", 6, periods=3), 3, increments=increments)
    plain.reset(seed=[5, 5, 5, 6, 6, 6]), paired.reset(seed=5)
    random, before = np.random.default_rng(0), 0
    for _ in range(7):  # into the next day
        actions = flips(plain, random, 0.3)
        (_, true, ended, _, info), (_, given, _, _, same) = plain.step(actions), paired.step(actions)
        centred = (true.reshape(2, 3) - true.reshape(2, 3).mean(axis=1, keepdims=True)).ravel()
        assert given == pytest.approx(centred - increments * before) and (info["cost"] == same["cost"]).all()
        before = centred * ~ended
    assert len({paired.unwrapped.batch.day(row).key for row in range(6)}) == 2


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_paired_days_take_a_seed_for_each_group_or_environment(mode):
    plain, inner = (gym.make_vec("sdncc/Online-Tiny-v0", 4, mode, periods=2) for _ in range(2))
    paired = PairedDays(inner, 2)
    first, following = (plain.reset(seed=seed)[0] for seed in ([9, 9, 3, 3], [None, None, 5, 5]))
    for seed in ([9, 3], [9, 9, 3, 3], np.array([9, 10, 3, 4])):
        np.testing.assert_equal(paired.reset(seed=seed)[0], first)
    np.testing.assert_equal(paired.reset(seed=[None, 5])[0], following)
    with pytest.raises(InputError, match="3 seeds for 4 environments in 2 groups"):
        paired.reset(seed=[1, 2, 3])


def test_groups_must_divide_the_environments():
    with pytest.raises(InputError, match="cannot be split into groups of 4"):
        PairedDays(gym.make_vec("sdncc/Online-Tiny-v0", 6), 4)
