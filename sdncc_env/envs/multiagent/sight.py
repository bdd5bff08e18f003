"""What each server can see: the nodes in its view, and the requests whose routes pass one of them."""

from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Bools, Floats
from sdncc_env.errors import require_choice, require_integer
from sdncc_env.model.instance import Setting
from sdncc_env.model.routing import find_routes

VIEWS = ("local", "neighbours", "global")


class Sight(NamedTuple):
    """The leading axis is the server that looks."""

    servers: Bools  # (S, S)
    routes: Bools  # (S, W, U)
    links: Bools  # (S, L) the links that end at a node in view, and other resources whose routes all are

    @classmethod
    def of(cls, setting: Setting, view: str, radius: int) -> "Sight":
        require_choice("view", view, VIEWS)
        reach = {"local": 0, "neighbours": require_integer("radius", radius, 0), "global": np.inf}[view]
        network, arcs = setting.network, setting.network.arcs
        hops: Floats = find_routes(arcs, network.sources[:-1].copy(), "hops").hops
        nodes = hops <= reach
        shape = len(nodes), len(network.access), len(network.sources) + 1, len(network.users)
        routes: Bools = np.zeros(shape, np.bool_)
        for turn, access in enumerate(network.access):
            for u, shares in enumerate(access.routes.forwarding):
                passes = nodes.copy()
                for node in access.routes.order[u, ::-1]:
                    exits = arcs.leaving[arcs.first[node] : arcs.first[node + 1]]
                    passes[:, node] |= passes[:, arcs.head[exits[shares[exits] > 0]]].any(axis=1)
                # A request that nobody serves has set out for the origin.
                routes[:, turn, :, u] = passes[:, [*network.sources, network.origin]]
        routes = routes.reshape(len(nodes), network.way_count, len(network.users))
        limited, limits = setting.limited_arcs, setting.limits
        resources = np.empty((len(nodes), setting.resource_count), np.bool_)
        resources[:, : len(limited)] = nodes[:, arcs.head[limited]] | nodes[:, arcs.head[limited ^ 1]]
        for other in range(len(limited), setting.resource_count):
            used_by = limits.route[limits.first[other] : limits.first[other + 1]] % routes[0].size
            resources[:, other] = routes.reshape(len(nodes), -1)[:, used_by].all(axis=1)
        return cls(np.ascontiguousarray(nodes[:, network.sources[:-1]]), routes, resources)
