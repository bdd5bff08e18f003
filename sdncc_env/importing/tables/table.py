"""Tables in any container, with their columns found and their figures read, in blocks to spare memory."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.names import fold
from sdncc_env.importing.tables.columns import (
    BLANKS,
    MAX_COMMENT_LINES,
    MAX_TITLE_LINES,
    SAMPLE_ROWS,
    Columns,
    Required,
    column_name,
    count_comments,
    doubt,
    find_header,
    given_header,
    is_unit_of,
    match_titles,
    missing_header,
)
from sdncc_env.importing.tables.rows import Block, FrameRows, as_cells, is_frame, is_parquet
from sdncc_env.importing.tables.text import TextFile
from sdncc_env.importing.tables.text_rows import (
    DelimitedRows,
    JsonRows,
    WebLogRows,
    is_json_lines,
    is_web_log,
)
from sdncc_env.scenarios import units

MAX_TABLE_BYTES = 16 * 2**30
MAX_SHORT_TABLE_BYTES = 256 * 2**20
BLANK_CELLS = ("", "-", "nan", "NaN", "NA", "N/A", "n/a", "null", "NULL", "None")

_TEXT_COLUMNS = {"node", "label", "service", "app", "client", "kind", "source", "target", "time", "date"}
_TEXT_COLUMNS |= {"longitude", "latitude", "place", "speedlabel", "speedunit"}
_TWO_WAYS = r"[1-9]\d{0,2}[.,]\d{3}"
_NOT_TABLES = re.compile(r"[._].*|(readme|licen[cs]e|copying|notice)\b.*|.*\.(md|rst|pdf|py|json|toml)", re.I)

Source = Any
"""A table's path, or a DataFrame."""
_RowSource = DelimitedRows | FrameRows | JsonRows | WebLogRows


class Layout(NamedTuple):
    """A kind of table."""

    columns: Columns
    required: Required
    example: str = ""
    """A likely value of `--columns`."""
    max_bytes: int = MAX_TABLE_BYTES


def label_of(source: Source) -> str:
    """What errors call a table."""
    if is_frame(source):
        return "DataFrame"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a table must be a path or a DataFrame, not {type(source).__name__}")
    return str(source)


def stem_of(path: Path) -> str:
    """A file's name without the suffixes of its format and packing."""
    return Path(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz|zstd?)$", "", path.name)).stem


def is_table_name(name: str) -> bool:
    return not _NOT_TABLES.fullmatch(name)


def _natural(path: Path) -> str:
    """So that `tm2` comes before `tm10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), path.name)


def list_tables(given: Any) -> list[Source]:
    """The tables in a list or a folder, or the one given."""
    if isinstance(given, list | tuple):
        if not given:
            raise InputError("the list of tables is empty")
        return [source for part in given for source in list_tables(part)]
    with blame(label_of(given)):
        if is_frame(given) or not Path(given).is_dir():
            return [given]
        files = [path for path in Path(given).iterdir() if path.is_file() and is_table_name(path.name)]
        if not files:
            raise InputError("the folder has no tables")
        return sorted(files, key=_natural)


def open_source(source: Source, context: ImportContext, max_bytes: int) -> TextFile | FrameRows:
    if is_frame(source):
        return FrameRows(source, context, max_bytes)
    kind = FrameRows if is_parquet(Path(source)) else TextFile
    return kind(Path(source), context, max_bytes)


def has_header(file: TextFile | FrameRows, layout: Layout, context: ImportContext) -> bool:
    if isinstance(file, TextFile) and not context.columns:
        lines = file.head.split("\n", MAX_COMMENT_LINES + 2 * MAX_TITLE_LINES)
        lines = lines[: count_comments(lines) + 2 * MAX_TITLE_LINES]
        return find_header(lines, layout.columns, layout.required, context) is not None
    titles = context.columns or (file.header.titles if isinstance(file, FrameRows) else ())
    named = {column_name(title, layout.columns, context.column) for title in titles}
    return any(named >= set(columns) for columns in layout.required)


def are_figures(cells: list[str]) -> bool:
    """Whether there are cells, and most are numbers, with or without units."""
    return 2 * sum(units.split(cell) is not None for cell in cells) > len(cells)


class Table:
    """Use it inside `files.blame(label_of(source))`: errors name the line, but not the file."""

    def __init__(self, source: Source, layout: Layout, context: ImportContext) -> None:
        self.context = context
        self.name = "DataFrame" if is_frame(source) else Path(source).name
        self.has_given_titles = bool(context.columns)
        self._rows = self._open(open_source(source, context, layout.max_bytes), layout)
        header = self._rows.header
        self.header_line = header.line
        self.titles = header.titles
        with blame(f"line {header.line or 1}"):
            matches = match_titles(header.titles, layout.columns, context)
        self.positions = {match.column: position for position, match in matches.items()}
        self.fallbacks = {match.column for match in matches.values() if match.rank > 0}
        stated = {match.column: match.unit for match in matches.values() if match.unit}
        if not any(self.positions.keys() >= set(columns) for columns in layout.required):
            raise missing_header([",".join(self.titles)], layout.required, layout.example)
        skipped, start = (header.line, "rows") if self.has_given_titles else (header.line - 1, "header")
        if skipped > 0:
            self.note(f"skipped {counted(skipped, 'line')} above the {start}")
        if isinstance(self._rows, DelimitedRows):
            stated |= self._units_row(stated)
        # The user knows better than a convention, such as that a response's size is in bytes.
        implied = {c for c in self.fallbacks & stated.keys() if fold(stated[c]) not in fold(self.title(c))}
        self.units = {**stated, **context.units, **{c: stated[c] for c in stated.keys() - implied}}
        self._required = layout.required[0]

    def _open(self, file: TextFile | FrameRows, layout: Layout) -> _RowSource:
        given = list(self.context.columns)
        if isinstance(file, FrameRows):
            if (untitled := len(file.header.titles) - len(given)) < 0:
                raise InputError(f"--columns names {len(given)} columns, but there are fewer")
            if given:
                file.header = file.header._replace(titles=given + [""] * untitled)
            return file
        if "client" in layout.columns and not given and is_web_log(file.head):
            return WebLogRows(file, self.note)
        if "client" in layout.columns and is_json_lines(file.head):
            return JsonRows(file)
        lines = list(islice(file.lines(), count_comments(file.lines()) + MAX_TITLE_LINES + 1 + SAMPLE_ROWS))
        if given:
            return DelimitedRows(file, given_header(lines, given, layout.columns), self.note)
        if (header := find_header(lines, layout.columns, layout.required, self.context)) is None:
            raise missing_header(lines, layout.required, layout.example)
        return DelimitedRows(file, header, self.note)

    def _units_row(self, stated: dict[str, str]) -> dict[str, str]:
        """The units of a row like `,,ms,[Gbps],-` below the titles, which is then skipped."""
        header, found = self._rows.header, {}
        cells = header.sample[0] if header.sample else []
        for column, position in self.positions.items():
            unit = "".join(cells[position : position + 1]).strip().strip("[]()")
            if is_unit_of(column, unit):
                found[column] = unit
            elif unit not in ("", "-") and column not in self.fallbacks:
                return {}
        if any(re.search(r"\d", cell) for cell in cells) and not found:
            return {}
        for column, unit in found.items():
            if fold(stated.get(column, unit)) != fold(unit):
                raise InputError(
                    f"line {header.line + 1}: {column} is in {unit}, but its title says {stated[column]}"
                )
        if found or "-" in cells:
            self.note(f"took line {header.line + 1} to be a row of units")
            self._rows.header = header._replace(line=header.line + 1, sample=header.sample[1:])
        return found

    def require_rows_as_wide_as_header(self) -> None:
        """Rows that all lack a cell may lack any, so their columns cannot be told."""
        header = self._rows.header
        if header.widest_row is not None and max(self.positions.values()) >= header.widest_row:
            raise InputError(
                f"line {header.line}: the header has {len(header.titles)} titles, but the rows have "
                f"{counted(header.widest_row, 'cell')}; mend it, or name the columns with --columns"
            )

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def note(self, text: str) -> None:
        self.context.note(f"{self.name}: {text}")

    def header_error(self, cause: str | InputError) -> InputError:
        return InputError(f"line {self.header_line}: {cause}")

    @property
    def has_time_column(self) -> bool:
        return "time" in self or "date" in self

    def title(self, column: str) -> str:
        return self.titles[self.positions[column]]

    def sample(self, position: int) -> list[str]:
        """A column's first cells that are not blank."""
        cells = ("".join(row[position : position + 1]).strip() for row in self._rows.header.sample)
        return [cell for cell in cells if cell not in BLANK_CELLS and cell != self.titles[position].strip()]

    def drop_wordy(self, columns: Iterable[str]) -> None:
        """Leave unread those of these columns whose first cells have no digit, as in a size of `large`."""
        for column in self.positions.keys() & columns:
            cells = self.sample(self.positions[column])
            if cells and column not in self.context.column and not re.search(r"\d", "".join(cells)):
                del self.positions[column]

    @property
    def unread(self) -> list[int]:
        """The positions of the titled columns that nothing reads."""
        read = set(self.positions.values())
        return [i for i, title in enumerate(self.titles) if i not in read and title.strip() not in ("", "-")]

    def refuse_unread(
        self, meanings: Mapping[str, str], could_be: Callable[[str, list[str]], object]
    ) -> None:
        """Stop at an unread column that, by its title and first cells, could be one that is missing."""
        if self.has_given_titles or any(name in self or self.context.rules_out(name) for name in meanings):
            return
        for position in self.unread:
            if could_be(self.titles[position], self.sample(position)):
                raise self.header_error(doubt(self.titles[position], meanings))

    def blocks(self, activity: str = "reading") -> Iterator[Block]:
        if ignored := [self.titles[position] for position in self.unread]:
            self.note(f"ignored the column{'s' if len(ignored) > 1 else ''} {listed(ignored)}")
        # A row of totals has figures too, so only the columns of text tell it from data.
        keys = [self.positions[key] for key in self._required if key in self and key in _TEXT_COLUMNS]
        is_empty = True
        for block in self._rows.blocks(self.positions, keys or [min(self.positions.values())], activity):
            is_empty = False
            yield block
        if is_empty:
            raise InputError(f"no rows below the header on line {self.header_line}")

    def is_longer(self, rows: int) -> bool:
        return any(count > rows for count in accumulate(len(block.lines) for block in self.blocks()))

    def whole(self, limit: int, advice: str = "") -> Block:
        """All rows of a table that has at most `limit`."""
        blocks, count = [], 0
        for block in self.blocks():
            blocks.append(block)
            count += len(block.lines)
            if count > limit:
                raise InputError(f"more rows than the limit of {limit:,}{advice}")
        cells = {column: pa.concat_arrays([one.cells[column] for one in blocks]) for column in self.positions}
        return Block(np.concatenate([block.lines for block in blocks]), cells)

    def figure(self, column: str, cell: str) -> float:
        """A cell's figure, in the base unit of its column."""
        return units.column_figure(column, cell, self.units, self.decimal_mark)

    def figures(self, block: Block, column: str) -> list[float | None]:
        """An optional column's figures, with None where there is none."""
        if column not in self:
            return [None] * len(block.lines)
        blank = BLANK_CELLS if column in self.fallbacks else ("",)
        return block.read(column, lambda cell: None if cell.strip() in blank else self.figure(column, cell))

    def numbers(self, block: Block, column: str, blank: float | None = None) -> Floats:
        """A long column's figures. `blank` stands for cells that hold none, if there may be such."""
        cells = pc.ascii_trim_whitespace(block.cells[column])
        if blank is not None and not pc.all(pc.ascii_is_decimal(cells)).as_py():
            cells = pc.if_else(pc.is_in(cells, as_cells(BLANK_CELLS)), None, cells)
        with suppress(InputError):  # reading cell by cell then finds the line at fault
            if self.are_plain(cells):
                values: Floats = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
                return np.nan_to_num(values * self.figure(column, "1"), nan=blank or 0.0)

        def figure(cell: str) -> float:
            return blank if blank is not None and cell.strip() in BLANK_CELLS else self.figure(column, cell)

        return block.array(column, figure)

    def are_plain(self, cells: pa.Array) -> bool:
        """Whether all are bare numbers that Arrow reads as `figure` does."""
        if pc.all(pc.ascii_is_decimal(cells), min_count=0).as_py():
            return bool((pc.max(pc.binary_length(cells)).as_py() or 0) < 20)
        if not pc.all(pc.match_substring_regex(cells, r"^\d{1,19}(\.\d*)?$")).as_py():
            return False
        doubtful = cells.filter(pc.match_substring_regex(cells, f"^{_TWO_WAYS}$"))
        return not len(doubtful) or self.decimal_mark(doubtful[0].as_py()) == "point"

    @cached_property
    def _marks_seen(self) -> set[str]:
        """The decimal marks of the numbers that read one way only."""
        marks: set[str] = set()
        numeric = self.positions.keys() - _TEXT_COLUMNS
        if not numeric:
            return marks
        for block in self.blocks("looking for the decimal mark in"):
            cells = pa.concat_arrays([block.cells[column] for column in numeric])
            telling = cells.filter(pc.invert(pc.match_substring_regex(cells, rf"^(\d*|{_TWO_WAYS})$")))
            for parts in filter(None, map(units.split, telling.unique().to_pylist())):
                if len(readings := units.readings(parts[0])) == 1:
                    marks.update(readings)
            if marks:
                break
        return marks

    def decimal_mark(self, digits: str) -> str:
        """Whether digits like 1,234 have a decimal "point" or "comma"."""
        separator = self._rows.header.separator
        if isinstance(self._rows, FrameRows) and "," not in digits:
            return "point"
        if self.context.decimal:
            return self.context.decimal
        if len(self._marks_seen) == 1:
            return min(self._marks_seen)
        usual = "comma" if separator == ";" else "point"
        is_usual = ("," in digits) == (usual == "comma")
        if self._marks_seen or not (is_usual or separator == ","):
            raise InputError(
                f"the mark in {digits!r} could be for decimals or thousands; pass --decimal point or comma"
            )
        if "," in digits or separator not in (",", BLANKS):
            self.note(f"took the decimal mark to be a {usual}; if it is not, pass --decimal")
        return usual
