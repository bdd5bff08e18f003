import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from sdncc_baselines.solvers.heuristics import fill
from sdncc_env import InputError, instance_from_dict, score
from sdncc_env.dynamic import Replay
from sdncc_env.envs.dynamic import what_if
from strategies import edge_documents
from support import make, read_case

OFTEN = {"mean_uptime_s": 4000, "mean_repair_s": 1800}
SCENARIOS = ["small", "congested", "edge", "wireless", "green", "backbone"]


def some_placements(instance, random, count=8):
    """One, then others that differ from it at a server or two, then one that is far from it."""

    def any_placement():
        order = random.random(instance.empty_placement().shape).argsort(axis=0)
        return fill(instance, order) & (random.random(order.shape) < 0.9)

    first = any_placement()
    near = [np.where(random.random(first.shape[1]) < 0.12, any_placement(), first) for _ in range(count - 2)]
    return np.array([first, *near, any_placement()])


def started(scenario, periods=6, **arguments):
    env = make("Online", scenario=scenario, periods=periods, period_s=3600, **arguments)
    env.reset(seed=3)
    return env


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_costs_are_minus_the_rewards_of_holding_each_placement(scenario):
    links = OFTEN if scenario in ("green", "backbone") else False
    env, random = started(scenario, periods=4, failures=OFTEN, link_failures=links), np.random.default_rng(0)
    for period in range(4):
        placements = some_placements(env.situation.instance, random)
        found = env.what_if(placements, periods=3)
        for placement, costs in zip(placements, found, strict=True):
            trial = copy.deepcopy(env)
            change = trial.encode(placement)
            paid = [-trial.step(action)[1] for action in (change, 0 * change, 0 * change)]
            np.testing.assert_allclose(costs, paid, rtol=3e-9)
        assert (found[:, 4 - period :] == 0).all()
        np.testing.assert_array_equal(env.what_if(placements.tolist()), found[:, 0])
        env.step(env.encode(placements[0]))
    assert not env.day.up.all()


@pytest.mark.parametrize("scenario", ["congested", "edge", "wireless"])
def test_many_near_placements_cost_what_the_model_says(scenario):
    env, random = started(scenario, migration={"scale": 0}), np.random.default_rng(1)
    placements = some_placements(env.situation.instance, random, 100)
    expected = [score(env.day.instance(0), placement).cost for placement in placements]
    np.testing.assert_allclose(env.what_if(placements), expected, rtol=3e-9)


@settings(max_examples=40)
@given(edge_documents())
def test_costs_are_the_models_under_any_edge_parts(document):
    instance = instance_from_dict(document)
    if instance.empty_placement().size:
        arguments = {"period_s": instance.setting.duration_s, "periods": 1, "migration": {"scale": 0}}
        env = make("Online", instance=instance, failures=OFTEN, link_failures=OFTEN, **arguments)
        env.reset(seed=0)
        placements = some_placements(env.situation.instance, np.random.default_rng(0))
        expected = [score(env.day.instance(0), placement).cost for placement in placements]
        np.testing.assert_allclose(env.what_if(placements), expected, rtol=1e-7)


@pytest.mark.parametrize("scenario", ["small", "congested", "green"])
def test_redraws_are_the_demand_models_own(scenario):
    env = started(scenario, migration={"scale": 0})
    placements = some_placements(env.situation.instance, np.random.default_rng(2), 3)
    env.step(env.encode(placements[0]))
    day = env.day
    redrawn = env.batch.calendar.demand.redraw(day.base, range(day.periods), day.key, 3)
    expected = [
        [[score(day.instance(t, requests), placement).cost for requests in redrawn[t]] for t in (1, 2)]
        for placement in placements
    ]
    np.testing.assert_allclose(env.what_if(placements, periods=2, redraws=3), expected, rtol=3e-9)
    assert env.what_if(placements, redraws=5).shape == (3, 5)


def test_it_changes_no_state():
    asked, plain, random = started("congested"), started("congested"), np.random.default_rng(3)
    for _ in range(5):
        placements = some_placements(asked.situation.instance, random)
        asked.what_if(placements, periods=2, redraws=2)
        asked = pickle.loads(pickle.dumps(asked))
        action = asked.encode(placements[-1])
        np.testing.assert_equal(asked.step(action), plain.step(action))


@pytest.mark.parametrize("scenario", ["congested", "edge", "green"])
def test_a_batch_answers_as_its_single_environments_do(scenario):
    envs, random = gym.make_vec("sdncc/Online-v0", 3, scenario=scenario, periods=3), np.random.default_rng(4)
    envs.reset(seed=5)
    singles = [make("Online", scenario=scenario, periods=3) for _ in range(3)]
    for seed, env in enumerate(singles, 5):
        env.reset(seed=seed)
    placements = [some_placements(env.situation.instance, random) for env in singles]
    expected = [env.what_if(own, 2, 2, scaled=True) for env, own in zip(singles, placements, strict=True)]
    np.testing.assert_array_equal(envs.unwrapped.what_if(placements, 2, 2, scaled=True), expected)


def test_scaled_costs_are_in_the_unit_of_the_observation():
    env = make("Online-Small", demand={"flashes_per_day": 0})
    observation, _ = env.reset(seed=0)
    placements = np.zeros((1, *observation["placement"].shape), bool)
    joules = env.instance.copy_cost[-1] / observation["copy_cost"][-1]
    assert env.what_if(placements, scaled=True) * joules == pytest.approx(env.what_if(placements), rel=1e-6)


def test_in_dynamic_migration_counts_from_the_last_commit():
    env = make("Dynamic-Small")
    env.reset(seed=0)
    placement = some_placements(env.situation.instance, np.random.default_rng(5))[0]
    *edits, commit = env.encode(placement)
    for edit in edits:
        env.step(edit)
    assert env.what_if([placement]) == pytest.approx([-env.step(commit)[1]], rel=1e-12)


def test_an_answer_in_doubt_comes_from_the_model(monkeypatch):
    env = started("congested")
    placements = some_placements(env.situation.instance, np.random.default_rng(6), 3)
    expected = env.what_if(placements, periods=2)
    monkeypatch.setattr(what_if, "_deliver_rows", lambda *arrays: arrays[-1].fill(np.nan))
    np.testing.assert_allclose(env.what_if(placements, periods=2), expected, rtol=3e-9)


@pytest.mark.parametrize("split", ["validation", "test"])
def test_the_future_of_other_splits_stays_hidden(split):
    env = started("small", split=split)
    env.split = "train"  # the episode is still the other split's
    with pytest.raises(InputError, match=f"shows the future.*not for {split}"):
        env.what_if([env.situation.placement])


def test_bad_input_is_named():
    env = started("small")
    empty = env.situation.placement
    with pytest.raises(InputError, match=r"placement 1: .*(cache|compute)"):
        env.what_if([empty, ~empty])
    with pytest.raises(InputError, match=r"N by 12 services by 11 servers.*not \(12, 11\)"):
        env.what_if(empty)
    with pytest.raises(InputError, match=r"only 0 and 1, not 0\.5"):
        env.what_if([empty + 0.5])
    with pytest.raises(InputError, match="periods"):
        env.what_if([empty], periods=0)
    assert env.what_if(np.zeros((0, *empty.shape))).shape == (0,)
    replayed = started("small", demand=Replay(np.ones((60, 12, 11))))
    with pytest.raises(InputError, match="redraws: Replay has no noise"):
        replayed.what_if([empty], redraws=2)


def test_a_server_that_is_down_holds_nothing():
    env = started("small", failures={"mean_uptime_s": 1})
    placement = env.situation.placement
    placement[env.instance.footprint[:8].argmin(), 0] = True
    with pytest.raises(InputError, match="placement 0"):
        env.what_if([placement])


def test_a_server_may_be_overfull_by_the_observations_rounding():
    def holding_a_film(cache_bits):
        instance = instance_from_dict(read_case("line"))
        caches = np.full_like(instance.cache_bits, cache_bits * instance.size_bits[0])
        env = make("Online", instance=replace(instance, cache_bits=caches))
        env.reset(seed=0)
        placement = env.situation.placement
        placement[0, 0] = True
        return env.what_if([placement])

    assert holding_a_film(1 - 5e-7) == holding_a_film(1)
    with pytest.raises(InputError, match="placement 0"):
        holding_a_film(1 - 2e-6)
