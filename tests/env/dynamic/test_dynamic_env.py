import copy
import hashlib
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sdncc_env import InputError, env_ids, get_scenario, load_instance, score
from sdncc_env.dynamic import Replay
from sdncc_env.dynamic.demand import Timeline
from support import CASES

FRAGILE = {"mean_uptime_s": 3600, "mean_repair_s": 1800}


def make(scenario="small", **arguments):
    where = {} if "instance" in arguments else {"scenario": scenario}
    return gym.make("sdncc/Dynamic-v0", **where | {"periods": 5} | arguments).unwrapped


def wander(env, seed, steps=10**6):
    """Yield the action, then what `step` returns, for random legal actions."""
    random = np.random.default_rng(seed)
    for _ in range(steps):
        legal = np.flatnonzero(env.action_masks())
        action = legal[-1] if random.random() < 0.15 else random.choice(legal)
        outcome = env.step(action)
        yield action, *outcome
        if outcome[2]:
            return


def commit(env, placement):
    return [env.step(action) for action in env.encode(np.array(placement, bool))][-1]


def line(requests, **arguments):
    """The servers are a and b; film fits only at a, and ocr only at b."""
    return make(
        instance=CASES / "line.json",
        period_s=100,
        periods=None,
        demand=Replay(requests),
        split="test",
        **arguments,
    )


def test_every_scenario_up_to_us64_has_an_id():
    names = {name for name in env_ids() if name.startswith("sdncc/Dynamic")}
    sizes = "", "-Tiny", "-Small", "-Congested", "-Medium", "-US64", "-MediumCongested", "-US64Congested"
    sizes += "-Edge", "-Wireless", "-Green", "-Bursty", "-Backbone"
    assert names == {f"sdncc/Dynamic{size}-v0" for size in sizes}


@pytest.mark.parametrize("scenario", ["tiny", "congested"])
def test_gymnasium_accepts_it(scenario):
    check_env(make(scenario, failures=FRAGILE), skip_render_check=True)


def test_a_worked_example():
    requests = np.tile(load_instance(CASES / "line.json").requests, (3, 1, 1))
    env = line(requests, migration={"vm_image_bits": 1e10, "vm_startup_j": 700})
    env.reset(seed=0)
    # From the origin, a is 4 hops and 30 ms away, and b is 3 hops and 20 ms.
    film = 1e9 * (4 * 1.5e-9 + 5 * 2e-8 + 1e-6 * 0.03)
    ocr = 1e10 * (3 * 1.5e-9 + 4 * 2e-8 + 1e-6 * 0.02) + 700
    assert commit(env, np.eye(2))[1] == pytest.approx(-(9480 + film + ocr))
    assert commit(env, np.eye(2))[1] == pytest.approx(-9480)
    _, reward, terminated, truncated, info = commit(env, np.zeros((2, 2)))
    assert (reward, terminated, truncated) == (pytest.approx(-19010), True, False)
    assert info["breakdown"]["migration"] == pytest.approx(film + ocr)
    assert info["cost"] == pytest.approx(2 * 9480 + 19010 + film + ocr)


def test_a_copy_comes_from_the_nearest_holder_even_one_that_is_leaving():
    env = make()
    env.reset(seed=0)
    k, per_bit = env.instance.size_bits[:8].argmin(), env.batch.setting.coefficients.route_cost
    first, second = np.zeros((2, 12, 11), bool)
    first[k, [0, 4]] = second[k, 3] = True
    before = commit(env, first)[4]["breakdown"]["migration"]
    after = commit(env, second)[4]["breakdown"]["migration"]
    assert before == pytest.approx(env.instance.size_bits[k] * per_bit[11, [0, 4]].sum())
    assert after - before == pytest.approx(env.instance.size_bits[k] * per_bit[4, 3])
    assert per_bit[4, 3] < min(per_bit[0, 3], per_bit[11, 3])


@pytest.mark.parametrize("scenario", ["small", "congested"])
def test_commits_earn_what_the_model_charges_and_edits_nothing(scenario):
    env = make(scenario, failures=FRAGILE)
    _, first_info = env.reset(seed=1)
    plan, rewards, placement = [], [], env.solution.placement
    for action, observation, reward, _, _, info in wander(env, 0):
        if action == env.action_space.n - 1:
            plan.append(placement)
            rewards.append(reward)
        else:
            assert reward == 0
        placement = env.batch.placement(0)
        assert observation in env.observation_space
        assert (info.keys(), info["breakdown"].keys()) == (first_info.keys(), first_info["breakdown"].keys())
    assert rewards == pytest.approx(-env.day.costs(np.array(plan)).sum(axis=1), rel=1e-12)
    assert info["cost"] == pytest.approx(-sum(rewards)) == pytest.approx(sum(info["breakdown"].values()))
    assert (info["unserved_bits"] > 0) == (scenario == "congested")


def test_the_mask_hides_only_what_does_not_fit_or_was_just_edited():
    env = make(failures=FRAGILE)
    env.reset(seed=2)
    for _ in wander(env, 0, steps=40):
        instance, held = env.instance, env.batch.placement(0)
        fits = instance.footprint[:, None] <= instance.room(held)[instance.kind]
        expected = (held | fits) & (held == env.situation.placement)
        assert env.action_masks().tolist() == [*expected.ravel(), True]


def test_masked_actions_are_harmless_and_the_day_still_ends():
    env = line(np.ones((2, 2, 2)))
    env.reset(seed=0)
    assert not env.action_masks()[1]
    outcomes = [env.step(1) for _ in range(2 * env.action_space.n)]
    assert [outcome[2] for outcome in outcomes] == [False] * 9 + [True]
    assert not env.solution.placement.any()


def test_a_failed_server_loses_its_copies_and_cannot_send_them():
    env = make("tiny", periods=2)
    env.reset(seed=0)
    up = np.ones((2, 5), bool)
    up[1, 0] = False
    env.batch.load([replace(env.day, up=up)], env.batch.all_rows)
    k = env.instance.size_bits[:2].argmin()
    first, second = np.zeros((2, 3, 5), bool)
    first[k, 0] = second[k, 4] = True
    observation, *_, before = commit(env, first)
    assert not observation["placement"].any()
    assert not observation["capacity"][:, 0].any()
    assert not env.action_masks()[:-1:5].any()
    moved = commit(env, second)[4]["breakdown"]["migration"] - before["breakdown"]["migration"]
    prices = env.day.migration_prices[k, :, 4]
    assert moved == pytest.approx(prices[-1])
    assert prices[0] < prices[-1]


class Altered:
    """Another model's demand, changed from one period on."""

    def __init__(self, demand, first):
        self.demand, self.first = demand, first

    def draw(self, base, periods, key):
        past, requests, _ = self.demand.draw(base, periods, key)
        requests[self.first :] = 3 * requests[self.first :, :, ::-1] + 1
        return Timeline(past, requests)


@pytest.mark.parametrize("scenario", ["small", "congested"])
@pytest.mark.parametrize("first", [0, 3])
def test_future_demand_changes_no_earlier_observation(scenario, first):
    env = make(scenario)
    other = make(scenario, demand=Altered(env.batch.calendar.demand, first))
    assert pickle.dumps(env.reset(seed=4)) == pickle.dumps(other.reset(seed=4))
    for action, observation, *_, info in wander(env, 0):
        seen = other.step(action)[0]
        unchanged = all(np.array_equal(seen[name], observation[name]) for name in seen)
        assert (
            unchanged == np.array_equal(env.situation.past, other.situation.past) == (info["period"] <= first)
        )


@pytest.mark.parametrize("foresight", [False, True])
def test_the_observation_shows_the_last_periods_and_their_averages(foresight):
    env = make(foresight=foresight)
    env.reset(seed=0)
    commit(env, np.zeros((12, 11)))
    observation = commit(env, np.zeros((12, 11)))[0]
    past = np.concatenate([env.day.past, env.day.requests[: 2 + foresight]])
    averages = [np.average(past, 0, 0.5 ** (np.arange(len(past))[::-1] / life)) for life in (2, 8, 32)]
    shown = np.concatenate([observation["demand"][None], observation["history"]])
    assert shown / observation["request_size"][:, None] == pytest.approx(
        np.array([*past[:-4:-1], *averages]), rel=1e-5
    )
    assert shown[-1].mean() == pytest.approx(1)
    assert env.solution.cost == score(env.day.instance(2, past[-1]), np.zeros((12, 11))).cost
    joules = env.instance.copy_cost[0] / observation["copy_cost"][0]
    assert observation["migration_cost"] * joules == pytest.approx(env.day.migration_prices[:, -1], rel=1e-5)
    assert observation["progress"] == pytest.approx(0.4)
    new_york, seattle = observation["local_time"][[0, 3]]
    assert (new_york - seattle) % 1 * 24 == pytest.approx(3.2, abs=0.05)


@pytest.mark.parametrize("scenario", ["small", "congested"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_continues_identically(scenario, clone):
    env = make(scenario, failures=FRAGILE)
    env.reset(seed=0)
    list(wander(env, 0, steps=9))
    twin = clone(env)
    for action, *outcome in wander(env, 1):
        np.testing.assert_equal(list(twin.step(action)), outcome)
    np.testing.assert_equal(twin.reset(), env.reset())


def test_a_vector_environment_matches_single_ones():
    vector = gym.make_vec("sdncc/Dynamic-Tiny-v0", 3, periods=3, failures=FRAGILE)
    singles = gym.make_vec("sdncc/Dynamic-Tiny-v0", 3, "sync", periods=3, failures=FRAGILE)
    np.testing.assert_equal(vector.reset(seed=5), singles.reset(seed=5))
    for actions in np.random.default_rng(0).integers(20, size=(60, 3)).clip(max=15):
        np.testing.assert_equal(vector.step(actions), singles.step(actions))


def test_relative_rewards_are_costs_on_one_scale():
    plain, relative = make(), make(reward="relative")
    plain.reset(seed=0), relative.reset(seed=0)
    rewards = np.array([[commit(env, np.zeros((12, 11)))[1] for env in (plain, relative)] for _ in range(5)])
    assert rewards[:, 1] == pytest.approx(-rewards[:, 0] / rewards[:, 0].mean())


def test_splits_draw_different_days():
    days = set()
    for split in ("train", "validation", "test"):
        env = make(split=split)
        for seed in (0, None, 1):
            env.reset(seed=seed)
            days.add(env.day.fingerprint)
    assert len(days) == 9


def test_a_period_has_its_share_of_the_scenarios_demand():
    flat = dict.fromkeys(
        ["cycle_depth", "drift_spread", "local_drift_spread", "burst_spread", "flashes_per_day"], 0
    )
    env = make(demand=flat | {"poisson": False}, period_s=600, periods=None)
    env.reset(seed=3)
    hour = get_scenario("small").instance(3)
    assert env.day.periods == 144
    assert score(env.day.instance(7), hour.empty_placement()).cost * 6 == pytest.approx(
        score(hour, hour.empty_placement()).cost
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period_s": 0}, "period_s must be between"),
        ({"period_s": "900"}, "period_s must be between"),
        ({"periods": 0}, "periods must be a whole number"),
        ({"periods": 10**9}, "past the limit"),
        ({"foresight": "no"}, "foresight must be True or False"),
        ({"migration": {"scale": -1}}, "migration: scale"),
        ({"migration": 0}, "migration: should be an object"),
        ({"failures": {"mean_uptime_s": 0}}, "failures: mean_uptime_s"),
        ({"demand": {"cycle": 1}}, "demand: cycle: unknown field"),
        ({"demand": "absent.csv"}, "absent.csv"),
        ({"demand": Replay(np.ones((9, 2, 2)))}, "demand: .* must have shape"),
        ({"demand": Replay(np.ones((4, 12, 11)))}, "more than the 4"),
        ({"demand": Replay(np.full((5, 12, 11), np.nan))}, "finite"),
        ({"period": 3}, "unknown argument"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make(split="test", **arguments).reset(seed=0)


@pytest.mark.parametrize("action", [-1, 133, 0.5])
def test_bad_actions_are_refused(action):
    env = make()
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Tiny", "5466648a7f42"),
        ("Small", "5bcb39a66593"),
        ("Congested", "52cd86a9b100"),
        ("Medium", "9888ee753b61"),
        ("US64", "6913d7435321"),
        ("Backbone", "78dc6e0b96ef"),
    ],
)
def test_what_an_id_draws_is_pinned(name, expected):
    env = gym.make(f"sdncc/Dynamic-{name}-v0", split="test").unwrapped
    env.reset(seed=0)
    assert hashlib.sha256(env.day.fingerprint.encode() + env.day.past.tobytes()).hexdigest()[:12] == expected
