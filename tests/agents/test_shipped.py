import json
import re
from dataclasses import replace

import numpy as np
import pytest

from sdncc_agents import load_agent
from sdncc_agents.catalogue import SHIPPED, read_description, shipped_agents
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_baselines import evaluate, solve
from sdncc_env import get_scenario, instance_from_dict, violations
from support import CASES, ROOT, read_case


@pytest.fixture(scope="module")
def placement():
    return load_agent("placement")


def stated_gap(scenario, row):
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8").partition("begin shipped")[2]
    return float(re.search(rf"^\| `{scenario}` +\| {row} +\| ([\d.]+)%", page, re.MULTILINE)[1]) / 100


@pytest.mark.parametrize("name", shipped_agents())
def test_shipped_agents_are_small_and_come_from_their_recipe(name):
    description = read_description(name)
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 2e6
    assert description.finished and description.effort == 1
    recipe = recipe_from_dict(description.recipe)
    if name == "online":  # its last source is of measured series, which cannot be shipped
        assert recipe.sources[-1].demand == "nab"
        recipe = recipe.model_copy(update={"sources": recipe.sources[:-1]})
    assert recipe == load_recipe(
        {"placement": "placement-links", "planner": "planner-varied"}.get(name, name)
    )


@pytest.mark.parametrize(
    ("scenario", "name", "task"),
    [
        ("small", "placement", "Placement"),
        ("congested", "placement", "Placement"),
        pytest.param("congested", "joint", "Joint", marks=pytest.mark.slow),
    ],
)
def test_the_test_set_bears_out_the_stated_gap(scenario, name, task):
    found = evaluate(load_agent(name), f"sdncc/{task}-v0", None, scenario=scenario).policies["policy"]
    # Another processor rounds differently, which changes a few near ties.
    assert found.mean_gap < 1.15 * stated_gap(scenario, f"`{name}`")
    assert max(found.gaps) < 0.1


@pytest.mark.parametrize("scenario", ["medium", pytest.param("medium-congested", marks=pytest.mark.slow)])
def test_it_beats_greedy_on_a_network_that_it_never_saw(placement, scenario):
    found = evaluate([placement, "greedy"], "sdncc/Placement-v0", 4, scenario=scenario)
    agent, greedy = found.policies.values()
    assert agent.mean_gap < 0.7 * greedy.mean_gap


def test_more_rollouts_never_cost_more_and_repeat_with_their_seed(placement):
    instances = [get_scenario("small").instance(seed) for seed in range(4)]
    once, often = (np.array([placement.solve(one, samples).cost for one in instances]) for samples in (1, 8))
    assert (often <= once).all() and (often < once).any()
    assert placement.solve(instances[0], 8).cost == often[0]


def test_solve_is_the_rollout_that_the_environment_sees(placement):
    found = evaluate([placement, placement.best_of(1)], "sdncc/Placement-Congested-v0", 2)
    np.testing.assert_allclose(*(result.costs for result in found.policies.values()))


@pytest.mark.parametrize("name", ["placement", "joint"])
@pytest.mark.parametrize("case", ["line", "overloaded"])
@pytest.mark.parametrize("without", [None, "requests", "cache_bits", ("cache_bits", "compute_units")])
def test_unusual_instances_are_solved(name, case, without):
    document = read_case(case)
    dropped = without if isinstance(without, tuple) else (without,)
    document["nodes"] = [
        {key: value for key, value in node.items() if key not in dropped} for node in document["nodes"]
    ]
    solution = load_agent(name).solve(instance_from_dict(document), 2)
    assert np.isfinite(solution.cost)
    assert not violations(solution.instance, solution.placement, solution.selection)


def test_the_command_certifies_an_agents_placement(sdncc, placement):
    outcome = sdncc("solve", CASES / "small.json", "--agent", "placement", "--samples", 4, "--json")
    found = json.loads(outcome.out)
    assert found["cost"] == pytest.approx(placement.solve(CASES / "small.json", 4).cost)
    assert found["lower_bound"] <= found["cost"] < 1.05 * found["lower_bound"]


@pytest.mark.parametrize("name", ["placement", "joint"])
@pytest.mark.parametrize("load", [1e-5, 1e-3, 0.05])
def test_a_lightly_loaded_network_is_not_filled(name, load):
    instance = get_scenario("congested").instance(0)
    instance = replace(instance, requests=instance.requests * load)
    assert load_agent(name).solve(instance).cost < 1.1 * solve(instance, "optimal").cost
