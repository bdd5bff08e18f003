"""The Dynamic agent's bottlenecks and their prices, against the selection LP and plain arithmetic."""

import numpy as np
import pytest

from sdncc_agents.dynamic.hedging import coefficients as learned
from sdncc_agents.dynamic.hedging import risk
from sdncc_agents.dynamic.hedging.network import HedgingNetwork, Topology
from sdncc_agents.dynamic.hedging.state import new_state
from sdncc_baselines.solvers.simple import fill
from sdncc_env import instance_from_dict
from sdncc_env.model.solution import score
from support import make, read_case


@pytest.fixture(scope="module")
def congested():
    env = make("Dynamic-Congested")
    seen = env.reset(seed=0)[0]
    return env.batch.day(0), seen, Topology.of(seen).graph


def loaded(graph, demand, placement, limit):
    """The state for a demand that is known exactly."""
    risks = new_state(len(demand), graph)[1]
    risks.mean[:] = demand @ graph.members
    risk.hear_covers(graph, np.ascontiguousarray(placement.T, np.float32), np.float32(1), risks)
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


def test_at_full_reach_a_cover_costs_the_overflow_that_its_groups_add(congested):
    (_, seen, graph), random = congested, np.random.default_rng(0)
    demand, placement = seen["demand"], random.random(seen["placement"].shape) < 0.2
    risks = loaded(graph, demand, placement, 5 * graph.links.sum(1))
    risks.share[:], risks.importance[:] = 0.5, 3
    _, prices, (layer,) = learned.coefficients_of(np.zeros(learned.COUNT), 1)
    layer[[learned.PRICE, learned.REACH, learned.SHIFT]] = 1, 1, 0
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
    assert np.isfinite(HedgingNetwork(8, 3).margins(seen)).all()
