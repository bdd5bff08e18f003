"""`graph=True`: the network as a graph, and the period's ways and shared resources as tables on it."""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Floats32, Ints, inner_kernel, zeros
from sdncc_env.envs.observation import CEILING, InstanceView, demand_sum, per_mean
from sdncc_env.model.capacity import Limits
from sdncc_env.model.cost import Costs
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.sampler import Draws

NONE = -1
"""In place of an index."""
LATENCY, HOPS, IS_RADIO, IS_LIMITED, CAPACITY, LOAD = range(6)
IS_SERVER, IS_USER, IS_ORIGIN, CACHE, COMPUTE, CONTENT_DEMAND, COMPUTE_DEMAND = range(7)


class GraphView(NamedTuple):
    """With a leading batch axis. A way is one of A routes from a source: a server, the origin, or nobody."""

    edge_index: Annotated[Ints, 2, "E"]
    edge_features: Annotated[Floats32, "E", LOAD + 1]
    node_features: Annotated[Floats32, "N", COMPUTE_DEMAND + 1]
    server_node: Annotated[Ints, "S"]
    user_node: Annotated[Ints, "U"]
    way_cost: Annotated[Floats32, "C", "A", "S + 2", "U"]  # in the unit of `route_cost`
    way_resources: Annotated[Ints, "C", "A", "S + 2", "U", "R"]
    way_shares: Annotated[Floats32, "C", "A", "S + 2", "U", "R"]
    resource_edge: Annotated[Ints, "L"]
    resource_node: Annotated[Ints, "L"]
    resource_knots: Annotated[Floats32, "L", "J"]  # in the unit of `link_capacity`
    resource_slopes: Annotated[Floats32, "L", "J"]  # in the unit of `route_cost`


def graph_sizes(setting: Setting) -> dict[str, int]:
    network, limits, sources = setting.network, setting.limits, setting.sizes["S"] + 2
    return setting.sizes | {
        "N": len(network.node_ids),
        "E": len(network.edge_table()),
        "A": network.ways_per_source,
        "S + 2": sources,
        "R": int(np.diff(limits.start).max(initial=1)),
        "J": limits.knots.shape[1],
    }


def graph_bytes(setting: Setting) -> int:
    """Roughly what one environment's tables take."""
    sizes = graph_sizes(setting)
    return sizes["C × W"] * sizes["U"] * (4 + 12 * sizes["R"])


class GraphDisplay:
    """Keeps a batch's `entries` current."""

    def __init__(self, setting: Setting, size: int) -> None:
        sizes, network, limits = graph_sizes(setting), setting.network, setting.limits
        self._view = view = zeros(GraphView, sizes, size)
        self._describe_edges(setting)
        view.server_node[:], view.user_node[:] = network.servers, network.users
        for flag, nodes in {IS_SERVER: network.servers, IS_USER: network.users}.items():
            view.node_features[:, list(nodes), flag] = 1
        view.node_features[:, network.origin, IS_ORIGIN] = 1
        view.way_resources[:] = view.resource_edge[:] = NONE
        view.resource_edge[:, : len(setting.limited_arcs)] = setting.limited_arcs
        view.resource_node[:] = [resource.node for resource in setting.compiler.resources]
        self._is_used = np.arange(sizes["R"]) < np.diff(limits.start)[:, None]
        if setting.resource_count:
            self._by_route(view.way_resources)[:, self._is_used] = limits.resource
        self.show_ways(slice(None), setting.compiler.unpriced, limits)
        self.entries: dict[str, Array] = {
            name: value
            for name, value in view._asdict().items()
            if setting.resource_count or not name.startswith(("way_resources", "way_shares", "resource_"))
        }

    def _describe_edges(self, setting: Setting) -> None:
        view, (tail, head, latency, hops, is_radio, bps) = self._view, setting.network.edge_table().T
        view.edge_index[:] = tail, head
        latency, is_limited = np.minimum(latency, CEILING), np.isfinite(bps)
        view.edge_features[..., :CAPACITY] = np.stack([latency, hops, is_radio, is_limited], axis=1)
        self._is_limited, self._edge_bits = is_limited, np.where(is_limited, bps, 0) * setting.duration_s

    def _by_route(self, table: Array) -> Array:
        return table.reshape(len(table), -1, table.shape[-1])

    def show_ways(self, rows: int | slice, costs: Costs, limits: Limits) -> None:
        """Call it when these rows' compiled period has changed."""
        view = self._view
        view.way_cost[rows] = np.minimum(costs.way_cost / costs.unit, CEILING).reshape(
            view.way_cost.shape[1:]
        )
        if len(limits.capacity_bits):
            self._by_route(view.way_shares)[rows, self._is_used] = limits.share
            view.resource_slopes[rows] = np.minimum(limits.slopes[:, :-1] / costs.unit, CEILING)

    def show_state(
        self, costs: Costs, limits: Limits, rows: Ints, draws: Draws, seen: InstanceView, load: Array
    ) -> None:
        """Call it when `seen` or each resource's `load` has changed."""
        _show_state(costs, limits, rows, draws, seen, load, self._edge_bits, self._view)

    def show_failures(self, rows: Ints, arcs_down: Bools) -> None:
        """After `show_state`: these arcs, (rows, arcs), are limited to a capacity of 0."""
        view, arcs = self._view, arcs_down.shape[1]
        view.edge_features[rows, :arcs, IS_LIMITED] = self._is_limited[:arcs] | arcs_down
        view.edge_features[rows, :arcs, CAPACITY] *= ~arcs_down
        limited = np.flatnonzero(self._is_limited[:arcs])
        view.resource_knots[rows, : len(limited)] *= ~arcs_down[:, limited, None]


@inner_kernel
def _show_state(
    costs: Costs,
    limits: Limits,
    rows: Ints,
    draws: Draws,
    seen: InstanceView,
    load: Array,
    edge_bits: Floats,
    view: GraphView,
) -> None:
    services = len(costs.is_compute)
    for row in rows:
        nodes, edges = view.node_features[row], view.edge_features[row]
        for server, node in enumerate(view.server_node[row]):
            nodes[node, CACHE], nodes[node, COMPUTE] = seen.capacity[row, :, server]
        for u, node in enumerate(view.user_node[row]):
            nodes[node, CONTENT_DEMAND] = nodes[node, COMPUTE_DEMAND] = 0.0
            for k in range(services):
                nodes[node, CONTENT_DEMAND + costs.is_compute[k]] += seen.demand[row, k, u] / services
        per_service = per_mean(demand_sum(draws, row), services)
        for edge in range(len(edge_bits)):
            edges[edge, CAPACITY] = min(edge_bits[edge] * per_service, CEILING)
        for resource, edge in enumerate(view.resource_edge[row]):
            if edge != NONE:
                edges[edge, LOAD] = load[row, resource]
            for segment, knot in enumerate(limits.knots[resource]):
                view.resource_knots[row, resource, segment] = min(knot * per_service, CEILING)
