"""Why a solution leaves demand unserved."""

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.parts import late_ways
from sdncc_env.model.selection import load_of
from sdncc_env.model.solution import Solution

_RESOURCES = {
    "link": "link limits",
    "server": "servers' throughput",
    "station": "radio airtime",
    "resource": "your own resources",
}


def _next_bit_cost(solution: Solution) -> Floats:
    """What each resource would charge for one more bit: infinity if it is full, but for rounding."""
    limits, load = solution.instance.limits, load_of(solution.instance, solution.selection)
    filled = (limits.knots <= load[:, None] * (1 + 1e-6)).sum(axis=1)
    return np.asarray(limits.slopes[np.arange(len(load)), filled])


def unserved_causes(solution: Solution) -> list[str]:
    """What stands in the way, on each route by which a source could reach demand that is unserved."""
    instance, (service, user, chosen, share) = solution.instance, solution.selection
    compiler, limits, network = instance.setting.compiler, instance.limits, instance.network
    lost = (share > 1e-9) & ~compiler.served[compiler.class_of[service], chosen, user]
    service, user = service[lost], user[lost]
    sources = np.pad(np.pad(solution.placement, ((0, 0), (0, 1)), constant_values=True), ((0, 0), (0, 1)))
    offered = np.tile(sources, len(network.access))[service] & network.ways().connected.T[user]
    entry, way = np.nonzero(offered)
    service, user = service[entry], user[entry]

    late = np.zeros(len(way), np.bool_)
    for services, misses in late_ways(instance.setting):
        late |= services[service] & misses[way, user]
    first_row, way_cost = compiler.class_of[service] * limits.ways, instance.costs.way_cost
    too_dear = way_cost[first_row + way, user] >= way_cost[first_row + limits.nobody, user]
    causes = {"deadlines"} if (too_dear & late).any() else set()
    if (too_dear & ~late).any():
        causes.add("routes that cost more than the unserved price")

    next_bit_cost = _next_bit_cost(solution)
    for route in np.unique(((first_row + way) * way_cost.shape[1] + user)[~too_dear]):
        entries = slice(limits.start[route], limits.start[route + 1])
        taken = limits.share[entries] > 0
        used = limits.resource[entries][taken]
        charge = next_bit_cost[used] * limits.share[entries][taken]
        dearest = used[(charge > 0) & (charge == charge.max(initial=0))]
        causes.update(_RESOURCES[compiler.resources[resource].kind] for resource in dearest)
    return sorted(causes)
