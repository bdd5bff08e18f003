from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from sdncc_baselines import analytic_copy_counts, fit_hop_law
from sdncc_baselines.analytic import measured_hops, real_copy_counts
from sdncc_env import get_scenario, instance_from_dict
from strategies import small_instances
from support import read_case


def equation_18(instance, k, copies):
    """One service's terms, written out from equations 7, 9–11 and 15–17."""
    setting, energy = instance.setting, instance.setting.energy
    scale, exponent, latency_per_hop_s, servers = fit_hop_law(instance.network)
    hops, bits = scale * (servers / copies) ** exponent, instance.requests[k].sum() * instance.size_bits[k]
    watts = energy.vm_static_w if setting.is_compute[k] else instance.size_bits[k] * energy.cache_w_per_bit
    transport = bits * (energy.link_j_per_bit * hops + energy.node_j_per_bit * (hops + 1))
    return copies * watts * setting.duration_s + transport + setting.gamma * latency_per_hop_s * bits * hops


def drawn(scenario, seed, demand_factor):
    instance = get_scenario(scenario).instance(seed)
    return replace(instance, requests=instance.requests * demand_factor)


@given(
    st.builds(drawn, st.sampled_from(["small", "tiny"]), st.integers(0, 99), st.sampled_from([1, 0.01, 30]))
)
def test_equations_19_to_21_give_the_numerical_minimum_of_equation_18(instance):
    for k, copies in enumerate(real_copy_counts(instance)):
        found = minimize_scalar(
            lambda n, k=k: equation_18(instance, k, n),
            bounds=(1, len(instance.cache_bits)),
            options={"xatol": 1e-8},
        )
        assert copies == pytest.approx(found.x, rel=1e-5)


@given(small_instances() | st.builds(drawn, st.just("small"), st.integers(0, 99), st.just(1)))
def test_the_whole_counts_are_the_cheapest_whole_numbers(instance):
    allowed = range(1, len(instance.cache_bits) + 1)
    for k, copies in enumerate(analytic_copy_counts(instance)):
        if not allowed:
            assert copies == 0
            continue
        assert copies in allowed
        least = min(equation_18(instance, k, n) for n in allowed)
        assert equation_18(instance, k, copies) == pytest.approx(least, rel=1e-12)


def ring(nodes):
    document = read_case("line") | {
        "origin": "0",
        "nodes": [{"id": str(i), "cache_bits": 1} for i in range(nodes)],
        "links": [
            {"source": str(i), "target": str((i + 1) % nodes), "latency_s": 0.004} for i in range(nodes)
        ],
        "requests": {"film": {str(i): 1 for i in range(nodes)}},
    }
    return instance_from_dict(document).network


def test_the_fit_recovers_a_rings_law():
    """With n evenly spaced copies on a ring of N nodes, the nearest is N/4n hops away on average."""
    assert measured_hops(ring(64))[[0, 1, 3, 7, 63]].tolist() == [16, 8, 4, 2, 0]
    law = fit_hop_law(ring(64))
    assert law.hops(np.array([2, 4, 8])) == pytest.approx([8, 4, 2], rel=0.25)
    assert law.latency_per_hop_s == pytest.approx(0.004)


def test_measured_hops_match_plain_greedy_placement():
    network = get_scenario("medium").setting.network
    hops = network.routes.hops[:, network.sources[:-1]]
    nearest, means = np.full(len(hops), np.inf), []
    for _ in network.servers:
        nearest = min((np.minimum(nearest, column) for column in hops.T), key=np.sum)
        means.append(nearest.mean())
    assert measured_hops(network) == pytest.approx(means)
