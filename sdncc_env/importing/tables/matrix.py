"""A square table of figures between nodes, with or without names along its edges."""

import math
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, listed
from sdncc_env.importing.names import fold, tidy
from sdncc_env.importing.tables.columns import BLANKS, MAX_TITLE_LINES, cells_of
from sdncc_env.importing.tables.rows import FrameRows
from sdncc_env.importing.tables.table import BLANK_CELLS
from sdncc_env.importing.tables.text import TextFile
from sdncc_env.model.fields import MAX_FIGURE
from sdncc_env.model.network import require_unique, require_within
from sdncc_env.scenarios import units

MAX_MATRIX_BYTES = 256 * 2**20
MAX_MATRIX_SIDE = 5_000

_NO_FIGURE = {*map(fold, BLANK_CELLS), "x", "–", "—", "*", "?", "∞", "inf", "infinity"}


class Matrix(NamedTuple):
    names: list[str] | None
    values: Floats  # (N, N) NaN where there is none
    title: str
    """What the corner says."""
    unit: str
    """That of the cells, if they have one."""
    is_labelled: bool
    """Whether both edges have names, so that it can be no other kind of table."""


class _Row(NamedTuple):
    line: int
    cells: list[str]
    """The first one, or all of them near the top of the file."""
    rest: Floats | None
    """The figures after the first cell, or None if there is text."""


def _separator_of(head: str) -> str:
    """Going by the last lines, which are figures. Semicolons come before commas, which may be decimal."""
    lines = [line for line in head[-(2**16) :].split("\n") if line.strip()][-3:]
    return next((mark for mark in "\t;|," if any(mark in line for line in lines)), BLANKS)


def grid_of(file: TextFile | FrameRows) -> Iterator[tuple[int, list[str]]]:
    """Each line that has cells, and its number."""
    if isinstance(file, FrameRows):
        yield from enumerate(file.grid(), 1)
        return
    separator = _separator_of(file.head)
    for number, line in enumerate(file.lines(), 1):
        is_comment = line.lstrip().startswith(("#", "%", "```", "sep="))
        if line and not is_comment and (cells := cells_of(line.replace("\x1a", ""), separator)):
            yield number, cells


class FigureReader:
    """Reads rows of figures, and gathers their units."""

    def __init__(self, file: TextFile | FrameRows, context: ImportContext) -> None:
        self._mark = context.decimal
        if isinstance(file, FrameRows):
            self._mark = "point"
        elif not self._mark and _separator_of(file.head) == ";" and "," in file.head:
            self._mark = "comma"
        self.units: set[str] = set()

    def figure(self, cell: str) -> float | None:
        """NaN for a cell that is blank, and None for text."""
        if fold(cell) in _NO_FIGURE:
            return math.nan
        if not (parts := units.split(cell)) or not units.readings(parts[0]):
            return None
        if parts[1] and not any(units.is_unit(parts[1], kind) for kind in units.BASE_UNIT):
            return None
        amount, unit = units.number(cell, lambda digits: self._mark or units.point_or_refuse(digits))
        if unit:
            self.units.add(unit)
        return float(amount)

    def row(self, cells: list[str]) -> Floats | None:
        if self._mark != "comma":
            with suppress(ValueError):
                return np.array(cells, np.float64)
        figures = {cell: self.figure(cell) for cell in set(cells)}
        return None if None in figures.values() else np.array([figures[cell] for cell in cells], np.float64)


def _counts_up(cells: list[str]) -> bool:
    counts = ([str(first + i) for i in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and cells in counts


def _without_index(grid: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """pandas and R save a column of row numbers in front of the rows' names."""
    top = list(islice(grid, MAX_TITLE_LINES))
    for start, ((_, titles), (_, row)) in enumerate(pairwise(top)):
        is_named = len(row) > 1 and fold(row[1]) not in _NO_FIGURE and not units.split(row[1])
        if is_named and units.split(row[0]) and fold(row[1]) in map(fold, titles[2:]):
            return ((line, cells[1:]) for line, cells in chain(top[start:], grid) if cells[1:])
    return chain(top, grid)


def read_matrix(file: TextFile | FrameRows, context: ImportContext) -> Matrix | None:
    """None if the table is not square. A triangle will do."""
    reader = FigureReader(file, context)
    rows: list[_Row] = []
    width = 0
    for line, cells in _without_index(grid_of(file)):
        require_within("columns", len(cells) - 1, MAX_MATRIX_SIDE)
        width = max(width, len(cells))
        if len(rows) > width + MAX_TITLE_LINES:
            return None
        with blame(f"line {line}"):
            rest = reader.row(cells[1:])
        kept = cells if len(rows) <= MAX_TITLE_LINES else cells[:1]
        rows.append(_Row(line, list(map(tidy, kept)), rest))
    wordy = [row.line for row in rows[1:] if row.rest is None]
    is_square = width > 3 and len(rows) - width in (0, 1)
    if is_square and rows[1].rest is not None and 0 < len(wordy) <= width // 3:
        raise InputError(f"line {wordy[0]}: this looks like a matrix, but a cell here is not a number")
    # The figures start below the last line of text, and below any title that is a single cell.
    start = max((i + 1 for i, row in enumerate(rows[: MAX_TITLE_LINES + 1]) if row.rest is None), default=0)
    header, body = (rows[start - 1] if start else None), rows[start:]
    if header and len(header.cells) < len(body) - 1:
        header = None
    while not header and len(body) > 2 and not body[0].cells[1:] and reader.figure(body[0].cells[0]) is None:
        body = body[1:]
    if len(body) < 2 or any(row.rest is None for row in body):
        return None
    if header is None and _is_header(body[0], body[1:], reader):
        header, body = body[0], body[1:]
    if header:
        header, body = _common_part(header, body, context)
    return _square(header, body, reader)


def _common_part(header: _Row, body: list[_Row], context: ImportContext) -> tuple[_Row, list[_Row]]:
    """Where a few places are only rows or only columns, the others. A likely misspelling is left to fail."""
    if len(header.cells) < 4 or any(len(row.cells[0]) == 0 for row in body):
        return header, body
    corner, *titles = header.cells
    columns, rows = set(map(fold, titles)), {fold(row.cells[0]) for row in body}
    both = columns & rows
    odd = [name for name in (*titles, *(row.cells[0] for row in body)) if fold(name) not in both]
    is_misspelt = any(get_close_matches(name, columns - both) for name in rows - both)
    if not (rows - both) or len(both) < max(3, len(odd) + 1) or is_misspelt or fold(corner) in rows:
        return header, body
    context.note(f"left out {listed(odd)}: a place must be both a row and a column of the matrix")
    kept = [i for i, title in enumerate(titles) if fold(title) in both]
    blanks = np.full(len(titles), np.nan)
    return header._replace(cells=[corner, *(titles[i] for i in kept)]), [
        row._replace(rest=np.concatenate([row.rest, blanks])[kept])
        for row in body
        if fold(row.cells[0]) in both and row.rest is not None
    ]


def _is_header(row: _Row, below: list[_Row], reader: FigureReader) -> bool:
    """Whether a row of numbers names the columns, as pandas' 0, 1, 2 does."""
    if _counts_up(row.cells) and len(row.cells) == len(below):
        return True
    corner, *titles = row.cells
    diagonal = [None if one.rest is None else one.rest[i : i + 1].tolist() for i, one in enumerate(below)]
    is_blank_corner = not corner and (_counts_up(titles) or all(cell == [0] for cell in diagonal))
    are_ids = all(map(str.isdecimal, titles)) and len(set(titles)) == len(below)
    is_corner = is_blank_corner or reader.figure(corner) is None
    return is_corner and are_ids and sorted(titles) == sorted(one.cells[0] for one in below)


def _square(header: _Row | None, body: list[_Row], reader: FigureReader) -> Matrix | None:
    side, firsts = len(body), [row.cells[0] for row in body]
    rests = [np.zeros(0) if row.rest is None else row.rest for row in body]
    widest = max(map(len, rests))
    if header and len(header.cells) not in (side, side + 1):
        return None
    titles = header.cells[-side:] if header else None
    leading = list(map(reader.figure, firsts))
    has_names = None in leading or (header is not None and len(header.cells) > side) or widest == side
    if widest > side or (header is None and widest < side - 1):
        return None
    if has_names and widest < side and header is None and leading.count(None) < side:
        return None  # a figure in the first column is damaged
    is_upper_triangle = side > 2 and all(np.diff(list(map(len, rests))) == -1)
    values = np.full((side, side), np.nan)
    for values_row, first, rest in zip(values, leading, rests, strict=True):
        figures = rest if has_names else np.array([first, *rest])
        start = side - len(figures) if is_upper_triangle else 0
        values_row[start : start + len(figures)] = figures
    names = firsts if has_names else titles
    if titles and has_names and not (_counts_up(titles) and None in leading):
        position = {fold(title): i for i, title in enumerate(titles)}
        if sorted(map(fold, titles)) != sorted(map(fold, firsts)):
            odd = [name for name in firsts if fold(name) not in position]
            if odd and (side > 3 or len(odd) < side - 1):
                raise InputError(f"this looks like a matrix, but no column has the name {listed(odd)}")
            return None
        order = [titles.index(name) if name in titles else position[fold(name)] for name in firsts]
        values = values[:, order]
    if names:
        if not all(names) or (header is None and len(set(names)) < side):
            return None
        require_unique("node", tuple(names))
    if len({fold(unit) for unit in reader.units}) > 1:
        raise InputError(f"the cells mix the units {', '.join(sorted(reader.units))}; keep to one")
    values[~(abs(values) <= MAX_FIGURE)] = np.nan
    title = header.cells[0] if header and len(header.cells) > side else ""
    return Matrix(names, values, title, min(reader.units, default=""), bool(titles and has_names))
