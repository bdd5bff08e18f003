"""Traffic matrices, one or a series: squares, tables, a matrix on each line, documents and archives of them.

A node's traffic is what starts or ends there, in any one unit.
"""

import re
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache
from itertools import chain
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.files import blame, require_bytes
from sdncc_env.importing.context import OF_DAYS, ImportContext
from sdncc_env.importing.demand.log import NODE_TITLES, TIME_COLUMNS
from sdncc_env.importing.names import Names, name_in
from sdncc_env.importing.tables.columns import Column, is_something_else
from sdncc_env.importing.tables.matrix import MAX_MATRIX_BYTES, FigureReader, grid_of, read_matrix
from sdncc_env.importing.tables.rows import Block, FrameRows, is_frame
from sdncc_env.importing.tables.table import (
    MAX_TABLE_BYTES,
    Layout,
    Source,
    Table,
    are_figures,
    has_header,
    is_table_name,
    label_of,
    list_tables,
    open_source,
)
from sdncc_env.importing.tables.text import MAX_MARKUP_BYTES, TextFile, is_tar, open_unpacked
from sdncc_env.importing.tables.times import DAY_S, TimeParser
from sdncc_env.importing.topology.documents import SNDLIB_NATIVE, parse_flat_xml, sndlib_records
from sdncc_env.importing.topology.reader import END_COLUMNS
from sdncc_env.model.fields import MAX_FIGURE
from sdncc_env.model.network import require_within
from sdncc_env.scenarios import units
from sdncc_env.scenarios.scenario import MAX_TIMELINE_CELLS, TrafficSeries

DEFAULT_STEP = "5 min"

_COLUMNS = END_COLUMNS | TIME_COLUMNS
_COLUMNS |= {"node": Column(NODE_TITLES), "demand": Column("", "value|traffic|volume")}
_PAIRS = Layout(_COLUMNS, [("source", "target")], "time,source,target,demand")
_LAYOUT = _PAIRS._replace(required=[*_PAIRS.required, ("node",), ("time",), ("date",)])
_STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[-_T ]?(\d\d)[-:]?(\d\d)")
_NATIVE_TIME = re.compile(r"^[ \t]*+time[ \t]*=(.*)", re.MULTILINE)
_DEMANDS = re.compile(r"^[ \t]*+DEMANDS\s*+\(", re.MULTILINE)
_BETWEEN_ENDS = re.compile(r"->|→| to |[_>:/-]")
_ABILENE_ESTIMATES = 5  # the measured figure of each pair comes first, and then four estimates


class Matrices(NamedTuple):
    """What starts or ends at each node, in each of some matrices."""

    time_s: Floats | None
    traffic: Floats  # (T, nodes)


def _stamp_s(text: str) -> Floats | None:
    """The time in a file's name, or in SNDlib's `20040301-0005`."""
    if match := _STAMP.search(text):
        with suppress(ValueError):
            return np.array([datetime.fromisoformat("{}-{}-{}T{}:{}Z".format(*match.groups())).timestamp()])
    return None


def _is_document(head: str) -> bool:
    return head.lstrip().startswith("<") or bool(SNDLIB_NATIVE.search(head))


def _read_document(text: str) -> tuple[str, list[tuple[str, ...]]]:
    """The time as the file spells it, if it has one, and its demands. A series has tens of thousands."""
    if not _is_document(text):
        raise InputError("expected a matrix in SNDlib's or TOTEM's format; for others, unpack the archive")
    if not text.lstrip().startswith("<"):
        stamp, start = _NATIVE_TIME.search(text), _DEMANDS.search(text)
        if not start:
            raise InputError("found no section DEMANDS")
        skipped = "\n" * text.count("\n", 0, start.start())  # so that errors name the right line
        return stamp[1] if stamp else "", sndlib_records(skipped + text[start.start() :], "DEMANDS")
    root = parse_flat_xml(text)
    if root.tag == "network":
        return root.findtext("meta/time", ""), sndlib_records(root, "DEMANDS")
    if root.tag != "TrafficMatrixFile":
        raise InputError(f"expected SNDlib's or TOTEM's XML, found <{root.tag}>")
    return root.findtext("info/date", ""), [
        (source.get("id", ""), target.get("id", ""), target.text or "")
        for source in root.iterfind("IntraTM/src")
        for target in source.findall("dst")
    ]


class _Reader:
    def __init__(self, nodes: Names, context: ImportContext) -> None:
        self._nodes = nodes
        self._context = context
        self._count = len(nodes.names)
        self._find = cache(lambda cell: nodes.find(name_in(cell)))

    def parts(self, source: Source) -> Iterator[Matrices]:
        name = "" if is_frame(source) else Path(source).name
        if name:
            with open_unpacked(Path(source), MAX_TABLE_BYTES) as (_, stream):
                is_archive = is_tar(stream.read(512))
            if is_archive:
                yield from self._archive(Path(source))
                return
        context = self._context
        file = open_source(source, context, MAX_TABLE_BYTES)
        if isinstance(file, TextFile) and _is_document(file.head):
            yield self._document(file.read(), name)
        elif context.columns or has_header(file, _PAIRS, context):
            yield from self._table(source, name)
        elif part := self._matrices(open_source(source, context, MAX_MATRIX_BYTES), name):
            yield part
        else:
            yield from self._table(source, name)

    def _archive(self, path: Path) -> Iterator[Matrices]:
        """Members are read in memory, and never written out."""
        with open_unpacked(path, MAX_TABLE_BYTES) as (raw, stream):
            try:
                with tarfile.open(fileobj=stream, mode="r|") as archive:
                    for member in archive:
                        name = member.name.rpartition("/")[2]
                        is_table = member.isfile() and is_table_name(name)
                        if is_table and (content := archive.extractfile(member)):
                            with blame(repr(member.name)):
                                require_bytes(member.size, MAX_MARKUP_BYTES)
                                yield self._document(content.read().decode("utf-8-sig", "replace"), name)
                        self._context.progress(f"reading {path.name}", raw.tell(), path.stat().st_size)
            except tarfile.TarError as error:
                raise InputError(f"the archive is damaged: {error}") from None

    def _at_ends(self, row: Ints, ends: list[Ints], values: Floats) -> Floats:
        if not ((values >= 0) & (values <= MAX_FIGURE)).all():
            raise InputError("traffic must be finite numbers, 0 or more")
        times = int(row.max(initial=0)) + 1
        require_within("times × nodes", times * self._count, MAX_TIMELINE_CELLS)
        traffic = np.zeros((times, self._count))
        for end in ends:
            np.add.at(traffic, (row, end), values)
        return traffic

    def _document(self, text: str, name: str) -> Matrices:
        stamp, demands = _read_document(text)
        try:
            values = np.array([float(value) for _, _, value in demands])
        except ValueError as error:
            raise InputError(f"a demand is not a number: {error!s:.100}") from None
        ends = [np.array([self._find(demand[end]) for demand in demands], np.int64) for end in (0, 1)]
        return Matrices(
            _stamp_s(f"{stamp} {name}"), self._at_ends(np.zeros(len(values), np.int64), ends, values)
        )

    def _matrices(self, file: TextFile | FrameRows, name: str) -> Matrices | None:
        """A square matrix, or a whole matrix on each line. Without names, the order is the topology's."""
        count, rows = self._count, grid_of(file)
        if isinstance(file, FrameRows):
            next(rows)
        first, reader = next(rows, (0, [])), FigureReader(file, self._context)
        is_flat = count > 1 and len(first[1]) in (count**2, _ABILENE_ESTIMATES * count**2)
        if is_flat and reader.row(first[1]) is not None:
            time_s, totals = None, []
            for line, cells in chain([first], rows):
                if len(cells) != len(first[1]) or (values := reader.row(cells)) is None:
                    raise InputError(f"line {line}: expected {len(first[1]):,} numbers, as on the first")
                totals.append(_totals(values[:: len(cells) // count**2].reshape(count, count)))
            names, traffic = None, np.array(totals)
        elif matrix := read_matrix(file, self._context):
            names, time_s, traffic = matrix.names, _stamp_s(name), _totals(matrix.values)[None]
        else:
            return None
        is_numbered = names is not None and all(n.isdecimal() for n in names) and len(names) == count
        if names and not (is_numbered and not all(map(self._nodes.__contains__, names))):
            ends = [np.array(list(map(self._find, names)))]
            return Matrices(time_s, self._at_ends(np.zeros(len(names), np.int64), ends, traffic[0]))
        if traffic.shape[1] != count:
            raise InputError(
                f"the matrix has no names and {traffic.shape[1]} rows, but there are {count} nodes"
            )
        self._context.note("took the unnamed rows of the traffic matrices in the topology's order")
        return Matrices(time_s, traffic)

    def _ends_in(self, title: str) -> list[int]:
        """The nodes of a title such as `Oslo`, `Oslo_Bergen` or `Oslo->Bergen`."""
        cuts = [(title[: cut.start()], title[cut.end() :]) for cut in _BETWEEN_ENDS.finditer(title[:200])]
        ends = next((ends for ends in chain([(title,)], cuts) if all(end in self._nodes for end in ends)), ())
        return list(map(self._find, ends))

    def _table(self, source: Source, name: str) -> Iterator[Matrices]:
        """Rows of nodes and their demand, or a column for each node or pair."""
        table = Table(source, _LAYOUT, self._context)
        named = [column for column in ("source", "target") if column in table]
        if not named and "node" in table:
            named = ["node"]
        titled = {} if named else {i: ends for i in table.unread if (ends := self._ends_in(table.titles[i]))}
        table.positions |= {f"demand {position}": position for position in titled}
        if not titled and "demand" not in table:
            figures = [i for i in table.unread if are_figures(table.sample(i))]
            if len(figures) > 1:
                figures = [i for i in figures if not is_something_else(table.titles[i])]
            if len(figures) == 1:
                table.positions["demand"] = figures[0]
                table.note(f"took {table.title('demand')!r} to be the traffic")
        if not titled and not (named and "demand" in table):
            raise table.header_error(
                "expected a matrix, a column for each node, "
                "or the columns source, target and demand (--column)"
            )
        times = TimeParser(table) if table.has_time_column else None
        total = np.zeros((1, self._count))
        for block in table.blocks():
            row_s = times.read(block) if times else np.zeros(len(block.lines))
            time_s, row = np.unique(row_s, return_inverse=True)
            traffic = np.zeros((len(time_s), self._count))
            for position, ends in titled.items():
                nodes = [np.full(len(row), end) for end in ends]
                traffic += self._at_ends(row, nodes, _amounts(table, block, f"demand {position}"))
            if not titled:
                nodes = [block.array(column, self._find) for column in named]
                traffic = self._at_ends(row, nodes, _amounts(table, block, "demand"))
            if times:
                yield Matrices(time_s, traffic)
            else:
                total += traffic
        if not times:
            yield Matrices(_stamp_s(name), total)


def _amounts(table: Table, block: Block, column: str) -> Floats:
    """Bare numbers, or rates with units."""
    first = next(filter(str.strip, block.cells[column][:100].to_pylist()), "")
    if (parts := units.split(first)) and parts[1]:
        return block.array(column, lambda cell: units.quantity(cell or "0", "rate", None, table.decimal_mark))
    return table.numbers(block, column, blank=0.0)


def _totals(matrix: Floats) -> Floats:
    known = np.where((matrix > 0) & (matrix <= MAX_FIGURE), matrix, 0)
    totals: Floats = known.sum(axis=0) + known.sum(axis=1)
    return totals


def traffic_series(matrices: Matrices, nodes: list[int], context: ImportContext) -> TrafficSeries | None:
    """These nodes' traffic at even steps. Gaps are bridged, but whole days with no matrix are cut."""
    if matrices.time_s is None or len(matrices.time_s) < 2:
        return None
    time_s, step_s = matrices.time_s.copy(), float(median_low(np.diff(matrices.time_s)))
    cut_s = np.zeros(len(time_s))
    if step_s < DAY_S:
        cut_s[1:] = np.maximum(np.diff(time_s) - step_s, 0) // DAY_S * DAY_S
    time_s -= cut_s.cumsum()
    steps = round((time_s[-1] - time_s[0]) / step_s) + 1
    require_within("times × users", steps * len(nodes), MAX_TIMELINE_CELLS)
    if steps > len(time_s) or time_s[-1] < matrices.time_s[-1]:
        context.note(f"{OF_DAYS}gaps between matrices are bridged, and whole days that have none are cut")
    even_s = time_s[0] + step_s * np.arange(steps)
    values = np.stack([np.interp(even_s, time_s, matrices.traffic[:, node]) for node in nodes], axis=1)
    means = values.mean(axis=0)
    context.note(f"{OF_DAYS}demand follows the traffic, in steps of {units.spell(step_s, 'time')}")
    factors = np.divide(values, means, np.ones_like(values), where=means > 0)
    gaps_s = tuple((time_s[cut_s > 0] - time_s[0]).tolist())
    return TrafficSeries(float(time_s[0] % DAY_S), step_s, factors, gaps_s)


def read_traffic(sources: Any, nodes: Names, context: ImportContext) -> Matrices:
    """From a file, or a list, folder or tar archive of them. Those with no times follow each other."""
    parts, cells = [], 0
    reader = _Reader(nodes, context)
    tables = list_tables(sources)
    for done, source in enumerate(tables):
        with blame(label_of(source)):
            for part in reader.parts(source):
                parts.append(part)
                cells += part.traffic.size
                require_within("times × nodes", cells, MAX_TIMELINE_CELLS)
        context.progress("reading traffic matrices", done + 1, len(tables))
    if not any(part.traffic.any() for part in parts):
        raise InputError(f"{label_of(tables[0])}: the traffic matrices hold no traffic")
    traffic = np.concatenate([part.traffic for part in parts])
    if len(times := [part.time_s for part in parts if part.time_s is not None]) == len(parts):
        time_s = np.concatenate(times)
    else:
        step = context.units.get("time", DEFAULT_STEP)
        time_s = np.arange(len(traffic), dtype=np.float64) * units.time_unit_s(step)
        if len(traffic) > 1:
            context.note(f"took the matrices to come in steps of {step}, from midnight (--unit time)")
    is_measured = traffic.any(axis=1)
    time_s, row = np.unique(time_s[is_measured], return_inverse=True)
    by_time = np.zeros((len(time_s), traffic.shape[1]))
    np.add.at(by_time, row, traffic[is_measured])
    matrices = "1 matrix" if len(time_s) == 1 else f"{len(time_s):,} matrices"
    context.note(f"weighted the users by the traffic that starts or ends at them, in {matrices}")
    return Matrices(time_s, by_time)
