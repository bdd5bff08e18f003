"""What a title such as `Latency (ms)` or `size_bytes` means, and which titles could mean something."""

import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from sdncc_env.errors import InputError
from sdncc_env.importing.context import NO_COLUMN, ImportContext, listed
from sdncc_env.importing.names import fold
from sdncc_env.scenarios.units import DIMENSION_OF, is_unit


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
