"""Networks built from maps, and the zones of users that reach their base stations by radio."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import topohub
from pydantic import BeforeValidator, Field

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.model.description import require_size
from sdncc_env.model.edge import Channel, Position, great_circle_km
from sdncc_env.model.fields import Figure, Index, Name
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import MAX_NODES, MAX_STATIONS_IN_REACH, Link, Network, RadioLink
from sdncc_env.scenarios.units import quantity

FIBRE_KM_PER_S = 200_000

ORIGIN_ID = "origin"
ORIGIN_LATENCY_S = 0.02
ORIGIN_HOPS = 3

_NEAREST = 32
_TOPOHUB_NAME = re.compile(r"(topozoo|sndlib|gabriel|backbone|caida)(/[\w-]+){1,2}", re.ASCII)
_MARGIN = 0.2  # of the stations' extent, on each side
_WEAKEST_SIGNAL_DB = -10  # a tenth of the noise, or 4.6 km with the default channel
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square (Roberts's R₂ sequence)

InSeconds = BeforeValidator(lambda value: quantity(value, "time") if isinstance(value, str) else value)


class Map(NamedTuple):
    """Named places, and the length in km of each link between two of them."""

    names: list[str]
    positions: list[Position]
    spans: list[tuple[int, int, float]]


def gabriel_pairs(km: Floats) -> list[tuple[int, int]]:
    """The pairs of places with no third in the circle between them, given all distances. They join all."""
    squares, pairs = km**2, []
    for a, from_a in enumerate(squares):
        others = np.arange(a + 1, len(km))
        # A place's nearest few rule out nearly all of its pairs.
        for thirds in (np.argsort(from_a)[:_NEAREST], np.arange(len(km))):
            is_inside = from_a[thirds] + squares[np.ix_(others, thirds)] < from_a[others, None]
            others = others[~is_inside.any(axis=1)]
        pairs += [(a, b) for b in others.tolist()]
    return pairs


def is_topohub_name(topology: str, folder: Path = Path()) -> bool:
    """A file of the same name comes first."""
    return bool(_TOPOHUB_NAME.fullmatch(topology)) and not (folder / topology).exists()


def topohub_map(key: str) -> Map:
    graph = topohub.get(key)
    index = {node["id"]: i for i, node in enumerate(graph["nodes"])}
    names = [str(node.get("name", node["id"])) for node in graph["nodes"]]
    return Map(
        # Some maps have several nodes in one city.
        [name if names.count(name) == 1 else f"{name} #{i}" for i, name in enumerate(names)],
        [(node["pos"][0], node["pos"][1]) for node in graph["nodes"]],
        [(index[edge["source"]], index[edge["target"]], edge["dist"]) for edge in graph["edges"]],
    )


def us64_map() -> Map:
    """64 US cities as a Gabriel graph."""
    rows = list(csv.DictReader((files(__package__) / "us64.csv").read_text(encoding="utf-8").splitlines()))
    positions = [(float(row["longitude"]), float(row["latitude"])) for row in rows]
    km = np.array([[round(great_circle_km(a, b), 2) for b in positions] for a in positions])
    spans = [(a, b, float(km[a, b])) for a, b in gabriel_pairs(km)]
    return Map([row["city"] for row in rows], positions, spans)


def with_origin(names: Sequence[str], links: Sequence[Link], gateway: int, **fields: Any) -> Network:
    """A distant origin attaches at `gateway`, as the last node. `fields` are the network's others."""
    origin = ORIGIN_ID
    while origin in names:
        origin = f"far {origin}"
    uplink = Link(len(names), gateway, ORIGIN_LATENCY_S, ORIGIN_HOPS)
    return Network(node_ids=(*names, origin), links=(*links, uplink), origin=len(names), **fields)


def network_on(
    places: Map, gateway: int, servers: Sequence[int] | None = None, capacity_bps: float = math.inf
) -> Network:
    """Every place is a user, and by default a server."""
    users, positions = tuple(range(len(places.names))), (*places.positions, None)
    servers = users if servers is None else tuple(sorted(servers))
    links = [Link(a, b, km / FIBRE_KM_PER_S, capacity_bps=capacity_bps) for a, b, km in places.spans]
    return with_origin(places.names, links, gateway, servers=servers, users=users, positions=positions)


def setting_on(network: Network, contents: int, computations: int) -> Setting:
    """A setting with the default constants and numbered services."""
    if not contents + computations:
        raise InputError("contents and computations cannot both be 0")
    require_size(contents + computations, len(network.node_ids))
    names = [*(f"content{k}" for k in range(contents)), *(f"compute{k}" for k in range(computations))]
    return Setting(network, tuple(names), (False,) * contents + (True,) * computations)


class RadioCells(Channel):
    """What is left out stays as it is, if the scenario has radio already."""

    zones: Annotated[int, Field(ge=1, le=MAX_NODES, strict=True)] | None = None
    stations: Annotated[list[Name], Field(min_length=1)] | None = None
    """By default, the servers."""
    reach: Annotated[int, Field(ge=1, le=MAX_STATIONS_IN_REACH, strict=True)] = 3
    """How many of its nearest stations each zone can use."""
    latency_s: Annotated[Figure, InSeconds] = 0.002

    def applied_to(self, setting: Setting, base: "RadioCells | None") -> tuple[Setting, "RadioCells | None"]:
        """The changed setting, and what made its radio links. `base` made those that it has, if any did."""
        base, given = base or RadioCells(), self.model_dump(exclude_unset=True)
        if setting.network.radio and not base._has_made(setting):
            if given.keys() == {"latency_s"}:
                links = tuple(link._replace(latency_s=self.latency_s) for link in setting.network.radio)
                return replace(setting, network=replace(setting.network, radio=links)), None
            if missing := [
                key for key in RadioCells.model_fields if key not in {*given, "zones", "stations"}
            ]:
                raise InputError(
                    "the instance lists its own radio links, and this would make them all anew; edit them "
                    f"there, or also give {', '.join(missing)}"
                )
        cells = base.model_copy(update=given)
        # The setting holds the zones and the stations.
        return cells.added_to(setting), cells.model_copy(update={"zones": None, "stations": None})

    def _has_made(self, setting: Setting) -> bool:
        try:
            made = self.added_to(setting)
        except InputError:
            return False
        return made.network.radio == setting.network.radio and made.edge == setting.edge

    def added_to(self, setting: Setting) -> Setting:
        network = setting.network
        stations = list(network.servers)
        if network.radio:  # a station that no zone reaches still has its power
            powered = (network.node_ids.index(name) for name in setting.edge.transmit_w)
            stations = sorted({*powered, *(link.station for link in network.radio)})
        if self.stations is not None:
            nodes = Index("node", network.node_ids)
            stations = list(dict.fromkeys(nodes.find(name, "stations") for name in self.stations))
        places = {station: _place(network, station) for station in stations}
        if not places:
            raise InputError("there are no servers, so name the stations")
        if self.zones is not None:
            network = _with_zones(network, list(places.values()), self.zones)
        elif not network.radio:
            raise InputError("give the number of zones")
        links = []
        for zone in sorted({link.user for link in network.radio}):
            here = _place(network, zone)
            nearest = sorted((round(great_circle_km(there, here), 6), node) for node, there in places.items())
            if self.signal_to_noise_db(places[nearest[0][1]], here) < _WEAKEST_SIGNAL_DB:
                raise InputError(
                    f"{network.node_ids[zone]!r} is {nearest[0][0]:,.1f} km from its nearest station, "
                    "too far for a signal; put the stations within a few km of each other, or raise power_w"
                )
            for _, station in nearest[: self.reach]:
                links.append(RadioLink(station, zone, self.rate_bps(places[station], here), self.latency_s))
        transmit_w = {network.node_ids[station]: self.power_w for station in stations}
        edge = setting.edge.changed(transmit_w=transmit_w)
        return replace(setting, network=replace(network, radio=tuple(links)), edge=edge)


def _place(network: Network, node: int) -> Position:
    place = network.positions[node] if network.positions else None
    if place is None or abs(place[0]) > 180 or abs(place[1]) > 90:
        raise InputError(f"{network.node_ids[node]!r} needs a longitude and latitude as its position")
    return place


def _with_zones(network: Network, stations: list[Position], count: int) -> Network:
    """The zones become the only users, in place of any earlier ones. Each has a stand-in for its links."""
    kept = 1 + max(network.origin, *network.servers, *network.arcs.head.tolist())
    low, high = np.min(stations, axis=0), np.max(stations, axis=0)
    spread = np.array([[math.modf(0.5 + n / _PLASTIC**power)[0] for power in (1, 2)] for n in range(count)])
    places = (low + (high - low) * ((1 + 2 * _MARGIN) * spread - _MARGIN)).clip((-180, -90), (180, 90))
    zones = range(kept, kept + count)
    return replace(
        network,
        node_ids=(*network.node_ids[:kept], *(f"zone{n}" for n in range(count))),
        users=tuple(zones),
        positions=(*(network.positions or ())[:kept], *map(tuple, places.round(5).tolist())),
        radio=tuple(RadioLink(network.origin, zone, 1.0) for zone in zones),
    )
