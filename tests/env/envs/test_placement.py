import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain
from sdncc_env import InputError, get_scenario, instance_from_dict, score
from sdncc_env.model.selection import Selector
from strategies import all_placements, small_documents, small_instances
from support import CASES, make, named, read_case

FILM_AT_A, FILM_AT_B, OCR_AT_B, STOP = 0, 1, 3, 4


def started(instance=CASES / "line.json", **arguments):
    env = make("Placement", instance=instance, **arguments)
    env.reset()
    return env


def rewards_of(env, actions):
    """An episode's rewards. It stops once the actions run out."""
    env.reset()
    rewards = []
    for action in (*actions, env.action_space.n - 1):
        _, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        if terminated or truncated:
            return rewards
    raise AssertionError("the stop action did not end the episode")


def test_the_worked_example():
    assert rewards_of(started(), [FILM_AT_A, OCR_AT_B]) == pytest.approx([-12930, 3450, 0])
    assert rewards_of(started(), []) == pytest.approx([-19010])
    assert sum(rewards_of(started(reward="relative"), [FILM_AT_A, OCR_AT_B])) == pytest.approx(-9480 / 19010)


def test_the_observation_of_the_worked_example():
    observation, *_, info = started().step(FILM_AT_A)
    bits_per_service, origin_per_bit = 8e10, (136e-9 + 104.5e-9) / 2
    expected = {
        "demand": np.array([[5e10, 1e10], [1e10, 9e10]]) / 4e10,
        "copy_cost": np.array([250, 5000]) / (bits_per_service * origin_per_bit),
        "size": [2, 2],
        "is_compute": [0, 1],
        "capacity": [[2, 0], [0, 2]],
        "route_cost": np.array([[20e-9, 51.5e-9], [51.5e-9, 20e-9], [136e-9, 104.5e-9]]) / origin_per_bit,
        "unserved_cost": [1e-5 / origin_per_bit],
        "link_capacity": [1e11 / bits_per_service] * 2,
        "route_links": [[0], [0.5], [1], [0], [1], [0]],
        "route_shares": [[0], [1], [1], [0], [1], [0]],
        "placement": [[1, 0], [0, 0]],
        "room": [[0, 0], [0, 2]],
        "link_load": [0.1, 0.1],
        "action_mask": [0, 0, 0, 1, 1],
    }
    assert observation.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(observation[name], value, rtol=1e-6, atol=1e-9, err_msg=name)
    assert info["cost"] == pytest.approx(12930)


@settings(max_examples=60)
@given(small_documents(), st.data())
def test_at_every_step_rewards_add_up_to_minus_f_and_the_mask_hides_only_the_infeasible(document, data):
    instance = instance_from_dict(document)
    env, placement, earned = started(instance), instance.empty_placement(), 0

    def can_add(cell):
        after = placement.copy()
        after.flat[cell] = True
        return not placement.flat[cell] and plain.fits(document, named(instance, after))

    start_cost = env.solution.cost
    for action in (*data.draw(st.permutations(range(placement.size))), placement.size):
        assert env.action_masks().tolist() == [*map(can_add, range(placement.size)), True]
        if action < placement.size and can_add(action):
            placement.flat[action] = True
        observation, reward, terminated, truncated, info = env.step(action)
        earned += reward
        scored = score(instance, placement)
        assert earned == pytest.approx(-scored.cost, rel=1e-8, abs=1e-12 * start_cost)
        assert info["cost"] == pytest.approx(scored.cost, rel=1e-8)
        assert info["cost"] == pytest.approx(sum(info["breakdown"].values()))
        assert (terminated, truncated) == (action == placement.size, False)
        assert observation in env.observation_space
        assert observation["placement"].tolist() == placement.tolist()
        assert observation["action_mask"].tolist() == env.action_masks().tolist()


@given(small_instances(), st.data())
def test_the_optimum_is_reachable_and_no_action_sequence_beats_it(instance, data):
    best = min((score(instance, one) for one in all_placements(instance)), key=lambda one: one.cost)
    env = started(instance)
    rounding = 1e-12 * env.solution.cost
    assert sum(rewards_of(env, env.encode(best))) == pytest.approx(-best.cost, rel=1e-8, abs=rounding)
    for actions in data.draw(st.lists(st.lists(st.integers(0, best.placement.size)), min_size=5, max_size=5)):
        assert -sum(rewards_of(env, actions)) >= best.cost * (1 - 1e-8) - rounding


@pytest.mark.parametrize("name", ["tiny", "tiny-congested", "small", "congested", "overloaded"])
def test_the_independent_optimum_earns_minus_its_cost(name):
    env, expected = started(CASES / f"{name}.json"), read_case("expected")[name]
    actions = env.encode(score(env.instance, expected["an_optimal_placement"]))
    assert sum(rewards_of(env, actions)) == pytest.approx(-expected["optimum"], rel=1e-6)


def test_later_episodes_owe_nothing_to_an_earlier_ones_lp():
    env, random = make("Placement-Congested"), np.random.default_rng(0)
    for seed in (0, None, None):
        observation, info = env.reset(seed=seed)
        for _ in range(5):
            assert info["cost"] == pytest.approx(score(env.instance, observation["placement"]).cost, rel=1e-8)
            observation, *_, info = env.step(random.choice(np.flatnonzero(observation["action_mask"][:-1])))


def test_link_loads_are_those_of_the_optimal_selection():
    env, random = make("Placement-Congested"), np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    setting, fullest = env.scenario.setting, []
    for _ in range(10):
        observation, *_ = env.step(random.choice(np.flatnonzero(observation["action_mask"][:-1])))
        # Tied optima may load the links differently, but the links with a toll are full in all of them.
        selector = Selector(env.instance)
        selector.select(env.solution.placement)
        fullest += observation["link_load"][selector.toll > 0].tolist()
    assert len(fullest) > len(setting.limited_arcs) / 2
    assert fullest == pytest.approx([1] * len(fullest))


def test_masked_actions_change_nothing_until_the_episode_is_truncated():
    env = started()
    first, *_ = env.step(FILM_AT_A)
    for step, action in enumerate([FILM_AT_A, FILM_AT_B, FILM_AT_A, FILM_AT_B], 2):
        observation, reward, terminated, truncated, _ = env.step(action)
        np.testing.assert_equal(observation, first)
        assert (reward, terminated, truncated) == (0, False, step == env.action_space.n)


def test_a_step_after_the_end_changes_nothing():
    env = started()
    last, *_ = env.step(STOP)
    observation, reward, terminated, *_ = env.step(FILM_AT_A)
    np.testing.assert_equal((observation, reward, terminated), (last, 0, True))


@pytest.mark.parametrize("action", [-1, 5, 2**64 - 1, 1.0, True, "0", None, [0, 1]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = started()
    with pytest.raises(InputError, match="action"):
        env.step(action)
    assert env.step(STOP)[1] == pytest.approx(-19010)


@pytest.mark.parametrize("task", ["Placement", "Joint"])
def test_another_instances_solution_is_not_encoded(task):
    with pytest.raises(InputError, match="another instance"):
        make(task).encode(score(get_scenario("tiny").instance(0), {}))
