"""Finds a text table's header below any title, or its first row if it has none, and the separator."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice, takewhile
from typing import NamedTuple

from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.tables.columns import Columns, column_name, column_of

MAX_TITLE_LINES = 100
MAX_COMMENT_LINES = 5000
SAMPLE_ROWS = 100
BLANKS = " "
"""As a separator: any run of spaces and tabs."""
DOUBLE_COLON = "::"

_SEPARATORS = ",;\t|"
_MOST_TITLES = 200
_COMMENT_MARK = re.compile(r"^\W*#(?:Fields:)?")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but for a spreadsheet's errors
_QUOTED_WORD = re.compile(r'(?<!\S)(?:"(?:[^"\n]|"")*+"(?!\S)|("\S*))')
_DOUBLE_COLONS = re.compile(r"\s*[^\s:,;|]+::[^\s:,;|]+::[^:]")  # unlike an IPv6 address
_NUMERIC_COLUMNS = {"time", "date", "requests", "size", "latency", "rtt", "latitude", "longitude"}

Required = Sequence[Sequence[str]]
"""A header must name all columns of one of these."""


class Header(NamedTuple):
    line: int
    """The last line before the rows, or 0."""
    separator: str
    titles: list[str]
    sample: list[list[str]]
    """The first rows."""
    widest_row: int | None = None
    """How many cells the widest of the first rows has, empty ones included, if that is known."""


def count_comments(lines: Iterable[str]) -> int:
    """How many lines at the start are comments or empty."""
    leading = takewhile(lambda line: not line.strip() or _COMMENT.match(line), lines)
    return sum(1 for _ in islice(leading, MAX_COMMENT_LINES))


def quote_stray_marks(text: str) -> str:
    """Between spaces, quotation marks belong to a name unless they enclose a whole cell."""

    def quoted(cell: re.Match[str]) -> str:
        return cell[0] if cell[1] is None else '"{}"'.format(cell[1].replace('"', '""'))

    return _QUOTED_WORD.sub(quoted, text) if '"' in text else text


def cells_of(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if separator == DOUBLE_COLON:
        return line.strip().split(separator)
    cells: list[str] = []
    text = quote_stray_marks(" ".join(line.split())) if separator == BLANKS else line.rstrip()
    with suppress(csv.Error):
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _titles(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return cells_of(_COMMENT_MARK.sub("", line), separator)
    titles: list[str] = []
    for cell in cells_of(line, separator):  # a title may hold the separator in brackets: op [get, set]
        if titles and _is_unclosed(titles[-1]) and not _is_unclosed(titles[-1] + cell):
            titles[-1] += separator + cell
        else:
            titles.append(cell)
    return titles


def _is_unclosed(title: str) -> bool:
    return title.count("[") > title.count("]") or title.count("(") > title.count(")")


def _header(lines: Sequence[str], number: int, separator: str, titles: list[str]) -> Header:
    below = [line for line in lines[number:][:SAMPLE_ROWS] if separator != BLANKS or line[:1] != "#"]
    widths = [line.count(separator) + 1 for line in below if line.strip()]
    widest = max(widths) if len(widths) > 1 and separator != BLANKS else None
    sample = [cells_of(line, separator) for line in below]
    return Header(number, separator, titles, sample, widest)


def _first_header(
    lines: Sequence[str], separators: str, column: Callable[[str], str | None], required: Required
) -> Header | None:
    @cache
    def named(index: int) -> tuple[str, set[str]]:
        """The separator that makes a line name most columns, and those columns."""
        line = lines[index][:20_000]
        found = {
            separator: set(filter(None, map(column, _titles(line, separator)[:_MOST_TITLES])))
            for separator in separators
        }
        return max(found.items(), key=lambda pair: (len(pair[1]), line.count(pair[0])))

    candidates = range(min(len(lines), count_comments(lines) + MAX_TITLE_LINES + 1))
    for index in candidates:
        separator, names = named(index)
        if not any(names >= set(columns) for columns in required):
            continue
        # A title may name a column or two, as in "Services" above "service,size".
        is_sure = len(names) > 1 and names >= set(required[0])
        if not is_sure and any(len(named(later)[1]) > len(names) for later in candidates[index + 1 :]):
            continue
        header = _header(lines, index + 1, separator, _titles(lines[index], separator))
        first_row = next(filter(None, header.sample), header.titles)
        # One known word among numbers is a row of a table that has no header.
        is_row = len(names) == 1 and sum(title.strip().isdecimal() for title in header.titles) == 1
        if not is_row and (separator != BLANKS or len(first_row) == len(header.titles)):
            return header
    return None


def find_header(
    lines: Sequence[str], columns: Columns, required: Required, context: ImportContext
) -> Header | None:
    """Spaces come last as a separator, since they would make a header of many a title."""

    @cache
    def column(title: str) -> str | None:
        may_name = context.column or not re.search(r"^\W*\d|\d\d", title)
        return column_name(title, columns, context.column) if may_name else None

    found = (_first_header(lines, separators, column, required) for separators in (_SEPARATORS, BLANKS))
    return next(filter(None, found), None)


def missing_header(lines: Sequence[str], required: Required, example: str) -> InputError:
    """`example` is what `--columns` might be for this kind of table."""
    first = next(((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()), None)
    wanted = f"found no header that names {' and '.join(required[0])}"
    if first is None:
        return InputError(f"{wanted}: the file is empty")
    by_position = f", or by position, as in --columns {example}" if example else ""
    return InputError(
        f"{wanted}: line {first[0]} is {first[1][:80]!r}; "
        f"name the columns by title, as in --column {required[0][-1]}=TITLE{by_position}"
    )


def given_header(lines: Sequence[str], titles: Sequence[str], columns: Columns) -> Header:
    """A header of the user's titles. It takes the place of the file's own, if there is one."""
    meant = [column_name(title, columns, {}) for title in titles]
    numeric = [position for position, column in enumerate(meant) if column in _NUMERIC_COLUMNS]
    for index, line in enumerate(lines[: count_comments(lines) + MAX_TITLE_LINES + 1]):
        separators = [DOUBLE_COLON] if _DOUBLE_COLONS.match(line) else "\t;|," + BLANKS
        widths = {separator: len(cells_of(line, separator)) for separator in separators}
        fitting = [separator for separator in widths if widths[separator] >= len(titles)]
        if not fitting or _COMMENT.match(line):
            continue
        separator = min(fitting, key=lambda separator: (separator == BLANKS, widths[separator]))
        cells = cells_of(line, separator)
        if numeric:
            is_row = any(re.search(r"(?<![^\W\d])\d", cells[position]) for position in numeric)
        else:
            is_row = not all(column_of(cell, columns, {}) for cell, m in zip(cells, meant, strict=False) if m)
        if is_row:
            header = _header(lines, index, separator, list(titles))
            width = max(map(len, header.sample)) if separator == BLANKS else len(cells)
            return header._replace(titles=[*titles, *(f"column {n + 1}" for n in range(len(titles), width))])
    raise InputError(f"--columns names {len(titles)} columns, but no line near the start has such a row")
