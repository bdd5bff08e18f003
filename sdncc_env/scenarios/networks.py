"""Networks and settings built from maps: topohub's, or a list of places."""

import csv
import math
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import topohub

from sdncc_env.arrays import Floats
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import Link, Network
from sdncc_env.model.radio import Position as Position
from sdncc_env.model.radio import great_circle_km as great_circle_km

FIBRE_KM_PER_S = 200_000

ORIGIN_ID = "origin"
ORIGIN_LATENCY_S = 0.02
ORIGIN_HOPS = 3

_NEAREST = 32
_TOPOHUB_NAME = re.compile(r"(topozoo|sndlib|gabriel|backbone|caida)(/[\w-]+){1,2}", re.ASCII)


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


def network_on(
    places: Map, gateway: int, servers: Sequence[int] | None = None, capacity_bps: float = math.inf
) -> Network:
    """Every place is a user, and by default a server. A distant origin attaches at `gateway`."""
    count = len(places.names)
    links = [Link(a, b, km / FIBRE_KM_PER_S, capacity_bps=capacity_bps) for a, b, km in places.spans]
    return Network(
        node_ids=(*places.names, ORIGIN_ID),
        links=(*links, Link(count, gateway, ORIGIN_LATENCY_S, ORIGIN_HOPS)),
        origin=count,
        servers=tuple(range(count) if servers is None else sorted(servers)),
        users=tuple(range(count)),
        positions=(*places.positions, None),
    )


def setting_on(network: Network, contents: int, computations: int) -> Setting:
    """A setting with the default constants and numbered services."""
    names = [*(f"content{k}" for k in range(contents)), *(f"compute{k}" for k in range(computations))]
    return Setting(network, tuple(names), (False,) * contents + (True,) * computations)
