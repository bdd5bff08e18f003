import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sdncc_env import get_scenario, instance_from_dict
from sdncc_env.envs import graph
from sdncc_env.model.selection import flow_of, load_of
from support import edge_cases, make

TASKS = ["Placement", "Joint", "Dynamic", "Online"]
SCENARIOS = ["tiny", "congested", "edge", "wireless", "green"]


def played(task, steps=3, **arguments):
    env = make(task, **arguments)
    observation, _ = env.reset(seed=1)
    env.action_space.seed(0)
    for _ in range(steps):
        observation, *_ = env.step(env.action_space.sample())
    return env, observation


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_it_only_adds_entries_and_they_describe_the_instance(task, scenario):
    (env, seen), (_, plain) = played(task, scenario=scenario, graph=True), played(task, scenario=scenario)
    assert seen in env.observation_space
    np.testing.assert_equal({name: seen[name] for name in plain}, plain)
    network, nodes, edges = env.instance.network, seen["node_features"], seen["edge_features"]
    pairs = [link[:2] for link in (*network.links, *network.radio)]
    assert seen["edge_index"].T.tolist() == [list(pair[::turn]) for pair in pairs for turn in (1, -1)]
    assert edges[:, graph.IS_RADIO].sum() == 2 * len(network.radio)
    assert (tuple(seen["server_node"]), tuple(seen["user_node"])) == (network.servers, network.users)
    assert np.flatnonzero(nodes[:, graph.IS_ORIGIN]).tolist() == [network.origin]
    np.testing.assert_array_equal(
        nodes[seen["server_node"], graph.CACHE : graph.COMPUTE + 1].T, seen["capacity"]
    )
    demand = nodes[seen["user_node"], graph.CONTENT_DEMAND :].sum(axis=1)
    np.testing.assert_allclose(demand, seen["demand"].mean(axis=0), rtol=1e-5)
    costs = env.instance.costs
    np.testing.assert_allclose(seen["way_cost"].ravel(), costs.way_cost.ravel() / costs.unit, rtol=1e-6)


@pytest.mark.parametrize("scenario", ["congested", "edge", "wireless"])
def test_the_ways_resources_give_the_loads_that_are_observed(scenario):
    env, seen = played("Placement", scenario=scenario, graph=True)
    instance, selection = env.instance, env.solution.selection
    bits = flow_of(instance, selection).reshape(seen["way_cost"].shape)[..., None] * seen["way_shares"]
    used = seen["way_resources"] >= 0
    load = np.bincount(seen["way_resources"][used], bits[used], len(seen["resource_knots"]))
    np.testing.assert_allclose(load, load_of(instance, selection), rtol=1e-5)
    capacity = seen["resource_knots"][:, -1] * instance.demand_bits.sum(axis=1).mean()
    shown = seen.get("link_load", seen.get("resource_load"))
    np.testing.assert_allclose(load / capacity, shown, atol=1e-5)
    on_link = seen["resource_edge"] >= 0
    np.testing.assert_array_equal(
        seen["edge_features"][seen["resource_edge"][on_link], graph.LOAD], shown[on_link]
    )
    assert (on_link != (seen["resource_node"] >= 0)).all()


def test_each_resource_of_edge_is_where_its_name_says():
    env, seen = played("Online", scenario="edge", graph=True)
    names = env.instance.network.node_ids
    places = [
        repr(names[node])
        if edge < 0
        else "from {!r} to {!r}".format(*(names[n] for n in seen["edge_index"][:, edge]))
        for edge, node in zip(seen["resource_edge"], seen["resource_node"], strict=True)
    ]
    assert places == [resource.name for resource in env.instance.setting.compiler.resources]


def test_the_last_day_of_prices_is_shown_and_no_more():
    env = make("Online-Green", graph=True, period_s=3600, periods=30)
    observation, _ = env.reset(seed=5)
    yesterday, prices = observation["price_history"], env.day.energy_prices
    before = make("Online-Green", period_s=3600)
    before.reset(seed=4)
    np.testing.assert_allclose(yesterday, before.day.energy_prices, rtol=1e-6)
    for t in range(1, 31):
        observation, *_ = env.step(np.zeros(env.action_space.shape, np.int8))
        np.testing.assert_allclose(
            observation["price_history"], np.vstack([yesterday, prices[:t]])[-24:], rtol=1e-6
        )


def test_the_first_recorded_day_borrows_no_prices_from_the_last():
    env = make("Online-Green", graph=True, period_s=3600)
    history = env.reset(seed=0)[0]["price_history"]
    series = get_scenario("green").prices
    name = env.instance.network.server_ids[0]
    assert history[0, 0] == pytest.approx(series.factors[0, series.nodes.index(name)], abs=1e-5)


@pytest.mark.parametrize("task", TASKS)
def test_check_env_passes(task):
    check_env(make(task, scenario="edge", graph=True), skip_render_check=True)


@pytest.mark.parametrize("case", edge_cases())
def test_odd_instances_have_a_graph(case):
    env = make("Placement", instance=instance_from_dict(edge_cases()[case][0]), graph=True)
    assert env.reset(seed=0)[0] in env.observation_space
