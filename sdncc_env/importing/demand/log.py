"""One requests table and its users: counts, a row for each request, a column for each minute, or a series."""

import re
import zlib
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Array, Floats, Ints
from sdncc_env.errors import InputError, UnknownNameError
from sdncc_env.importing.context import NO_COLUMN, ImportContext, counted
from sdncc_env.importing.names import Names, fold, name_in
from sdncc_env.importing.tables.columns import Column, column_flag, doubt, has_word, is_something_else
from sdncc_env.importing.tables.rows import Block, Cells, as_cells, is_frame
from sdncc_env.importing.tables.table import Layout, Source, Table, are_figures, label_of, stem_of
from sdncc_env.importing.tables.times import TimeParser
from sdncc_env.scenarios import units

NODE_TITLES = "nodes nodeid nodename site pop location city"
SERVICE_TITLES = "services serviceid servicename content contentid object"
SIZE_TITLES = (
    "(object|obj|file|content|item|video)size "
    "contentlength=B (response|resp|reply|body|payload|value)(size|length|len)=B "
    "(object|obj|file|content|response|resp|body|sc|n|num)?bytes(sent|out)?=B"
)
TIME_COLUMNS = {
    "time": Column(
        "timestamp datetime ts timeutc timestamputc",
        "(start|arrival|event|access|unix|epoch)(time|timestamp|ts)|relativeunix|epoch|timelocal|timestamps "
        "end(time|timestamp)|createdat|arrival hour=h minute=min",
    ),
    "date": Column("day"),
}
_COLUMNS = {
    "node": Column(NODE_TITLES, "(site|pop|edge|cell)(id|name)|basestation(id)?"),
    "service": Column(
        SERVICE_TITLES,
        "(request|cs|http)?(url|uri)(stem|path)? (request)?path hashed(host)?pathquery "
        "(hash)?func(tion)?(id|name)? (obj|object|item|video|file|page|resource|cache)(id|name|key|hash) "
        "obj|item|video|file|page|resource (anonymi[sz]ed)?key request id",
    ),
    "requests": Column(
        "count hits requestcount numrequests numberofrequests totalrequests",
        "(n|nb|no|num|number|total)?(of)?(invocation|call|view|pageview|download|play|access|accesse|req|hit"
        "|request|querie|query|visit)(s|count|cnt|num)|counts|cnt|freq|frequency value",
    ),
    **TIME_COLUMNS,
    "client": Column(
        "", "client(id|ip|addr|address|host)?|cip remote(addr|host|ip) (src|source)?ip user(id)?"
    ),
    "app": Column("", "(hash)?app(id)?"),
}
_SIZE_COLUMNS = {
    "size": Column("", SIZE_TITLES),
    "volume": Column("", "(total|sum)bytes|bytes(total|sum)=B"),
}
_REQUIRED = (("node", "service"), ("service",), ("time",), ("date",), ("node",))

_LIKE_A_COUNT = re.compile(r"requests|(?<![a-z])(count|hits|reqs|demand|views|downloads)(?![a-z])|^n$")
_LIKE_A_SIZE = r"[a-z]*(size|bytes)|byte|bits|len|length|volume|payload|traffic|[kmgt]i?b|größe|taille|tamaño"
_LIKE_A_NODE = "server|edge|region|cell|station|bs|router|dc|datacent(er|re)|cache|proxy|ingress|source|src"
_OPERATION_TITLE = "op|opcode|operation|(op|operation|io)[ _]?type|rw|command|cmd|method"
_WRITES = {"w", "write", "set", "put", "add", "replace", "append", "prepend", "cas", "incr", "decr"}
_WRITES |= {"insert", "update", "delete", "del", "remove"}
_SUMMARY = "total|sum|all|mean|avg|average|max|min|peak"
_STEP_TITLE = re.compile(
    r"(t|m|min|minute|h|hour|d|day|s|sec|second|)[ _]?(\d{1,9}(?:\.0*)?|\d(?:\.\d+)?e\+0\d)"
)
_TIME_TITLE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?|\d\d?:\d\d(:\d\d)?")


class Users:
    """Numbers the nodes. The number after the last, `anywhere`, is for requests that all users share."""

    def __init__(self, nodes: Names, weights: Floats) -> None:
        self.nodes = nodes
        self.weights = weights
        self.anywhere = len(nodes.names)
        # By name, so that a client's node does not depend on the order of the topology's lines.
        self._by_name = np.array(sorted(range(self.anywhere), key=nodes.names.__getitem__), np.int64)

    @property
    def shares(self) -> Floats:
        if not self.weights.any():
            raise InputError("every user has a weight of 0")
        shares: Floats = self.weights / self.weights.sum()
        return shares

    def of_clients(self, cells: Cells) -> Ints:
        """The same node for a client in every file and run, with odds by the nodes' weights."""
        encoded = cells.dictionary_encode()
        clients = [client.strip() for client in encoded.dictionary.cast(pa.binary()).to_pylist()]
        hashes = np.fromiter(map(zlib.crc32, clients), np.uint64, len(clients))
        for _ in range(2):  # a checksum alone gives like addresses like nodes
            hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        bounds = self.shares[self._by_name].cumsum()
        places = (hashes >> np.uint64(11)) / 2**53 * bounds[-1]
        nodes = self._by_name[np.searchsorted(bounds, places, side="right")]
        nodes[[client in (b"", b"-") for client in clients]] = self.anywhere
        found: Ints = nodes[encoded.indices.to_numpy()]
        return found

    def shared_out(self, requests: Floats) -> Floats:
        """From (…, nodes + 1) to (…, nodes), with the last column spread by weight."""
        placed, shared = requests[..., :-1], requests[..., -1:]
        if shared.any():
            placed += shared * self.shares
        return placed


class Rows(NamedTuple):
    """Some rows of the file `label`. A size or volume is 0 where the row gives none."""

    label: str
    lines: Ints
    objects: Cells
    user: Array
    size_bits: Floats | None
    volume_bits: Floats | None
    row: Ints | slice
    """Whose each of the counts is, since a row may hold several."""
    requests: Floats
    time_s: Floats


class Needs(NamedTuple):
    """Which figures no other file or option gives. Columns for the others are left unread."""

    sizes: bool = True
    times: bool = True
    replay: bool = False
    """Whether each row's own time is needed."""


class RequestLog:
    """Use it inside `files.blame(label_of(source))`."""

    def __init__(self, source: Source, users: Users, needs: Needs, context: ImportContext) -> None:
        columns = _COLUMNS | _SIZE_COLUMNS if needs.sizes else _COLUMNS
        if not needs.sizes:
            context.used.update(_SIZE_COLUMNS)
        self.table = table = Table(source, Layout(columns, _REQUIRED, "time,service,size"), context)
        self.times = TimeParser(table)
        self._users = users
        self._label = label_of(source)
        self._series = "series" if is_frame(source) else name_in(stem_of(Path(source)))
        table.require_rows_as_wide_as_header()
        self._drop_misleading(needs)
        self._find_operation()
        self._steps_s = self._find_time_columns()
        self._find_node()
        if "service" not in table:
            self._require_one_series()
        if needs.sizes:
            self._check_size()
        if not self.has_counts:
            table.refuse_unread({"requests": "counts requests"}, _could_count)
            table.note("no requests column, so each row is one request")
        titles = [table.title(column) for column in ("service", "requests") if column in table]
        self.is_compute = any(has_word(title, "func|function|invocations?") for title in titles)
        if not (self.is_compute or "app" in context.column or table.has_given_titles):
            table.positions.pop("app", None)
        self.has_times = table.has_time_column or self._steps_s is not None
        if needs.times and not self.has_times:
            table.refuse_unread({"time": "is the time"}, _could_be_time)
        if needs.replay and not self.has_times:
            raise table.header_error("a log to replay needs a time column")

    @property
    def has_counts(self) -> bool:
        return "requests" in self.table or self._steps_s is not None

    def _find_operation(self) -> None:
        table = self.table
        chosen = table.context.column.get("operation")
        pattern = re.escape(fold(chosen)) if chosen else _OPERATION_TITLE
        for position in table.unread:
            if re.fullmatch(pattern, fold(table.titles[position])) and chosen != NO_COLUMN:
                table.positions["operation"] = position
                table.context.used.add("operation")

    def _request_blocks(self) -> Iterator[Block]:
        """Without the rows that write or delete, or that may be skipped for naming no service."""
        table = self.table
        writes = blanks = kept = 0
        for block in table.blocks():
            if "operation" in table:
                is_write = block.array("operation", lambda cell: fold(cell) in _WRITES)
                writes += int(is_write.sum())
                block = block.only(~is_write) if is_write.any() else block
            if table.context.skip_blank and "service" in table:
                is_named = pc.binary_length(pc.utf8_trim_whitespace(block.cells["service"])).to_numpy() > 0
                blanks += int((~is_named).sum())
                block = block.only(is_named)
            if len(block.lines):
                kept += len(block.lines)
                yield block
        written = "writes or deletions; to count them, pass --column operation=none"
        for count, cause in ((writes, written), (blanks, "no service")):
            if count and not kept:
                raise InputError(f"no request is left after {counted(count, 'row')} with {cause}")
            if count:
                table.note(f"skipped {counted(count, 'row')} with {cause}")

    def first_time_s(self) -> float:
        """The earliest of the first rows' times."""
        block = next(self.table.blocks())
        time_s = self.times.read(block).min() if self.table.has_time_column else 0.0
        return float(time_s + (0 if self._steps_s is None else self._steps_s.min()))

    def _drop_misleading(self, needs: Needs) -> None:
        """Leave unread the columns whose titles fit, but whose cells do not or are not needed."""
        table = self.table
        table.drop_wordy({"size", *table.fallbacks.intersection(("requests", "volume", "time"))})
        if "time" in table.fallbacks:
            is_minute_of_day = "date" in table and table.units.get("time") == "min"
            if is_minute_of_day or ("node" in table and not needs.times):
                table.positions.pop("time", None)
        if "date" in table and "time" in table.fallbacks and "time" not in table.context.units:
            table.units.pop("time", None)

    def _find_time_columns(self) -> Floats | None:
        """The time of each column, in a table that has one for each minute or other step."""
        table = self.table
        if "requests" in table or table.context.rules_out("requests"):
            return None
        titles = {position: table.titles[position].strip() for position in table.unread}
        numbered = {i: match for i in titles if (match := _STEP_TITLE.fullmatch(titles[i].lower()))}
        numbered = dict(sorted(numbered.items(), key=lambda pair: float(pair[1][2])))
        timed = [i for i in titles if _TIME_TITLE.fullmatch(titles[i])]
        if len(timed) > 1:
            lines, cells = np.full(len(timed), table.header_line), as_cells([titles[i] for i in timed])
            positions, steps_s = timed, TimeParser(table).read(Block(lines, {"time": cells}))
        elif _are_steps(numbers := [int(float(match[2])) for match in numbered.values()]):
            stated = next(iter(numbered.values()))[1].removeprefix("t")
            usual = "min" if stated == "m" else stated or ("h" if len(numbers) == 24 else "min")
            unit = table.context.units.get("time", usual)
            positions = list(numbered)
            first = 1 if numbers[0] == 1 else 0
            steps_s = (np.array(numbers) - first) * units.time_unit_s(unit)
            table.note(
                f"took {counted(len(numbers), 'numbered column')} to be counts by time, in units of "
                f"{unit}; if they are not, pass --unit time=UNIT"
            )
        else:
            return None
        for beside in {min(positions) - 1, max(positions) + 1} & set(range(len(table.titles))):
            title = table.titles[beside]
            is_other = is_something_else(title) or has_word(title, _SUMMARY)
            is_known = is_other or beside in table.positions.values()
            if not is_known and (title.strip() or beside) and are_figures(table.sample(beside)):
                raise table.header_error(
                    f"{title!r} stands beside the counts by time, but names no time; "
                    "mend its title, or remove the column"
                )
        table.positions |= {f"step {step}": position for step, position in enumerate(positions)}
        return steps_s

    def _find_node(self) -> None:
        """A column whose cells are the names of nodes is the node, whatever its title."""
        table = self.table
        if "node" not in table and not table.context.rules_out("node"):
            guessed = [table.positions["client"]] if "client" in table.fallbacks else []
            for position in guessed + table.unread:
                title, cells = table.titles[position], table.sample(position)
                if not cells or not all(cell in self._users.nodes for cell in cells):
                    continue
                if not are_figures(cells):
                    table.positions["node"] = position
                    table.note(f"took {title!r} to be the node, since it holds the names of nodes")
                    break
                if has_word(title, _LIKE_A_NODE) and not table.has_given_titles:
                    raise table.header_error(doubt(title, {"node": "is the node"}))
        if "node" in table:
            table.positions.pop("client", None)
            return
        weights = self._users.weights
        weighted = "by their weights" if len(set(weights[weights > 0])) > 1 else "evenly"
        if "client" in table:
            table.note(f"no node column, so a stable hash deals the clients to the users, {weighted}")
        else:
            table.note(f"no node or client column, so the requests are spread over the users, {weighted}")

    def _require_one_series(self) -> None:
        table = self.table
        if not self.has_counts and len(table.unread) == 1 and "time" in table:
            (position,) = table.unread
            times = table.sample(table.positions["time"])
            is_value = are_figures(table.sample(position)) and not is_something_else(table.titles[position])
            if is_value and len(set(times)) == len(times):
                table.positions["requests"] = position
                table.note(f"took {table.titles[position]!r} to count requests")

        def could_name_services(title: str, cells: list[str]) -> bool:
            if not cells or (self.has_counts and len(set(cells)) == 1):
                return False
            is_figure = self.has_counts and are_figures(cells)
            is_other = is_figure or is_something_else(title) or has_word(title, "(note|remark|comment)s?")
            return has_word(title, "[a-z]*id") or not is_other

        table.refuse_unread({"service": "names what is requested"}, could_name_services)
        if not self.has_counts and not table.context.rules_out("service"):
            raise table.header_error(
                "found no column for the service, nor one that counts requests; "
                "name one, as in --column service=TITLE"
            )
        table.note("no service column, so all requests are for one that is named after the file")

    def _check_size(self) -> None:
        table = self.table
        meanings = {"size": "is the object's size"}
        if self.has_counts:
            meanings["volume"] = "is the traffic of all the row's requests"
            if "size" in table.fallbacks and not has_word(table.title("size"), "[a-z]*(size|length)"):
                raise table.header_error(doubt(table.title("size"), meanings))
        if "volume" in table.fallbacks and "size" in table:
            del table.positions["volume"]
        elif "volume" in table:
            table.positions.pop("size", None)
        table.refuse_unread(meanings, could_be_size)

    def rows(self, start_s: float) -> Iterator[Rows]:
        """With `start_s` added to their times."""
        table = self.table
        find_node = cache(self._find)
        for block in self._request_blocks():
            count = len(block.lines)
            objects = block.cells["service"] if "service" in table else pa.repeat(self._series, count)
            if "app" in table:
                objects = pc.binary_join_element_wise(block.cells["app"], objects, "/")
            if "node" in table:
                user = block.array("node", find_node).astype(np.int16)
            elif "client" in table:
                user = self._users.of_clients(block.cells["client"]).astype(np.int16)
            else:
                user = np.full(count, self._users.anywhere, np.int16)
            size, volume = (table.numbers(block, c, blank=0.0) if c in table else None for c in _SIZE_COLUMNS)
            time_s = start_s + (self.times.read(block) if table.has_time_column else np.zeros(count))
            row: Ints | slice = slice(None)
            if self._steps_s is not None:
                row, step, requests = self._by_step(block, len(self._steps_s))
                time_s = time_s[row] + self._steps_s[step]
            elif "requests" in table:
                requests = table.numbers(block, "requests")
            else:
                requests = np.broadcast_to(1.0, count)
            yield Rows(self._label, block.lines, objects, user, size, volume, row, requests, time_s)

    def _find(self, cell: str) -> int:
        name = name_in(cell)
        try:
            return self._users.nodes.find(name)
        except InputError as error:
            is_misspelt = isinstance(error, UnknownNameError) and error.suggestion is not None
            if is_misspelt or fold(self.table.title("node")) == "node":
                raise
            flags = column_flag("client", self.table.title("node"))
            raise InputError(f"{error}; to deal such places to the users, pass {flags}") from None

    def _by_step(self, block: Block, steps: int) -> tuple[Ints, Ints, Floats]:
        """The row and step of each count that is not 0, and the count. Some zeros stay, to mark the times."""
        cells = pa.concat_arrays([block.cells[f"step {step}"] for step in range(steps)])
        stacked = Block(np.tile(block.lines, steps), {"requests": cells})
        counts = self.table.numbers(stacked, "requests", blank=0).reshape(steps, -1)
        is_kept = counts > 0
        is_kept[:, 0] = is_kept[0] = is_kept[-1] = True
        step, row = np.nonzero(is_kept)
        return row, step, counts[step, row]


def _are_steps(numbers: list[int]) -> bool:
    """Whether titles count off time, unlike years or status codes."""
    gaps = set(np.diff(numbers).tolist())
    if len(gaps) != 1 or min(gaps) < 1 or 1900 <= numbers[0] <= 2100:
        return False
    return gaps == {1} or (len(numbers) > 2 and numbers[0] <= min(gaps))


def _could_be_time(title: str, cells: list[str]) -> bool:
    is_named = has_word(title, "[a-z]*timestamp|ts|time|datetime|date")
    return is_named and bool(cells) and all(re.match(r"1\d{9}|\d{4}-\d\d-\d\d", cell) for cell in cells)


def _could_count(title: str, cells: list[str]) -> bool:
    """Any column of whole numbers could, unless its title says otherwise."""
    parts = [units.split(cell) for cell in cells]
    if _LIKE_A_COUNT.search(fold(title)) or get_close_matches(fold(title), ["requests"], cutoff=0.85):
        return are_figures(cells) or not cells
    are_counts = cells and all(part and not part[1] and part[0][0] != "-" for part in parts)
    are_whole = all(re.fullmatch(r"\d+([,.' ]\d{3})*([.,]0*)?", cell) for cell in cells)
    is_rate = has_word(title, "rate|rps|qps|popularity|weight|volume|traffic|amount|total|sum|mean|avg")
    return bool(are_counts and (are_whole or is_rate) and not is_something_else(title))


def could_be_size(title: str, cells: list[str]) -> bool:
    if not are_figures(cells):
        return False
    unit = (units.split(cells[0]) or ("", ""))[1]
    is_other = has_word(title, "key|request|req|header|queue|cache|window|screen|batch|video|s|sec|ms|min")
    return unit[-1:] == "B" or (has_word(title, _LIKE_A_SIZE) and not is_other)
