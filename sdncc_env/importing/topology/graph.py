"""A topology as its file has it, untidy, and how its nodes and links are read from their fields."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.names import fold, tidy
from sdncc_env.importing.tables.columns import CHOSEN, Column, Match, column_of, has_word, is_unit_of
from sdncc_env.importing.topology.speeds import speed_in
from sdncc_env.model.edge import Position
from sdncc_env.model.network import MAX_LINKS, MAX_NODES, require_within
from sdncc_env.scenarios import units

MAX_LISTED_LINKS = 2 * MAX_LINKS  # once for each direction
HALVED = "took each latency to be half of the round-trip time"
SITE_FIELDS = {"cache": "cache_bits", "compute": "compute_units", "weight": "weight"}

_AVERAGE = "(avg|average|mean|median)?"
NODE_COLUMNS = {
    "cache": Column("cachesize cachecapacity storage"),
    "compute": Column("computeunits computecapacity"),
    "weight": Column("population"),
    "longitude": Column("lon lng long"),
    "latitude": Column("lat"),
}
LINK_COLUMNS = {
    "latency": Column(
        "delay", f"{_AVERAGE}(link|oneway|prop|propagation)?(latency|delay|owd){_AVERAGE} (lat)?ms=ms"
    ),
    "rtt": Column("", f"{_AVERAGE}(rtt|ping|roundtrip)(time|latency|delay)?{_AVERAGE} min(rtt|ping)|rttmin"),
    "capacity": Column(
        "bandwidth bw speed linkspeed",
        "(link|port|max)?(capacity|cap|bandwidth|bw|speed)|(line|link|data|bit)rate "
        "gbps=Gbps mbps=Mbps kbps=kbps bps=bps",
    ),
    "length": Column("dist distance", "(link|fib(re|er))(length|distance) km=km"),
    "hops": Column(),
    "speedunit": Column("", "(link)?(speed|capacity|bandwidth)units?"),
    "speedlabel": Column("", "linklabel linktype"),
    "speedraw": Column("", "linkspeedraw"),
}

_NOT_FIGURES = {"id", "key", "source", "target", "label", "directed"}
_LIKE_A_LATENCY = "avg|average|mean|median|time|latency|delay|ping|rtt|ms|msec|us|usec"
_LIKE_A_SPEED = "capacity|bandwidth|bw|speed|throughput|[kmgt]bps|[kmgt]bits?"
_NOT_THE_LINKS = (
    "jitter|loss|load|used|usage|traffic|flow|utili[sz]ation|std|stddev|mdev|var|created|updated"
    "|note|comment|description|status"
)
_PLAIN_SIGNS = str.maketrans(",−", ".-")
_NO_COORDINATE = {"", "none", "nan", "null", "na", "n/a"}

Attributes = Mapping[Any, Any]
_Matcher = Callable[[str], Match | None]


@dataclass
class Site:
    id: str
    name: str
    place: Position | None = None
    """(longitude, latitude)"""
    drawn_at: Position | None = None
    """A position in a picture, which says nothing of distance."""
    is_junction: bool = False
    cache_bits: float | None = None
    compute_units: float | None = None
    weight: float | None = None
    work_per_s: float | None = None
    energy_price: float | None = None


class RawLink(NamedTuple):
    source: str
    target: str
    latency_s: float | None = None
    capacity_bps: float | None = None
    length_km: float | None = None
    hops: float | None = None
    directed: bool | None = None
    """Where the link itself says so."""


@dataclass
class RawGraph:
    sites: list[Site]
    edges: list[RawLink]
    directed: bool
    """Whether a → b and b → a are one link, rather than two in parallel."""
    unread: dict[str, str] = field(default_factory=dict)
    """For latency and capacity, the title of an unread figure of links that could be it."""
    is_measured: bool = False
    """Whether the links are measurements between hosts, whose list comes in another file."""

    def __post_init__(self) -> None:
        require_counts(len(self.sites), len(self.edges))
        if not self.sites:
            raise InputError("the topology has no nodes")
        ids = Counter(site.id for site in self.sites)
        if max(ids.values()) > 1:
            raise InputError(f"two nodes have the id {ids.most_common(1)[0][0]!r}")
        for edge in self.edges:
            if missing := [end for end in (edge.source, edge.target) if end not in ids]:
                raise InputError(f"link {edge.source!r} – {edge.target!r}: no node has the id {missing[0]!r}")


def weights_of(sites: Sequence[Site]) -> list[float]:
    """A weight that some sites have is 0 at the others. If none has one, all are alike."""
    if all(site.weight is None for site in sites):
        return [1.0] * len(sites)
    return [site.weight or 0.0 for site in sites]


def require_counts(nodes: int, links: int) -> None:
    require_within("nodes", nodes, MAX_NODES - 1)  # the origin is still to come
    require_within("links", links, MAX_LISTED_LINKS)


def require_sites(count: int) -> None:
    """For lists of sites and measurements, which can be thinned."""
    try:
        require_counts(count, 0)
    except InputError as error:
        raise InputError(f"{error}; keep some of them, as with --sites 100") from None


def place_of(longitude: object, latitude: object) -> Position | None:
    spelt = [fold(degrees).translate(_PLAIN_SIGNS).removesuffix("°") for degrees in (longitude, latitude)]
    if _NO_COORDINATE.issuperset(spelt):
        return None
    place = point(spelt)
    if place is None or abs(place[0]) > 180 or abs(place[1]) > 90:
        raise InputError(f"longitude {longitude!r} and latitude {latitude!r} are not a place, in degrees")
    return place


def point(pair: Any) -> Position | None:
    try:
        x, y = map(float, pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if math.isfinite(x + y) else None


def could_be(title: str, value: str) -> str | None:
    """The column, latency or capacity, that an unread figure of a link hints at by its title or unit."""
    if not (parts := units.split(value)) or has_word(title, _NOT_THE_LINKS):
        return None
    if has_word(title, _LIKE_A_SPEED) or is_unit_of("capacity", parts[1]):
        return "capacity"
    is_instant = len(parts[0].partition(".")[0]) > 8
    is_latency = has_word(title, _LIKE_A_LATENCY) or is_unit_of("latency", parts[1])
    return "latency" if is_latency and not is_instant else None


def is_true(flag: object) -> bool:
    return str(flag).strip().lower() in ("1", "true")


class Fields(NamedTuple):
    """What a file says of a node or a link, by column."""

    values: Mapping[str, Any]
    bare_units: Mapping[str, str]
    decimal_mark: Callable[[str], str] = units.point_or_refuse

    def text(self, column: str) -> str:
        return str(self.values.get(column, "")).strip()

    def figure(self, column: str) -> float | None:
        if column not in self.values:
            return None
        try:  # `blame` would be slow for each cell of a long list
            return units.column_figure(column, self.values[column], self.bare_units, self.decimal_mark)
        except InputError as error:
            raise InputError(f"{column}: {error}") from None


def link_units(given: Mapping[str, str]) -> dict[str, str]:
    """The units of bare numbers. That of latencies serves for round trips too."""
    return {"length": "km", **({"rtt": given["latency"]} if "latency" in given else {}), **given}


def _capacity_bps(fields: Fields, remarks: dict[str, list[str]]) -> float | None:
    """The stated speed, or that in the link's label or name. A label that took judgement joins `remarks`."""
    # The Zoo has a raw speed in bps, and writes `G` for Gbps where others write `Gb` or `Gbit`.
    figure, unit = fields.text("capacity"), fields.text("speedunit")
    if fields.text("speedraw"):
        figure, unit = fields.text("speedraw"), "bps"
    elif unit and not is_unit_of("capacity", unit):
        unit += "/s"
    unit = unit or fields.bare_units.get("capacity", "")
    label, name = fields.text("speedlabel"), fields.text("name")
    labelled = speed_in(label) or speed_in(name, is_about_speed=False)
    if labelled and not speed_in(label):
        label = name
    stated = Fields({"capacity": figure} if figure else {}, {"capacity": unit}, fields.decimal_mark)
    try:
        stated_bps = stated.figure("capacity")
    except InputError:
        digits, suffix = units.split(figure) or ("", "")
        is_figure = digits and (not suffix or digits[0] == "-" or is_unit_of("capacity", suffix))
        label = f"{figure} {unit}".strip() if figure[-1].isdecimal() else figure
        stated_bps, labelled = None, speed_in(label)
        if is_figure or not labelled:
            raise
    # The Zoo's own figure for a bundle is that of one circuit.
    if labelled and (stated_bps is None or (labelled.is_exact and labelled.is_bundle_of(stated_bps))):
        taken = "the speed" if labelled.is_exact else "the lowest figure of a range or bound"
        remarks[f"took {taken} from the label of"].append(label)
        return labelled.bps
    if labelled and not labelled.is_exact:
        remarks["took the stated speed, not the range in the label, of"].append(label)
    if label and stated_bps is None:
        remarks["could read no speed in the label of"].append(label)
    return stated_bps


def read_links(rows: Iterable[tuple[str, Fields]], context: ImportContext) -> list[RawLink]:
    """From each link's place in its file, for errors, and its fields. Its ends are among those."""
    links = []
    remarks: dict[str, list[str]] = defaultdict(list)
    for place, fields in rows:
        with blame(place):
            latency_s = fields.figure("latency")
            if "rtt" in fields.values and (latency_s is None or "rtt" in context.column):
                latency_s = (fields.figure("rtt") or 0.0) / 2
                context.note(HALVED)
            source, target = fields.values["source"], fields.values["target"]
            figures = (
                latency_s,
                _capacity_bps(fields, remarks),
                fields.figure("length"),
                fields.figure("hops"),
            )
            links.append(RawLink(source, target, *figures, fields.values.get("directed")))
    for remark, labels in remarks.items():
        context.note(f"{remark} {counted(len(labels), 'link')}: {listed(sorted(set(labels)))}")
    return links


def _fields(attributes: Attributes, match_of: _Matcher, context: ImportContext, **known: Any) -> Fields:
    """Of two attributes for one column, the one with a unit is used."""
    values = dict(known)
    best: dict[str, Match] = {}
    for title, value in attributes.items():
        match = match_of(str(title))
        if not match or value is None or not str(value).strip():
            continue
        if match.rank > 0 and not match.column.startswith("speed") and not units.split(str(value)):
            continue
        rival = best.get(match.column)
        if rival is None or match.rank < rival.rank or (match.rank == rival.rank and match.unit):
            best[match.column], values[match.column] = match, value
        if match.rank == CHOSEN:
            context.used.add(match.column)
    return Fields(
        values, link_units(context.units) | {one.column: one.unit for one in best.values() if one.unit}
    )


def _site(attributes: Attributes, fields: Fields) -> Site:
    node_id = attributes["id"]
    labels = (tidy(attributes.get(title)) for title in ("label", "name", "Label", "Name"))
    label = next((label for label in labels if label not in ("", "None")), None)
    is_junction = is_true(attributes.get("hyperedge"))
    name = label or tidy(f"junction {node_id}" if is_junction else node_id) or "unnamed"
    drawn_at = point(attributes.get("pos", attributes.get("position", map(attributes.get, "xy"))))
    with blame(f"node {label or str(node_id)!r}"):
        place = place_of(fields.values.get("longitude"), fields.values.get("latitude"))
        return Site(str(node_id), name, place, drawn_at, is_junction, *map(fields.figure, SITE_FIELDS))


def attributed_graph(nodes: list[Any], links: list[Any], directed: bool, context: ImportContext) -> RawGraph:
    """From dictionaries of attributes, which are read by the names that people give them."""
    require_counts(len(nodes), len(links))
    for what, entries, keys in ("node", nodes, {"id"}), ("link", links, {"source", "target"}):
        for number, entry in enumerate(entries, 1):
            if not isinstance(entry, dict) or not entry.keys() >= keys:
                raise InputError(f"{what} number {number} needs its {' and '.join(sorted(keys))}")
    node_match = cache(lambda title: column_of(title, NODE_COLUMNS, context.column))
    link_match = cache(lambda title: column_of(title, LINK_COLUMNS, context.column))
    sites = [_site(given, _fields(given, node_match, context)) for given in nodes]
    rows = []
    unread: dict[str, str] = {}
    for given in links:
        source, target = str(given["source"]), str(given["target"])
        for key, value in given.items():
            is_unread = not link_match(str(key)) and key not in _NOT_FIGURES
            if is_unread and isinstance(value, str | int | float) and units.split(str(value)):
                unread.setdefault(str(key), str(value))
        known = {"source": source, "target": target, "name": given.get("label", "")}
        if "directed" in given:
            known["directed"] = is_true(given["directed"])
        rows.append((f"link {source!r} – {target!r}", _fields(given, link_match, context, **known)))
    graph = RawGraph(sites, read_links(rows, context), directed)
    if unread:
        context.note(f"ignored these figures of links: {listed(sorted(unread))} (--column)")
    for title, value in unread.items():
        if column := could_be(title, value):
            graph.unread.setdefault(column, title)
    return graph
