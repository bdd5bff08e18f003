"""Belief propagation: its bottlenecks against the selection LP and plain arithmetic, and its controller."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from sdncc_baselines import evaluate
from sdncc_baselines.dynamic.propagation import coefficients as index
from sdncc_baselines.dynamic.propagation import risk
from sdncc_baselines.dynamic.propagation.controller import BeliefPropagation
from sdncc_baselines.dynamic.propagation.graph import find_bottlenecks, graph_of
from sdncc_baselines.dynamic.propagation.layers import margins_of, new_state, period_of, placement_of
from sdncc_baselines.solvers.heuristics import fill
from sdncc_env import instance_from_dict
from sdncc_env.model.solution import score
from support import make, read_case


@pytest.fixture(scope="module")
def congested():
    env = make("Dynamic-Congested")
    seen = env.reset(seed=0)[0]
    return env.batch.day(0), seen, graph_of(seen, find_bottlenecks(seen))


def loaded(graph, demand, placement, limit):
    """The state for a demand that is known exactly."""
    risks = new_state(len(demand), graph)[1]
    risks.mean[:] = demand @ graph.members
    risk.update_covers(graph, np.ascontiguousarray(placement.T, np.float32), np.float32(1), risks)
    risk.load_bottlenecks(graph, np.float32(limit), risks)
    return risks


def test_a_bottlenecks_excess_is_lost_and_the_worst_explains_most_of_the_loss(congested):
    (day, _, graph), random = congested, np.random.default_rng(0)
    unit = day.base.setting.limits.capacity_bits[0]
    worst, lost = [], []
    for t in range(0, day.periods, 3):
        instance = day.instance(t)
        placement = fill(instance, random.random(instance.empty_placement().shape).argsort(0))
        risks = loaded(graph, instance.demand_bits / unit, placement, graph.links.sum(1))
        worst.append(max(risks.excess.max(), 0))
        lost.append(score(instance, placement).unserved_bits / unit)
    assert (np.array(worst) <= np.array(lost) + 1e-4).all()
    assert sum(worst) > 0.6 * sum(lost) > 0


def test_the_links_into_each_user_are_a_bottleneck(congested):
    day, _, graph = congested
    setting = day.base.setting
    heads = setting.network.arcs.head[setting.limited_arcs]
    for city in ("Seattle", "New York", "Washington DC", "Kansas City"):
        assert (graph.links == (heads == setting.network.user_ids.index(city))).all(1).any()


def test_the_overflow_is_that_of_a_heavy_tailed_load():
    # The load's noise exceeds x spreads with probability (1 + x / 4) ** -5 / 2, and likewise below.
    noise = 2 * 4 * (np.linspace(0, 1, 200_001)[1:] ** -0.2 - 1)
    for excess in (-5.0, 0.0, 3.0):
        sampled = np.maximum(excess + np.concatenate([noise, -noise]), 0).mean()
        assert risk._overflow(*np.float32([excess, 4, 0.5, 0.25])) == pytest.approx(sampled, rel=0.01)


def test_at_a_full_step_a_cover_costs_the_overflow_that_its_groups_add(congested):
    (_, seen, graph), random = congested, np.random.default_rng(0)
    demand, placement = seen["demand"], random.random(seen["placement"].shape) < 0.2
    risks = loaded(graph, demand, placement, 5 * graph.links.sum(1))
    risks.share[:], risks.importance[:] = 0.5, 3
    _, prices, (layer,) = index.coefficients_of(np.zeros(index.COUNT), 1)
    layer[[index.PRICE, index.DIFFERENCE_STEP, index.SHIFT]] = 1, 1, 0
    fallback = np.zeros((len(demand), len(graph.members) + graph.covers.shape[1]), np.float32)
    risk.price_covers(graph, prices, layer, risks, fallback)

    of_group = demand @ graph.members
    without = risks.excess[graph.bottleneck] - of_group * (placement @ graph.covers == 0)[:, graph.cover]
    added = np.maximum(without + of_group, 0) - np.maximum(without, 0)
    expected = 1.5 * added @ np.eye(graph.covers.shape[1])[graph.cover]
    assert expected.any()
    assert fallback[:, len(graph.members) :] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("limited", [0, -1])
def test_a_network_with_one_limited_link_gets_finite_margins(limited):
    document = read_case("line")
    for link in document["links"]:
        link.pop("capacity_bps", None)
    document["links"][limited]["capacity_bps"] = 1e6
    seen, _ = make("Dynamic", instance=instance_from_dict(document), periods=2).reset(seed=0)
    assert "link_capacity" in seen
    graph = graph_of(seen, find_bottlenecks(seen))
    period = period_of(seen, graph, np.stack([seen["demand"]] * 3))
    assert np.isfinite(margins_of(graph, period, index.coefficients_of(np.zeros(index.COUNT), 3))).all()


def test_the_controller_reads_a_situation_as_the_environment_shows_it():
    env, controller = make("Dynamic-Congested"), BeliefPropagation()
    env.reset(seed=0)
    for action in env.encode(controller.decide(env.situation)):
        seen = env.step(action)[0]
    read = controller._observe(env.situation)
    assert seen["committed"].any()
    for name in ("size", "capacity", "copy_cost", "link_capacity", "request_size", "committed"):
        assert read[name] == pytest.approx(seen[name], rel=1e-5), name
    assert read["migration_cost"] == pytest.approx(seen["migration_cost"] * (1 - seen["committed"]), rel=1e-5)


def test_held_copies_keep_their_room_and_the_best_new_one_takes_the_rest():
    env = make("Dynamic-Tiny")
    env.reset(seed=0)
    one_content = replace(env.situation.instance, size_bits=np.ones(3), cache_bits=np.ones(5))
    held, margins = np.zeros((3, 5), bool), np.full((3, 5), -1.0)
    held[0, :2] = True
    margins[:2, :3] = [[1, -1, 1], [2, 2, 3]]
    placement = placement_of(replace(env.situation, instance=one_content, placement=held), margins)
    assert np.argwhere(placement).tolist() == [[0, 0], [1, 1], [1, 2]]


@pytest.mark.parametrize(("name", "highest_gap"), [("Small", 0.03), ("Congested", 0.135)])
def test_the_controller_stays_near_its_stated_gap(name, highest_gap):
    found = evaluate("belief-propagation", f"sdncc/Dynamic-{name}-v0", episodes=2).policies
    assert found["belief-propagation"].mean_gap < highest_gap


@pytest.mark.slow
def test_the_controller_needs_no_pytorch():
    program = """
import sys, gymnasium, sdncc_baselines
from sdncc_baselines.dynamic.propagation.controller import BeliefPropagation
env = gymnasium.make("sdncc/Dynamic-Congested-v0").unwrapped
env.reset(seed=0)
assert BeliefPropagation().decide(env.situation).any() and "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
