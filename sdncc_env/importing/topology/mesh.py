"""Latencies measured between all pairs of hosts, in a matrix or in rows, as a graph within the limits."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from sdncc_env.arrays import Bools, Floats
from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext, counted
from sdncc_env.importing.names import has_usual_case, name_in, usual_spellings
from sdncc_env.importing.tables.columns import has_word, is_unit_of
from sdncc_env.importing.tables.matrix import MAX_MATRIX_SIDE, Matrix
from sdncc_env.importing.tables.rows import Block
from sdncc_env.importing.tables.table import Table
from sdncc_env.importing.topology.graph import HALVED, RawGraph, RawLink, Site, require_sites
from sdncc_env.model.network import MAX_LINKS, require_within
from sdncc_env.scenarios import units
from sdncc_env.scenarios.networks import FIBRE_KM_PER_S

_COLUMNS = ("rtt", "latency", "length")
_ROUNDS = 4
_LEAST_S = 1e-12  # scipy takes 0 for no link


def _mesh(
    names: list[str], times_s: Floats, column: str, keep: int | None, context: ImportContext
) -> RawGraph:
    """`times_s` is from each host to each other, with NaN where none was measured."""
    if column == "rtt":
        context.note(HALVED)
        times_s /= 2
    latency_s = times_s.round(12)  # so that 4.1 ms is 0.0041 s, as in a list of links
    if keep and keep < len(names):
        context.note(f"kept {keep:,} of {len(names):,} hosts, at even steps through the file (--sites)")
        kept = np.arange(keep) * len(names) // keep
        names, latency_s = [names[host] for host in kept], latency_s[np.ix_(kept, kept)]
    require_sites(len(names))
    if (np.triu(abs(latency_s - latency_s.T), 1) > 0).any():
        context.note("gave pairs that were measured both ways the mean of the two")
    latency_s = (np.fmin(latency_s, latency_s.T) + np.fmax(latency_s, latency_s.T)) / 2  # each skips NaN
    np.fill_diagonal(latency_s, np.nan)
    is_link = ~np.isnan(latency_s)
    if missing := (len(names) * (len(names) - 1) - is_link.sum()) // 2:
        context.note(f"found no latency between {counted(missing, 'pair')} of nodes, so no link joins them")
    if is_link.sum() // 2 >= MAX_LINKS:
        is_link = _thinned(np.where(is_link, np.maximum(latency_s, _LEAST_S), np.inf), context)
    pairs = np.argwhere(np.triu(is_link)).tolist()
    edges = [RawLink(names[a], names[b], float(latency_s[a, b])) for a, b in pairs]
    return RawGraph([Site(name, name) for name in names], edges, directed=False, is_measured=True)


def _thinned(latency_s: Floats, context: ImportContext) -> Bools:
    """A spanning tree and each host's nearest. Then, in rounds, the pairs whose routes are most too long."""
    is_measured = np.isfinite(latency_s)
    hosts = np.arange(len(latency_s))[:, None]
    lengths = np.where(is_measured, latency_s, 0)
    is_link: Bools = minimum_spanning_tree(csr_array(np.triu(lengths))).toarray() > 0
    each = (MAX_LINKS // len(hosts) - 1) // _ROUNDS
    urgency = -latency_s
    for _ in range(_ROUNDS):
        is_link[hosts, np.argsort(-urgency, kind="stable")[:, :each]] = True
        is_link = (is_link | is_link.T) & is_measured
        routes_s = dijkstra(csr_array(lengths * is_link))
        urgency = np.divide(routes_s, latency_s, np.zeros_like(latency_s), where=is_measured)
    median, high = np.percentile(urgency[is_measured], [50, 95])
    context.note(
        f"kept {is_link.sum() // 2:,} of {is_measured.sum() // 2:,} pairs as links, for the limit; a route "
        f"takes {median:.2f} times the measured latency at the median, and {high:.2f} at the 95th percentile"
    )
    return is_link


def has_empty_diagonal(matrix: Matrix) -> bool:
    """Whether most nodes are nearest to themselves, which tells a small matrix from a short list of links."""
    values = np.where(matrix.values < 0, np.nan, matrix.values)
    is_nearest = ~(np.diag(values) > np.fmin.reduce(values, axis=1))
    return not (np.diag(values) > 0).any() or (len(values) > 4 and is_nearest.mean() > 0.8)


def _meaning(matrix: Matrix, context: ImportContext) -> tuple[str, str]:
    """The column that the figures would be in a table, and their unit."""
    words = [matrix.unit, *(word for word in re.findall(r"[^\W\d_]+", matrix.title) if word != "min")]
    stated = [(column, word) for word in words for column in _COLUMNS[1:] if is_unit_of(column, word)]
    given = [(column, context.units[column]) for column in _COLUMNS if column in context.units]
    if not stated and not given:
        raise InputError(
            "this is a matrix, but it gives no unit; pass --unit latency=ms for one-way latencies, "
            "--unit rtt=ms for round-trip times, or --unit length=km, with the unit that it is in"
        )
    column, unit = (stated or given)[0]
    is_round_trip = "rtt" in context.units or has_word(matrix.title, "rtt|ping|round|roundtrip")
    return "rtt" if is_round_trip and column != "length" else column, unit


def read_latency_matrix(matrix: Matrix, keep: int | None, context: ImportContext) -> RawGraph:
    column, unit = _meaning(matrix, context)
    context.note(f"read as a matrix of {column} in {unit}, where 0 or less means no measurement")
    scale = units.factor(unit, units.DIMENSION_OF[column])
    if column == "length":
        scale /= FIBRE_KM_PER_S
        context.note(f"took the latencies from the lengths, at {FIBRE_KM_PER_S:,} km/s")
    if matrix.names is None:
        context.note("numbered the nodes from 0, since the matrix has no names")
    names = matrix.names or [str(host) for host in range(len(matrix.values))]
    return _mesh(names, np.where(matrix.values > 0, matrix.values * scale, np.nan), column, keep, context)


def read_measurements(table: Table, column: str, keep: int | None) -> RawGraph:
    """Any number of rows, of which those for one pair are averaged."""
    hosts: dict[str, int] = {}
    uses: Counter[str] = Counter()
    sums_s, counts = np.zeros((0, 0)), np.zeros((0, 0), np.int32)
    lost = 0

    def host(cell: str) -> int:
        number = hosts.setdefault(name_in(cell), len(hosts))
        require_within("hosts", len(hosts), MAX_MATRIX_SIDE)
        return number

    for block in table.blocks():
        # Hosts are numbered as they appear, row by row.
        by_row = np.arange(2 * len(block.lines)).reshape(2, -1).T.ravel()
        cells = pa.concat_arrays([block.cells["source"], block.cells["target"]]).take(by_row)
        ends = Block(block.lines.repeat(2), {"host": cells}).array("host", host).reshape(-1, 2)
        uses.update(dict(zip(hosts, np.bincount(ends.ravel(), minlength=len(hosts)).tolist(), strict=True)))
        if len(hosts) > len(sums_s):
            more = min(MAX_MATRIX_SIDE, 2 * len(hosts)) - len(sums_s)
            sums_s, counts = np.pad(sums_s, (0, more)), np.pad(counts, (0, more))
        is_reply = ~np.array(pc.starts_with(block.cells[column], "-"))
        values_s = table.numbers(block.only(is_reply), column, blank=0.0) if is_reply.any() else np.zeros(0)
        pairs = tuple(ends[is_reply][values_s > 0].T)
        np.add.at(sums_s, pairs, values_s[values_s > 0])
        np.add.at(counts, pairs, np.int32(1))
        lost += len(ends) - len(pairs[0])

    usual = usual_spellings(uses, has_usual_case, table.context)
    names = list(dict.fromkeys(usual.values()))
    sums_s, counts = sums_s[: len(hosts), : len(hosts)], counts[: len(hosts), : len(hosts)]
    if len(names) < len(hosts):
        is_spelling = csr_array(np.equal.outer(names, [usual[name] for name in hosts]))
        sums_s, counts = (is_spelling @ totals @ is_spelling.T for totals in (sums_s, counts))
    if lost:
        table.note(f"left out {counted(lost, 'row')} with no measurement")
    if counts.max() > 1:
        table.note(f"averaged {counted(counts.sum(), 'measurement')}, for each pair and direction")
    means_s = np.divide(sums_s, counts, np.full(sums_s.shape, np.nan), where=counts > 0)
    return _mesh(names, means_s, column, keep, table.context)
