"""From a graph's edges to one link for each pair of nodes, each with a latency and a capacity."""

import math
from collections import Counter
from dataclasses import replace
from statistics import median

import networkx as nx
import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.tables.columns import doubt
from sdncc_env.importing.topology.graph import RawGraph, RawLink, Site
from sdncc_env.model.edge import EARTH_RADIUS_KM, Position, great_circle_km
from sdncc_env.model.network import Link
from sdncc_env.scenarios.networks import FIBRE_KM_PER_S, gabriel_pairs
from sdncc_env.scenarios.units import spell

DEFAULT_LATENCY_S = 0.001
_MOST_PIECES = 6


def estimate_places(graph: RawGraph, context: ImportContext) -> None:
    """Put each node with no coordinates at the centre of its neighbours, once two of them have some."""
    sites = {site.id: site for site in graph.sites}
    neighbours: dict[str, set[str]] = {site.id: set() for site in graph.sites if site.place is None}
    for edge in graph.edges:
        neighbours.get(edge.source, set()).add(edge.target)
        neighbours.get(edge.target, set()).add(edge.source)
    placed: list[str] = []
    while True:
        around = {
            node: sorted(place for other in others if (place := sites[other].place))
            for node, others in neighbours.items()
            if sites[node].place is None
        }
        ready = [node for node in around if len(around[node]) > 1]
        if not ready:
            break
        for node in ready:
            longitudes, latitudes = np.array(around[node]).T
            longitude = np.angle(np.exp(1j * np.radians(longitudes)).sum(), deg=True)  # also across 180°
            sites[node].place = round(float(longitude), 5), round(float(latitudes.mean()), 5)
        placed += (sites[node].name for node in ready)
    if placed:
        context.note(
            f"placed {counted(len(placed), 'node')} with no coordinates amid neighbours: {listed(placed)}"
        )


def link_by_geometry(graph: RawGraph, context: ImportContext) -> None:
    """Give a Gabriel graph's links to nodes that have places but no links at all."""
    places = [site.place for site in graph.sites if site.place]
    if graph.edges or len(places) < max(2, len(graph.sites)):
        return
    first_at: dict[Position, Site] = {}
    for site, place in zip(graph.sites, places, strict=True):
        if (first := first_at.setdefault(place, site)) is not site:
            graph.edges.append(RawLink(first.id, site.id))
    sites = list(first_at.values())
    graph.edges += [
        RawLink(sites[a].id, sites[b].id) for a, b in gabriel_pairs(_distances_km(list(first_at)))
    ]
    context.note(
        f"found no links, so made {len(graph.edges):,}: two sites are linked if no third lies in the circle "
        "between them (a Gabriel graph)"
    )


def _distances_km(places: list[Position]) -> Floats:
    """Through the globe, which orders pairs as great circles do."""
    longitude, latitude = np.radians(places).T
    axes = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    km: Floats = EARTH_RADIUS_KM * np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in axes))
    return km


def _refuse_unread(graph: RawGraph, meanings: dict[str, str], context: ImportContext) -> None:
    """Stop where a figure is about to be made up, though the links have an unread one that could be it."""
    title = graph.unread.get(next(iter(meanings)))
    if title is not None and not any(map(context.rules_out, meanings)):
        raise doubt(title, meanings)


def _latencies(graph: RawGraph, edges: list[RawLink], context: ImportContext) -> list[float]:
    places = {site.id: site.place for site in graph.sites}
    latencies: list[float | None] = []
    derived: Counter[str] = Counter()
    for edge in edges:
        start, end = places[edge.source], places[edge.target]
        km = great_circle_km(start, end) if edge.length_km is None and start and end else edge.length_km
        if edge.latency_s is None and km is not None:
            derived["coordinates" if edge.length_km is None else "lengths in km"] += 1
            latencies.append(round(km / FIBRE_KM_PER_S, 9))
        else:
            latencies.append(edge.latency_s)
    for source, count in sorted(derived.items()):
        context.note(
            f"took the latency of {counted(count, 'link')} from {source}, at {FIBRE_KM_PER_S:,} km/s"
        )
    known = [latency for latency in latencies if latency is not None]
    fallback = median(known) if known else DEFAULT_LATENCY_S
    if missing := len(edges) - len(known):
        _refuse_unread(graph, {"latency": "is the one-way latency", "rtt": "is the round-trip time"}, context)
        context.note(
            f"found no latency, length or coordinates for {counted(missing, 'link')}: "
            f"assumed {'the median, ' if known else ''}{spell(fallback, 'time')}"
        )
    return [fallback if latency is None else latency for latency in latencies]


def _hops(edge: RawLink) -> int:
    if edge.hops is not None and (edge.hops % 1 or not 1 <= edge.hops <= 1e9):
        raise InputError(f"link {edge.source!r} – {edge.target!r}: hops must be a whole number from 1")
    return int(edge.hops or 1)


def _in_parallel(links: list[Link]) -> Link:
    fastest = min(links, key=lambda link: (link.latency_s, link.hops))
    return fastest._replace(capacity_bps=sum(sorted(link.capacity_bps for link in links)))


def _both_ways(there: Link, back: Link) -> Link:
    latency_s = (there.latency_s + back.latency_s) / 2
    capacity_bps = min(there.capacity_bps, back.capacity_bps)
    return Link(there.source, there.target, latency_s, max(there.hops, back.hops), capacity_bps)


def merged_links(graph: RawGraph, default_bps: float, context: ImportContext) -> list[Link]:
    """Sorted by their nodes, so that the order of a file's links does not matter."""
    edges = [edge for edge in graph.edges if edge.source != edge.target]
    if loops := len(graph.edges) - len(edges):
        context.note(f"dropped {counted(loops, 'link')} from a node to itself")
    if unknown := sum(edge.capacity_bps is None for edge in edges):
        if math.isinf(default_bps):
            _refuse_unread(graph, {"capacity": "is the link's speed"}, context)
        given = "unlimited" if math.isinf(default_bps) else spell(default_bps, "rate")
        context.note(f"found no speed for {counted(unknown, 'link')}: assumed {given} (--link-speed)")

    index = {site.id: i for i, site in enumerate(graph.sites)}
    directions = Counter((edge.source, edge.target) for edge in edges)
    directed = graph.directed or all(directions[b, a] == count for (a, b), count in directions.items())
    # For each pair of nodes, the links that run from the first, from the second, and both ways (None).
    bundles: dict[tuple[int, int], dict[int | None, list[Link]]] = {}
    for edge, latency_s in zip(edges, _latencies(graph, edges, context), strict=True):
        low, high = sorted((index[edge.source], index[edge.target]))
        capacity_bps = default_bps if edge.capacity_bps is None else edge.capacity_bps
        start = index[edge.source] if (directed if edge.directed is None else edge.directed) else None
        bundle = bundles.setdefault((low, high), {})
        bundle.setdefault(start, []).append(Link(low, high, latency_s, _hops(edge), capacity_bps))

    ways, parallel = [], 0
    for _, bundle in sorted(bundles.items()):
        both = bundle.pop(None, [])
        each_way = [links + both for links in bundle.values()] or [both]
        if any(len(links) > 1 for links in each_way):
            parallel += 1
        ways.append(list(map(_in_parallel, each_way)))
    if parallel:
        context.note(f"merged parallel links between {counted(parallel, 'pair')} of nodes: capacities add")
    if twice := [way for way in ways if len(way) == 2]:
        context.note(f"merged the two directions of {counted(len(twice), 'link')}")
    if uneven := sum(there != back for there, back in twice):
        context.note(
            f"gave {counted(uneven, 'link')} with unlike directions the mean latency and lower capacity"
        )
    return [_both_ways(way[0], way[-1]) for way in ways]


def connected_graph(graph: RawGraph, largest_component: bool, context: ImportContext) -> RawGraph:
    joined = nx.Graph((edge.source, edge.target) for edge in graph.edges)
    joined.add_nodes_from(site.id for site in graph.sites)
    order = {site.id: i for i, site in enumerate(graph.sites)}
    pieces = [sorted(map(order.__getitem__, piece)) for piece in nx.connected_components(joined)]
    if len(pieces) == 1:
        return graph
    pieces.sort(key=lambda piece: (-len(piece), piece))
    names = [[graph.sites[node].name for node in piece] for piece in pieces]
    if not largest_component:
        shown = [f"\n  {counted(len(piece), 'node')}: {listed(piece)}" for piece in names[:_MOST_PIECES]]
        rest = f"\n  and {len(pieces) - len(shown)} more" if len(pieces) > len(shown) else ""
        raise InputError(
            f"the network is in {len(pieces)} pieces that no link joins; add the links, "
            f"or pass --largest-component to keep the first:{''.join(shown)}{rest}"
        )
    dropped = [name for piece in names[1:] for name in piece]
    context.note(f"kept the largest of {len(pieces)} pieces, leaving out {listed(dropped)}")
    kept = set(pieces[0])
    edges = [edge for edge in graph.edges if order[edge.source] in kept]
    return replace(graph, sites=[graph.sites[node] for node in pieces[0]], edges=edges)
