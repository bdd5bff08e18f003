"""A network: its nodes and links, which nodes are the origin, the servers and the users, and its ways.

A way is a source, an access of the user's, and one of the paths between them. Its number is
(path × accesses + access) × (S + 2) + source.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, RebuiltOnCopy, frozen, frozen_as, frozen_parts
from sdncc_env.errors import InputError, require_choice, require_integer
from sdncc_env.model.routing import (
    ArcPath,
    Arcs,
    Routes,
    Routing,
    crossings,
    find_routes,
    first_path,
    further_paths,
    push,
)

MAX_NODES = 2_000
MAX_LINKS = 20_000
MAX_STATIONS_IN_REACH = 16
MAX_PATHS = 16
MAX_PATH_SEARCH = 100_000_000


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


class Detours(NamedTuple):
    """The paths after each source's first, with an entry for each arc, in order."""

    route: Ints  # `way × U + user`, rising
    arc: Ints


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
        paths: How many of the shortest paths from a source to a user the selection may use.
    """

    node_ids: tuple[str, ...]
    links: tuple[Link, ...]
    origin: int
    servers: tuple[int, ...]
    users: tuple[int, ...]
    routing: Routing = "latency"
    positions: tuple[tuple[float, float] | None, ...] | None = None
    radio: tuple[RadioLink, ...] = ()
    paths: int = 1

    def __post_init__(self) -> None:
        # A list could be changed by its owner.
        for name in ("node_ids", "links", "servers", "users", "radio"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        require_within("nodes", len(self.node_ids), MAX_NODES)
        require_within("links", len(self.links), MAX_LINKS)
        require_choice("routing", self.routing, get_args(Routing))
        self._require_sound()
        self._require_paths()
        nearest = np.min([access.routes.hops[:, self.origin] for access in self.access], axis=0)
        for user, hops in zip(self.users, nearest, strict=True):
            if math.isinf(hops):
                origin = self.node_ids[self.origin]
                raise InputError(f"user {self.node_ids[user]!r} cannot reach the origin {origin!r}")

    def _require_paths(self) -> None:
        object.__setattr__(self, "paths", require_integer("paths", self.paths, 1))
        require_within("paths", self.paths, MAX_PATHS)
        if self.paths == 1:
            return
        if self.routing == "ecmp":
            raise InputError(
                f'paths = {self.paths} cannot combine with routing = "ecmp", which fixes how traffic splits; '
                'use "latency" or "hops"'
            )
        search = self.paths * len(self.sources) * len(self.users) * len(self.links)
        require_within("paths × sources × users × links", search, MAX_PATH_SEARCH)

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
    def ways_per_source(self) -> int:
        return self.paths * len(self.access)

    @property
    def way_count(self) -> int:
        return (len(self.servers) + 2) * self.ways_per_source

    @cached_property
    def detours(self) -> Detours:
        found = []
        sources, users = len(self.sources) + 1, len(self.users)
        for turn, access in enumerate(self.access if self.paths > 1 else ()):
            for (source, node), u in product(enumerate(self.sources), range(users)):
                if access.rate_bps[u] > 0 and np.isfinite(access.routes.hops[u, node]):
                    first = self.path(turn * sources + source, u)
                    for rank, path in enumerate(
                        further_paths(self.arcs, first, self.paths - 1, self.routing), 1
                    ):
                        way = (rank * len(self.access) + turn) * sources + source
                        found += [(way * users + u, arc) for arc in path]
        route, arc = np.array(found, np.int64).reshape(-1, 2).T
        order = np.argsort(route, kind="stable")
        return frozen_as(Detours, route[order], arc[order])

    def path(self, way: int, u: int) -> ArcPath:
        """The arcs of a way that is connected."""
        turn, source = divmod(way, len(self.sources) + 1)
        if turn < len(self.access):
            access = self.access[turn]
            return first_path(self.arcs, access.routes.forwarding[u], self.sources[source], access.node[u])
        route = way * len(self.users) + u
        return tuple(self.detours.arc[slice(*self.detours.route.searchsorted([route, route + 1]))].tolist())

    def ways(self) -> Ways:
        """What a bit meets on each way to each user."""
        shape = self.paths, len(self.access), len(self.servers) + 2, len(self.users)
        hops, latency_s = (
            np.bincount(self.detours.route, length[self.detours.arc], math.prod(shape))
            .reshape(shape)
            .astype(np.float64)
            for length in (self.arcs.hops, self.arcs.latency_s)
        )
        connected, airtime_s = hops > 0, np.zeros(shape)
        for turn, (_, rate_bps, air_s, routes) in enumerate(self.access):
            first_hops = routes.hops[:, self.sources].T
            connected[0, turn, :-1] = np.isfinite(first_hops) & (rate_bps > 0)
            hops[0, turn, :-1] = np.where(connected[0, turn, :-1], first_hops, 0)
            latency_s[0, turn, :-1] = routes.latency_s[:, self.sources].T
            latency_s[:, turn] = connected[:, turn] * (latency_s[:, turn] + air_s)
            airtime_s[:, turn] = connected[:, turn] / np.where(rate_bps > 0, rate_bps, 1)
        parts = connected, hops, latency_s, airtime_s
        return Ways._make(part.reshape(self.way_count, len(self.users)) for part in parts)

    def crossings(self, watched: Ints) -> tuple[Ints, Ints, Floats]:
        """Where ways cross some arcs: each time, `way × U + user`, the place in `watched`, and the share."""
        place = np.full(len(self.arcs.head), -1)
        place[watched] = np.arange(len(watched))
        is_watched = place[self.detours.arc] >= 0
        route, arc = self.detours.route[is_watched], self.detours.arc[is_watched]
        found = [(route, place[arc], np.ones(len(arc)))]
        for turn, access in enumerate(self.access if len(watched) else ()):
            start, link, share = crossings(self.arcs, access.routes, self.sources, watched)
            route = np.repeat(np.arange(len(start) - 1), np.diff(start))
            found.append((route + turn * (len(self.servers) + 2) * len(self.users), link, share))
        route, link, share = map(np.concatenate, zip(*found, strict=True))
        return route, link, share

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
        return np.tile([*self.sources, -1], self.ways_per_source)[:, None]

    def end_of_ways(self) -> Ints:
        """The node at which each way leaves the wire, (W, U)."""
        return np.repeat([access.node for access in self.access] * self.paths, len(self.sources) + 1, axis=0)

    def at_nodes(self, figures: Mapping[str, float], default: float) -> Floats:
        """Figures by node id, as an array."""
        return np.array([figures.get(name, default) for name in self.node_ids], np.float64)

    def arc_loads(self, flow: Floats) -> Floats:
        """What crosses each link forwards and backwards, (links, 2), for a (W, U) `flow`."""
        loads, waiting = np.zeros(2 * len(self.links)), np.zeros(len(self.node_ids))
        np.add.at(loads, self.detours.arc, flow.ravel()[self.detours.route])
        for access, sent in zip(self.access, np.split(flow, self.ways_per_source), strict=False):
            for u in range(len(self.users)):
                np.add.at(waiting, self.sources, sent[: len(self.sources), u])
                push(self.arcs, access.routes, u, waiting, loads)
        return loads.reshape(-1, 2)
