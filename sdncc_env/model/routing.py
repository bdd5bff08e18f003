"""The routes from every source to every user (equation 5).

The first are kept as one forwarding table per user. Any further paths are listed arc by arc.
"""

import heapq
import math
from typing import Literal, NamedTuple

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel, kernel

Routing = Literal["latency", "hops", "ecmp"]
ArcPath = tuple[int, ...]

# Path lengths that differ by rounding alone (0.1 + 0.2 against 0.3) are a tie.
_TIE = 1 + 1e-13
# Up to this many users × arcs, Python finds the routes in milliseconds, and compiling would take a second.
_FEW_ARC_VISITS = 2_000


class Arcs(NamedTuple):
    """Link directions. Link i is arc 2i forwards and arc 2i + 1 backwards, so `arc ^ 1` reverses one."""

    head: Ints  # (arcs,)
    hops: Floats  # (arcs,)
    latency_s: Floats  # (arcs,)
    leaving: Ints  # (arcs,) grouped by the node that they leave, in document order
    first: Ints  # (nodes + 1,) where each node's group starts


class Routes(NamedTuple):
    hops: Floats  # (U, nodes) d; infinite where there is no route
    latency_s: Floats  # (U, nodes) D
    forwarding: Floats  # (U, arcs) the share of a node's traffic for the user that leaves on this arc
    order: Ints  # (U, nodes) farthest node first


@kernel
def _keep_shortest(arcs: Arcs, length: Floats, usable: Bools, user: int) -> Floats:
    """Dijkstra towards `user`. Clears `usable` for arcs on no shortest path, and returns the distances."""
    distance = np.full(len(arcs.first) - 1, np.inf)
    distance[user] = 0.0
    frontier = [(0.0, user)]
    while frontier:
        reached, node = heapq.heappop(frontier)
        if reached > distance[node]:
            continue
        for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]]:
            neighbour = arcs.head[arc]
            if usable[arc ^ 1] and reached + length[arc] < distance[neighbour]:
                distance[neighbour] = reached + length[arc]
                heapq.heappush(frontier, (distance[neighbour], neighbour))
    for arc in range(len(usable)):
        onward = distance[arcs.head[arc]] + length[arc]
        usable[arc] &= onward < np.inf and onward <= distance[arcs.head[arc ^ 1]] * _TIE
    return distance


@kernel
def _forward(arcs: Arcs, usable: Bools, split: bool, order: Ints, shares: Floats, latency_s: Floats) -> None:
    for node in order[::-1]:
        exits = [arc for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]] if usable[arc]]
        taken = len(exits) if split else min(len(exits), 1)
        for index in range(taken):
            arc = exits[index]
            shares[arc] = 1 / taken
            latency_s[node] += (arcs.latency_s[arc] + latency_s[arcs.head[arc]]) / taken


def find_routes(arcs: Arcs, users: Ints, routing: Routing) -> Routes:
    shape = (len(users), len(arcs.first) - 1)
    routes = Routes(
        np.empty(shape), np.zeros(shape), np.zeros((len(users), len(arcs.head))), np.empty(shape, np.int64)
    )
    keep_shortest, forward = _keep_shortest, _forward
    if routes.forwarding.size <= _FEW_ARC_VISITS:
        keep_shortest = getattr(_keep_shortest, "py_func", _keep_shortest)
        forward = getattr(_forward, "py_func", _forward)
    for u, user in enumerate(users.tolist()):
        usable = np.ones(len(arcs.head), np.bool_)
        if routing == "latency":
            keep_shortest(arcs, arcs.latency_s, usable, user)
        routes.hops[u] = keep_shortest(arcs, arcs.hops, usable, user)
        if routing == "hops":
            keep_shortest(arcs, arcs.latency_s, usable, user)
        routes.order[u] = np.argsort(-routes.hops[u], kind="stable")
        forward(arcs, usable, routing == "ecmp", routes.order[u], routes.forwarding[u], routes.latency_s[u])
    return routes


@inner_kernel
def push(arcs: Arcs, routes: Routes, u: int, waiting: Floats, arc_load: Floats) -> None:
    """Carry the traffic `waiting` at each node to user `u`, adding it to `arc_load`. Empties `waiting`."""
    for node in routes.order[u]:
        if waiting[node] > 0:
            for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]]:
                sent = waiting[node] * routes.forwarding[u, arc]
                arc_load[arc] += sent
                waiting[arcs.head[arc]] += sent
            waiting[node] = 0.0


@kernel
def crossings(arcs: Arcs, routes: Routes, sources: Ints, watched: Ints) -> tuple[Ints, Ints, Floats]:
    """The routing matrix r as compressed rows: row `source × U + user` lists the `watched` arcs crossed."""
    users = len(routes.order)
    start = np.zeros(len(sources) * users + 1, np.int64)
    crossed, shares = [0][:0], [0.0][:0]  # empty lists whose types numba can tell
    waiting, arc_load = np.zeros(len(arcs.first) - 1), np.zeros(len(arcs.head))
    for route in range(len(start) - 1):
        waiting[sources[route // users]] = 1.0
        push(arcs, routes, route % users, waiting, arc_load)
        for index, arc in enumerate(watched):
            if arc_load[arc] > 0:
                crossed.append(index)
                shares.append(arc_load[arc])
                arc_load[arc] = 0.0
        start[route + 1] = len(crossed)
    return start, np.array(crossed), np.array(shares)


def first_path(arcs: Arcs, forwarding: Floats, source: int, end: int) -> ArcPath:
    """The route in one user's `forwarding` table, which must have one. Of equal exits it takes the first."""
    path, node = [], source
    while node != end:
        exits = arcs.leaving[arcs.first[node] : arcs.first[node + 1]]
        path.append(int(exits[forwarding[exits].argmax()]))
        node = arcs.head[path[-1]]
    return tuple(path)


def further_paths(arcs: Arcs, first: ArcPath, count: int, routing: Routing) -> list[ArcPath]:
    """Up to `count` loopless paths that come next after the `first`, by Yen's method. Ties go as in routes.

    The libraries' versions know no parallel links, and break ties in no stated way.
    """
    lengths = (arcs.latency_s, arcs.hops) if routing == "latency" else (arcs.hops, arcs.latency_s)
    found, fork = [first], 0
    waiting: list[tuple[list[float], ArcPath, int]] = []
    while len(found) <= count:
        last = found[-1]
        for turn in range(fork, len(last)):  # its parent has tried the earlier turns
            shared, node, end = last[:turn], arcs.head[last[turn] ^ 1], arcs.head[last[-1]]
            usable = np.ones(len(arcs.head), np.bool_)
            usable[[path[turn] for path in found if path[:turn] == shared]] = False
            for arc in shared:
                usable &= arcs.head != arcs.head[arc ^ 1]
            distances = [_keep_shortest(arcs, length, usable, end) for length in lengths]
            if distances[0][node] < np.inf:
                path = shared + first_path(arcs, usable.astype(np.float64), node, end)
                rank = [float(f"{math.fsum(length[list(path)]):.12g}") for length in lengths]
                heapq.heappush(waiting, (rank, path, turn))
        if not waiting:
            break
        _, best, fork = heapq.heappop(waiting)
        found.append(best)
    return found[1:]
