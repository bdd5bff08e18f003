"""`--top` keeps the requests and the traffic of the other objects, which are always misses."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sdncc_baselines import evaluate, solve
from sdncc_env import InputError, import_scenario, instance_from_dict, instance_to_dict, score
from sdncc_env.scenarios.variation import vary_scenario
from support import make

TOP = 4


@pytest.fixture(scope="module")
def log():
    """A day of requests for 300 objects. The caches have room for all of them."""
    random = np.random.default_rng(0)
    asked = (300 * random.random(3000) ** 4).astype(int)
    return pd.DataFrame(
        {
            "time": pd.date_range("2026-03-01", periods=len(asked), freq="28800ms"),
            "node": random.choice(["a", "b"], len(asked)),
            "service": [f"film{k}" for k in asked],
            "size_bytes": random.lognormal(18, 1, 300).round()[asked],
        }
    )


@pytest.fixture(scope="module")
def scenario(log):
    nodes = pd.DataFrame({"node": ["a", "b"], "cache": "1 TB"})
    return import_scenario(nx.path_graph("ab"), requests=log, nodes=nodes, top=TOP, report=len)


def true_ratios(log, held):
    is_hit = log.service.isin(held)
    return pytest.approx([is_hit.mean(), log.size_bytes[is_hit].sum() / log.size_bytes.sum()])


def ratios(metrics):
    return [metrics["hit_ratio"], metrics["byte_hit_ratio"]]


@pytest.mark.parametrize("cache", [1, 1000])
def test_an_instance_has_the_logs_hit_ratios(log, scenario, cache):
    instance = instance_from_dict(
        instance_to_dict(vary_scenario(scenario, {"scale.cache": cache}).instance(0))
    )
    assert instance.requests.sum() == pytest.approx(len(log))
    assert instance.demand_bits.sum() == pytest.approx(8 * log.size_bytes.sum())
    held = instance.service_ids[:TOP]
    assert ratios(score(instance, {name: ["a"] for name in held}).metrics) == true_ratios(log, held)
    with pytest.raises(InputError, match="past its capacity"):
        score(instance, {"(other contents)": ["a"]})


@pytest.mark.parametrize("solver", ["greedy", "local-search", "milp", "optimal", "exhaustive"])
def test_no_solver_places_the_rest(scenario, solver):
    busy = vary_scenario(scenario, {"scale.demand": 1000}).instance(0)  # so that every copy pays
    assert solve(busy, solver).placement.any(axis=1).tolist() == [True] * TOP + [False]


@pytest.mark.parametrize("task", ["Placement", "Dynamic"])
def test_masks_hide_the_rest(scenario, task):
    observation, _ = make(task, scenario=scenario).reset(seed=0)
    assert observation["action_mask"][:-1].tolist() == [1] * 2 * TOP + [0, 0]


def test_a_replayed_day_has_the_logs_hit_ratios(log, scenario):
    def hold_all(observation):
        return observation["placement"].ravel() == 0

    policies = {"all": hold_all, "lru-lce": "lru-lce"}
    found = evaluate(policies, "sdncc/Online-v0", 1, scenario=scenario, demand=log, reference_time_limit=0.1)
    held, on_path = (ratios(one.episodes[0].metrics) for one in found.policies.values())
    assert held == true_ratios(log, scenario.setting.service_ids[:TOP])
    assert held[0] - 0.01 < on_path[0] < held[0]  # each object's first request misses
