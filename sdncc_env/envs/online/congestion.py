"""The risk of overflow that a demand adds to its route, in the observation's units.

The selection LP's own prices are 0 until a link is full, so they give no warning. Here the chance that one
more bit overflows rises with the cube of a link's expected load.
"""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, simd_kernel
from sdncc_env.model.capacity import Limits

CHANCE_WHEN_FULL = 0.15
"""Well below a half, since selection can send much of an excess another way."""
_CERTAIN = CHANCE_WHEN_FULL ** (-1 / 3)  # the utilisation at which the chance reaches 1
_PARTS = 2  # of each demand, which may take different routes
_LEAST_CAPACITY = 1e-9


class Loads(NamedTuple):
    """Scratch space for one network."""

    route: Annotated[Ints, "K", "U", _PARTS]  # `source × U + user` of each part
    load: Annotated[Floats, "L"]
    per_capacity: Annotated[Floats, "L"]
    overflow: Annotated[Floats, "L"]  # what one demand would add


@inlined_kernel
def overflow_chance(loads: Loads, link: int) -> float:
    utilisation: float = min(loads.load[link] * loads.per_capacity[link], _CERTAIN)
    return CHANCE_WHEN_FULL * utilisation**3


@inlined_kernel
def _added_overflow(loads: Loads, link: int, flow: float) -> float:
    """The integral of `overflow_chance` over `flow` more on a link."""
    scale = loads.per_capacity[link]
    before = min(loads.load[link] * scale, _CERTAIN)
    after = min((loads.load[link] + flow) * scale, _CERTAIN)
    added: float = flow + (CHANCE_WHEN_FULL / 4 * (after**4 - before**4) - (after - before)) / scale
    return added


@inlined_kernel
def _carry(limits: Limits, route: int, flow: float, load: Floats) -> None:
    for i in range(limits.start[route], limits.start[route + 1]):
        load[limits.resource[i]] += flow * limits.share[i]


@simd_kernel
def expect_loads(
    limits: Limits,
    route_cost: Array,
    unserved_cost: float,
    capacity: Array,
    flow: Array,
    held: Bools,
    loads: Loads,
) -> None:
    """Send each (K, U) `flow` to its nearest copy, and then let each of its parts once seek a safer one."""
    (services, users), servers = flow.shape, held.shape[1]
    for link in range(len(capacity)):
        loads.load[link] = 0.0
        loads.per_capacity[link] = 1 / max(capacity[link], _LEAST_CAPACITY)
    for k in range(services):
        for u in range(users):
            nearest = servers
            for server in range(servers):
                if held[k, server] and route_cost[server, u] < route_cost[nearest, u]:
                    nearest = server
            _carry(limits, nearest * users + u, flow[k, u], loads.load)
            for part in range(_PARTS):
                loads.route[k, u, part] = nearest * users + u
    for part in range(_PARTS):
        for k in range(services):
            for u in range(users):
                best, least, moving = loads.route[k, u, part], np.inf, flow[k, u] / _PARTS
                if limits.start[best] == limits.start[best + 1]:
                    continue
                _carry(limits, best, -moving, loads.load)
                for source in range(servers, -1, -1):
                    if source == servers or held[k, source]:
                        route, cost = source * users + u, route_cost[source, u] * moving
                        for i in range(limits.start[route], limits.start[route + 1]):
                            crossing = moving * limits.share[i]
                            cost += unserved_cost * _added_overflow(loads, limits.resource[i], crossing)
                        if cost < least:
                            best, least = route, cost
                loads.route[k, u, part] = best
                _carry(limits, best, moving, loads.load)


@simd_kernel
def add_risks(limits: Limits, unserved_cost: float, flow: Array, k: int, loads: Loads, cost: Array) -> None:
    """Add to `cost`, (S + 1, U), what a unit of a service's demand risks if one source serves all of it."""
    sources, users = cost.shape
    for u in range(users):
        if not flow[k, u]:
            continue
        for part in range(_PARTS):
            _carry(limits, loads.route[k, u, part], -flow[k, u] / _PARTS, loads.load)
        for link in range(len(loads.load)):
            loads.overflow[link] = _added_overflow(loads, link, flow[k, u])
        for source in range(sources):
            lost = 0.0
            for i in range(limits.start[source * users + u], limits.start[source * users + u + 1]):
                lost += limits.share[i] * loads.overflow[limits.resource[i]]
            cost[source, u] += unserved_cost * min(lost / flow[k, u], 1.0)
        for part in range(_PARTS):
            _carry(limits, loads.route[k, u, part], flow[k, u] / _PARTS, loads.load)
