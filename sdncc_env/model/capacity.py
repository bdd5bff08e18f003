"""What fits: copies on servers (C2, C3), and traffic on links (C4) and the other shared resources."""

from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Indices, Ints, frozen_as, inlined_kernel, inner_kernel, kernel

# Sums of decimal fractions overshoot by rounding: 0.1 + 0.2 has to fit in 0.3.
SERVER_SLACK = 1 + 1e-12
LINK_SLACK = 1 + 1e-9


class Limits(NamedTuple):
    """The shared resources, and the routes that use them. All are measured in bits over one period.

    A resource's load fills its segments in order, and a bit costs more in each than in the last.
    A plain link has one segment, which is free.
    """

    capacity_bits: Floats  # (L,)
    knots: Floats  # (L, J) where each segment ends, padded with the capacity
    slopes: Floats  # (L, J + 1) joules per bit in each segment, padded with infinity
    start: Ints  # (C × W × U + 1,) where each route starts in the two arrays below
    resource: Ints
    share: Floats
    first: Indices  # (L + 1,) the same entries by resource: where each starts in the two arrays below
    route: Indices
    route_share: Floats
    ways: int  # W
    nobody: int  # S + 1

    @classmethod
    def of(
        cls, knots: Floats, slopes: Floats, start: Ints, resource: Ints, share: Floats, ways: int, nobody: int
    ) -> "Limits":
        order = np.argsort(resource, kind="stable")
        first = np.searchsorted(resource[order], np.arange(len(knots) + 1)).astype(np.uint32)
        route = np.repeat(np.arange(len(start) - 1, dtype=np.uint32), np.diff(start))[order]
        parts = knots[:, -1], knots, slopes, start, resource, share, first, route, share[order]
        return frozen_as(cls, *parts, ways, nobody)

    @classmethod
    def of_links(
        cls, capacity_bits: Floats, start: Ints, link: Ints, share: Floats, servers: int
    ) -> "Limits":
        """Resources that are free up to their capacity, for one class without radio."""
        slopes = np.tile([0, np.inf], (len(capacity_bits), 1))
        return cls.of(capacity_bits[:, None], slopes, start, link, share, servers + 2, servers + 1)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy stays read-only. Writable arrays would compile every kernel once more."""
        return frozen_as, (Limits, *self)

    def segments(self) -> tuple[Floats, Ints, Floats, Floats]:
        """Each resource's free bits, then the resource, width and slope of every segment that costs."""
        widths, slopes = np.diff(self.knots, axis=1, prepend=0), self.slopes[:, :-1]
        costly = (slopes > 0) & (widths > 0)
        return (widths * (slopes == 0)).sum(axis=1), np.nonzero(costly)[0], widths[costly], slopes[costly]

    def matrix(self) -> Any:
        """The shares as a sparse matrix, (routes, L)."""
        from scipy import sparse  # slow to import

        shape = len(self.start) - 1, len(self.capacity_bits)
        return sparse.csr_array((self.share.copy(), self.resource.copy(), self.start.copy()), shape)


NO_LIMITS = Limits.of_links(np.zeros(0), np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), 0)


@inner_kernel
def usable(capacity: float) -> float:
    """The room of an empty server. A copy fits where its footprint is at most the room."""
    return capacity * SERVER_SLACK if capacity > 0 else -1.0


@inner_kernel
def footprint(is_compute: bool, size_bits: float, workload_units: float) -> float:
    """What a copy takes of its server's cache or compute."""
    return workload_units if is_compute else size_bits


@inner_kernel
def too_large_for(capacities: Floats) -> float:
    """The footprint of a service that no server may hold. It stays of their scale, since agents see it."""
    largest = 0.0
    for capacity in capacities:
        largest = max(largest, capacity)
    return 2 * largest if largest else 1.0


@inlined_kernel
def load_cost(limits: Limits, resource: int, load: float) -> float:
    """The joules that a resource charges for this load."""
    cost = below = 0.0
    for segment in range(limits.knots.shape[1]):
        filled = min(load, limits.knots[resource, segment]) - below
        if filled > 0:
            cost += filled * limits.slopes[resource, segment]
        below = limits.knots[resource, segment]
    return cost


@inlined_kernel
def segment_at(limits: Limits, resource: int, toll: float) -> int:
    """The last segment whose bits cost no more than the toll, or −1."""
    segment = -1
    while limits.slopes[resource, segment + 1] <= toll and segment + 1 < limits.knots.shape[1]:
        segment += 1
    return segment


@inlined_kernel
def supply(limits: Limits, resource: int, toll: float) -> float:
    """The bits that a resource would sell at this toll."""
    segment = segment_at(limits, resource, toll)
    return limits.knots[resource, segment] if segment >= 0 else 0.0


@inner_kernel
def earnings(limits: Limits, toll: Floats) -> float:
    """The most that the resources can earn at these tolls, net of their own costs.

    With the tolls in place of the resources, a placement's cost less this is a bound on its true cost.
    """
    earned = 0.0
    for resource in range(len(toll)):
        if toll[resource] > 0:
            sold = supply(limits, resource, toll[resource])
            earned += toll[resource] * sold - load_cost(limits, resource, sold)
    return earned


@inner_kernel
def load_resources(limits: Limits, flow: Floats, load: Floats) -> bool:
    """Write each resource's bits under `flow` into `load` (equation 6). Says whether any is overloaded."""
    if not len(load):
        return False
    load[:] = 0.0
    for route in range(flow.size):
        if flow.flat[route] > 0:
            bits = flow.flat[route]  # unsigned indices spare a test for negative ones
            for entry in range(np.uint64(limits.start[route]), np.uint64(limits.start[route + 1])):
                load[np.uint64(limits.resource[entry])] += bits * limits.share[entry]
    overloaded = False
    for resource in range(len(load)):
        overloaded |= load[resource] > limits.capacity_bits[resource] * LINK_SLACK
    return overloaded


@inner_kernel
def binds(limits: Limits, flow: Floats, load: Floats) -> bool:
    """`load_resources`, but it says whether any resource is overloaded or charges for its load."""
    binding = load_resources(limits, flow, load)
    for resource in range(len(load)):
        binding |= load_cost(limits, resource, load[resource]) > 0
    return binding


@inner_kernel
def charged_per_bit(limits: Limits, way_cost: Floats, load: Floats, row: int, user: int) -> float:
    """A bit's own cost on a way, and its part of what the resources there charge for their `load`."""
    cost: float = way_cost[row, user]
    route = row * way_cost.shape[1] + user
    for entry in range(limits.start[route], limits.start[route + 1]):
        resource = limits.resource[entry]
        if load[resource] > 0:
            cost += limits.share[entry] * load_cost(limits, resource, load[resource]) / load[resource]
    return cost


@inner_kernel
def _carried_share(limits: Limits, load: Floats, route: int) -> float:
    """The share of a route's bits that arrives: that of its most overloaded resource."""
    carried = 1.0
    for entry in range(limits.start[route], limits.start[route + 1]):
        resource = limits.resource[entry]
        if load[resource] > limits.capacity_bits[resource] * LINK_SLACK and limits.share[entry] > 0:
            carried = min(carried, limits.capacity_bits[resource] / load[resource])
    return carried


@kernel
def carried_shares(limits: Limits, flow: Floats) -> Floats:
    """The share of each route's bits that arrives, (C × W, U)."""
    carried = np.ones(flow.size)
    load = np.empty(len(limits.capacity_bits))
    if load_resources(limits, flow, load):
        for route in range(flow.size):
            carried[route] = _carried_share(limits, load, route)
    return carried.reshape(flow.shape)


@inner_kernel
def shed_overflow(limits: Limits, flow: Floats, load: Floats) -> None:
    """Leave unserved in `flow` what the resources cannot carry, and write the `load` that remains."""
    if load_resources(limits, flow, load):
        users = flow.shape[1]
        for row in range(len(flow)):
            nobody = row - row % limits.ways + limits.nobody
            if row == nobody:
                continue
            for user in range(users):
                carried = _carried_share(limits, load, row * users + user)
                flow[nobody, user] += flow[row, user] * (1 - carried)
                flow[row, user] *= carried
        load_resources(limits, flow, load)


@inlined_kernel
def add_along_routes(limits: Limits, resource: int, amount: float, by_route: Floats) -> None:
    """Add to each route that uses a resource its share of `amount`."""
    for entry in range(limits.first[resource], limits.first[resource + 1]):
        by_route.flat[limits.route[entry]] += amount * limits.route_share[entry]


@inner_kernel
def toll_ways(limits: Limits, way_cost: Floats, toll: Floats, tolled: Floats) -> None:
    """Write into `tolled` each way's cost per bit when every resource also charges its `toll`."""
    for route in range(tolled.size):
        tolled.flat[route] = way_cost.flat[route]
    for resource in range(len(toll)):
        if toll[resource] > 0:
            add_along_routes(limits, resource, toll[resource], tolled)


@inner_kernel
def keep_cheapest_ways(way_cost: Floats, route_cost: Floats) -> None:
    """From (C × W, U) to each source's cheapest way, (C, S + 2, U)."""
    classes, sources, users = route_cost.shape
    ways = len(way_cost) // classes
    for c in range(classes):
        for way in range(ways):
            source = way % sources
            for u in range(users):
                cost = way_cost[c * ways + way, u]
                route_cost[c, source, u] = cost if way == source else min(cost, route_cost[c, source, u])


@inlined_kernel
def cheapest_way(way_cost: Floats, first: int, ways: int, sources: int, source: int, user: int) -> int:
    """The row of a source's cheapest way to a user, in the class that starts at the row `first`."""
    best = first + source
    for row in range(best + sources, first + ways, sources):
        best = row if way_cost[row, user] < way_cost[best, user] else best
    return best


@inner_kernel
def load_cheapest_ways(limits: Limits, way_cost: Floats, flow: Floats, load: Floats) -> None:
    """Write the `load` of a flow by source, (C, S + 2, U), on the cheapest ways. It may be negative."""
    classes, sources, users = flow.shape
    load[:] = 0.0
    for c in range(classes):
        for source in range(sources - 1):
            for u in range(users):
                if flow[c, source, u] != 0:
                    way = cheapest_way(way_cost, c * limits.ways, limits.ways, sources, source, u)
                    route = way * users + u
                    for entry in range(limits.start[route], limits.start[route + 1]):
                        load[limits.resource[entry]] += flow[c, source, u] * limits.share[entry]


@kernel
def add_tolls(limits: Limits, way_cost: Floats, toll: Floats, route_cost: Floats) -> None:
    """Write into `route_cost`, (C, S + 2, U), what a bit costs from each source at these tolls."""
    if route_cost.size == way_cost.size:
        toll_ways(limits, way_cost, toll, route_cost.reshape(way_cost.shape))
    else:
        tolled = np.empty(way_cost.shape)
        toll_ways(limits, way_cost, toll, tolled)
        keep_cheapest_ways(tolled, route_cost)
