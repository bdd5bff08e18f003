"""The picture of a solution: the network, which server holds which service, and the cost's terms.

A node is drawn on its coordinates if it has them, and otherwise near its neighbours. Links show their load,
and a server is two gauges around its count of copies.
"""

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Wedge
from matplotlib.transforms import Bbox
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sdncc_env.arrays import Array, Floats
from sdncc_env.model.cost import Breakdown
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import Network
from sdncc_env.model.solution import Solution
from sdncc_env.rendering.figures import BLUE, GREY, INK, ORANGE, PALE, RED, TERM_COLOURS, house_style, label
from sdncc_env.rendering.text import air_loads, headline, link_loads, quantity, server_fill

_STRESS_ROUNDS = 60
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def _projected(points: Floats) -> Floats:
    """Figures that could be degrees are taken as such, and flattened around their middle latitude."""
    if (np.abs(points) > (180, 90)).any():
        return np.asarray(points / np.abs(points).max())
    longitude, latitude = points.T
    if np.ptp(longitude % 360) < 180 < np.ptp(longitude):  # across the date line
        longitude = longitude % 360
    return np.column_stack([longitude * max(np.cos(np.radians(latitude.mean())), 0.3), latitude])


def _by_hops(graph: nx.Graph) -> Floats:
    """Distances on the page follow hop counts, by stress majorisation from classical scaling.

    networkx's Kamada–Kawai layout is alike, but takes minutes on the largest networks.
    """
    # Dense, since scipy 1.13 refuses the 64-bit indices of networkx's sparse arrays.
    hops = shortest_path(nx.to_numpy_array(graph, weight=None), unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    points: Floats = np.random.default_rng(0).normal(0, 0.1, (len(hops), 2))  # parts twin nodes
    points += vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]) / 2)
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
    for _ in range(_STRESS_ROUNDS):
        pull = weight * hops / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _place_the_rest(graph: nx.Graph, points: Floats, given: Floats) -> None:
    """Put each node that is still NaN in the emptiest spot around its twin or its placed neighbours."""
    placed = ~np.isnan(points[:, 0])
    step = 0.45 * np.ptp(points[placed], axis=0).max() / np.sqrt(len(points))
    outwards = [node for layer in nx.bfs_layers(graph, np.flatnonzero(placed).tolist()) for node in layer]
    for node in [*outwards, *graph]:
        if placed[node]:
            continue
        if np.isnan(centre := given[node]).any():
            neighbours = [other for other in graph[node] if placed[other]]
            centre = points[neighbours].mean(axis=0) if neighbours else points[placed].min(axis=0)
        spots = centre + step * _DIRECTIONS
        points[node], placed[node] = spots[cdist(spots, points[placed]).min(axis=1).argmax()], True


def node_points(network: Network) -> Floats:
    """Each node's place, (nodes, 2), in any unit. No two are the same.

    Coordinates are used if at least half of the nodes have them.
    """
    graph = nx.empty_graph(len(network.node_ids))
    graph.add_edges_from(link[:2] for link in (*network.links, *network.radio))
    known = {node: position for node, position in enumerate(network.positions or ()) if position is not None}
    given = np.full((len(graph), 2), np.nan)
    if known:
        given[list(known)] = _projected(np.array(list(known.values()), np.float64))
    first_at = {tuple(given[node]): node for node in reversed(known)}
    if len(first_at) < 2 or 2 * len(known) < len(graph):
        return _by_hops(graph) if len(graph) > 1 else np.zeros((1, 2))
    points, distinct = np.full_like(given, np.nan), list(first_at.values())
    points[distinct] = given[distinct]
    _place_the_rest(graph, points, given)
    return points


LINK_COLOUR, IDLE_COLOUR = "#8c99a6", "#d5d9de"
DOWN_STYLE = (0, (4, 6))
FULL = 0.999
WIDEST_LINK = 6.0

_MARGIN = np.array([60, 38])
_MOST_NAMED, _MOST_COUNTED = 80, 100
_NUDGES = 40
_SIDES = ((0, -1), (0, 1), (1, 0), (-1, 0))


def _fitted(points: Floats, size: Floats) -> Floats:
    extent = np.maximum(np.ptp(points, axis=0), 1e-300)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.asarray((points - middle) * ((size - 2 * _MARGIN) / extent).min() + size / 2)


def _parted(points: Floats, distance: float, size: Floats) -> Floats:
    """Nudge apart the nodes that would hide each other."""
    for _ in range(_NUDGES):
        a, b = KDTree(points).query_pairs(distance, output_type="ndarray").T
        offset = points[a] - points[b] + 1e-6
        push = offset * (distance / np.linalg.norm(offset, axis=1, keepdims=True) - 1) / 4
        np.add.at(points, np.concatenate([a, b]), np.concatenate([push, -push]))
        points = np.clip(points, distance / 2, size - distance / 2)
    return points


class NetworkMap:
    """The axes' unit is the pixel."""

    def __init__(self, axes: Axes, network: Network) -> None:
        size = np.array(axes.bbox.size)
        axes.set(xlim=(0, size[0]), ylim=(0, size[1]))
        axes.set_axis_off()
        self._radius = radius = float(np.clip(72 / np.sqrt(len(network.node_ids)), 2, 20))
        points = _parted(_fitted(node_points(network), size), 2.8 * radius, size)
        self._servers = points[list(network.servers)]
        self._links = LineCollection([points[list(link[:2])] for link in network.links], capstyle="round")
        self._air = LineCollection([points[list(link[:2])] for link in network.radio], zorder=1)
        axes.add_collection(self._air)
        self._gauges = PatchCollection([], linewidth=0, zorder=4)
        axes.add_collection(self._links)
        axes.add_collection(self._gauges)
        width = 2 * radius * 72 / axes.figure.dpi  # markers are sized in points
        (x, y), servers = points.T, list(network.servers)
        axes.scatter(x, y, (0.35 * width) ** 2, color=GREY, linewidth=0, zorder=2)
        axes.scatter(
            x[network.origin], y[network.origin], (0.7 * width) ** 2, color=INK, marker="s", zorder=2
        )
        axes.scatter(x[servers], y[servers], width**2, color="white", edgecolor=GREY, linewidth=0.6, zorder=3)
        self._counts = [
            axes.text(x, y - 0.5, "", size=0.25 * radius + 3.5, ha="center", va="center", zorder=5)
            for x, y in (self._servers if len(points) <= _MOST_COUNTED else ())
        ]
        if len(points) <= _MOST_NAMED:
            self._name_nodes(axes, network, points)

    def _name_nodes(self, axes: Axes, network: Network, points: Floats) -> None:
        """Each name takes the free side of its node that fewest links cross, or is left out."""
        font_size, reach = min(0.3 * self._radius + 3.5, 9), self._radius + 2
        taken = [Bbox([point - 0.9 * self._radius, point + 0.9 * self._radius]) for point in points]
        ends = points[np.array([link[:2] for link in network.links], np.int64).reshape(-1, 2)]
        along = np.linspace(ends[:, 0], ends[:, 1], 40).reshape(-1, 2)
        for node in sorted(range(len(points)), key=lambda node: node != network.origin):
            name = label(network.node_ids[node])
            text = axes.text(0, 0, name, size=font_size, ha="center", va="center", zorder=6)
            half = np.array(text.get_window_extent().size) / 2
            centres = points[node] + np.array(_SIDES) * (reach + half)
            boxes = [Bbox([centre - half, centre + half]) for centre in centres]
            free = [
                box
                for box in boxes
                if not box.count_overlaps(taken) and axes.viewLim.count_contains(box.corners()) == 4
            ]
            if free:
                taken.append(min(free, key=lambda box: box.count_contains(along)))
                text.set_position(tuple(taken[-1].get_points().mean(axis=0)))
            else:
                text.remove()

    def show(self, solution: Solution) -> float:
        """Returns the bit/s of the widest link."""
        bps, share = link_loads(solution)
        most = float(bps.max(initial=0))
        self._links.set_linewidth((0.7 + (WIDEST_LINK - 0.7) * bps / (most or 1)).tolist())
        down = np.isin(np.arange(len(bps)), solution.instance.setting.edge.links_down or ())
        shades = np.select([down, share >= FULL, bps > 0], [INK, RED, LINK_COLOUR], IDLE_COLOUR)
        self._links.set_color(shades.tolist())
        self._links.set_linestyle([DOWN_STYLE if is_down else "-" for is_down in down] or "-")
        if solution.instance.network.radio:
            air_bps, airtime = air_loads(solution)
            shades = np.select([air_bps == 0, airtime >= FULL], ["none", RED], LINK_COLOUR)
            self._air.set(color=shades.tolist(), linewidth=1.2, linestyle=":")
        wedges, colours, radius = [], [], self._radius
        for centre, (cache, compute) in zip(self._servers, server_fill(solution).T, strict=True):
            # Both rise from the bottom: cache on the left, compute on the right.
            for sweep, fill, colour in ((-180, cache, BLUE), (180, compute, ORANGE)):
                for part, shade in ((1, PALE), (fill, colour)):
                    if part > 0 and not np.isnan(fill):
                        start, end = sorted((270, 270 + sweep * part))
                        wedges.append(Wedge(tuple(centre), radius, start, end, width=0.42 * radius))
                        colours.append(shade)
        self._gauges.set_paths(wedges)
        self._gauges.set_facecolor(colours)
        for text, count in zip(self._counts, solution.placement.sum(axis=0), strict=False):
            text.set_text(str(count or ""))
        return most


# Multiples of 16, as video codecs want.
WIDTH, HEIGHT = 1120, 608
_DPI = 100
_MOST_LISTED = 40
_CELL_COLOURS = np.array([to_rgb(colour) for colour in ("#f0f0f0", BLUE, ORANGE)])


class Picture:
    """One figure for all solutions of a setting, so that a video lays out the network once."""

    def __init__(self, setting: Setting) -> None:
        with house_style():
            self.figure = Figure((WIDTH / _DPI, HEIGHT / _DPI), _DPI)
            self._canvas = FigureCanvasAgg(self.figure)
            self._title = self.figure.text(0.018, 0.945, "", size=13, weight="bold")
            self._map = NetworkMap(self._axes(0, 100, 770, 465), setting.network)
            self._add_map_key(setting)
            self._add_cells(setting)
            self._add_terms()

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        return self.figure.add_axes((left / WIDTH, bottom / HEIGHT, width / WIDTH, height / HEIGHT))

    def _add_map_key(self, setting: Setting) -> None:
        limited, radio = len(setting.limited_arcs) > 0, bool(setting.network.radio)
        key = [
            Patch(color=BLUE, label="cache used"),
            Patch(color=ORANGE, label="compute used"),
            Line2D([], [], color=INK, marker="s", linestyle="", label="origin"),
            Line2D([], [], color=LINK_COLOUR, linewidth=WIDEST_LINK, label="load"),
            *([Line2D([], [], color=RED, linewidth=3, label="full link")] if limited else []),
            *([Line2D([], [], color=RED, linestyle=":", label="full station")] if radio else []),
        ]
        if setting.edge.links_down is not None:
            key.append(Line2D([], [], color=INK, linewidth=0.7, linestyle=DOWN_STYLE, label="down"))
        legend = self.figure.legend(
            handles=key, loc="center left", bbox_to_anchor=(0.01, 0.145), ncols=len(key)
        )
        self._widest = legend.get_texts()[3]

    def _add_cells(self, setting: Setting) -> None:
        services, servers, _ = setting.shape
        self._cells = None
        if not services * servers:
            return
        width, height = min(240, 26 * servers), min(350, 26 * services)
        axes = self._axes(1105 - width, 535 - height, width, height)
        self._cells = axes.imshow(np.zeros((services, servers, 3)), aspect="auto", interpolation="nearest")
        axes.set_title("Copies", loc="right")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        sides = (
            (axes.xaxis, axes.axvline, setting.network.server_ids, "servers", width, 90),
            (axes.yaxis, axes.axhline, setting.service_ids, "services", height, 0),
        )
        for axis, rule, names, what, pixels, rotation in sides:
            if len(names) > _MOST_LISTED:
                axis.set_ticks([])
                axis.set_label_text(f"{len(names):,} {what}")
                continue
            size = min(0.7 * pixels / len(names), 8)
            axis.set_ticks(
                range(len(names)), [label(name, 13) for name in names], size=size, rotation=rotation
            )
            for between in range(1, len(names)):
                rule(between - 0.5, color="white", linewidth=size / 6)

    def _add_terms(self) -> None:
        axes = self._axes(20, 42, 1085, 18)
        axes.set_axis_off()
        self._bars = axes.barh(0, np.zeros(len(Breakdown._fields)), color=list(TERM_COLOURS.values()))
        axes.set(xlim=(0, 1), ylim=(-0.4, 0.4))
        self._terms = axes.legend(
            self._bars, Breakdown._fields, loc="upper left", bbox_to_anchor=(-0.008, 0), ncols=len(self._bars)
        ).get_texts()

    def show(self, solution: Solution) -> None:
        self._title.set_text(headline(solution))
        self._widest.set_text(f"link load of {quantity(self._map.show(solution), 'bit/s')}")
        if self._cells is not None:
            self._cells.set_data(_CELL_COLOURS[solution.placement * (1 + solution.instance.kind[:, None])])
        left, whole = 0.0, solution.cost or 1
        terms = solution.breakdown._asdict().items()
        for bar, text, (name, cost) in zip(self._bars, self._terms, terms, strict=True):
            bar.set(x=left / whole, width=cost / whole)
            text.set_text(f"{name} {quantity(cost, 'J')}")
            left += cost

    def frame(self, solution: Solution) -> Array:
        """(HEIGHT, WIDTH, 3) bytes."""
        self.show(solution)
        with house_style():
            self._canvas.draw()  # type: ignore[no-untyped-call]
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
