"""Finds a table's header and separator, and what a title such as `Latency (ms)` or `size_bytes` means."""

import csv
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice, takewhile
from typing import NamedTuple

from sdncc_env.errors import InputError
from sdncc_env.importing.context import NO_COLUMN, ImportContext, listed
from sdncc_env.importing.names import fold
from sdncc_env.scenarios.units import DIMENSION_OF, is_unit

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


class Column(NamedTuple):
    """The titles of a column besides its own name, in lower case with the words run together."""

    names: str = ""
    """Separated by spaces. Two of them in one table are an error."""
    fallbacks: str = ""
    """Patterns for a table with none of the names, the likeliest first. `=unit` ends one that implies it."""


Columns = Mapping[str, Column]


class Match(NamedTuple):
    column: str
    unit: str | None
    rank: int
    """`CHOSEN` by the user, 0 for a name, and from 1 up for a fallback."""


CHOSEN = -1

_WORD = re.compile(r"[^\s_()\[\].:*#-]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_SOMETHING_ELSE = re.compile(
    r"(status|code|http|response|result|error|id|uid|uuid|pid|key|index|idx|seq|sequence|row|line|unnamed"
    r"|port|ip|asn?|ttl|version|ver|type|kind|class|category|group|level|tier|priority|flag|mode|method|op"
    r"|operation|protocol|user|client|customer|tenant|session|thread|worker|shard|host|server|region|zone|zip"
    r"|postcode|country|continent|lat|latitude|lon|lng|long|longitude|x|y|year|month|week|weekday|day|date"
    r"|hour|minute|second|time|timestamp|ts|duration|elapsed|latency|delay|rtt|ttfb|age|expiry|ms|us|ns|sec"
    r"|s|size|byte|bit|length|[kmgt]i?b|[kmgt]?bps|bitrate|bandwidth|speed|quality|resolution|width|height"
    r"|price|cost|metric|rank|rating|score|ratio|percent|pct|loss|jitter|mdev|std|stddev|utili[sz]ation|load"
    r"|mtu|vlan|cpu|memory|mem|token|hit|miss|cache|cached|is|has|ok|success|retry|retries|hash|hashed)s?"
    r"|[a-z]+(id|code|time|size|bytes|status)"
)


def words_of(title: str) -> list[str]:
    return _WORD.findall(_HUMP.sub(" ", unicodedata.normalize("NFKC", title[:100])))


def has_word(title: str, pattern: str | re.Pattern[str]) -> bool:
    words = re.findall(r"[^\W\d]+", " ".join(words_of(title)).lower())
    return any(re.fullmatch(pattern, word) for word in words)


def is_something_else(title: str) -> bool:
    """Whether the title plainly names a code, an id, or a measure with a meaning of its own."""
    return has_word(title, _SOMETHING_ELSE)


def is_unit_of(column: str, unit: str) -> bool:
    return column in DIMENSION_OF and is_unit(unit, DIMENSION_OF[column])


@cache
def _patterns(column: str, titles: Column) -> list[tuple[re.Pattern[str], str]]:
    entries = ["|".join([column, *titles.names.split()]), *titles.fallbacks.split()]
    return [(re.compile(entry.partition("=")[0]), entry.partition("=")[2]) for entry in entries]


def _readings(title: str) -> list[tuple[str, str]]:
    """Each way to cut a title into a name and a unit, the longest name first."""
    words = words_of(title)[:8]
    return [
        ("".join(words[:length]).casefold(), "".join(word for word in words[length:] if word != "in"))
        for length in range(len(words), 0, -1)
    ]


def column_of(title: str, columns: Columns, chosen: Mapping[str, str]) -> Match | None:
    """The column that a title names. `chosen` is the user's title for some columns."""
    readings = _readings(title)
    for column, wanted in chosen.items():
        if column in columns and wanted != NO_COLUMN and fold(wanted) == fold(title):
            # A title that is all unit counts too, unless it is as short as "min".
            units = [unit for _, unit in readings] + ([title.strip()] if len(title.strip()) > 3 else [])
            return Match(column, next((unit for unit in units if is_unit_of(column, unit)), None), CHOSEN)
    matches = [
        Match(column, unit or implied or None, rank)
        for name, unit in readings
        for column, titles in columns.items()
        if (not unit or is_unit_of(column, unit)) and chosen.get(column) != NO_COLUMN
        for rank, (pattern, implied) in enumerate(_patterns(column, titles))
        if pattern.fullmatch(name)
    ]
    return min(matches, key=lambda match: match.rank, default=None)


def column_name(title: str, columns: Columns, chosen: Mapping[str, str]) -> str | None:
    return match.column if (match := column_of(title, columns, chosen)) else None


def match_titles(titles: Sequence[str], columns: Columns, context: ImportContext) -> dict[int, Match]:
    """The columns by position. Two fallbacks that fit equally well are both left unread."""
    matches = {i: match for i, t in enumerate(titles) if (match := column_of(t, columns, context.column))}
    best = {}
    for column in dict.fromkeys(match.column for match in matches.values()):
        ranks = {i: match.rank for i, match in matches.items() if match.column == column}
        rank = min(ranks.values())
        rivals = [i for i in ranks if ranks[i] == rank]
        rivals = [i for i in rivals if fold(titles[i]) == column] or rivals
        if len(rivals) == 1:
            best[rivals[0]] = matches[rivals[0]]
        elif rank <= 0:
            raise InputError(
                f"{listed(titles[i] for i in rivals)} all mean {column}; "
                f"keep one, or pass {column_flag(column, titles[rivals[0]])}"
            )
        if rank == CHOSEN:
            context.used.add(column)
    return best


def column_flag(column: str, title: str) -> str:
    return f"--column {shlex.quote(f'{column}={title.strip()[:100]}')}"


def doubt(title: str, meanings: Mapping[str, str]) -> InputError:
    """The error for an unread column that could hold a figure which would otherwise be made up."""
    subjects = [repr(title[:60]), *["it"] * len(meanings)]
    choices = [
        f"if {subject} {meaning}, pass {column_flag(column, title)}"
        for subject, (column, meaning) in zip(subjects, meanings.items(), strict=False)
    ]
    return InputError(f"{'; '.join(choices)}; if not, pass --column {next(iter(meanings))}={NO_COLUMN}")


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
