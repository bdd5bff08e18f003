"""GML, as the Internet Topology Zoo, igraph, yEd and networkx write it.

networkx's reader is not used: it refuses parallel links and `1e9`, and takes half a minute over junk.
"""

import html
import re
from itertools import product
from typing import Any

from sdncc_env.errors import InputError
from sdncc_env.files import require_nesting
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.topology.graph import RawGraph, attributed_graph, is_true, require_counts
from sdncc_env.model.network import require_within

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

Record = dict[str, list[Any]]
"""A key may repeat."""


def _fault(text: str, position: int, cause: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"not valid GML: {cause} on line {line}")


def _parse(text: str) -> Record:
    record: Record = {}
    stack: list[Record] = []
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
                raise _fault(text, len(text), "a [ is not closed")
            break
        elif kind in ("close", "fault", None):
            start = entry.end() - 1 if kind == "close" else entry.end()
            raise _fault(text, start, f"expected a key and its value, found {text[start : start + 30]!r}")
        else:
            record.setdefault(entry["key"], []).append(_TYPES[kind](entry[kind]))
    return record


def _value(values: list[Any]) -> Any:
    """A key that repeats holds a list."""
    if len(values) > 1:
        return [value for value in values if value != _LIST_START]
    if not isinstance(value := values[0], str) or len(value) > _LONGEST_TEXT:
        return value
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), value).replace("\n", " ")


def _attributes(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(f"not valid GML: expected a node or edge in brackets, found {record!r:.30}")
    return {key: _value(values) for key, values in record.items()}


def read_gml(text: str, context: ImportContext) -> RawGraph:
    graphs = _parse(text).get("graph", [])
    if len(graphs) != 1 or not isinstance(graph := graphs[0], dict):
        raise InputError(f"not valid GML: expected one graph [ … ], found {len(graphs)}")
    nodes, links = (list(map(_attributes, graph.get(part, ()))) for part in ("node", "edge"))
    numbers = {node["id"]: node["id"] for node in nodes if isinstance(node.get("id"), int | float)}
    for link, end in product(links, ("source", "target")):
        if isinstance(link.get(end), int | float):  # since 1.0 names the node 1
            link[end] = numbers.get(link[end], link[end])
    return attributed_graph(nodes, links, any(map(is_true, graph.get("directed", ()))), context)
