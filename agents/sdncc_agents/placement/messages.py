"""Messages between cells, through the users, links and capacity that they share.

A cell is a copy that could still be added. Each layer of the network states a belief for every cell: the
chance that it ends up placed. The messages say what each cell is worth if the others follow those beliefs.
They are computed from the observation alone, and carry no gradient.
"""

from typing import NamedTuple

import numpy as np

from sdncc_agents.agent import Observations
from sdncc_env.arrays import Array, inner_kernel, kernel, simd_kernel
from sdncc_env.envs.observation import shows_edge_parts

# A cell's worth is its expected saving less its upkeep. At its server, a companion fits beside it, and a
# rival does not. A lead is a difference in worth. Stored weights depend on this order.
MESSAGES = 20
(
    WORTH,
    MARGIN,  # saving against upkeep
    LEAD_IN_SERVICE,
    LEAD_AT_SERVER,
    PAIR_LEAD,  # of the cell with its best companion, over the server's best such pair
    FILLED_LEAD,  # likewise, with the rest of the room filled at the best companion's density
    DENSITY_LEAD,
    PAIR_LEAD_OVER_RIVAL,
    COMPANION_WORTH,
    RIVAL_WORTH,
    RIVAL_BELIEF,
    ROOM_CLAIMED,
    COMPANION_BELIEF,
    OWN_BELIEF,
    SERVICE_BELIEF,  # in the service's other copies
    UPKEEP,
    SCALE,
    BUSY_RELIEF,
    EXCESS_RELIEF,
    FULLEST_LINK,
) = range(MESSAGES)

_COMPANION, _FILLING, _RIVAL, _RIVAL_BELIEF, _CLAIMED, _COMPANION_BELIEF = range(6)  # columns of `peers`
_PAIR, _FILLED, _DENSITY = range(3)  # columns of `best_here`
_BEST, _SECOND, _BELIEVED = range(3)  # rows of `by_service`
_AMOUNT, _WEIGHT = range(2)  # columns of `units`


class Features(NamedTuple):
    """A batch of observations, in their own units. Services come last, so that loops over them vectorise."""

    demand: Array  # (B, U, K)
    cost_now: Array  # (B, U, K) per bit, from the nearest copy
    source_now: Array  # (B, U, K)
    route_cost: Array  # (B, S + 1, U)
    by_distance: Array  # (B, U, S) servers, nearest first
    copy_cost: Array  # (B, S, K)
    size: Array  # (B, K)
    kind: Array  # (B, K) 0 for a content and 1 for a computation
    room: Array  # (B, 2, S)
    route_links: Array  # (B, routes, longest) link + 1, padded with 0; no routes without link limits
    route_shares: Array
    link_capacity: Array  # (B, L)


def floats(values: Array) -> Array:
    return np.array(values, np.float32, order="C")


def link_numbers(observations: Observations) -> Array:
    """`route_links` as whole numbers: each link's index + 1, padded with 0."""
    scaled: Array = observations["route_links"] * observations["link_capacity"].shape[1]
    return np.asarray(np.rint(scaled), np.int64)


@inner_kernel
def find_nearest(route_cost: Array, placement: Array, cost_now: Array, source_now: Array) -> None:
    servers = placement.shape[2]
    for b in range(len(placement)):
        for k in range(placement.shape[1]):
            for source in range(servers, -1, -1):
                if source == servers or placement[b, k, source] > 0:
                    for u in range(route_cost.shape[2]):
                        if source == servers or route_cost[b, source, u] < cost_now[b, u, k]:
                            cost_now[b, u, k] = route_cost[b, source, u]
                            source_now[b, u, k] = source


def _by_class_and_user(observations: Observations) -> tuple[Array, Array]:
    """Demand and route costs with edge parts: each class has users of its own, at the resources' prices."""
    cost = observations["delivery_cost"] + observations.get("delivery_price", 0)
    batch, classes, sources, users = cost.shape
    member = observations["service_class"][:, :, None] == np.arange(classes)
    # Times the number of classes, so that the mean demand stays 1.
    demand = classes * member[..., None] * observations["demand"][:, :, None]
    columns = classes * users
    return demand.reshape(batch, -1, columns), cost.transpose(0, 2, 1, 3).reshape(batch, sources, columns)


def features_of(observations: Observations) -> Features:
    if shows_edge_parts(observations):
        demand, route_cost = _by_class_and_user(observations)
        copy_cost = observations["holding_cost"].transpose(0, 2, 1)
    else:
        demand, route_cost = observations["demand"], observations["route_cost"]
        copy_cost = observations["copy_cost"][:, None].repeat(route_cost.shape[1] - 1, axis=1)
    demand, route_cost = floats(demand.transpose(0, 2, 1)), floats(route_cost)
    batch = len(demand)
    limited = "link_capacity" in observations
    features = Features(
        demand=demand,
        cost_now=np.empty_like(demand),
        source_now=np.empty(demand.shape, np.int64),
        route_cost=route_cost,
        by_distance=np.ascontiguousarray(
            route_cost[:, :-1].transpose(0, 2, 1).argsort(axis=2, kind="stable")
        ),
        copy_cost=floats(copy_cost),
        size=floats(observations["size"]),
        kind=observations["is_compute"].astype(np.int64),
        room=floats(observations["room"]),
        route_links=link_numbers(observations) if limited else np.zeros((batch, 0, 0), np.int64),
        route_shares=floats(observations["route_shares"] if limited else np.zeros((batch, 0, 0))),
        link_capacity=floats(observations["link_capacity"] if limited else np.zeros((batch, 0))),
    )
    find_nearest(route_cost, floats(observations["placement"]), features.cost_now, features.source_now)
    return features


@simd_kernel
def expect(
    features: Features, b: int, belief: Array, charge: Array, saving: Array, flow: Array, work: Array
) -> None:
    """What each copy is expected to save in `charge` per bit, (S, K), and the expected `flow`, (S + 1, U).

    Every copy is taken to be placed independently, with the chance believed.
    """
    servers, services = belief.shape
    zero, one = np.float32(0), np.float32(1)
    saving[:] = 0
    for u in range(features.demand.shape[1]):
        # Outwards, work[rank] is the demand that no nearer copy has taken.
        for k in range(services):
            work[0, k] = features.demand[b, u, k]
        for rank in range(servers):
            server, sent = features.by_distance[b, u, rank], zero
            cost = features.route_cost[b, server, u]
            for k in range(services):
                taken = work[rank, k] * (belief[server, k] if cost < features.cost_now[b, u, k] else zero)
                work[rank + 1, k] = work[rank, k] - taken
                sent += taken
            flow[server, u] = sent
        flow[servers, u] = 0
        # Inwards, work[servers] is the expected charge from the sources farther out.
        for k in range(services):
            flow[features.source_now[b, u, k], u] += work[servers, k]
            work[servers, k] = charge[features.source_now[b, u, k], u]
        for rank in range(servers - 1, -1, -1):
            server = features.by_distance[b, u, rank]
            cost, here = features.route_cost[b, server, u], charge[server, u]
            for k in range(services):
                less = (work[servers, k] - here) * (one if cost < features.cost_now[b, u, k] else zero)
                saving[server, k] += work[rank, k] * less
                work[servers, k] -= belief[server, k] * less


@inner_kernel
def congestion(features: Features, b: int, flow: Array, fill: Array, busy: Array, excess: Array) -> float:
    """Write how `busy` each route's links are under `flow`, and their `excess`. Returns the highest fill."""
    links, shares = features.route_links[b], features.route_shares[b]
    users = flow.shape[1]
    fill[:] = 0
    for route in range(len(links)):
        for hop in range(links.shape[1]):
            fill[links[route, hop]] += flow[route // users, route % users] * shares[route, hop]
    fullest = 0.0
    for link in range(1, len(fill)):
        fill[link] = min(fill[link] / (users * features.link_capacity[b, link - 1] + 1e-9), 3.0)
        fullest = max(fullest, fill[link])
    for route in range(len(links)):
        route_busy = route_excess = 0.0
        for hop in range(links.shape[1]):
            filled = fill[links[route, hop]]
            route_busy += shares[route, hop] * min(filled, 1.2) ** 3
            route_excess += shares[route, hop] * min(max(filled - 0.95, 0.0), 1.0)
        busy[route // users, route % users] = route_busy
        excess[route // users, route % users] = route_excess
    return fullest


@kernel
def savings_alone(features: Features) -> Array:
    """What each copy would save in delivery if no other were added, (B, S, K)."""
    batch, users, services = features.demand.shape
    servers = features.room.shape[2]
    saving = np.empty((batch, servers, services), np.float32)
    no_belief = np.zeros((servers, services), np.float32)
    work = np.empty((servers + 1, services), np.float32)
    flow = np.empty((servers + 1, users), np.float32)
    for b in range(batch):
        expect(features, b, no_belief, features.route_cost[b], saving[b], flow, work)
    return saving


@inner_kernel
def soften(value: float) -> float:
    """Nearly the identity around 0, and a square root far from it."""
    return float(value / np.sqrt(1 + abs(value)))


@inner_kernel
def _compare_at_server(
    size: Array, kind: Array, room: Array, members: Array, worth: Array, belief: Array, peers: Array
) -> None:
    """For each cell of one server: its rivals for the room, and its companions that fit beside it."""
    for k in members:
        left = room[kind[k]] * (1 + 1e-6) - size[k]
        companion = densest = rival = rival_belief = claimed = companion_belief = 0.0
        for j in members:
            if j != k and kind[j] == kind[k]:
                claimed += belief[j] * size[j]
                if size[j] <= left:
                    companion = max(companion, worth[j])
                    densest = max(densest, worth[j] / (size[j] + 1e-9))
                    companion_belief += belief[j]
                else:
                    rival = max(rival, worth[j])
                    rival_belief += belief[j]
        peers[k, _COMPANION] = companion
        peers[k, _FILLING] = densest * left
        peers[k, _RIVAL] = rival
        peers[k, _RIVAL_BELIEF] = rival_belief
        peers[k, _CLAIMED] = claimed / (room[kind[k]] + 1e-9)
        peers[k, _COMPANION_BELIEF] = companion_belief


@inner_kernel
def _find_best_at_server(
    size: Array, kind: Array, members: Array, worth: Array, peers: Array, best_here: Array
) -> None:
    best_here[:] = 0.0
    for k in members:
        best = best_here[kind[k]]
        best[_PAIR] = max(best[_PAIR], worth[k] + peers[k, _COMPANION])
        best[_FILLED] = max(best[_FILLED], worth[k] + peers[k, _FILLING])
        best[_DENSITY] = max(best[_DENSITY], worth[k] / (size[k] + 1e-9))


@inner_kernel
def _tell_of_server(
    worth: float, size: float, per_unit: float, peer: Array, best: Array, said: Array
) -> None:
    companion, rival = peer[_COMPANION], peer[_RIVAL]
    said[LEAD_AT_SERVER] = soften(3 * (worth - max(companion, rival)) * per_unit)
    said[PAIR_LEAD] = soften(3 * (worth + companion - best[_PAIR]) * per_unit)
    said[FILLED_LEAD] = soften(3 * (worth + peer[_FILLING] - best[_FILLED]) * per_unit)
    said[DENSITY_LEAD] = soften(3 * (worth - best[_DENSITY] * size) * per_unit)
    said[PAIR_LEAD_OVER_RIVAL] = soften(3 * (worth + companion - rival) * per_unit)
    said[COMPANION_WORTH] = soften(companion * per_unit)
    said[RIVAL_WORTH] = soften(rival * per_unit)
    said[RIVAL_BELIEF] = soften(peer[_RIVAL_BELIEF])
    said[ROOM_CLAIMED] = soften(peer[_CLAIMED])
    said[COMPANION_BELIEF] = soften(peer[_COMPANION_BELIEF])


@kernel
def messages(features: Features, first: Array, server_of: Array, service_of: Array, beliefs: Array) -> Array:
    """(cells, MESSAGES). Cells are sorted by observation, which starts at `first[b]`, and then by server."""
    batch, users, services = features.demand.shape
    servers = features.room.shape[2]
    out = np.zeros((len(beliefs), MESSAGES), np.float32)
    grids = np.zeros((5, servers, services), np.float32)
    belief, saving, busy_relief, excess_relief, worth = grids[0], grids[1], grids[2], grids[3], grids[4]
    routes = np.empty((3, servers + 1, users), np.float32)
    busy, excess, flow = routes[0], routes[1], routes[2]
    work = np.empty((servers + 1, services), np.float32)
    fill = np.empty(features.link_capacity.shape[1] + 1)
    peers = np.empty((services, 6))
    by_service = np.empty((3, services))
    units = np.empty((2, 2))
    best_here = np.empty((2, 3))
    for b in range(batch):
        if first[b] == first[b + 1]:
            continue
        size, kind, copy_cost = features.size[b], features.kind[b], features.copy_cost[b]
        belief[:] = 0
        for cell in range(first[b], first[b + 1]):
            belief[server_of[cell], service_of[cell]] = beliefs[cell]
        expect(features, b, belief, features.route_cost[b], saving, flow, work)
        fullest = 0.0
        if len(fill) > 1:
            fullest = congestion(features, b, flow, fill, busy, excess)
            expect(features, b, belief, busy, busy_relief, flow, work)
            expect(features, b, belief, excess, excess_relief, flow, work)

        # Each service's best and second-best worth, and a unit of worth for each kind.
        by_service[:] = 0.0
        units[:] = 1e-12
        for cell in range(first[b], first[b + 1]):
            server, k = server_of[cell], service_of[cell]
            worth[server, k] = (
                saving[server, k] - users * copy_cost[server, k] + 0.3 * excess_relief[server, k]
            )
            value = worth[server, k]  # read back as float32, so that the best cell equals its service's best
            by_service[_SECOND, k] = max(by_service[_SECOND, k], min(by_service[_BEST, k], value))
            by_service[_BEST, k] = max(by_service[_BEST, k], value)
            by_service[_BELIEVED, k] += beliefs[cell]
            weight = beliefs[cell] + 0.02
            units[kind[k], _AMOUNT] += weight * (abs(value) + 0.3 * users * copy_cost[server, k])
            units[kind[k], _WEIGHT] += weight

        start = first[b]
        while start < first[b + 1]:
            server = server_of[start]
            end = start
            while end < first[b + 1] and server_of[end] == server:
                end += 1
            members, room = service_of[start:end], features.room[b, :, server]
            _compare_at_server(size, kind, room, members, worth[server], belief[server], peers)
            _find_best_at_server(size, kind, members, worth[server], peers, best_here)
            for cell in range(start, end):
                k = service_of[cell]
                said = out[cell]
                value = worth[server, k]
                upkeep = users * copy_cost[server, k]
                per_unit = units[kind[k], _WEIGHT] / units[kind[k], _AMOUNT]
                best_other = by_service[_SECOND if value >= by_service[_BEST, k] else _BEST, k]
                said[WORTH] = soften(value * per_unit)
                said[MARGIN] = soften(8 * (saving[server, k] - upkeep) / (saving[server, k] + upkeep + 1e-12))
                said[LEAD_IN_SERVICE] = soften(3 * (value - best_other) * per_unit)
                _tell_of_server(value, size[k], per_unit, peers[k], best_here[kind[k]], said)
                said[OWN_BELIEF] = beliefs[cell]
                said[SERVICE_BELIEF] = soften(by_service[_BELIEVED, k] - beliefs[cell])
                said[UPKEEP] = soften(upkeep * per_unit)
                said[SCALE] = np.log(per_unit * users * services / servers + 1e-9) / 4
                said[BUSY_RELIEF] = soften(0.5 * busy_relief[server, k] * per_unit)
                said[EXCESS_RELIEF] = soften(excess_relief[server, k] * per_unit)
                said[FULLEST_LINK] = fullest / 2
            start = end
    return out
