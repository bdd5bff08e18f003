"""Messages between cells, through the users, links and capacity that they share.

A cell is a copy that could still be added. Each layer of the network states a belief for every cell: the
chance that it ends up placed. The messages say what each cell is worth if the others follow those beliefs.
They are computed from the observation alone, and carry no gradient.
"""

from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Array, inner_kernel, kernel, simd_kernel

MESSAGES = 20


class Scene(NamedTuple):
    """A batch of observations, with services last so that loops over them vectorise."""

    demand: Array  # (B, U, K)
    cost_now: Array  # (B, U, K) per bit, from the nearest copy
    source_now: Array  # (B, U, K)
    route_cost: Array  # (B, S + 1, U)
    by_distance: Array  # (B, U, S) servers, nearest first
    copy_cost: Array  # (B, K)
    size: Array  # (B, K)
    kind: Array  # (B, K)
    room: Array  # (B, 2, S)
    route_links: Array  # (B, routes, longest) link + 1, padded with 0; no routes without link limits
    route_shares: Array
    link_capacity: Array  # (B, L)


@inner_kernel
def find_nearest(scene: Scene, placement: Array) -> None:
    servers = placement.shape[2]
    for b in range(len(placement)):
        for k in range(placement.shape[1]):
            for source in range(servers, -1, -1):
                if source == servers or placement[b, k, source] > 0:
                    for u in range(scene.demand.shape[1]):
                        if source == servers or scene.route_cost[b, source, u] < scene.cost_now[b, u, k]:
                            scene.cost_now[b, u, k] = scene.route_cost[b, source, u]
                            scene.source_now[b, u, k] = source


@simd_kernel
def _expect(
    scene: Scene, b: int, belief: Array, charge: Array, saving: Array, flow: Array, work: Array
) -> None:
    """What each copy is expected to save in `charge` per bit, (S, K), and the expected `flow`, (S + 1, U)."""
    servers, services = belief.shape
    zero, one = np.float32(0), np.float32(1)
    saving[:] = 0
    for u in range(scene.demand.shape[1]):
        # Outwards, work[rank] is the demand that no nearer copy has taken.
        for k in range(services):
            work[0, k] = scene.demand[b, u, k]
        for rank in range(servers):
            server, sent = scene.by_distance[b, u, rank], zero
            cost = scene.route_cost[b, server, u]
            for k in range(services):
                taken = work[rank, k] * (belief[server, k] if cost < scene.cost_now[b, u, k] else zero)
                work[rank + 1, k] = work[rank, k] - taken
                sent += taken
            flow[server, u] = sent
        flow[servers, u] = 0
        # Inwards, work[servers] is the expected charge from the sources farther out.
        for k in range(services):
            flow[scene.source_now[b, u, k], u] += work[servers, k]
            work[servers, k] = charge[scene.source_now[b, u, k], u]
        for rank in range(servers - 1, -1, -1):
            server = scene.by_distance[b, u, rank]
            cost, here = scene.route_cost[b, server, u], charge[server, u]
            for k in range(services):
                less = (work[servers, k] - here) * (one if cost < scene.cost_now[b, u, k] else zero)
                saving[server, k] += work[rank, k] * less
                work[servers, k] -= belief[server, k] * less


@inner_kernel
def _congestion(scene: Scene, b: int, flow: Array, fill: Array, strain: Array) -> float:
    """Write two measures of how full each route's links are, and return the fullest link's fill."""
    users, fullest = flow.shape[1], 0.0
    fill[:] = 0
    for route in range(scene.route_links.shape[1]):
        for hop in range(scene.route_links.shape[2]):
            bits = flow[route // users, route % users] * scene.route_shares[b, route, hop]
            fill[scene.route_links[b, route, hop]] += bits
    for link in range(1, len(fill)):
        fill[link] = min(fill[link] / (users * scene.link_capacity[b, link - 1] + 1e-9), 3.0)
        fullest = max(fullest, fill[link])
    for route in range(scene.route_links.shape[1]):
        busy, over = 0.0, 0.0
        for hop in range(scene.route_links.shape[2]):
            filled, share = fill[scene.route_links[b, route, hop]], scene.route_shares[b, route, hop]
            busy += share * min(filled, 1.2) ** 3
            over += share * min(max(filled - 0.95, 0.0), 1.0)
        strain[0, route // users, route % users], strain[1, route // users, route % users] = busy, over
    return fullest


@inner_kernel
def _soften(value: float) -> float:
    return float(value / np.sqrt(1 + abs(value)))


@inner_kernel
def _compare_at_server(
    scene: Scene, b: int, server: int, members: Array, worth: Array, belief: Array, out: Array
) -> None:
    """For each cell of one server: its rivals for the room, and its companions that fit beside it."""
    for k in members:
        room = scene.room[b, scene.kind[b, k], server]
        left = room * (1 + 1e-6) - scene.size[b, k]
        companion, densest, rival, rivalry, claimed, beside = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for j in members:
            if j != k and scene.kind[b, j] == scene.kind[b, k]:
                claimed += belief[server, j] * scene.size[b, j]
                if scene.size[b, j] <= left:
                    companion = max(companion, worth[server, j])
                    densest = max(densest, worth[server, j] / (scene.size[b, j] + 1e-9))
                    beside += belief[server, j]
                else:
                    rival, rivalry = max(rival, worth[server, j]), rivalry + belief[server, j]
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = companion, densest * left, rival, rivalry
        out[k, 4], out[k, 5] = claimed / (room + 1e-9), beside


@kernel
def savings_alone(scene: Scene) -> Array:
    """What each copy would save in delivery if no other were added, (B, S, K)."""
    (batch, users, services), servers = scene.demand.shape, scene.room.shape[2]
    saving, work = (
        np.empty((batch, servers, services), np.float32),
        np.zeros((2, servers + 1, services), np.float32),
    )
    flow = np.empty((servers + 1, users), np.float32)
    for b in range(batch):
        _expect(scene, b, work[1, :servers], scene.route_cost[b], saving[b], flow, work[0])
    return saving


@kernel
def messages(scene: Scene, first: Array, server_of: Array, service_of: Array, beliefs: Array) -> Array:
    """(cells, MESSAGES). Cells are sorted by observation, which starts at `first[b]`, and then by server."""
    (batch, users, services), servers = scene.demand.shape, scene.room.shape[2]
    out = np.zeros((len(beliefs), MESSAGES), np.float32)
    grids, work = np.zeros((5, servers, services), np.float32), np.empty((servers + 1, services), np.float32)
    belief, saving, eased, freed, worth = grids[0], grids[1], grids[2], grids[3], grids[4]
    routes = np.empty((3, servers + 1, users), np.float32)
    fill, peers = np.empty(scene.link_capacity.shape[1] + 1), np.empty((services, 6))
    row, units, tops = np.empty((4, services)), np.empty((2, 2)), np.empty((2, 3))
    for b in range(batch):
        if first[b] == first[b + 1]:
            continue
        belief[:] = 0
        for cell in range(first[b], first[b + 1]):
            belief[server_of[cell], service_of[cell]] = beliefs[cell]
        _expect(scene, b, belief, scene.route_cost[b], saving, routes[2], work)
        fullest = 0.0
        if len(fill) > 1:
            fullest = _congestion(scene, b, routes[2], fill, routes)
            _expect(scene, b, belief, routes[0], eased, routes[2], work)
            _expect(scene, b, belief, routes[1], freed, routes[2], work)

        # Each service's best and second-best worth, and a unit of worth for each kind.
        row[:], units[:] = 0.0, 1e-12
        for cell in range(first[b], first[b + 1]):
            server, k = server_of[cell], service_of[cell]
            worth[server, k] = saving[server, k] - users * scene.copy_cost[b, k] + 0.3 * freed[server, k]
            # Read back as float32, so that the best cell compares equal to its row's best below.
            value, weight = worth[server, k], beliefs[cell] + 0.02
            row[0, k], row[1, k] = max(row[0, k], value), max(row[1, k], min(row[0, k], value))
            row[2, k] += beliefs[cell]
            units[scene.kind[b, k], 0] += weight * (abs(value) + 0.3 * users * scene.copy_cost[b, k])
            units[scene.kind[b, k], 1] += weight

        start = first[b]
        while start < first[b + 1]:
            server, end = server_of[start], start
            while end < first[b + 1] and server_of[end] == server:
                end += 1
            _compare_at_server(scene, b, server, service_of[start:end], worth, belief, peers)
            tops[:] = 0.0
            for k in service_of[start:end]:
                kind, value = scene.kind[b, k], worth[server, k]
                tops[kind, 0] = max(tops[kind, 0], value + peers[k, 0])
                tops[kind, 1] = max(tops[kind, 1], value + peers[k, 1])
                tops[kind, 2] = max(tops[kind, 2], value / (scene.size[b, k] + 1e-9))
            for cell in range(start, end):
                k, said = service_of[cell], out[cell]
                kind, value, kept = scene.kind[b, k], worth[server, k], users * scene.copy_cost[b, k]
                per = units[kind, 1] / units[kind, 0]
                said[0] = _soften(value * per)
                said[1] = _soften(8 * (saving[server, k] - kept) / (saving[server, k] + kept + 1e-12))
                said[2] = _soften(3 * (value - (row[1, k] if value >= row[0, k] else row[0, k])) * per)
                said[3] = _soften(3 * (value - max(peers[k, 0], peers[k, 2])) * per)
                said[4] = _soften(3 * (value + peers[k, 0] - tops[kind, 0]) * per)
                said[5] = _soften(3 * (value + peers[k, 1] - tops[kind, 1]) * per)
                said[6] = _soften(3 * (value - tops[kind, 2] * scene.size[b, k]) * per)
                said[7] = _soften(3 * (value + peers[k, 0] - peers[k, 2]) * per)
                said[8], said[9] = _soften(peers[k, 0] * per), _soften(peers[k, 2] * per)
                said[10], said[11], said[12] = (
                    _soften(peers[k, 3]),
                    _soften(peers[k, 4]),
                    _soften(peers[k, 5]),
                )
                said[13], said[14] = beliefs[cell], _soften(row[2, k] - beliefs[cell])
                said[15], said[16] = _soften(kept * per), np.log(per * users * services / servers + 1e-9) / 4
                said[17] = _soften(0.5 * eased[server, k] * per)
                said[18], said[19] = _soften(freed[server, k] * per), fullest / 2
            start = end
    return out
