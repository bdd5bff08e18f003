from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings

import plain
from sdncc_env import InputError, instance_from_dict
from sdncc_env.model.network import Link, Network
from strategies import small_documents, small_instances

# From node 0 to node 3: directly and slowly, or in two hops through 1 or 2.
KITE = (Link(0, 3, 0.05, hops=2), Link(0, 1, 0.01), Link(1, 3, 0.01), Link(0, 2, 0.02), Link(2, 3, 0.01))


def route(links, routing):
    """From the origin 0 to the user 3: hops, latency, and the share on each link."""
    network = Network(tuple("abcde"), links, 0, (), (3,), routing)
    shares = network.arc_loads(np.ones((1, 1)))
    assert not shares[:, 1].any()
    return network.routes.hops[0, 0], pytest.approx(network.routes.latency_s[0, 0]), shares[:, 0].tolist()


def test_each_kind_of_routing_takes_its_own_way():
    short_cut = (*KITE, Link(0, 3, 0.09))
    assert route(short_cut, "latency") == (2, 0.02, [0, 1, 1, 0, 0, 0])
    assert route(short_cut, "hops") == (1, 0.09, [0, 0, 0, 0, 0, 1])
    assert route(KITE, "hops") == (2, 0.02, [0, 1, 1, 0, 0])
    assert route(KITE, "ecmp") == (2, 0.1 / 3, [1 / 3] * 5)


def test_ecmp_splits_at_each_node_and_not_among_paths():
    links = (Link(0, 3, 0, hops=2), Link(0, 1, 0), Link(1, 3, 0), Link(1, 3, 0))
    assert route(links, "ecmp")[2] == [0.5, 0.5, 0.25, 0.25]


def test_latencies_that_differ_by_rounding_tie_and_fewer_hops_win():
    links = (Link(0, 3, 0.3, hops=3), Link(0, 1, 0.1), Link(1, 3, 0.2))
    assert route(links, "latency") == (2, 0.3, [0, 1, 1])


def test_a_ring_of_zero_length_links_carries_no_loop():
    links = (Link(0, 1, 0), Link(1, 2, 0), Link(2, 3, 0), Link(0, 4, 0), Link(4, 3, 0))
    assert route(links, "latency") == (2, 0, [0, 0, 0, 1, 1])


@settings(max_examples=100)
@given(small_documents())
def test_routes_match_a_listing_of_all_paths(document):
    setting = instance_from_dict(document).setting
    network, limits, (_, servers, users) = setting.network, setting.limits, setting.shape
    for source, u in np.ndindex(servers + 1, users):
        node = network.sources[source]
        expected = plain.route(document, network.node_ids[node], network.user_ids[u])
        if expected is None:
            assert network.routes.hops[u, node] == np.inf
            continue
        assert network.routes.hops[u, node] == expected.hops
        assert network.routes.latency_s[u, node] == pytest.approx(expected.latency_s)
        shares = np.array([expected.shares[step] for step in np.ndindex(len(network.links), 2)])
        flow = np.zeros((servers + 1, users))
        flow[source, u] = 1
        np.testing.assert_allclose(network.arc_loads(flow).ravel(), shares)
        entries = slice(*limits.start[source * users + u :][:2])
        stored = np.bincount(limits.resource[entries], limits.share[entries], len(setting.limited_arcs))
        np.testing.assert_allclose(stored, shares[setting.limited_arcs])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"links": (Link(0, 1, -1.0),)}, r"links\[0\]: latency_s must be"),
        ({"links": (Link(0, 1, np.nan),)}, r"links\[0\]: latency_s must be"),
        ({"links": (Link(0, 1, 0.0, hops=0),)}, "hops 1 or more"),
        ({"links": (Link(0, 1, 0.0, capacity_bps=np.nan),)}, "capacity_bps 0 or more"),
        ({"links": (Link(0, 2, 0.0),)}, "links: 2 is not the index of a node"),
        ({"links": ()}, "user 'b' cannot reach the origin 'a'"),
        ({"origin": "a"}, "origin: 'a' is not the index of a node"),
        ({"users": (-1,)}, "users: -1 is not the index of a node"),
        ({"servers": (1, 1)}, "duplicate server id 'b'"),
        ({"node_ids": ("a", "a")}, "duplicate node id 'a'"),
        ({"routing": "ospf"}, "unknown routing 'ospf'"),
    ],
)
def test_a_network_built_in_python_is_checked(change, message):
    sound = {"node_ids": ("a", "b"), "links": (Link(0, 1, 0.0),), "origin": 0, "servers": (), "users": (1,)}
    with pytest.raises(InputError, match=message):
        Network(**sound | change)


@given(small_instances())
def test_the_compiled_routes_of_large_networks_are_those_of_small_ones(instance):
    with patch("sdncc_env.model.routing._FEW_ARC_VISITS", -1):
        compiled = replace(instance.network).routes
    np.testing.assert_equal(compiled, instance.network.routes)
