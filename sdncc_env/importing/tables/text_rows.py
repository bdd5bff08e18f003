"""The rows of a text file: a table with separators, JSON Lines, or a web server's log."""

import csv
import json
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sdncc_env.errors import InputError
from sdncc_env.importing.context import counted
from sdncc_env.importing.names import fold, tidy
from sdncc_env.importing.tables.columns import (
    BLANKS,
    DOUBLE_COLON,
    MAX_TITLE_LINES,
    SAMPLE_ROWS,
    Header,
    quote_stray_marks,
)
from sdncc_env.importing.tables.rows import Block, as_cells
from sdncc_env.importing.tables.text import TextFile

_LEAST_FOR_ARROW = 2**14
_TOTAL = re.compile(r"(grand )?totals?:?")
_NO_DATA = ("", "```", "\x1a")

Row = tuple[int, list[str]]
"""The line that it starts on, and its cells."""

_JSON_BLOCK_ROWS = 2**14

_FIELDS = ["client", "time", "url", "bytes"]
_WEB_LINE_START = re.compile(r'\S+ [^\["]{0,200}\[[^\]]{6,40}\] +".*" +(\d{3}|-) +(\d+|-)')
# The first pattern is several times faster, and fits nearly every line.
_WEB_USUAL = (
    r'^(?P<client>[^ ]+) [^ ]+ [^ ]+ \[(?P<time>[^\]]+)\] "[A-Z]+ (?P<url>[^ "]+) [^"]*" \d+ (?P<bytes>\d+|-)'
)
_WEB_ANY = (
    r"^\s*(?:(?P<host>[\w.-]+):\d+ +)?(?P<client>\S+)\s[^\[]*\[(?P<time>[^\]]+)\]\s+"
    r'"(?:[A-Za-z]+ +(?P<url>(?:\\"|[^ "]|"[^ ])+))?.*?"\s+(?:\d{3}|-)\s+(?P<bytes>\d+|-)(?:\s|$)'
)
# Before the client there may be a logger's prefix, which goes, and a virtual host, which needs no port.
_BEFORE_CLIENT = {
    r'^[^"\[]*?[:|] +((?:\S+ ){3,4}\[)': r"\1",
    r"^\s*([\w.-]*[A-Za-z][\w.-]*) +([0-9a-fA-F]*[.:][0-9a-fA-F.:]+ \S+ \S+ \[)": r"\1:0 \2",
}
_MOST_DAMAGED = 0.05


class DelimitedRows:
    """Arrow reads the plain stretches of a long table, and `csv` the untidy ones."""

    def __init__(self, file: TextFile, header: Header, note: Callable[[str], None]) -> None:
        self.header = header
        self._file = file
        self._note = note
        self._separator = header.separator.replace(DOUBLE_COLON, "\t")  # both readers take one character

    def blocks(self, positions: Mapping[str, int], keys: Sequence[int], activity: str) -> Iterator[Block]:
        """The cells at `positions`, in blocks that are not empty. Rows of data fill those at `keys`."""
        chunks = self._body(activity)
        line = self.header.line + 1
        held: list[Row] = []  # until it is known whether more rows follow
        has_more = False
        for chunk in chunks:
            if block := self._plain_block(chunk, line, positions, keys[0]):
                yield from _block_of(held, positions)
                yield block
                line += len(block.lines)
                held, has_more = [], True
                continue
            rows, line = self._rows(chunk, chunks, line, keys[0])
            if rows:
                yield from _block_of(held, positions)
                held, has_more = rows, has_more or len(held + rows) > 1
        if held and has_more and _is_totals(held[-1][1], keys):
            self._note(f"skipped the totals on line {held.pop()[0]}")
        yield from _block_of(held, positions)

    def _body(self, activity: str) -> Iterator[str]:
        """The text below the header, without the spaces that both readers would trip on."""
        separator, skipped = self.header.separator, self.header.line
        for chunk in self._file.chunks(activity):
            if skipped:
                *above, chunk = chunk.split("\n", skipped)
                skipped -= len(above)
            if separator == BLANKS:
                chunk = chunk.replace("\t", " ")
                if chunk[:1] == " " or any(odd in chunk for odd in ("#", "  ", " \n", "\n ")):
                    chunk = re.sub(r"(?m)^ *#.*|^ +| (?: +$|$)|(?<= ) +", "", chunk)
                chunk = quote_stray_marks(chunk)
            elif separator == DOUBLE_COLON:
                chunk = chunk.replace(separator, self._separator)
            elif '"' in chunk and '" ' in chunk:  # one character is found many times faster
                chunk = re.sub(f'" +(?=[{separator}\n])', '"', chunk)
            if chunk:
                yield chunk

    def _plain_block(self, chunk: str, line: int, positions: Mapping[str, int], key: int) -> Block | None:
        """None unless each line is a row of data that `_rows` would read the same."""
        separator, titles = self._separator, self.header.titles
        first_line, last_line = chunk[: chunk.find("\n")], chunk[chunk.rfind("\n", 0, -1) + 1 :]
        if len(chunk) < _LEAST_FOR_ARROW or "total" in last_line.lower():
            return None
        data = chunk.encode(errors="backslashreplace")
        if '"' in chunk:
            cell = f'("([^"\n]|"")*"|[^"{separator}\n]*)'
            if not pc.match_substring_regex(pa.scalar(data), f"^({cell}[{separator}\n])*$").as_py():
                return None
        # Some programs end every line with a separator.
        has_end = first_line.count(separator) == len(titles) and first_line[-1] == separator
        width = len(titles) + 1 if has_end else len(titles)
        names = [str(position) for position in range(width)]
        wanted = [names[position] for position in {*positions.values(), key, *range(len(titles), width)}]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        odd_keys = as_cells([*_NO_DATA, titles[key].strip()])
        if pc.any(pc.is_in(pc.utf8_trim(table[names[key]], " \t\xa0\ufeff"), odd_keys)).as_py():
            return None
        if has_end and pc.max(pc.binary_length(table[names[-1]])).as_py():
            return None
        cells = {column: table[names[position]].combine_chunks() for column, position in positions.items()}
        return Block(np.arange(line, line + len(table)), cells)

    def _rows(self, chunk: str, more: Iterator[str], line: int, key: int) -> tuple[list[Row], int]:
        """The rows of data, and then the next line."""
        waiting: deque[str] = deque()

        def lines() -> Iterator[str]:
            """A quoted cell may run on into the next chunk."""
            for text in chain([chunk], more):
                waiting.extend(text[:-1].split("\n"))
                while waiting:
                    yield waiting.popleft() + "\n"

        reader = csv.reader(lines(), delimiter=self._separator, skipinitialspace=True, strict=True)
        rows = []
        start = line
        try:
            for cells in reader:
                if row := self._fitted(cells, start, key):
                    rows.append((start, row))
                start = line + reader.line_num
                if not waiting:
                    break
        except csv.Error as error:
            raise InputError(f"line {start}: {error}; is a quotation mark out of place?") from None
        return rows, start

    def _fitted(self, row: list[str], line: int, key: int) -> list[str] | None:
        """The row at the header's width, or None if it holds no data."""
        titles = self.header.titles
        if "".join(row).strip() in _NO_DATA:
            return None
        if len(row) != len(titles):
            if "".join(row[len(titles) :]).strip():
                raise InputError(
                    f"line {line}: more cells than the header's {len(titles)}; put quotes around a cell "
                    f"that holds {self.header.separator!r}"
                )
            row = row[: len(titles)] + [""] * (len(titles) - len(row))
        if titles[key].strip() in row[key] and list(map(tidy, row)) == list(map(tidy, titles)):
            self._note("skipped repeats of the header")
            return None
        return row


def _block_of(rows: list[Row], positions: Mapping[str, int]) -> Iterator[Block]:
    if rows:
        cells = {column: as_cells([row[i] for _, row in rows]) for column, i in positions.items()}
        yield Block(np.array([line for line, _ in rows]), cells)


def _is_totals(row: list[str], keys: Sequence[int]) -> bool:
    """A row that names both a node and a service is data, even if one of them is called Total."""
    is_data = len(keys) > 1 and all(row[key].strip() for key in keys)
    return not is_data and bool(_TOTAL.fullmatch(fold(next(filter(str.strip, row), ""))))


def is_json_lines(head: str) -> bool:
    return bool(re.match(r'\s*\{\s*"[^\n]*\}[ \t]*(\n|$)', head))


def _json_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


class JsonRows:
    """An object on each line, whose keys are the titles. Arrow would refuse values of mixed types."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        first = [record for _, record in islice(self._records(None), SAMPLE_ROWS)]
        titles = list(dict.fromkeys(key for record in first for key in record))
        self.header = Header(0, ",", titles, [[_json_text(one.get(key)) for key in titles] for one in first])

    def _records(self, activity: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
        for number, line in enumerate(self._file.lines(activity), 1):
            try:
                record = json.loads(line) if line.strip() else {}
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                raise InputError(f"line {number}: this is JSON Lines, but the line is not one JSON object")
            if record:
                yield number, record

    def blocks(self, positions: Mapping[str, int], keys: Sequence[int], activity: str) -> Iterator[Block]:
        records = self._records(activity)
        while rows := list(islice(records, _JSON_BLOCK_ROWS)):
            titles = {column: self.header.titles[i] for column, i in positions.items()}
            cells = {c: as_cells([_json_text(one.get(titles[c])) for _, one in rows]) for c in titles}
            yield Block(np.array([number for number, _ in rows]), cells)


def is_web_log(head: str) -> bool:
    lines = head.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    return any(_WEB_LINE_START.match(" ".join(line[:10_000].split())) for line in lines)


class WebLogRows:
    """Apache's and nginx's common and combined logs. All hold a few damaged lines, which are skipped."""

    def __init__(self, file: TextFile, note: Callable[[str], None]) -> None:
        self.header = Header(0, ",", _FIELDS, [])
        self._file = file
        self._note = note
        file.allow_stray_bytes()
        note("read as a web server's log; each request counts, whatever its method and status")

    def blocks(self, positions: Mapping[str, int], keys: Sequence[int], activity: str) -> Iterator[Block]:
        line = 1
        damaged = first_damaged = nameless = 0
        for chunk in self._file.chunks(activity):
            texts = pc.split_pattern(as_cells([chunk[:-1]]), "\n").flatten()
            fields = self._fields(texts)
            is_parsed = fields["url"].is_valid().to_numpy(zero_copy_only=False)
            is_request = pc.binary_length(fields["url"]).fill_null(0).to_numpy() > 0
            is_damaged = ~is_parsed & (pc.binary_length(pc.utf8_trim_whitespace(texts)).to_numpy() > 0)
            if is_damaged.any():
                first_damaged = first_damaged or line + int(is_damaged.argmax())
            damaged += int(is_damaged.sum())
            nameless += int((is_parsed & ~is_request).sum())
            if is_request.any():
                cells = {column: fields[_FIELDS[i]].filter(is_request) for column, i in positions.items()}
                yield Block(line + np.flatnonzero(is_request), cells)
            line += len(texts)
        if damaged > max(5, _MOST_DAMAGED * line):
            raise InputError(
                f"line {first_damaged} and {damaged - 1:,} more are not in the common or combined log format"
            )
        if damaged:
            self._note(
                f"skipped {counted(damaged, 'line')} not in the log's format, from line {first_damaged}"
            )
        if nameless:
            self._note(f"skipped {counted(nameless, 'line')} with no URL")

    @staticmethod
    def _fields(texts: pa.Array) -> dict[str, pa.Array]:
        """Null where a line does not parse. A virtual host's name goes before its URLs."""
        usual = pc.extract_regex(texts, _WEB_USUAL)
        fields = {title: pc.struct_field(usual, title) for title in _FIELDS}
        if usual.null_count:
            is_odd = usual.is_null()
            lines = texts.filter(is_odd)
            for pattern, replacement in _BEFORE_CLIENT.items():
                lines = pc.replace_substring_regex(lines, pattern, replacement, max_replacements=1)
            odd = pc.extract_regex(lines, _WEB_ANY)
            found = {title: pc.struct_field(odd, title) for title in ("host", *_FIELDS)}
            hosted = pc.binary_join_element_wise(found["host"], found["url"], "")
            found["url"] = pc.if_else(pc.equal(found["url"], ""), "", hosted)
            fields = {title: pc.replace_with_mask(fields[title], is_odd, found[title]) for title in _FIELDS}
        return fields
