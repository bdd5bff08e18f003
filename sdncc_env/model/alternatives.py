"""The costs of many placements for one demand. Those near the first take far less work than it does."""

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, inlined_kernel, inlined_simd_kernel, kernel
from sdncc_env.model.capacity import LINK_SLACK, load_cost
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, paid
from sdncc_env.model.cost import Costs
from sdncc_env.model.selection import list_open_ways
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, copy_basis, solve
from sdncc_env.model.simplex.ratio_test import add_detour
from sdncc_env.model.simplex.solver import MAX_GAP
from sdncc_env.model.simplex.state import SERVICE, SOURCE, USER


@inlined_kernel
def _differs(placements: Bools, n: int, k: int) -> bool:
    """Whether a service's copies are not those of the first placement."""
    differs = False
    for server in range(placements.shape[2]):
        differs |= placements[n, k, server] != placements[0, k, server]
    return differs


@inlined_simd_kernel
def of_copies(joules: Floats, placement: Bools) -> float:
    """The sum of a (K, S) table over a placement's copies."""
    cost = 0.0
    for cell in range(joules.size):
        cost += joules.flat[cell] * placement.flat[cell]
    return cost


@kernel
def deliver_nearest(costs: Costs, demands: Floats, placements: Bools, joules: Floats) -> None:
    """Write the (N, M) joules of delivering (M, K, U) bits under each placement, if nothing is shared."""
    count, services, users = demands.shape
    cheapest, first = np.empty(users), np.empty((services, count))
    for n in range(len(placements)):
        joules[n] = 0.0
        for k in range(services):
            is_new = n == 0 or _differs(placements, n, k)
            if is_new:
                find_cheapest(costs.route_cost[costs.class_of[k]], placements[n, k], NO_SERVER, cheapest)
            for m in range(count):
                cost = paid(demands[m, k], cheapest) if is_new else first[k, m]
                joules[n, m] += cost
                if n == 0:
                    first[k, m] = cost


@inlined_kernel
def _is_open(lp: Simplex, held: Bools, k: int, way: int | np.int64) -> bool:
    source = (way - np.int64(lp.offers.first[k])) % (len(held) + 2)
    return bool(source >= len(held) or held[source])


@inlined_kernel
def _at_same_tolls(
    lp: Simplex, way_cost: Floats, demand: Floats, placements: Bools, n: int, ways: Ints, moved: Floats
) -> tuple[float, float]:
    """What placement `n` costs more than the first, which `lp` has just solved: at most, and at least.

    Each demand moves to its cheapest way at the first's tolls. The result is feasible if the resources
    carry it, and those tolls bound it from below. `ways` and `moved` are scratch space.
    """
    services, users = demand.shape
    most = least = 0.0
    moved[:] = 0.0
    for k in range(services):
        if not _differs(placements, n, k):
            continue
        held, first = placements[n, k], np.int64(lp.offers.first[k])
        offered = list_open_ways(held, ways)
        for u in range(users):
            best = first + ways[0]
            for i in range(1, offered):
                best = first + ways[i] if lp.tolled[first + ways[i], u] < lp.tolled[best, u] else best
            least += demand[k, u] * (lp.tolled[best, u] - lp.cheapest[k, u])
            key = np.int64(lp.key[k, u])
            if best != key and (lp.tolled[best, u] < lp.cheapest[k, u] or not _is_open(lp, held, k, key)):
                most += lp.key_bits[k, u] * (way_cost[best, u] - way_cost[key, u])
                add_detour(lp.limits, key * users + u, best * users + u, lp.key_bits[k, u], moved)
    for position in range(len(moved)):
        k, u, way = lp.basic[position, SERVICE], lp.basic[position, USER], lp.basic[position, SOURCE]
        if k >= 0 and demand[k, u] > lp.key_bits[k, u] and not _is_open(lp, placements[n, k], k, way):
            return np.inf, least
    for resource in range(len(moved)):
        if moved[resource] != 0:
            load = lp.load[resource] + moved[resource]
            if load > lp.limits.capacity_bits[resource] * LINK_SLACK:
                return np.inf, least
            most += load_cost(lp.limits, resource, load) - load_cost(lp.limits, resource, lp.load[resource])
    return most, least


@kernel
def deliver_optimally(
    lp: Simplex, way_cost: Floats, demands: Floats, placements: Bools, joules: Floats
) -> None:
    """`deliver_nearest` under the selection LP. Where its answer is in doubt, the joules are NaN."""
    links = len(lp.load)
    first = Basis(np.zeros(links), np.full((links, 4), -1, np.int64))
    other = Basis(first.toll.copy(), first.splits.copy())
    ways, moved = np.empty(lp.limits.ways, np.int64), np.empty(links)
    for m, demand in enumerate(demands):
        status, cost, _ = solve(lp, way_cost, demand, placements[0], first, np.inf)
        joules[:, m] = np.nan
        if status == OPTIMAL:
            joules[0, m] = cost
            for n in range(1, len(placements)):
                most, least = _at_same_tolls(lp, way_cost, demand, placements, n, ways, moved)
                if most - least <= MAX_GAP * (cost + least):
                    joules[n, m] = cost + most
        for n in range(1, len(placements)):
            if np.isnan(joules[n, m]):
                copy_basis(first, other)
                status, cost, _ = solve(lp, way_cost, demand, placements[n], other, np.inf)
                joules[n, m] = cost if status == OPTIMAL else np.nan
