"""Tells a topology's format by its content, and reads lists of links: as tables, or as networkx's lines."""

import ast
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import networkx as nx

from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.names import fold, has_usual_case, name_in, tidy, usual_spellings
from sdncc_env.importing.tables.columns import Column, has_word, is_something_else
from sdncc_env.importing.tables.matrix import MAX_MATRIX_BYTES, read_matrix
from sdncc_env.importing.tables.rows import FrameRows, is_frame
from sdncc_env.importing.tables.table import (
    BLANK_CELLS,
    MAX_TABLE_BYTES,
    Layout,
    Source,
    Table,
    are_figures,
    has_header,
    label_of,
    open_source,
)
from sdncc_env.importing.tables.text import MAX_MARKUP_BYTES, TextFile
from sdncc_env.importing.topology.documents import read_document, read_topohub
from sdncc_env.importing.topology.graph import (
    LINK_COLUMNS,
    MAX_LISTED_LINKS,
    Fields,
    RawGraph,
    RawLink,
    Site,
    attributed_graph,
    could_be,
    link_units,
    read_links,
    require_counts,
)
from sdncc_env.importing.topology.mesh import has_empty_diagonal, read_latency_matrix, read_measurements
from sdncc_env.importing.topology.sites import SITE_LAYOUT, read_site_list
from sdncc_env.model.network import MAX_LINKS
from sdncc_env.scenarios.networks import is_topohub_name
from sdncc_env.scenarios.units import column_figure, split

_OF_NODE = "(id|node|name|site|host|city|region)"
END_COLUMNS = {
    "source": Column("from src node1 nodea", f"(source|src|from){_OF_NODE} u|origin"),
    "target": Column("to dst dest destination node2 nodeb", f"(target|dst|dest|destination|to){_OF_NODE} v"),
}
_EDGE_LAYOUT = Layout(END_COLUMNS | LINK_COLUMNS, [("source", "target")], "source,target,latency_ms")

_WITH_DICTIONARY = re.compile(r"(.+?)[\s,;]+([^\s,;]+)[\s,;]+(\{.*\})")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_FIGURE_COLUMNS = ("latency", "rtt", "length", "capacity")
_LONGEST_LINE = 5_000
_FIRST_LINE = re.compile(r"^[ \t]*+(?![#%]|```)(\S.*)", re.MULTILINE)
_EDGE_LINE = re.compile(r"[^\s,;]+\s+[^\s,;]+|\S+\s+\S+\s+[\d.][\w.+/-]*|[^{]+\{.*\}")
_LONG_ROW = re.compile(r"(?:[\s,;|]++[\d.e+-]++){100}")


def read_graph(topology: Any, keep: int | None, context: ImportContext) -> RawGraph:
    """From a file, a topohub name, a networkx graph or a DataFrame. `keep` thins sites or measured hosts."""
    if isinstance(topology, nx.Graph):
        nodes = [{**given, "id": node} for node, given in topology.nodes(data=True)]
        links = [{**given, "source": a, "target": b} for a, b, given in topology.edges(data=True)]
        return attributed_graph(nodes, links, topology.is_directed(), context)
    if not (isinstance(topology, str | os.PathLike) or is_frame(topology)):
        kind = type(topology).__name__
        raise InputError(f"topology must be a path, a name, a networkx graph or a DataFrame, not {kind}")
    with blame(label_of(topology)):
        if not is_frame(topology) and is_topohub_name(Path(topology).as_posix()):
            return read_topohub(Path(topology).as_posix(), context)
        file = open_source(topology, context, MAX_TABLE_BYTES)
        if isinstance(file, TextFile) and (graph := read_document(file, context)):
            return graph
        return _read_table(topology, file, keep, context)


def _read_table(
    source: Source, file: TextFile | FrameRows, keep: int | None, context: ImportContext
) -> RawGraph:
    first = _FIRST_LINE.search(file.head) if isinstance(file, TextFile) and not context.columns else None
    suffixes = {suffix.lower() for suffix in file.path.suffixes} if isinstance(file, TextFile) else set()
    line = first[1].strip()[:5000] if first else ""
    is_lines = ".intra" in suffixes or bool(_EDGE_LINE.fullmatch(line))
    # Three words with no header may follow a comment that reads like one.
    is_bare = is_lines and not suffixes & {".csv", ".tsv"} and (line[-1:].isdecimal() or line[-1:] == "}")
    if not is_bare and has_header(file, _EDGE_LAYOUT, context):
        return _read_edge_table(source, keep, context)
    if not is_bare and has_header(file, SITE_LAYOUT, context):
        return read_site_list(source, keep, context)
    if isinstance(file, TextFile) and not is_bare:
        is_wide = _LONG_ROW.search(file.head[-(2**16) :])
        file = TextFile(file.path, context, MAX_MATRIX_BYTES if is_wide else MAX_MARKUP_BYTES)
    matrix = None if context.columns else read_matrix(file, context)
    if matrix and (has_empty_diagonal(matrix) or matrix.is_labelled):
        return read_latency_matrix(matrix, keep, context)
    if not is_lines or not isinstance(file, TextFile):
        try:
            return _read_edge_table(source, keep, context)  # to learn what it lacks
        except InputError as error:
            others = "sites with latitude and longitude, or a square matrix of numbers"
            raise InputError(f"{error}. A table may also hold {others}") from None
    has_third_column = len(line.split()) == 3 and line[-1] != "}"
    if has_third_column and next(islice(file.lines(), MAX_LISTED_LINKS, None), None):
        column, unit = _third_column(file.path.name, context)
        titled = replace(context, columns=("source", "target", column), units={**context.units, column: unit})
        return _read_edge_table(source, keep, titled)
    return _read_edge_lines(file.read(), file.path.name, context)


def _listed_graph(edges: list[RawLink], unread: dict[str, str], context: ImportContext) -> RawGraph:
    """The nodes are the ends of the links, however those are spelt."""
    uses = Counter(end for edge in edges for end in (edge.source, edge.target))
    usual = usual_spellings(uses, has_usual_case, context)
    return RawGraph(
        [Site(name, name) for name in dict.fromkeys(usual.values())],
        [edge._replace(source=usual[edge.source], target=usual[edge.target]) for edge in edges],
        directed=True,
        unread=unread,
    )


def _find_pings(table: Table) -> None:
    """`min`, `avg` and `max` together are what ping prints: round trips in milliseconds."""
    titled = {fold(table.titles[position]): position for position in table.unread}
    is_open = not any(column in table or column in table.context.column for column in ("latency", "rtt"))
    if is_open and {"min", "avg", "max"} <= titled.keys():
        table.positions["rtt"] = titled["avg"]
        table.units.setdefault("rtt", "ms")
        table.note(f"took 'avg' to be ping's round-trip time, in {table.units['rtt']}")


def _unread_figures(table: Table) -> dict[str, str]:
    """A figure with an unknown title could be the latency. Routing weights are known to be something else."""
    unread: dict[str, str] = {}
    for position in table.unread:
        title, cells = table.titles[position], table.sample(position)
        if are_figures(cells) and not table.has_given_titles:
            is_known = is_something_else(title) or has_word(title, "weight|traffic|flow|count|lanes|no")
            if column := could_be(title, cells[0]) or (None if is_known else "latency"):
                unread.setdefault(column, title)
    return unread


def _is_dense(table: Table) -> bool:
    """Whether it has more links than a network can, which only measurements between all hosts do."""
    if table.is_longer(MAX_LISTED_LINKS):
        return True
    rows = table.whole(MAX_LISTED_LINKS)
    return len(set(map(frozenset, zip(rows.texts("source"), rows.texts("target"), strict=True)))) >= MAX_LINKS


def _read_edge_table(source: Source, keep: int | None, context: ImportContext) -> RawGraph:
    table = Table(source, _EDGE_LAYOUT, context)
    table.units = link_units(table.units)
    table.drop_wordy(table.fallbacks.intersection(_FIGURE_COLUMNS))
    _find_pings(table)
    if "latency" in table and "rtt" in table:
        del table.positions["latency" if "rtt" in context.column else "rtt"]
    figures = [column for column in (*_FIGURE_COLUMNS, "hops", "speedlabel", "speedraw") if column in table]
    if figures == ["rtt"] or (figures == ["latency"] and _is_dense(table)):
        return read_measurements(table, figures[0], keep)
    return _listed_graph(read_links(_rows(table), context), _unread_figures(table), context)


def _rows(table: Table) -> Iterator[tuple[str, Fields]]:
    rows = table.whole(MAX_LISTED_LINKS)
    cells = {column: rows.texts(column) for column in table.positions}
    blanks = {column: BLANK_CELLS if column in table.fallbacks else ("",) for column in cells}
    ends = zip(rows.read("source", name_in), rows.read("target", name_in), strict=True)
    for i, (source, target) in enumerate(ends):
        values = {
            column: texts[i] for column, texts in cells.items() if texts[i].strip() not in blanks[column]
        }
        values |= {"source": source, "target": target}
        yield f"line {rows.lines[i]}", Fields(values, table.units, table.decimal_mark)


def _third_column(name: str, context: ImportContext) -> tuple[str, str]:
    """What the bare figure after two nodes is, and its unit."""
    column = next((column for column in _FIGURE_COLUMNS if column in context.units), "latency")
    unit = context.units.get(column, "ms")
    if column in context.units:
        context.note(f"{name}: read the third column as the {column} in {unit}")
    else:
        context.note(
            f"{name}: the third column has no title, so assumed it to be the latency in ms; "
            "if it is not, pass --unit latency=UNIT, rtt=UNIT, length=UNIT or capacity=UNIT"
        )
    return column, unit


def _dictionary(text: str) -> dict[Any, Any]:
    try:
        found = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", re.sub(r": inf\b", ": 'inf'", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        found = None
    if not isinstance(found, dict):
        raise InputError(f"{text[:60]!r} is not a dictionary of plain values")
    return found


def _read_edge_lines(text: str, name: str, context: ImportContext) -> RawGraph:
    """Lines of two nodes and then nothing, a figure, or a dictionary of attributes."""
    links: list[dict[Any, Any]] = []
    width = 0
    for number, line in enumerate(text.split("\n"), 1):
        if not line or not (line := tidy(line[: _LONGEST_LINE + 1])) or line.startswith(("#", "%", "```")):
            continue
        with blame(f"line {number}"):
            require_counts(0, len(links))
            words = line.split()
            if line[-1] == "}" and len(line) < _LONGEST_LINE and (match := _WITH_DICTIONARY.fullmatch(line)):
                if " " in match[1]:
                    raise InputError("a node's name holds a space, so the two cannot be told apart")
                links.append(_dictionary(match[3]) | {"source": match[1], "target": match[2]})
                continue
            width = width or len(words)
            if len(words) != width or width not in (2, 3):
                expected = {2: "node node", 3: "node node latency"}.get(width, "node node {attributes}")
                raise InputError(f"expected {expected!r}, found {line[:60]!r}")
            links.append({"source": words[0], "target": words[1]})
            if width == 3:
                column, unit = _third_column(name, context)
                column_figure(column, words[2], {column: unit})
                parts = split(words[2])
                links[-1][column] = f"{words[2]} {unit}" if parts and not parts[1] else words[2]
    ends = dict.fromkeys(link[end] for link in links for end in END_COLUMNS)
    graph = attributed_graph([{"id": end} for end in ends], links, True, context)
    return _listed_graph(graph.edges, graph.unread, context)
