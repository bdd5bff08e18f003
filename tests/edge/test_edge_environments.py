"""Edge parts in the environments, the controllers and the clairvoyant bound."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain_edge
from sdncc_baselines import best_response, evaluate, simulate_caches, solve
from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_env import InputError, get_scenario, instance_from_dict, instance_to_dict, score
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.model import parts
from sdncc_env.model.cost import USAGE
from strategies import all_placements, edge_documents, placements
from support import make, named, read_case

NAMES = ["Edge", "Wireless", "Green", "Backbone"]


def rewards_of(instance, placement):
    """What each task charges for a placement, but for migration."""
    solution = score(instance, placement)
    env = make("Placement", instance=instance, savings=True)
    env.reset(seed=0)
    yield sum(env.step(action)[1] for action in env.encode(solution))
    for selection in ("optimal", "agent"):
        env = make("Joint", instance=instance, selection=selection)
        env.reset(seed=0)
        yield env.step(env.encode(solution).astype(np.float64))[1]
    if placement.size:
        steady = dict.fromkeys(("cycle_depth", "drift_spread", "local_drift_spread", "burst_spread"), 0)
        demand = steady | {"flashes_per_day": 0, "commute_depth": 0, "poisson": False}
        timing = {"period_s": instance.setting.duration_s, "periods": 1, "migration": {"scale": 0}}
        env = make("Online", instance=instance, demand=demand, savings=True, reward_parts=True, **timing)
        env.reset(seed=0)
        if (placement <= env.day.up[0]).all():
            _, reward, _, _, info = env.step(env.encode(placement))
            yield from (reward, info["reward_by_service"].sum(), info["reward_by_server"].sum())


@settings(max_examples=25)
@given(edge_documents(), st.data())
def test_every_task_charges_what_the_oracle_does(document, data):
    instance = instance_from_dict(document)
    placement = data.draw(placements(instance))
    expected = plain_edge.cost(document, named(instance, placement))
    for reward in rewards_of(instance, placement):
        assert -reward == pytest.approx(expected, rel=2e-5, abs=1e-9)  # Joint's shares are float32


def best_plan_cost(day, period_cost):
    """By dynamic programming over all placements."""
    reached = {day.base.empty_placement().tobytes(): (0.0, day.base.empty_placement())}
    for t in range(day.periods):
        instance, prices, before = day.instance(t), day.migration_prices_in(t), list(reached.values())
        reached = {}
        for after in all_placements(instance):
            moved = min(so_far + migration_cost(prices, held, after, day.up[t]) for so_far, held in before)
            reached[after.tobytes()] = moved + period_cost(instance, after), after
    return min(cost for cost, _ in reached.values())


def test_a_rule_added_to_the_compile_step_alone_is_honoured_everywhere(monkeypatch):
    """The made-up cost is a toll on all of the film's bits from `a`. The resource caps what `b` sends."""
    document = read_case("line")
    told = {
        "extra_route_costs": [{"service": "film", "source": "a", "cost_per_bit": 3e-8}],
        "resources": [
            {"id": "cap", "capacity_per_s": 2e9 / document["duration_s"], "uses": [{"source": "b"}]}
        ],
    }
    before = solve(instance_from_dict(document)).cost
    links = parts.resources

    def from_node(setting, name):
        return (setting.network.source_of_ways() == setting.network.node_ids.index(name)) * np.ones(2)

    def way_costs(setting):
        yield parts.WayCost(USAGE, parts.OnWays(np.array([True, False]), 3e-8 * from_node(setting, "a")))

    def resources(setting):
        yield from links(setting)
        sent = parts.OnWays(np.array([True, True]), from_node(setting, "b"))
        yield parts.Resource("resource", "cap", 2e9, np.array([2e9]), np.zeros(1), [sent])

    monkeypatch.setattr(parts, "way_costs", way_costs)
    monkeypatch.setattr(parts, "resources", resources)
    instance = instance_from_dict(document)

    def oracle(period, placement, rules=told):
        return plain_edge.cost(instance_to_dict(period) | rules, named(period, placement))

    optimum = min(oracle(instance, placement) for placement in all_placements(instance))
    for name in told:  # each rule binds
        assert (
            before
            < min(oracle(instance, one, {name: told[name]}) for one in all_placements(instance))
            < optimum
        )
    for solver in ("exhaustive", "milp", "optimal"):
        best = solve(instance, solver)
        assert (best.cost, best.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)
    for placement in all_placements(instance):
        rewards = list(rewards_of(instance, placement))
        assert rewards == pytest.approx([-oracle(instance, placement)] * 6, rel=2e-5)
    env = make(
        "Online", instance=instance, period_s=document["duration_s"], periods=3, migration={"scale": 0.01}
    )
    env.reset(seed=0)
    hindsight, optimum = clairvoyant(env.day), best_plan_cost(env.day, oracle)
    assert hindsight.cost == pytest.approx(optimum, rel=1e-6)
    assert 0.98 * optimum <= hindsight.lower_bound <= optimum * (1 + 1e-9)


@settings(max_examples=16)
@given(edge_documents().filter(lambda one: len(one["services"]) < 3), st.integers(0, 99))
def test_no_plan_for_a_day_is_below_the_clairvoyant_bound(document, seed):
    env = make(
        "Dynamic", instance=instance_from_dict(document), period_s=100.0, periods=3, migration={"scale": 0.02}
    )
    env.reset(seed=seed)
    day = env.day
    if seed % 3 < 2:
        day = replace(day, links_up=np.random.default_rng(seed).random((3, len(document["links"]))) < 0.7)
    if seed % 2:
        day = replace(day, energy_prices=np.random.default_rng(seed).uniform(0, 3, (3, day.up.shape[1] + 1)))
    hindsight, optimum = clairvoyant(day), best_plan_cost(day, lambda *period: score(*period).cost)
    assert hindsight.lower_bound <= optimum * (1 + 1e-9) + 1e-9
    assert hindsight.cost >= optimum * (1 - 1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_day_charges_what_the_model_does_and_rows_of_a_batch_do_not_mix(name):
    arguments = {"periods": 10, "failures": True, "savings": True}
    many = gym.make_vec(f"sdncc/Online-{name}-v0", 3, **arguments)
    one = make(f"Online-{name}", **arguments)
    seen, alone = many.reset(seed=4)[0], one.reset(seed=6)[0]
    random, paid = np.random.default_rng(0), []
    for t in range(10):
        np.testing.assert_equal({entry: value[2] for entry, value in seen.items()}, alone)
        assert alone in one.observation_space
        one = copy.deepcopy(one) if t == 5 else one
        actions = (random.random((3, *one.action_space.shape)) < 0.1).astype(np.int8)
        seen, rewards, *_ = many.step(actions)
        alone, reward, *_ = one.step(actions[2])
        assert rewards[2] == reward
        paid.append(-reward)
    assert paid == pytest.approx(one.day.costs(one.batch.plan(0)).sum(axis=1), rel=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_a_saving_is_the_fall_in_cost_or_with_shared_resources_a_bound_on_it(name):
    env = make(f"Placement-{name}", savings=True)
    env.reset(seed=0)
    for action in env.encode(solve(env.instance, "greedy"))[:8]:
        seen = env.step(action)[0]
    instance, now = env.instance, env.solution
    unit = (
        instance.demand_bits.sum(axis=1).mean()
        * instance.setting.coefficients.route_cost[now.placement.shape[1]].mean()
    )
    for cell in np.flatnonzero(seen["action_mask"][:-1])[::5]:
        placement = now.placement.copy()
        placement.flat[cell] = True
        shown = float(seen["saving"].flat[cell])
        promised, fall = shown * abs(shown), (now.cost - score(instance, placement).cost) / unit
        assert fall <= promised + 1e-5
        assert name != "Green" or fall == pytest.approx(promised, abs=1e-5)


def test_prices_follow_the_hours_and_a_policy_sees_only_the_coming_ones():
    env = make("Online-Green")
    seen, day = env.reset(seed=0)[0], env.day
    for t in range(8):
        np.testing.assert_allclose(seen["energy_price"], day.energy_prices[t], rtol=1e-6)
        np.testing.assert_array_equal(env.situation.instance.setting.energy_price, day.energy_prices[t])
        seen = env.step(np.zeros(env.action_space.shape, np.int8))[0]
    assert (day.energy_prices[:4] == day.energy_prices[0]).all() and (
        day.energy_prices[4] != day.energy_prices[0]
    ).any()
    servers = day.base.network.server_ids
    cleanest_h = [day.energy_prices[:, servers.index(city)].argmin() / 4 for city in ("New York", "Seattle")]
    assert 9 <= cleanest_h[0] < cleanest_h[1] <= 15
    vm, surcharge = -1, day.migration_prices_in(50) - day.migration_prices
    assert surcharge[vm, 0] == pytest.approx(3e4 * (day.energy_prices[50, :-1] - 1))
    assert not surcharge[0].any()
    assert replace(day, energy_prices=day.energy_prices[::-1]).fingerprint != day.fingerprint


def test_the_crowd_moves_between_zones_and_stays_as_large():
    days = []
    for depth in (0.0, 0.6):
        steady = {"cycle_depth": 0, "drift_spread": 0, "local_drift_spread": 0, "flashes_per_day": 0}
        env = make(
            "Online-Wireless", demand=steady | {"burst_spread": 0, "poisson": False, "commute_depth": depth}
        )
        env.reset(seed=0)
        days.append((env.day.requests * env.day.base.size_bits[:, None]).sum(axis=1))
    still, moving = days
    assert moving.sum(axis=1) == pytest.approx(still.sum(axis=1))
    noon, night = (moving / still)[52], (moving / still)[4]
    assert abs(noon - 1).max() == pytest.approx(0.6, abs=0.01) and noon + night == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_the_controllers_play_a_day_and_its_record_adds_up(name):
    policies = {
        one: one for one in ("static", "lru", "lfu", "mpc", "robust-mpc", "online-gradient", "true-rates")
    }
    policies["team"] = best_response(turns=True)
    evaluation = evaluate(policies, f"sdncc/Online-{name}-v0", 1, periods=4, reference_time_limit=0.3)
    gaps = {one: result.gaps[0] for one, result in evaluation.policies.items()}
    assert min(gaps.values()) >= 0
    assert gaps["mpc"] < gaps["lru"]
    record = evaluation.record("mpc", 0)
    assert record.services["cost"].sum() == pytest.approx(evaluation.policies["mpc"].episodes[0].cost)
    assert record.nodes["requests_answered"].sum() <= record.periods["requests"].sum() * (1 + 1e-9)


def test_what_cannot_honour_a_part_says_so_and_is_no_default():
    for baseline in ("belief-propagation", "lru-lce"):
        with pytest.raises(InputError, match="cannot honour"):
            evaluate(baseline, "sdncc/Online-Green-v0", 1, periods=2)
    env = make("Online-Edge", periods=2)
    env.reset(seed=0)
    with pytest.raises(InputError, match="cannot honour"):
        simulate_caches(env.day)
    compared = evaluate(None, "sdncc/Placement-Green-v0", 1).policies
    assert list(compared) == ["origin", "random", "popularity", "greedy", "local-search"]


@pytest.mark.parametrize(
    ("name", "without", "least_loss"),
    [
        ("edge", {"deadline_s": {}}, 0.1),
        ("edge", {"work_per_s": {}}, 0.1),
        ("edge", {"queue_cost_per_s": None}, 0.01),
        ("green", {"energy_price": {}}, 0.01),
    ],
)
def test_each_part_of_a_scenario_binds(name, without, least_loss):
    """A placement that is made without the part costs more with it."""
    losses = []
    for seed in range(4):
        instance = get_scenario(name).instance(seed, "test")
        blind = replace(
            instance, setting=replace(instance.setting, edge=instance.setting.edge.changed(**without))
        )
        aware, unaware = (solve(one, "local-search").placement for one in (instance, blind))
        losses.append(score(instance, unaware).cost / score(instance, aware).cost - 1)
    assert np.mean(losses) > least_loss


def test_on_wireless_the_best_station_is_often_full():
    overloaded = []
    for seed in range(10):
        best = solve(get_scenario("wireless").instance(seed, "test"), "greedy")
        assert best.unserved_bits == 0
        overloaded.append(score(best.instance, best.placement, "nearest").unserved_bits > 0)
    assert np.mean(overloaded) > 0.5
