"""Numbers and units as people type them: `1 234,5`, `10 Gbps`, `1.5 GB`, `2 GiB`, `5 ms`."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.model.fields import MAX_FIGURE

Dimension = Literal["size", "rate", "time", "length"]

DIMENSION_OF: dict[str, Dimension] = {
    "size": "size",
    "volume": "size",
    "cache": "size",
    "capacity": "rate",
    "latency": "time",
    "rtt": "time",
    "deadline": "time",
    "time": "time",
    "length": "length",
}
BASE_UNIT: dict[Dimension, str] = {"size": "bit", "rate": "bps", "time": "s", "length": "km"}
EXAMPLE_UNIT: dict[Dimension, str] = {"size": "MB", "rate": "Mbps", "time": "ms", "length": "km"}

_PREFIXES = {
    spelling: base**power
    for base, names in (
        (1000, ("k kilo", "m mega", "g giga", "t tera", "p peta")),
        (1024, ("ki kibi", "mi mebi", "gi gibi", "ti tebi", "pi pebi")),
    )
    for power, name in enumerate(names, 1)
    for spelling in name.split()
} | {"": 1}
_PLAIN = {
    dimension: {spelling: value for names, value in table.items() for spelling in names.split()}
    for dimension, table in {
        "time": {
            "ns nanosecond nanoseconds": 1e-9,
            "us μs usec microsecond microseconds": 1e-6,
            "ms msec millisecond milliseconds": 1e-3,
            "s sec secs second seconds": 1,
            "min mins minute minutes": 60,
            "h hr hrs hour hours": 3600,
            "d day days": 86400,
            "week weeks": 604800,
        },
        "length": {"m metres meters": 1e-3, "km kilometres kilometers": 1, "mi mile miles": 1.609344},
    }.items()
}
_DATA = re.compile(rf"({'|'.join(_PREFIXES)})(b|bits?|bytes?)?(ps|/s|/sec|e)?", re.IGNORECASE)
_BITS_OR_BYTES = re.compile("[KMGTP]i?b")

_QUANTITY = re.compile(r"([+-]?[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d{1,3})?) ?([^\d\s.,+-]\D*)?", re.ASCII)
# With a point as the decimal mark. Indian grouping has pairs before the last three digits.
_WELL_FORMED = re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{2,3})*[,' ]\d{3})(?:\.\d*)?(?:[eE][+-]?\d+)?")
_LONGEST_QUANTITY = 400
_SWAP_MARKS = str.maketrans(".,", ",.")


def _data_factor(unit: str, dimension: Dimension) -> float | None:
    match = _DATA.fullmatch(unit.replace(" ", ""))
    if not match:
        return None
    prefix, word, per_second = match.groups("")
    # A speed may be as short as 10G, but a size must say bits or bytes.
    if (per_second or not word) if dimension == "size" else not (per_second or (prefix and not word)):
        return None
    if len(word) != 1:
        is_bytes = word.lower().startswith("byte")
    elif dimension == "size":
        is_bytes = word == "B" or (prefix != "" and unit.islower())
    else:
        is_bytes = word == "B" and per_second not in ("PS", "E")
    return _PREFIXES[prefix.casefold()] * (8 if is_bytes else 1)


@lru_cache(maxsize=256)
def factor(unit: str, dimension: Dimension) -> float:
    """How many of the dimension's base unit one `unit` is."""
    unit = unicodedata.normalize("NFKC", unit).strip().removesuffix(".")
    found = _PLAIN[dimension].get(unit.lower()) if dimension in _PLAIN else _data_factor(unit, dimension)
    if found is None:
        raise InputError(f"{unit[:40]!r} is not a unit of {dimension}, such as {EXAMPLE_UNIT[dimension]}")
    return found


def is_unit(unit: str, dimension: Dimension) -> bool:
    with suppress(InputError):
        return factor(unit, dimension) > 0
    return False


@lru_cache(maxsize=256)
def split(text: str) -> tuple[str, str] | None:
    """A quantity's digits and unit, if it is one."""
    if len(text) > _LONGEST_QUANTITY:
        return None
    match = _QUANTITY.fullmatch(
        unicodedata.normalize("NFKC", text).replace("’", "'").replace("−", "-").strip()
    )
    return (match[1], match[2] or "") if match else None


@lru_cache(maxsize=256)
def readings(digits: str) -> Mapping[str, Decimal]:
    """The number under each decimal mark, "point" or "comma", that it makes sense with."""
    spellings = {"point": digits, "comma": digits.translate(_SWAP_MARKS)}
    return {
        mark: Decimal(re.sub("[,' ]", "", spelling))
        for mark, spelling in spellings.items()
        if _WELL_FORMED.fullmatch(spelling)
    }


def point_or_refuse(digits: str) -> str:
    if "," in digits:
        raise InputError(
            f"the comma in {digits!r} could mark decimals or thousands; leave it out or use a point"
        )
    return "point"


def number(text: str, decimal_mark: Callable[[str], str] = point_or_refuse) -> tuple[Decimal, str]:
    """A quantity's number and unit. `decimal_mark` is asked about digits like 1,234 that read two ways."""
    digits, unit = split(text) or ("?", "")
    values = readings(digits)
    if not values:
        raise InputError(f"{text[:60]!r} is not a number")
    mark = decimal_mark(digits) if len(set(values.values())) > 1 else next(iter(values))
    return values[mark], unit


def quantity(
    value: object,
    dimension: Dimension | None,
    bare_unit: str | None = None,
    decimal_mark: Callable[[str], str] = point_or_refuse,
    fix: str = "",
) -> float:
    """A figure of 0 or more in the dimension's base unit; with no dimension, a plain count."""
    text = repr(float(value)) if isinstance(value, float) else str(value)
    amount, unit = number(text, decimal_mark if isinstance(value, str) else lambda _: "point")
    unit = unit or bare_unit or ""
    if dimension is None:
        if unit:
            raise InputError(f"{text[:60]!r} is not a plain number")
    elif dimension == "size" and _BITS_OR_BYTES.fullmatch(unit):
        raise InputError(f"{unit!r} is used for both bits and bytes; write {unit[:-1]}bit or {unit[:-1]}B")
    elif unit:
        amount *= Decimal(str(factor(unit, dimension)))  # in decimal, so that 4.1 ms is exactly 0.0041 s
    elif amount:
        raise InputError(f"{text!r} has no unit; write it like '{text} {EXAMPLE_UNIT[dimension]}'{fix}")
    if not 0 <= amount <= MAX_FIGURE:
        raise InputError(f"{text[:60]!r} is {'negative' if amount < 0 else 'too large'}")
    return abs(float(amount))


def positive_quantity(what: str, value: float | str, dimension: Dimension) -> float:
    """An option's figure: a number in the base unit, or text with a unit."""
    with blame(what):
        figure = quantity(value, dimension, None if isinstance(value, str) else BASE_UNIT[dimension])
        if not figure:
            raise InputError("must be more than 0")
    return figure


def column_figure(
    column: str,
    value: object,
    bare_units: Mapping[str, str],
    decimal_mark: Callable[[str], str] = point_or_refuse,
) -> float:
    """A figure of one of the columns, which decides its dimension."""
    if (dimension := DIMENSION_OF.get(column)) is None:
        return quantity(value, None, None, decimal_mark)
    if column == "capacity" and str(value).strip().lower() in ("inf", "unlimited"):
        return math.inf
    example = "bytes" if column in ("size", "volume") else EXAMPLE_UNIT[dimension]
    fix = f", or pass --unit {column}={example}"
    return quantity(value, dimension, bare_units.get(column), decimal_mark, fix)


def time_unit_s(unit: str) -> float:
    """The seconds in a unit of time, which may be a step such as `5 min`."""
    seconds = quantity(unit, "time") if split(unit) else factor(unit, "time")
    if not 1e-9 <= seconds <= 1e9:
        raise InputError(f"{unit[:40]!r} is out of range for a unit of time")
    return seconds


def spell(value: float, dimension: Dimension) -> str:
    """A figure in the largest usual unit that it reaches."""
    units = {
        "size": "TB GB MB kB B",
        "rate": "Tbps Gbps Mbps kbps bps",
        "time": "d h min s ms",
        "length": "km",
    }
    *larger, least = units[dimension].split()
    unit = next((unit for unit in larger if value >= factor(unit, dimension)), least)
    return f"{value / factor(unit, dimension):.4g} {unit}"
