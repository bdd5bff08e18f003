import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain
from sdncc_env import Selection, instance_from_dict, load_instance, score, violations
from sdncc_env.model.highs import new_highs
from sdncc_env.model.selection import Selector, nearest_ways, prefer_if_nearer
from strategies import placements, small_documents, small_instances
from support import CASES, edge_cases, named, read_case


@given(small_instances(), st.data())
def test_the_nearest_source_is_the_cheapest_whatever_order_the_copies_came_in(instance, data):
    placement, route_cost = data.draw(placements(instance)), instance.setting.coefficients.route_cost
    _, servers, users = instance.setting.shape
    for holders, nearest in zip(placement, nearest_ways(instance.costs, placement), strict=True):
        sources = [servers, *np.flatnonzero(holders)]  # `min` takes the first of a tie
        assert nearest.tolist() == [min(sources, key=route_cost[:, u].item) for u in range(users)]
        updated = np.full(users, servers)
        for server in data.draw(st.permutations(sources[1:])):
            prefer_if_nearer(route_cost, server, updated)
        assert updated.tolist() == nearest.tolist()


@settings(max_examples=100)
@given(small_documents(link_limits=True), st.data())
def test_optimal_selection_matches_a_plain_lp(document, data):
    instance = instance_from_dict(document)
    placement = data.draw(placements(instance))
    optimal, nearest = score(instance, placement), score(instance, placement, "nearest")
    assert optimal.cost == pytest.approx(plain.optimal_cost(document, named(instance, placement)), rel=1e-7)
    assert optimal.cost <= nearest.cost * (1 + 1e-9)
    for solution in (optimal, nearest):
        assert violations(instance, placement, solution.selection) == []


@given(small_instances(link_limits=True), st.data())
def test_a_warm_start_finds_what_a_cold_one_does(instance, data):
    selector = Selector(instance)
    for _ in range(4):
        placement = data.draw(placements(instance))
        warm = score(instance, placement, selector.select(placement))
        assert warm.cost == pytest.approx(score(instance, placement).cost, rel=1e-8)


def test_the_lp_runs_only_when_the_nearest_copies_overload_a_link(monkeypatch):
    solved, solve = [], Selector.solve
    monkeypatch.setattr(Selector, "solve", lambda *arguments: solved.append(1) or solve(*arguments))
    document = read_case("line")
    for capacity_bps, solves in ((6e8, 0), (5.9e8, 1)):  # a wants exactly 6e8 bps
        document["links"][0]["capacity_bps"] = capacity_bps
        score(instance_from_dict(document), {})
        assert len(solved) == solves


def test_an_overloaded_link_drops_the_same_share_of_every_route():
    document = read_case("line")
    document["links"][0]["capacity_bps"] = 1.5e8
    solution = score(instance_from_dict(document), {}, "nearest")
    served = {"a": {"o": 0.25}, "b": {"o": 1}}
    assert solution.to_dict()["selection"] == {"film": served, "ocr": served}
    assert solution.unserved_bits == pytest.approx(4.5e10)


def test_a_toll_is_what_one_more_bit_of_capacity_saves():
    document = read_case("line")
    document["links"][0]["capacity_bps"] = 5e8
    instance = instance_from_dict(document)
    selector = Selector(instance)
    selector.select(instance.empty_placement())
    assert selector.toll == pytest.approx([0, 1e-5 - 1.36e-7])
    selector.select(np.eye(2, dtype=np.bool_))
    assert not selector.toll.any()


def test_a_copied_selector_breaks_ties_as_its_original_does():
    instance = load_instance(CASES / "congested.json")
    selector, placement = Selector(instance), instance.empty_placement()
    for k in range(len(placement)):
        placement[k, k % placement.shape[1]] = True
        twin = copy.deepcopy(selector)
        np.testing.assert_equal(twin.solve(placement), selector.solve(placement))


def test_demands_of_very_different_sizes_are_all_answered():
    instance = load_instance(CASES / "overloaded.json")
    factors = 10.0 ** np.random.default_rng(0).integers(-18, 2, instance.requests.shape)
    instance = replace(instance, requests=instance.requests * factors)
    solution = score(instance, instance.empty_placement())
    assert solution.unserved_bits > 0
    assert violations(instance, solution.placement, solution.selection) == []


def test_what_is_asked_of_a_server_that_is_cut_off_is_unserved():
    instance = instance_from_dict(edge_cases()["a server that is cut off"][0])
    solution = score(instance, {"film": ["x"]}, Selection([0, 0, 1, 1], [0, 1, 0, 1], [2, 3, 3, 3], [1] * 4))
    assert solution.unserved_bits == 5e10
    assert solution.to_dict()["selection"]["film"] == {"a": {}, "b": {"o": 1}}


def test_a_misspelt_highs_option_is_not_ignored():
    with pytest.raises(RuntimeError, match="presolv="):
        new_highs(presolv="off")
