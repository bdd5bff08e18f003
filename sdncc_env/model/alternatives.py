"""The costs of many placements for one demand. Those near the first take far less work than it does."""

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, inlined_kernel, inlined_simd_kernel, kernel
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, paid
from sdncc_env.model.selection import list_open_ways
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, copy_basis, solve
from sdncc_env.model.simplex.inverse import multiply
from sdncc_env.model.simplex.ratio_test import add_detour
from sdncc_env.model.simplex.solver import is_split_of, past_width
from sdncc_env.model.simplex.state import ARTIFICIAL, SERVICE, SLACK, SOURCE, USER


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
def deliver_nearest(
    route_cost: Floats, class_of: Ints, demands: Floats, placements: Bools, joules: Floats
) -> None:
    """Write the (N, M) joules of delivering (M, K, U) bits under each placement, if nothing is shared."""
    count, services, users = demands.shape
    cheapest, first = np.empty(users), np.empty((services, count))
    for n in range(len(placements)):
        joules[n] = 0.0
        for k in range(services):
            is_new = n == 0 or _differs(placements, n, k)
            if is_new:
                find_cheapest(route_cost[class_of[k]], placements[n, k], NO_SERVER, cheapest)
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
def _at_same_tolls(lp: Simplex, demand: Floats, placements: Bools, n: int, ways: Ints) -> float:
    """What placement `n` costs more than the first, which `lp` has just solved, or NaN if tolls must change.

    Each demand moves to its cheapest way at the first's tolls. If the splits and slacks can make up for
    that, the basis is still optimal. `ways` is scratch space.
    """
    services, users = demand.shape
    more = 0.0
    for k in range(services):
        if not _differs(placements, n, k):
            continue
        held, first = placements[n, k], np.int64(lp.offers.first[k])
        offered = list_open_ways(held, ways)
        for u in range(users):
            best, lowest = first, np.inf
            for i in range(offered):
                cost = lp.tolled[np.uint64(first + ways[i]), u]
                best, lowest = first + ways[i] if cost < lowest else best, min(cost, lowest)
            more += demand[k, u] * (lowest - lp.cheapest[k, u])
            key = np.int64(lp.key[k, u])
            if best != key and (lowest < lp.cheapest[k, u] or not _is_open(lp, held, k, key)):
                add_detour(lp.limits, key * users + u, best * users + u, demand[k, u], lp.by_link)
                more = np.nan if lp.split_count[k, u] else more
    multiply(lp.inverse, lp.by_link, lp.entering)
    for position in range(len(lp.value)):
        if np.isnan(more) or not _stays_feasible(lp, placements[n], position):
            return np.nan
    return more


@inlined_kernel
def _stays_feasible(lp: Simplex, placement: Bools, position: int) -> bool:
    """Whether a position of the basis can fall by `lp.entering`, and its source is still there."""
    k, u, fall = lp.basic[position, SERVICE], lp.basic[position, USER], lp.entering[position]
    if fall > max(lp.value[position], 0.0):
        return False
    if k == SLACK:
        return bool(fall >= 0 or lp.segment[u] == 0 or fall >= past_width(lp, position))
    if k == ARTIFICIAL:
        return bool(fall == 0)
    left_to_key = lp.key_bits[k, u]
    for other in range(len(lp.value)):
        left_to_key += lp.entering[other] * is_split_of(lp.basic, other, k, u)
    return bool(left_to_key >= 0 and _is_open(lp, placement[k], k, lp.basic[position, SOURCE]))


@inlined_kernel
def _mark_splits(lp: Simplex, mark: int) -> None:
    """A solve leaves `split_count` at 0, and must find it so."""
    for position in range(len(lp.value)):
        if lp.basic[position, SERVICE] >= 0:
            lp.split_count[lp.basic[position, SERVICE], lp.basic[position, USER]] = mark


@kernel
def no_tolls(lp: Simplex) -> Basis:
    """`Basis.cold`, for kernels to call."""
    return Basis(np.zeros(len(lp.load)), np.full((len(lp.load), 4), SLACK, np.int64))


@kernel
def deliver_optimally(
    lp: Simplex, way_cost: Floats, demands: Floats, placements: Bools, joules: Floats
) -> None:
    """`deliver_nearest` under the selection LP. Where its answer is in doubt, the joules are NaN."""
    first, other = no_tolls(lp), no_tolls(lp)
    ways = np.empty(lp.limits.ways, np.int64)
    for m, demand in enumerate(demands):
        status, cost, _ = solve(lp, way_cost, demand, placements[0], first, np.inf)
        joules[:, m] = np.nan
        if status == OPTIMAL:
            joules[0, m] = cost
            _mark_splits(lp, 1)
            for n in range(1, len(placements)):
                joules[n, m] = cost + _at_same_tolls(lp, demand, placements, n, ways)
            _mark_splits(lp, 0)
        for n in range(1, len(placements)):
            if np.isnan(joules[n, m]):
                copy_basis(first, other)
                status, cost, _ = solve(lp, way_cost, demand, placements[n], other, np.inf)
                joules[n, m] = cost if status == OPTIMAL else np.nan
