"""Properties that tie the exact solvers to each other, and to plain enumeration."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowded import crowded_instance
from sdncc_baselines import solve
from sdncc_baselines.solvers import exhaustive, milp
from sdncc_baselines.solvers.problem import Problem
from sdncc_env import InputError, get_scenario, instance_from_dict, load_instance, score
from sdncc_env.model.cost import Energy
from strategies import all_placements, small_instances
from support import CASES, read_case

both_ways = pytest.mark.parametrize("link_limits", [False, True], ids=["unlimited", "limited"])


def assert_certifying_solvers_agree(instance, copies):
    try:
        optimum = solve(instance, "exhaustive", copies).cost
    except InputError:
        with pytest.raises(InputError, match="cannot fit"):
            solve(instance, "optimal", copies)
        return
    for solver in ("milp", "optimal", "lagrangian"):
        solution = solve(instance, solver, copies)
        assert solution.lower_bound <= optimum * (1 + 1e-9) <= solution.cost * (1 + 2e-9), solver
        assert solver == "lagrangian" or solution.gap <= 1e-6, solver
        if copies is not None:
            assert tuple(solution.placement.sum(axis=1)) == solution.copies


@both_ways
@pytest.mark.parametrize("copies", [None, 1, "analytic"])
@given(data=st.data())
def test_bounds_and_costs_bracket_the_exhaustive_optimum(link_limits, copies, data):
    assert_certifying_solvers_agree(data.draw(small_instances(link_limits)), copies)


@both_ways
@pytest.mark.parametrize("copies", [None, 1, 2, "analytic"])
def test_they_do_so_on_crowded_servers(link_limits, copies):
    for seed in range(8):
        assert_certifying_solvers_agree(crowded_instance(seed, link_limits, services=5, servers=4), copies)


@both_ways
@pytest.mark.parametrize("copies", [None, 0, 1, 2])
@settings(max_examples=15)
@given(data=st.data())
def test_exhaustive_visits_what_plain_enumeration_lists(link_limits, copies, data):
    instance = data.draw(small_instances(link_limits))
    allowed = [one for one in all_placements(instance) if copies is None or (one.sum(axis=1) == copies).all()]
    if not allowed:
        with pytest.raises(InputError, match="cannot fit"):
            solve(instance, "exhaustive", copies)
        return
    solution = solve(instance, "exhaustive", copies)
    assert solution.cost == pytest.approx(min(score(instance, one).cost for one in allowed), rel=1e-9)
    assert solution.notes == (f"visited {len(allowed)} placements",)
    if copies is None:
        assert exhaustive.count_placements(Problem.of(instance)) == len(allowed)


def test_paper_keeps_to_the_analytic_counts_and_so_can_be_beaten():
    instances = [get_scenario("tiny").instance(seed, "validation") for seed in range(10)]
    gaps = []
    for instance in instances:
        paper = solve(instance, "paper")
        assert paper.cost == pytest.approx(solve(instance, "milp", "analytic").cost, rel=1e-7)
        assert paper.status == "best with these copy counts"
        gaps.append(paper.cost / solve(instance, "exhaustive").cost - 1)
    assert min(gaps) >= -1e-12
    assert max(gaps) > 0.01


def with_costs_times(instance, factor):
    setting = instance.setting
    price = setting.unserved_cost_per_bit
    scaled = replace(
        setting,
        gamma=setting.gamma * factor,
        energy=Energy(*(figure * factor for figure in astuple(setting.energy))),
        unserved_cost_per_bit=None if price is None else price * factor,
    )
    return replace(instance, setting=scaled)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("solver", ["exhaustive", "milp", "optimal"])
@settings(max_examples=15)
@given(instance=small_instances() | st.builds(crowded_instance, st.integers(0, 99), st.booleans()))
def test_the_unit_of_cost_changes_no_optimum(factor, solver, instance):
    optimum = solve(instance, "exhaustive").cost
    scaled = solve(with_costs_times(instance, factor), solver)
    assert scaled.status == "optimal"
    assert scaled.cost == pytest.approx(optimum * factor, rel=1e-6, abs=0)
    assert score(instance, scaled.placement).cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("solver", ["exhaustive", "milp", "optimal"])
def test_a_prohibitive_unserved_price_changes_no_optimum_that_serves_all(solver):
    instance = instance_from_dict(read_case("tiny-congested") | {"unserved_cost_per_bit": 1e6})
    solution = solve(instance, solver)
    assert solution.cost == pytest.approx(read_case("expected")["tiny-congested"]["optimum"], rel=1e-6)
    assert solution.status == "optimal"


@pytest.mark.parametrize("solver", ["exhaustive", "milp", "optimal"])
@pytest.mark.parametrize(("cache_bits", "held"), [(0.3, 2), (0.3 - 1e-10, 1)])
def test_a_cache_is_filled_to_the_brim_and_no_further(solver, cache_bits, held):
    """0.1 + 0.2 fits in 0.3, but not in a cache that is smaller by less than HiGHS's tolerance."""
    document = read_case("line")
    document["nodes"][0]["cache_bits"] = cache_bits
    document["services"] = [{"id": f"s{k}", "kind": "content", "size_bits": k / 10} for k in (1, 2)]
    document["requests"] = {"s1": {"a": 1000}, "s2": {"a": 1000}}
    solution = solve(instance_from_dict(document), solver)
    assert (solution.placement.sum(), solution.status) == (held, "optimal")


def never(*_):
    raise AssertionError("the search began")


@pytest.mark.parametrize("solver", ["exhaustive", "paper"])
@pytest.mark.parametrize("scenario", ["small", "us64"])
def test_an_enumeration_that_is_too_big_is_refused_before_it_begins(solver, scenario, monkeypatch):
    monkeypatch.setattr(exhaustive, "_walk_on", never)
    with pytest.raises(InputError, match=r"up to \d\.\d\de\+\d+ placements .* use the solver 'optimal'"):
        solve(get_scenario(scenario).instance(0), solver)


def test_the_count_with_fixed_copies_is_the_papers_q():
    instance = load_instance(CASES / "tiny.json")
    roomy = replace(instance, cache_bits=np.full(5, 1e30), compute_units=np.full(5, 1e30))
    assert solve(roomy, "exhaustive", copies=2).notes == (f"visited {math.comb(5, 2) ** 3:,} placements",)
    assert exhaustive.count_placements(Problem.of(roomy, np.array([1, 2, 4]))) == 5 * 10 * 5
    assert exhaustive.count_placements(Problem.of(roomy)) == 2**15


def test_a_long_catalogue_on_a_small_cache_is_not_overcounted():
    document = read_case("line")
    document["services"] = [{"id": f"s{k}", "kind": "content", "size_bits": 3e8} for k in range(60)]
    document["requests"] = {"s7": {"a": 100}}
    solution = solve(instance_from_dict(document), "exhaustive")
    assert solution.notes == (f"visited {sum(math.comb(60, held) for held in range(4)):,} placements",)
    assert np.flatnonzero(solution.placement.any(axis=1)).tolist() == [7]


def test_a_milp_that_is_too_big_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(milp, "_model", never)
    with pytest.raises(InputError, match="past the limit of 1,500,000; use 'optimal'"):
        solve(get_scenario("large").instance(0), "milp")
