"""Topologies that are no tables: GML, GraphML, node-link JSON, and SNDlib's two formats."""

import html
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import topohub
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from sdncc_env.errors import InputError
from sdncc_env.files import blame, parse_json, require_nesting
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.tables.text import TextFile
from sdncc_env.importing.topology.graph import (
    RawGraph,
    RawLink,
    Site,
    attributed_graph,
    is_true,
    place_of,
    point,
    require_counts,
)
from sdncc_env.model.network import require_within
from sdncc_env.scenarios.units import quantity

_MOST_FOR_FAST_PARSER = 2**21
_LONGEST_RECORD = 1000
_GML = re.compile(r'(?:^|")[ \t]*+graph\s*+\[', re.MULTILINE)
SNDLIB_NATIVE = re.compile(r"^[ \t]*+(\?SNDlib|NODES[ \t]*\()", re.MULTILINE)
_PAIR = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)"
_NATIVE_RECORDS = {
    "NODES": re.compile(r"([^\s()]+)(?:\s*\(\s*(\S+)\s+([^\s()]+)\s*\))?"),
    "LINKS": re.compile(_PAIR + r"\s*(\S+)\s.*"),
    "DEMANDS": re.compile(_PAIR + r"\s*\S+\s+(\S+)\s+\S+"),
}
_XML_RECORDS = {
    "NODES": ("networkStructure/nodes/node", "@id", "coordinates/x", "coordinates/y"),
    "LINKS": ("networkStructure/links/link", "source", "target", "preInstalledModule/capacity"),
    "DEMANDS": ("demands/demand", "source", "target", "demandValue"),
}


def read_document(file: TextFile, context: ImportContext) -> RawGraph | None:
    """None if the file starts like a table."""
    head = file.head if file.head.strip() else file.read()
    start, suffixes = head.lstrip()[:1], [suffix.lower() for suffix in file.path.suffixes]
    if not start:
        raise InputError("the file is empty")
    if start == "<":
        text = file.read()
        require_counts(*(len(re.findall(rf"<(?:{tag})\s", text)) for tag in ("node", "edge|link")))
        root = _parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InputError(f"expected GraphML or SNDlib XML, found <{root.tag}>")
        return _read_graphml(root, context) if root.tag == "graphml" else _read_sndlib(root, context)
    if start == "{" or ".json" in suffixes:
        return _read_node_link(parse_json(file.read()), context)
    if re.match(r"\s*Topology: \( *\d+ Nodes", head) or ".brite" in suffixes:
        raise InputError("this is BRITE's format, which is not read; give its Edges section as a table")
    if _GML.search(head) or ".gml" in suffixes:
        return _read_gml(file.read(), context)
    return _read_sndlib(file.read(), context) if SNDLIB_NATIVE.search(head) else None


def _parse_xml(text: str) -> Element:
    """The root element, with no entities and bounded depth. Tags lose their namespaces."""
    depth = 0
    element: Element
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), events=("start", "end")):
            depth += 1 if event == "start" else -1
            require_nesting(depth)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are not expanded; write them out") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return element


def parse_flat_xml(text: str) -> Element:
    """Many times faster, for callers that go down only fixed paths. Entities need a document type."""
    if "<!DOCTYPE" not in text and len(text) < _MOST_FOR_FAST_PARSER:
        with suppress(ParseError, ValueError):
            root = fromstring(re.sub(r'\sxmlns="[^"]*"', "", text.lstrip(), count=1))
            if not root.tag.startswith("{"):
                return root
    return _parse_xml(text)


def _read_graphml(root: Element, context: ImportContext) -> RawGraph:
    """networkx's reader is not used: it loses links that share an id, hyperedges and defaults."""
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, found {len(graphs)}")
    titles = {key.get("id"): key.get("attr.name", key.get("id")) for key in root.findall("key")}
    defaults = [key for key in root.findall("key") if key.findtext("default")]

    def attributes(element: Element) -> dict[Any, Any]:
        keys = [key for key in defaults if key.get("for", "all") in (element.tag, "all")]
        found = {titles[key.get("id")]: key.findtext("default") for key in keys}
        for data in element.findall("data"):
            found[titles.get(data.get("key"), data.get("key"))] = data.text
            if drawn_label := data.findtext(".//NodeLabel"):  # as yEd stores it
                found.setdefault("label", drawn_label)
        return found | {
            key: value for key, value in element.items() if key in ("id", "source", "target", "directed")
        }

    links = list(map(attributes, root.iter("edge")))
    linked = {link.get(end) for link in links for end in ("source", "target")}
    # A node that holds a graph and has no link only groups other nodes.
    nodes = [
        attributes(node)
        for node in root.iter("node")
        if node.find("graph") is None or node.get("id") in linked
    ]
    for number, hyperedge in enumerate(root.iter("hyperedge")):
        junction = hyperedge.get("id", f"h{number}")
        nodes.append({"id": junction, "hyperedge": 1})
        links += [{"source": junction, "target": end.get("node")} for end in hyperedge.findall("endpoint")]
    return attributed_graph(nodes, links, graphs[0].get("edgedefault") == "directed", context)


def _read_node_link(document: Any, context: ImportContext) -> RawGraph:
    fields: Any = document if isinstance(document, dict) else {}
    nodes, links = fields.get("nodes"), fields.get("links", fields.get("edges"))
    for part in nodes, links:
        if not isinstance(part, list) or not all(isinstance(entry, dict) for entry in part):
            raise InputError("not node-link JSON: nodes, and links or edges, should be lists of objects")
    # Without ids, links name their nodes, or give their positions in the list.
    by_name = any(isinstance(link.get("source"), str) for link in links)
    nodes = [{"id": node.get("name", i) if by_name else i} | node for i, node in enumerate(nodes)]
    return attributed_graph(nodes, links, is_true(fields.get("directed")), context)


def read_topohub(name: str, context: ImportContext) -> RawGraph:
    try:
        document = topohub.get(name)
    except KeyError:
        raise InputError("no such file, and topohub has no network of this name") from None
    graph = _read_node_link(document, context)
    if name.startswith("sndlib/") and not _are_degrees(graph.sites):
        graph.edges = [edge._replace(length_km=None) for edge in graph.edges]
        context.note("ignored the lengths of links: they were measured on a picture")
    elif not name.startswith("gabriel/"):
        for site in graph.sites:
            site.place = site.drawn_at
    rows = document["graph"]["demands"].items()
    _weight_by_demands(graph.sites, [(a, b, value) for a, row in rows for b, value in row.items()])
    return graph


def sndlib_records(document: str | Element, section: str) -> list[tuple[str, ...]]:
    """A section's entries in either format: a node's name, x and y, or two ends and a figure."""
    if isinstance(document, str):
        return _native_records(document, section)
    path, *tags = _XML_RECORDS[section]
    return [
        tuple(entry.get("id", "unnamed") if tag == "@id" else entry.findtext(tag, "").strip() for tag in tags)
        for entry in document.iterfind(path)
    ]


def _native_records(text: str, wanted: str) -> list[tuple[str, ...]]:
    records: list[tuple[str, ...]] = []
    section, depth = "", 0
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.partition("#")[0].strip()
        if not line or line[0] == "?":
            continue
        if depth and section == wanted and line != ")":
            if not (record := _NATIVE_RECORDS[section].fullmatch(line[:_LONGEST_RECORD])):
                raise InputError(f"line {number}: {line[:60]!r} is not an entry of {section}")
            records.append(record.groups(""))
            if section == "NODES":
                with blame(f"line {number}"):
                    require_counts(len(records), 0)
            continue
        if not depth:
            if not (opening := re.fullmatch(r"(\w+)\s*\(\s*\)?", line)):
                raise InputError(f"line {number}: expected a section such as 'NODES (', found {line[:60]!r}")
            section = opening[1].upper()
        depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"the section {section} is not closed; is the file cut short?")
    return records


def _read_sndlib(document: str | Element, context: ImportContext) -> RawGraph:
    """A link with nothing installed is yet to be planned, so it gets no limit."""
    sites, links = [], []
    for name, x, y in sndlib_records(document, "NODES"):
        if (x or y) and not point((x, y)):
            raise InputError(f"the coordinates of {name!r} are not numbers")
        sites.append(Site(name, name, drawn_at=point((x, y))))
    for source, target, installed in sndlib_records(document, "LINKS"):
        with blame(f"link {source!r} – {target!r}"):
            capacity_bps = quantity(installed or "0", "rate", context.units.get("capacity", "Mbps"))
        links.append(RawLink(source, target, capacity_bps=capacity_bps or None))
    if any(link.capacity_bps for link in links) and "capacity" not in context.units:
        context.note("took SNDlib's capacities to be in Mbps; if they are not, pass --unit capacity=UNIT")
    nodes = None if isinstance(document, str) else document.find(".//nodes")
    kind = None if nodes is None else nodes.get("coordinatesType")
    if kind == "geographical" or (not kind and _are_degrees(sites)):
        for site in sites:
            site.place = site.drawn_at and place_of(*site.drawn_at)
    elif any(site.drawn_at for site in sites):
        context.note("took the coordinates to be pixels, which give no latencies")
    graph = RawGraph(sites, links, directed=True)
    _weight_by_demands(sites, sndlib_records(document, "DEMANDS"))
    return graph


def _are_degrees(sites: list[Site]) -> bool:
    """SNDlib gives some networks in pixels, which are whole numbers or off the globe."""
    known = [site.drawn_at for site in sites if site.drawn_at]
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in known) and any(x % 1 or y % 1 for x, y in known)


def _weight_by_demands(sites: list[Site], demands: Iterable[tuple[Any, ...]]) -> None:
    """A user's weight is the demand that starts or ends there."""
    weights = {site.id: 0.0 for site in sites}
    for source, target, value in demands:
        with blame(f"demand {source!r} – {target!r}"):
            amount = quantity(value, None) if isinstance(value, str) else value
        for end in str(source), str(target):
            if end not in weights:
                raise InputError(f"a demand names the unknown node {end!r}")
            weights[end] += amount
    if any(weights.values()):
        for site in sites:
            site.weight = weights[site.id]


MAX_ATTRIBUTES = 600_000

_GAP = r"(?:(?u:\s)++|\#.*+)*+"
_ENTRY = re.compile(
    rf"""{_GAP}(?:(?P<key>[A-Za-z_]\w*+){_GAP}
        (?:(?P<open>\[)|"(?P<text>[^"]*+)"|(?P<integer>[+-]?\d{{1,99}}+)(?![.eE\d])
          |(?P<real>[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|[+-]?INF\b|NAN\b)|(?P<word>[A-Za-z]\w*+))
      |(?P<close>\])|(?P<end>\Z)|(?P<fault>))""",
    re.VERBOSE | re.ASCII,
)
_ENTITY = re.compile(r"&(?:\w{1,32}|#\d{1,7}|#x[0-9A-Fa-f]{1,6});")
_TYPES = {"integer": int, "real": float, "text": str, "word": str}
_LONGEST_TEXT = 1000
_LIST_START = "_networkx_list_start"

_GmlRecord = dict[str, list[Any]]
"""A key may repeat."""


def _gml_fault(text: str, position: int, cause: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"not valid GML: {cause} on line {line}")


def _parse_gml(text: str) -> _GmlRecord:
    record: _GmlRecord = {}
    stack: list[_GmlRecord] = []
    for count, entry in enumerate(_ENTRY.finditer(text)):
        kind = entry.lastgroup
        if count > MAX_ATTRIBUTES:
            require_within("attributes and brackets", count, MAX_ATTRIBUTES)
        if kind == "open":
            stack.append(record)
            record = {}
            stack[-1].setdefault(entry["key"], []).append(record)
            require_nesting(len(stack))
        elif kind == "close" and stack:
            record = stack.pop()
            if len(stack) == 1:
                require_counts(len(record.get("node", ())), len(record.get("edge", ())))
        elif kind == "end":
            if stack:
                raise _gml_fault(text, len(text), "a [ is not closed")
            break
        elif kind in ("close", "fault", None):
            start = entry.end() - 1 if kind == "close" else entry.end()
            raise _gml_fault(text, start, f"expected a key and its value, found {text[start : start + 30]!r}")
        else:
            record.setdefault(entry["key"], []).append(_TYPES[kind](entry[kind]))
    return record


def _gml_value(values: list[Any]) -> Any:
    """A key that repeats holds a list."""
    if len(values) > 1:
        return [value for value in values if value != _LIST_START]
    if not isinstance(value := values[0], str) or len(value) > _LONGEST_TEXT:
        return value
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), value).replace("\n", " ")


def _gml_attributes(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(f"not valid GML: expected a node or edge in brackets, found {record!r:.30}")
    return {key: _gml_value(values) for key, values in record.items()}


def _read_gml(text: str, context: ImportContext) -> RawGraph:
    """networkx's reader is not used: it refuses parallel links and `1e9`, and is very slow over junk."""
    graphs = _parse_gml(text).get("graph", [])
    if len(graphs) != 1 or not isinstance(graph := graphs[0], dict):
        raise InputError(f"not valid GML: expected one graph [ … ], found {len(graphs)}")
    nodes, links = (list(map(_gml_attributes, graph.get(part, ()))) for part in ("node", "edge"))
    numbers = {node["id"]: node["id"] for node in nodes if isinstance(node.get("id"), int | float)}
    for link, end in product(links, ("source", "target")):
        if isinstance(link.get(end), int | float):  # since 1.0 names the node 1
            link[end] = numbers.get(link[end], link[end])
    return attributed_graph(nodes, links, any(map(is_true, graph.get("directed", ()))), context)
