"""Several paths, and links that fail. `strategies.edge_documents` mixes both with the edge parts."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import plain
import plain_edge
import plain_flow
from sdncc_baselines import evaluate, reference_of, solve
from sdncc_env import (
    InputError,
    Selection,
    get_scenario,
    instance_from_dict,
    instance_to_dict,
    load_instance,
    parallel_env,
    score,
)
from sdncc_env.model.solution import unserved_causes
from sdncc_env.rendering.picture import Picture
from sdncc_env.rendering.text import describe
from sdncc_env.scenarios.variation import vary_scenario
from strategies import small_documents
from support import make, named, read_case

OFTEN = {"mean_uptime_s": 9000, "mean_repair_s": 1800}


def case(paths=3, down=()):
    document = read_case("paths")
    links = [link | {"down": i in down} for i, link in enumerate(document["links"])]
    return document | {"paths": paths, "links": links}


@pytest.mark.parametrize("paths", [1, 2, 3])
@pytest.mark.parametrize("solver", ["optimal", "milp", "exhaustive"])
def test_solvers_prove_the_optima_of_an_independent_implementation(paths, solver):
    instance, expected = instance_from_dict(case(paths)), read_case("paths-expected")[f"paths={paths}"]
    best = solve(instance, solver)
    assert (best.cost, best.status) == (pytest.approx(expected["optimum"], rel=1e-6), "optimal")
    assert score(instance, {}).cost == pytest.approx(expected["cost_with_no_copies"], rel=1e-9)


@settings(max_examples=60)
@given(small_documents().filter(lambda one: one["routing"] != "ecmp"))
def test_the_paths_are_the_shortest_in_order(document):
    document["paths"] = 4
    network = instance_from_dict(document).network
    connected, sources = network.ways().connected, len(network.sources) + 1
    for source, node in enumerate(network.sources):
        for u, user in enumerate(network.user_ids):
            ways = [way for way in range(source, network.way_count, sources) if connected[way, u]]
            found = [[divmod(arc, 2) for arc in network.path(way, u)] for way in ways]
            assert found == [list(one.shares) for one in plain.routes(document, network.node_ids[node], user)]


@pytest.mark.parametrize("down", [(), (3,), (0, 1)])
def test_with_every_path_a_placement_costs_what_free_flows_do(down):
    """No two nodes of this network have more than 16 paths between them."""
    instance = instance_from_dict(case(16, down))
    for placement in (instance.empty_placement(), solve(instance, "greedy").placement):
        free = plain_flow.cost(case(16, down), named(instance, placement))
        assert score(instance, placement).cost == pytest.approx(free, rel=1e-7)
        assert score(instance_from_dict(case(1, down)), placement).cost > free * 1.001


def test_on_backbone_three_paths_come_as_near_to_free_flows_as_the_manual_says():
    excess = []
    for seed in range(20):
        instance = get_scenario("backbone").instance(seed, "test")
        placement = instance.empty_placement()
        placement.flat[list(reference_of(instance).copies)] = True
        price = {"unserved_cost_per_bit": instance.costs.way_cost[-1, 0]}
        free = plain_flow.cost(instance_to_dict(instance) | price, named(instance, placement))
        excess.append(score(instance, placement).cost / free - 1)
    assert min(excess) > -1e-7
    assert np.mean(excess) < 1e-4 and f"{max(excess):.2%}" == "0.07%"


def test_one_path_keeps_the_fingerprint_and_more_keep_the_unserved_price():
    document = case(1)
    del document["paths"], document["unserved_cost_per_bit"]
    plain_one, one, three = (instance_from_dict(document | more) for more in ({}, {"paths": 1}, {"paths": 3}))
    assert plain_one.fingerprint == one.fingerprint != three.fingerprint
    assert "paths" not in instance_to_dict(one) and "paths" not in score(one, {}).to_dict()
    assert three.costs.way_cost[-1, 0] == one.costs.way_cost[-1, 0]
    assert instance_from_dict(case(1, [2])).fingerprint != instance_from_dict(case(1)).fingerprint


def test_copies_first_places_for_one_path_and_then_uses_all():
    one, three = (instance_from_dict(case(paths, down=(3,))) for paths in (1, 3))
    first, single = solve(three, "copies-first"), solve(one)
    np.testing.assert_array_equal(first.placement, single.placement)
    assert solve(three).cost <= first.cost < single.cost and first.lower_bound is None


def test_a_solution_names_paths_that_add_up_to_its_link_loads():
    document = case()
    solution = solve(instance_from_dict(document))
    sizes = {service["id"]: service["size_bits"] for service in document["services"]}
    loads = np.zeros((len(document["links"]), 2))
    for path in json.loads(json.dumps(solution.to_dict()))["paths"]:
        bits = path["share"] * document["requests"][path["service"]][path["user"]] * sizes[path["service"]]
        assert path["nodes"][-1] == path["user"]
        for i, (tail, head) in zip(path["links"], pairwise(path["nodes"]), strict=True):
            link = document["links"][i]
            assert {tail, head} == {link["source"], link["target"]}
            loads[i, int(tail == link["target"])] += bits
    np.testing.assert_allclose(loads, solution.link_bits)
    assert solution.selection.source.max() > len(solution.instance.network.sources)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths": 17}, "17 paths is past the limit of 16"),
        ({"paths": 0}, "paths"),
        ({"paths": 2.5}, "paths"),
        ({"routing": "ecmp"}, 'paths = 3 cannot combine with routing = "ecmp"'),
    ],
)
def test_paths_that_cannot_be_had_are_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        instance_from_dict(case() | changes)
    with pytest.raises(InputError, match=re.escape(message)):
        vary_scenario("backbone", changes)


def test_a_search_for_too_many_paths_is_refused():
    with pytest.raises(InputError, match="paths × sources × users × links is past the limit"):
        vary_scenario("large", {"paths": 16})


def test_the_importer_and_a_scenario_file_take_paths(sdncc, tmp_path):
    for name in ("net.json", "net.toml"):
        done = sdncc("import", "--topology", "topozoo/Abilene", "--paths", 2, "-o", tmp_path / name)
        assert done.code == 0
    assert load_instance(tmp_path / "net.json").network.paths == 2
    assert get_scenario(tmp_path / "net.toml").setting.network.paths == 2


def test_a_user_who_is_cut_off_is_unserved_but_for_its_own_copies():
    instance = instance_from_dict(case(down=(0, 1)))  # both links of n0
    solution = score(instance, {"content0": ["n0", "n4"], "content1": ["n4", "n8"], "compute0": ["n4", "n9"]})
    selection = solution.to_dict()["selection"]
    assert (selection["content0"]["n0"], selection["content1"]["n0"]) == ({"n0": 1}, {})
    assert not solution.link_bits[:2].any() and "links that are down" in unserved_causes(solution)
    assert "links down: n0 - n1, n0 - n2" in describe(solution)
    origin = len(instance.network.servers)
    service, user = np.nonzero(instance.demand_bits)
    insisting = score(instance, {}, Selection(service, user, 0 * user + origin, np.ones(len(user))))
    assert insisting.unserved_bits >= instance.demand_bits[:, 0].sum() and not insisting.link_bits[:2].any()


def test_a_picture_shows_a_link_that_is_down():
    instance = instance_from_dict(case(down=(3,)))
    other = instance_from_dict(case(down=(4,)))
    empty = [score(replace(one, requests=0 * one.requests), {}) for one in (instance, other)]
    picture = Picture(instance.setting)
    assert (picture.frame(empty[0]) != picture.frame(empty[1])).any()


@pytest.mark.parametrize("paths", [1, 3])
def test_a_day_shows_its_failed_links_and_charges_what_the_oracle_does(paths):
    unlimited = [{name: link[name] for name in link if name != "capacity_bps"} for link in case()["links"]]
    document = case(paths) | {"links": case()["links"][:7] + unlimited[7:]}
    timing = {"period_s": 3600, "periods": 5, "migration": {"scale": 0}, "link_failures": OFTEN}
    env = make("Online", instance=instance_from_dict(document), graph=True, **timing)
    seen, placement = env.reset(seed=0)[0], solve(env.instance, "greedy").placement
    for t, down in enumerate(~env.day.links_up):
        np.testing.assert_array_equal(seen["link_down"], down)
        _, _, _, limited, capacity, _ = seen["edge_features"][::2].T
        np.testing.assert_array_equal((limited == 1) & (capacity == 0), down)
        np.testing.assert_array_equal(seen["resource_capacity"][::2] == 0, down[:7])
        assert env.situation.instance.setting.edge.links_down == tuple(np.flatnonzero(down))
        seen, reward, *_ = env.step(env.encode(placement))
        period = instance_to_dict(env.day.instance(t))
        assert [link.get("down", False) for link in period["links"]] == down.tolist()
        assert -reward == pytest.approx(plain_edge.cost(period, named(env.instance, placement)), rel=1e-7)
    assert len(set(env.day.links_down)) > 2


def test_link_failures_follow_their_own_times_and_change_nothing_else():
    days = []
    for link_failures in (None, OFTEN):
        env = make("Online-Congested", failures=True, link_failures=link_failures)
        seen = env.reset(seed=0)[0]
        assert ("link_down" in seen) == bool(link_failures)
        days.append(env.day)
    assert days[0].fingerprint == replace(days[1], links_up=None).fingerprint != days[1].fingerprint
    assert (~days[1].links_up).mean() == pytest.approx(0.2, abs=0.05)
    assert "link_down" not in make("Online-Backbone", link_failures=False).reset(seed=0)[0]
    with pytest.raises(InputError, match=r"link_failures.*mean_uptime_s"):
        make("Online", link_failures={"mean_uptime_s": 0})


def test_a_mix_and_a_team_see_the_failed_links():
    mixed = gym.make_vec(
        "sdncc/Online-v0", 2, scenario=["backbone", "congested"], link_failures=OFTEN, graph=True
    )
    alone, team = (
        make("Online-Backbone", link_failures=OFTEN, graph=True),
        parallel_env(scenario="backbone", link_failures=OFTEN, view="local"),
    )
    for env in (mixed, alone, team):
        env.reset(seed=0)
    for _ in range(4):
        seen, rewards, *_ = mixed.step(np.zeros(mixed.action_space.shape, np.int8))
        own, reward, *_ = alone.step(np.zeros(alone.action_space.shape, np.int8))
        views = team.step({name: np.zeros(12, np.int8) for name in team.agents})[0]
        assert rewards[0] == reward
        np.testing.assert_array_equal(seen["link_down"][0], own["link_down"])
        np.testing.assert_array_equal(seen["way_cost"][0, :, :, :7], own["way_cost"][:, :, :7])
    network = alone.instance.network
    for node, view in zip(network.servers, views.values(), strict=True):
        np.testing.assert_array_equal(
            view["link_down"], own["link_down"] * [node in link[:2] for link in network.links]
        )
    assert own["link_down"].any()


def test_the_record_and_the_report_blame_the_failed_links(sdncc, tmp_path):
    day = {"periods": 6, "link_failures": OFTEN, "reference_time_limit": 0.2}
    record = evaluate("static", "sdncc/Online-Backbone-v0", 1, **day).record("static", time_limit=0.2)
    down = record.links[record.links["down"]]
    assert len(down) == 2 * record.periods["links_down"].sum() > 0
    assert not down["bits"].any() and down["unserved_cost"].any()
    arguments = "--policy", "lfu", "--episodes", 1, "--env-arg", "periods=3", "--reference-time-limit", 0.2
    assert (
        sdncc("evaluate", "sdncc/Online-Backbone-v0", *arguments, "--report", tmp_path / "day.html").code == 0
    )


@pytest.mark.parametrize(
    "arguments", [{"scenario": "backbone", "link_failures": False}, {"link_failures": True}]
)
@pytest.mark.parametrize("baseline", ["belief-propagation", "lru-lce"])
def test_what_knows_only_fixed_routes_says_so(baseline, arguments):
    with pytest.raises(InputError, match="several paths or failing links"):
        evaluate(baseline, "sdncc/Online-v0", 1, periods=2, **arguments)


def test_on_backbone_both_the_paths_and_the_failures_bind():
    """The same policy pays more with one path, and less without failures."""

    def cost(paths, link_failures):
        env = make(
            "Online",
            scenario=vary_scenario("backbone", {"paths": paths}),
            link_failures=link_failures,
            split="test",
        )
        paid = 0
        for seed in range(3):
            env.reset(seed=seed)
            placement = solve(replace(env.day.base, requests=env.day.requests.mean(axis=0)), "greedy")
            paid -= sum(env.step(env.encode(placement))[1] for _ in range(96))
        return paid

    assert cost(1, True) > 1.05 * cost(3, True) > 1.05**2 * cost(3, False)
