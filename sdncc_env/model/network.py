"""A network: its nodes and links, which nodes are the origin, the servers and the users, and its routes.

The routes from every source to every user (equation 5) are kept as one forwarding table per user.
"""

import heapq
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, RebuiltOnCopy, frozen, frozen_parts, inner_kernel, kernel
from sdncc_env.errors import InputError, require_choice

Routing = Literal["latency", "hops", "ecmp"]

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


MAX_NODES = 2_000
MAX_LINKS = 20_000
MAX_STATIONS_IN_REACH = 16


class Link(NamedTuple):
    """A two-way link between two node indices. The capacity holds in each direction."""

    source: int
    target: int
    latency_s: float
    hops: int = 1
    capacity_bps: float = math.inf


class RadioLink(NamedTuple):
    """A base station that can reach a user by air. Both are node indices."""

    station: int
    user: int
    rate_bps: float
    latency_s: float = 0.0


class Access(NamedTuple):
    """One last step for each user: its wire, or one of its stations."""

    node: Ints  # (U,) where the wired route ends
    rate_bps: Floats  # (U,) of the air: infinite by wire, and 0 for a user with no further access
    latency_s: Floats  # (U,) of the air
    routes: Routes


class Ways(NamedTuple):
    """Each is (W, U). Where no bit can arrive, the others are 0."""

    connected: Bools
    hops: Floats  # by wire
    latency_s: Floats  # in all
    airtime_s: Floats  # of one bit


def require_within(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}")


def require_unique(what: str, ids: tuple[str, ...]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"duplicate {what} id {name!r}")


@dataclass(frozen=True)
class Network(RebuiltOnCopy):
    """Nodes, links, and the routes over them. Its arrays are read-only.

    Attributes:
        node_ids: The nodes' names. The other fields refer to a node by its index here.
        links: The two-way links.
        origin: The node that holds every service.
        servers: The nodes that can hold copies.
        users: The nodes that make requests.
        routing: How routes are chosen: `"latency"`, `"hops"` or `"ecmp"`.
        positions: Each node's (longitude, latitude) or (x, y), for pictures only.
        radio: The links by air. A user that has one needs no wire, and relays nothing by air.
    """

    node_ids: tuple[str, ...]
    links: tuple[Link, ...]
    origin: int
    servers: tuple[int, ...]
    users: tuple[int, ...]
    routing: Routing = "latency"
    positions: tuple[tuple[float, float] | None, ...] | None = None
    radio: tuple[RadioLink, ...] = ()

    def __post_init__(self) -> None:
        # A list could be changed by its owner.
        for name in ("node_ids", "links", "servers", "users", "radio"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        require_within("nodes", len(self.node_ids), MAX_NODES)
        require_within("links", len(self.links), MAX_LINKS)
        require_choice("routing", self.routing, get_args(Routing))
        self._require_sound()
        nearest = np.min([access.routes.hops[:, self.origin] for access in self.access], axis=0)
        for user, hops in zip(self.users, nearest, strict=True):
            if math.isinf(hops):
                origin = self.node_ids[self.origin]
                raise InputError(f"user {self.node_ids[user]!r} cannot reach the origin {origin!r}")

    def _require_sound(self) -> None:
        """Routing is compiled: a stray index would read past its arrays, and a negative length never end."""
        ends = [end for link in self.links for end in (link.source, link.target)]
        indices = {"origin": [self.origin], "servers": self.servers, "users": self.users, "links": ends}
        indices["radio"] = [end for link in self.radio for end in link[:2]]
        for place, nodes in indices.items():
            for node in nodes:
                if not (isinstance(node, int | np.integer) and 0 <= node < len(self.node_ids)):
                    raise InputError(f"{place}: {node!r} is not the index of a node")
        for what, ids in (("node", self.node_ids), ("server", self.server_ids), ("user", self.user_ids)):
            require_unique(what, ids)
        for position, link in enumerate(self.links):
            if not (0 <= link.latency_s < math.inf and 1 <= link.hops < math.inf and link.capacity_bps >= 0):
                raise InputError(
                    f"links[{position}]: latency_s must be finite and 0 or more, hops 1 or more, "
                    f"and capacity_bps 0 or more, not {link}"
                )
        pairs = set()
        for position, air in enumerate(self.radio):
            if not (0 < air.rate_bps < math.inf and 0 <= air.latency_s < math.inf):
                raise InputError(f"radio[{position}]: rate_bps must be above 0, and latency_s 0 or more")
            station, user = self.node_ids[air.station], self.node_ids[air.user]
            if station == user or (station, user) in pairs:
                again = "itself" if station == user else f"{user!r} a second time"
                raise InputError(f"radio[{position}]: joins {station!r} to {again}")
            pairs.add((station, user))

    def __repr__(self) -> str:
        return f"Network({len(self.node_ids)} nodes, {len(self.links)} links, {len(self.servers)} servers)"

    @cached_property
    def server_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[node] for node in self.servers)

    @cached_property
    def user_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[node] for node in self.users)

    @cached_property
    def sources(self) -> Ints:
        """The nodes that can serve: the servers, then the origin."""
        return frozen(np.array([*self.servers, self.origin], np.int64))

    @cached_property
    def arcs(self) -> Arcs:
        tail = np.array([(link.source, link.target) for link in self.links], np.int64).reshape(-1, 2)
        leaving = np.argsort(tail.ravel(), kind="stable")
        arcs = Arcs(
            head=tail[:, ::-1].flatten(),
            hops=np.repeat([float(link.hops) for link in self.links], 2),
            latency_s=np.repeat([float(link.latency_s) for link in self.links], 2),
            leaving=leaving,
            first=np.searchsorted(tail.ravel()[leaving], np.arange(len(self.node_ids) + 1)),
        )
        return frozen_parts(arcs)

    @cached_property
    def arc_capacity_bps(self) -> Floats:
        return frozen(np.repeat([float(link.capacity_bps) for link in self.links], 2))

    @cached_property
    def access(self) -> tuple[Access, ...]:
        """The users' first means of access, their second, and so on. A wire comes before any station."""
        by_air: dict[int, list[tuple[int, float, float]]] = {}
        for station, user, rate_bps, latency_s in self.radio:
            by_air.setdefault(user, []).append((station, rate_bps, latency_s))
        wired = {*self.arcs.head.tolist(), *self.servers, self.origin}
        steps = []
        for user in self.users:
            wire = [(user, math.inf, 0.0)] if user in wired or user not in by_air else []
            steps.append(wire + by_air.get(user, []))
        most = max(map(len, steps), default=1)
        require_within("stations in one user's reach", most, MAX_STATIONS_IN_REACH)
        found = []
        for turn in range(most):
            taken = [own[turn] if turn < len(own) else (own[0][0], 0.0, 0.0) for own in steps]
            node, *air = np.array(taken, np.float64).reshape(-1, 3).T
            ends = node.astype(np.int64)
            routes = frozen_parts(find_routes(self.arcs, ends, self.routing))
            found.append(frozen_parts(Access(ends, air[0], air[1], routes)))
        return tuple(found)

    @property
    def routes(self) -> Routes:
        """To each user, or to the first station of one that has no wire."""
        return self.access[0].routes

    @property
    def way_count(self) -> int:
        return (len(self.servers) + 2) * len(self.access)

    def ways(self) -> Ways:
        """What a bit meets on each way to each user."""
        shape = len(self.access), len(self.servers) + 2, len(self.users)
        ways = Ways(np.zeros(shape, np.bool_), *np.zeros((3, *shape)))
        for turn, (_, rate_bps, air_s, routes) in enumerate(self.access):
            hops = routes.hops[:, self.sources].T
            ways.connected[turn, :-1] = connected = np.isfinite(hops) & (rate_bps > 0)
            ways.hops[turn, :-1] = np.where(connected, hops, 0)
            ways.latency_s[turn, :-1] = connected * (routes.latency_s[:, self.sources].T + air_s)
            ways.airtime_s[turn, :-1] = connected / np.where(rate_bps > 0, rate_bps, 1)
        return Ways._make(part.reshape(self.way_count, len(self.users)) for part in ways)

    def edge_table(self) -> Floats:
        """Both directions of every link, as a graph network sees them.

        Returns:
            A row for each arc, and then likewise for the radio links: its tail, head, latency as a multiple
            of the origin's mean, hops, whether it is by radio, and bits per second.
        """
        rows = [(*link[:4], False, link.capacity_bps) for link in self.links]
        rows += [(air.station, air.user, air.latency_s, 1, True, air.rate_bps) for air in self.radio]
        table = np.array(rows, np.float64).reshape(-1, 6).repeat(2, axis=0)
        table[1::2, :2] = table[::2, 1::-1]
        from_origin_s = self.ways().latency_s[len(self.servers)]
        table[:, 2] /= from_origin_s.mean() if from_origin_s.any() else 1
        return table

    def source_of_ways(self) -> Ints:
        """The node that each way starts from, (W, 1), or −1 for nobody."""
        return np.tile([*self.sources, -1], len(self.access))[:, None]

    def end_of_ways(self) -> Ints:
        """The node at which each way leaves the wire, (W, U)."""
        return np.repeat([access.node for access in self.access], len(self.sources) + 1, axis=0)

    def at_nodes(self, figures: Mapping[str, float], default: float) -> Floats:
        """Figures by node id, as an array."""
        return np.array([figures.get(name, default) for name in self.node_ids], np.float64)

    def arc_loads(self, flow: Floats) -> Floats:
        """What crosses each link forwards and backwards, (links, 2), for a (W, U) `flow`."""
        loads, waiting = np.zeros(2 * len(self.links)), np.zeros(len(self.node_ids))
        for access, sent in zip(self.access, np.split(flow, len(self.access)), strict=True):
            for u in range(len(self.users)):
                np.add.at(waiting, self.sources, sent[: len(self.sources), u])
                push(self.arcs, access.routes, u, waiting, loads)
        return loads.reshape(-1, 2)
