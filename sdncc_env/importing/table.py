"""Tables as spreadsheets and people write them, read in blocks so that size costs no memory."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from sdncc_env.errors import InputError
from sdncc_env.files import PathLike
from sdncc_env.importing import units
from sdncc_env.importing.names import Columns, column_of, fold, tidy
from sdncc_env.importing.reading import Reading, counted, listed
from sdncc_env.importing.text import TextFile

MAX_TABLE_BYTES = 16 * 2**30
MAX_TITLE_LINES = 100

_BLOCK_ROWS = 5_000
_SEPARATORS = ",;\t|"
_TOTAL = re.compile(r"(grand )?totals?:?")
_TEXT_COLUMNS = ("node", "service", "kind", "source", "target", "time", "date", "longitude", "latitude")

_Value = TypeVar("_Value")


class Block(NamedTuple):
    lines: list[int]
    cells: dict[str, list[str]]

    def read(self, column: str, parse: Callable[[str], _Value]) -> list[_Value]:
        """A column's values. An error names the line."""
        values: list[_Value] = []
        try:
            values.extend(map(parse, self.cells[column]))
        except InputError as error:
            cause = error if self.cells[column][len(values)].strip() else "the cell is empty"
            raise InputError(f"line {self.lines[len(values)]}: {column}: {cause}") from None
        return values

    def require_unique(self, names: Sequence[str]) -> None:
        first: dict[str, int] = {}
        for name, line in zip(names, self.lines, strict=True):
            if first.setdefault(name, line) != line:
                raise InputError(f"line {line}: {name!r} is already on line {first[name]}")


def remembering(parse: Callable[[str], _Value]) -> Callable[[str], _Value]:
    """`parse`, made fast for columns that repeat their values."""
    return lru_cache(maxsize=2**17)(parse)


def name_in(cell: str) -> str:
    if "\n" in cell.strip():
        raise InputError(f"{cell[:60]!r} holds a line break; is a quotation mark out of place?")
    if not (name := tidy(cell)):
        raise InputError("the cell is empty")
    return name


class Table:
    """Use it inside `files.blame(path)`: errors name the line, but not the file."""

    def __init__(self, path: PathLike, columns: Columns, required: Sequence[str], reading: Reading) -> None:
        self.reading = reading
        self.file = TextFile(Path(path), reading, MAX_TABLE_BYTES, short_lines=True)
        self.header_line, self.separator, self._titles = self._find_header(columns, required)
        self.positions: dict[str, int] = {}
        self.units = dict(reading.units)
        self._match_titles(columns)
        self._key = self.positions[required[0]]

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def note(self, text: str) -> None:
        self.reading.note(f"{self.file.path.name}: {text}")

    def _find_header(self, columns: Columns, required: Sequence[str]) -> tuple[int, str, list[str]]:
        with self.file.open() as (_, text):
            lines = list(islice(text, MAX_TITLE_LINES + 1))
        for number, line in enumerate(lines, 1):
            splits = {separator: _cells(line, separator) for separator in _SEPARATORS}
            separator = max(splits, key=lambda separator: len(_named(splits[separator], columns)))
            named = _named(splits[separator], columns)
            # A lone column's name may be a title, as in "Service" above "service,size".
            is_title = len(named) == 1 and any(
                len(_named(_cells(later, other), columns)) > 1 for later in lines[number:] for other in splits
            )
            if named >= set(required) and not is_title:
                if any(above.strip(_SEPARATORS + " \n") for above in lines[: number - 1]):
                    self.note(f"skipped {counted(number - 1, 'line')} above the header")
                return number, separator, splits[separator]
        first = next(((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()), None)
        found = f"line {first[0]} is {first[1][:80]!r}" if first else "the file is empty"
        raise InputError(f"found no header with the columns {' and '.join(required)}: {found}")

    def _match_titles(self, columns: Columns) -> None:
        matches = {i: match for i, title in enumerate(self._titles) if (match := column_of(title, columns))}
        for column in dict.fromkeys(column for column, _ in matches.values()):
            rivals = [i for i, match in matches.items() if match[0] == column]
            rivals = [i for i in rivals if fold(self._titles[i]) == column] or rivals
            if len(rivals) > 1:
                titles = listed(self._titles[i] for i in rivals)
                raise InputError(f"line {self.header_line}: {titles} all mean {column}; keep one of them")
            self.positions[column] = rivals[0]
            if unit := matches[rivals[0]][1]:
                self.units[column] = unit
        used = self.positions.values()
        if ignored := [title for i, title in enumerate(self._titles) if i not in used and title.strip()]:
            self.note(f"ignored the column{'s' * (len(ignored) > 1)} {listed(ignored)}")

    def _fitted(self, row: list[str], line: int) -> list[str] | None:
        """An odd row at the header's width, or None if it holds no data."""
        width = len(self._titles)
        if not tidy("".join(row)):
            return None
        if "".join(row[width:]).strip():
            raise InputError(
                f"line {line}: more cells than the header's {width}; put quotes around a cell "
                f"that holds {self.separator!r}"
            )
        row = row[:width] + [""] * (width - len(row))
        if list(map(tidy, row)) == list(map(tidy, self._titles)):
            self.note("skipped repeats of the header")
            return None
        return row

    def blocks(self, activity: str = "reading") -> Iterator[Block]:
        rows: list[list[str]] = []
        lines: list[int] = []
        width, key, key_title = len(self._titles), self._key, self._titles[self._key]
        with self.file.open() as (raw, text):
            body = (line.rstrip(" \n") + "\n" for line in islice(text, self.header_line, None))
            reader = csv.reader(body, delimiter=self.separator, skipinitialspace=True, strict=True)
            following = self.header_line + 1
            try:
                for row in reader:
                    line, following = following, self.header_line + reader.line_num + 1
                    if len(row) != width or not row[key].strip() or row[key].endswith(key_title):
                        if (fitted := self._fitted(row, line)) is None:
                            continue
                        row = fitted
                    if len(rows) == _BLOCK_ROWS:
                        yield self._block(rows, lines)
                        rows, lines = [], []
                        self.reading.progress(f"{activity} {self.file.path.name}", raw.tell(), self.file.size)
                    rows.append(row)
                    lines.append(line)
            except csv.Error as error:
                raise InputError(f"line {following}: {error}; is a quotation mark out of place?") from None
        if not rows:
            raise InputError(f"no rows below the header on line {self.header_line}")
        if len(rows) > 1 and _TOTAL.fullmatch(fold(next(filter(str.strip, rows[-1])))):
            rows.pop()
            self.note(f"skipped the totals on line {lines.pop()}")
        yield self._block(rows, lines)

    def _block(self, rows: list[list[str]], lines: list[int]) -> Block:
        return Block(lines, {column: [row[i] for row in rows] for column, i in self.positions.items()})

    def whole(self, limit: int) -> Block:
        """All rows of a table that has at most `limit`."""
        blocks = self.blocks()
        whole = next(blocks)
        while len(whole.lines) <= limit and (block := next(blocks, None)):
            whole.lines.extend(block.lines)
            for column, cells in block.cells.items():
                whole.cells[column] += cells
        if len(whole.lines) > limit:
            raise InputError(f"more rows than the limit of {limit:,}")
        return whole

    def figure(self, column: str, cell: str) -> float:
        """A cell's figure, in the base unit of its column."""
        digits = cell.replace(".", "", 1)
        if column == "requests" and digits.isdecimal() and len(digits) < 20 and cell[-4:-3] != ".":
            return float(cell)  # the usual case, which a long log needs to be quick
        return units.column_figure(column, cell, self.units, self.decimal_mark)

    def figures(self, block: Block, column: str) -> list[float | None]:
        """An optional column's figures, with None where there is none."""
        if column not in self:
            return [None] * len(block.lines)
        return block.read(column, lambda cell: self.figure(column, cell) if cell.strip() else None)

    @cached_property
    def _marks_seen(self) -> set[str]:
        """The decimal marks of the numbers that read one way only."""
        marks: set[str] = set()
        two_ways = re.compile(r"\d*|[1-9]\d{0,2}[.,]\d{3}")
        for block in self.blocks("looking for the decimal mark in"):
            for column in block.cells.keys() - _TEXT_COLUMNS:
                for cell in set(block.cells[column]):
                    parts = None if two_ways.fullmatch(cell) else units.split(cell)
                    if parts and len(readings := units.readings(parts[0])) == 1:
                        marks.update(readings)
            if marks:
                break
        return marks

    def decimal_mark(self, digits: str) -> str:
        """Whether digits like 1,234 have a decimal "point" or "comma"."""
        if self.reading.decimal:
            return self.reading.decimal
        if len(self._marks_seen) == 1:
            return min(self._marks_seen)
        usual = "comma" if self.separator == ";" else "point"
        is_usual = ("," in digits) == (usual == "comma")
        if self._marks_seen or not (is_usual or self.separator == ","):
            raise InputError(
                f"the mark in {digits!r} could be for decimals or thousands; pass --decimal point or comma"
            )
        if "," in digits or self.separator != ",":
            self.note(f"took the decimal mark to be a {usual}; if it is not, pass --decimal")
        return usual


def _cells(line: str, separator: str) -> list[str]:
    """A header's titles, without the empty ones at its end."""
    cells: list[str] = []
    with suppress(csv.Error):
        cells = next(csv.reader([line[:20_000].rstrip()], delimiter=separator, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _named(titles: list[str], columns: Columns) -> set[str]:
    return {match[0] for title in titles if (match := column_of(title, columns))}
