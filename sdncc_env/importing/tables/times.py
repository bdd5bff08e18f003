"""A log's times, in any usual spelling, as seconds on the log's own clock."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil.parser import parse as parse_date  # type: ignore[import-untyped,unused-ignore]

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.importing.tables.columns import has_word
from sdncc_env.importing.tables.rows import Block, Cells
from sdncc_env.importing.tables.table import Table
from sdncc_env.scenarios import units

DAY_S = 86_400

_SPREADSHEET_1970 = 25_569
_SPREADSHEET_DAYS = range(36_526, 54_789)  # the years 2000 to 2049
_EARLIEST_UNIX_S = 1e8
_LATEST_S = 1e12
_MOST_REMEMBERED = 2**17

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_SECONDS_FIELD = re.compile(r":(?<=:\d\d:)([0-5]\d(?:\.\d+)?)(?![:,.\d])(.*)", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)((?:\d\d){1,3})?")
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?(?: ?([ap])\.?m\.?)?"
    r"(?: ?(z|utc|gmt))?(?: ?([+-]\d\d)(?::?(\d\d))?(?![\d-]))?",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|(?<!-)\d\d)")  # 26-03-02 may be year first
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_ZONED = "a date with a time zone"


class TimeParser:
    """Reads a table's `time` column, its `date` column, or both. Midnights are multiples of `DAY_S`."""

    def __init__(self, table: Table, first_offset_s: float | None = None, are_dates: bool = False) -> None:
        self._table = table
        self._seconds = lru_cache(_MOST_REMEMBERED)(self._parse)
        self._midnight = lru_cache(_MOST_REMEMBERED)(self._parse_date)
        self._style: str | None = None
        self._are_dates = are_dates  # and not the time since a start
        self.first_offset_s = first_offset_s  # the time zone that all zoned times are moved to

    @property
    def tells_time_zone(self) -> bool:
        """Whether the times that have been read are moments, whatever the clock."""
        return self._style == _ZONED or str(self._style).startswith("Unix")

    def read(self, block: Block) -> Floats:
        """To the millisecond."""
        cells = _with_dates(block)
        for at_once in (self._as_iso, self._as_numbers, self._by_minute):
            with suppress(ValueError):  # reading cell by cell then finds any line at fault
                if (seconds := at_once(cells)) is not None:
                    return seconds.round(3)
        return Block(block.lines, {"time": cells}).array("time", self._seconds).astype(np.float64).round(3)

    def _as_iso(self, cells: Cells) -> Floats | None:
        if not _ISO.match(cells[0].as_py()):
            return None
        self._seconds(cells[0].as_py())  # for its style and zone
        zone, offset_s = ("UTC", self.first_offset_s) if self._style == _ZONED else (None, 0)
        whole, fraction = np.divmod(cells.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy(), 10**9)
        seconds: Floats = whole + fraction / 1e9 + offset_s
        return seconds if seconds.min() >= 0 else None

    def _as_numbers(self, cells: Cells) -> Floats | None:
        """Plain numbers all read as their lowest and highest do."""
        first = cells[0].as_py()
        if ":" in first or self._compact(first) or not self._table.are_plain(cells):
            return None
        values: Floats = cells.cast(pa.float64()).to_numpy()
        for extreme in (values.argmin(), values.argmax()):
            self._seconds(cells[extreme].as_py())
        _, zero, unit_s = self._scale(values[0], "")
        return (values - zero) * unit_s

    def _by_minute(self, cells: Cells) -> Floats | None:
        """Rows of a long log share their minutes, so only those are parsed, and the seconds added."""
        encoded = cells.dictionary_encode()
        parts = _SECONDS_FIELD.split("\n".join(encoded.dictionary.to_pylist()))
        seconds = parts[1::3]
        del parts[1::3]
        minutes = "".join(parts).split("\n")
        if not len(seconds) == len(minutes) == len(encoded.dictionary):
            return None
        distinct = np.fromiter(map(self._seconds, minutes), float) + np.array(seconds, float)
        found: Floats = distinct[encoded.indices.to_numpy()]
        return found

    def _parse(self, cell: str) -> float:
        text = unicodedata.normalize("NFKC", cell).strip()
        try:
            style, seconds = self._styled(text)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(f"{text[:60]!r} is not a time; write it like 2026-01-31 14:05:00") from None
        self._style = self._style or style
        if style != self._style:
            raise InputError(f"{text[:60]!r} is {style}, but the first row has {self._style}")
        if not 0 <= seconds < _LATEST_S:
            raise InputError(f"{text[:60]!r} is out of range for a time")
        return seconds

    def _compact(self, text: str) -> re.Match[str] | None:
        return None if "time" in self._table.units else _COMPACT.fullmatch(text)

    def _styled(self, text: str) -> tuple[str, float]:
        # `fromisoformat` would read 10.15 as a fraction of a second past ten.
        if (text[4:5] == "-" and text[13:14] != ".") or text[8:9] == "T":
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
                offset = moment.utcoffset()
                return self._dated(_since_1970(moment), None if offset is None else offset.total_seconds())
        if clock := _CLOCK.search(text):
            return self._with_clock(text, clock)
        if compact := self._compact(text):
            return self._styled(f"{compact[1]}T{compact[2] or '00'}")
        if (parts := units.split(text)) and units.readings(parts[0]):
            amount, unit = units.number(text, self._table.decimal_mark)
            style, zero, unit_s = self._scale(float(amount), unit)
            return style, (float(amount) - zero) * unit_s
        return self._dated(self._midnight(text), None)

    def _with_clock(self, text: str, clock: re.Match[str]) -> tuple[str, float]:
        hour, minute, second, half, utc, offset_h, offset_min = clock.groups("")
        if int(hour) > (12 if half else 24):
            raise ValueError
        hours = int(hour) % 12 + (12 if half.lower() == "p" else 0) if half else int(hour)
        seconds = hours * 3600 + int(minute) * 60 + float(second.replace(",", ".") or 0)
        date = (text[: clock.start()] + " " + text[clock.end() :]).rstrip(" []T:,_").lstrip(" [,")
        if not date:
            return "a time of day", seconds
        offset_s = 0 if utc else None
        if offset_h:
            offset_s = int(offset_h) * 3600 + int(offset_h[0] + (offset_min or "0")) * 60
        return self._dated(self._midnight(date) + seconds, offset_s)

    def _dated(self, local_s: float, offset_s: float | None) -> tuple[str, float]:
        if offset_s is None:
            return "a date with no time zone", local_s
        if self.first_offset_s is None:
            self.first_offset_s = offset_s
        return _ZONED, local_s - offset_s + self.first_offset_s

    def _scale(self, value: float, unit: str) -> tuple[str, float, float]:
        """How a number tells the time: its style, the number that stands for 1970, and its unit."""
        if unit := unit or self._table.units.get("time", ""):
            return "a number", 0, units.time_unit_s(unit)
        for unit in ("nanoseconds", "microseconds", "milliseconds", "seconds"):
            if value * units.factor(unit, "time") >= _EARLIEST_UNIX_S:
                return f"Unix time in {unit}", 0, units.factor(unit, "time")
        return "a number", *self._small_numbers

    @cached_property
    def _small_numbers(self) -> tuple[float, float]:
        """The zero and the unit of numbers too small for Unix time."""
        table = self._table
        cells = _with_dates(next(table.blocks()))[:5000].to_pylist()
        days = [re.fullmatch(r"(\d{5})(?:[.,]0*(\d*))?", cell.strip()) for cell in cells]
        could_be_days = all(day and int(day[1]) in _SPREADSHEET_DAYS for day in days)
        is_dated = self._are_dates or "time" not in table or has_word(table.title("time"), "date|datetime")
        if could_be_days and is_dated:
            meaning, scale = "spreadsheet dates", (_SPREADSHEET_1970, DAY_S)
        elif could_be_days and ("requests" in table or any(day and day[2] for day in days)):
            raise InputError("the times could be seconds or days; pass --unit time=s or --unit time=d")
        else:
            meaning, scale = ("seconds", (0, 1)) if "time" in table else ("days", (0, DAY_S))
        table.note(f"read the times as {meaning}; if they are not, pass --unit time=UNIT")
        return scale

    def _parse_date(self, text: str) -> float:
        if match := _YEAR_FIRST.fullmatch(text):
            return _since_1970(datetime(int(match[1]), int(match[2]), int(match[3])))
        if match := _YEAR_LAST.fullmatch(text):
            first, second, year = int(match[1]), int(match[3]), int(match[4])
            order = self._table.context.date_order or ("dmy" if match[2] == "." else self._date_order)
            if order is None:
                raise InputError(
                    f"{text!r} could have the day or the month first; pass --date-order dmy or mdy"
                )
            day, month = (first, second) if order == "dmy" else (second, first)
            return _since_1970(datetime(year + 2000 if year < 100 else year, month, day))
        # The parser fills gaps from a default, so two defaults expose them.
        defaults = datetime(1970, 1, 1), datetime(1972, 3, 3)
        date, other = (parse_date(text[:100], default=default, ignoretz=True) for default in defaults)
        if date != other or not _MONTH.search(text):
            raise ValueError
        return _since_1970(date)

    @cached_property
    def _date_order(self) -> str | None:
        """What the first day past the 12th shows. In a log of one day, the order does not matter."""
        seen: set[tuple[str, ...]] = set()
        for block in self._table.blocks("looking for the order of dates in"):
            dates = pc.replace_substring_regex(_with_dates(block).unique(), r" \d\d?:[\d:.]*", " ").unique()
            for date in _YEAR_LAST.findall("\n".join(dates.to_pylist())):
                if max(int(date[0]), int(date[2])) > 12:
                    return "dmy" if int(date[0]) > 12 else "mdy"
                seen.add(date)
        return "dmy" if len(seen) == 1 else None


def _since_1970(moment: datetime) -> float:
    """In seconds, on the moment's own clock."""
    return moment.replace(tzinfo=UTC).timestamp()


def _with_dates(block: Block) -> Cells:
    """The times, with the date column before those that are only an hour or a time of day."""
    if "date" not in block.cells or "time" not in block.cells:
        return block.cells.get("time", block.cells.get("date"))
    clocks = pc.utf8_trim_whitespace(block.cells["time"])
    clocks = pc.replace_substring_regex(clocks, r"^(\d\d?)$", r"\1:00")
    dated = pc.binary_join_element_wise(block.cells["date"], clocks, " ")
    return pc.if_else(pc.match_substring_regex(clocks, r"^(\d\d?:|$)"), dated, clocks)
