"""Files of energy prices or carbon intensities. What a file does not say for certain, the user must."""

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from sdncc_env.arrays import Bools, Floats
from sdncc_env.errors import InputError, unknown
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.names import fold, tidy
from sdncc_env.importing.tables.columns import Column, has_word
from sdncc_env.importing.tables.rows import Block, as_cells
from sdncc_env.importing.tables.table import (
    BLANK_CELLS,
    MAX_SHORT_TABLE_BYTES,
    Layout,
    Table,
    are_figures,
    has_header,
    open_source,
)
from sdncc_env.importing.tables.times import DAY_S, TimeParser
from sdncc_env.scenarios import units
from sdncc_env.scenarios.prices import CARBON, HOUR_S, Hourly

MAX_ROWS = 5_000_000
MAX_HOURS = 50 * 366 * 24
LONGEST_FILLED_GAP_H = 3

_LABELS = {
    "zone": Column("", "zoneid region|ba|(price)?area|mapcode"),
    "currency": Column(),
    "unit": Column("units"),
    "signaltype": Column(),
}
"""Columns that say what a row's figure is of. All rows must agree on each."""
_COLUMNS = {
    **_LABELS,
    "time": Column(
        "",
        "(utc|gmt)?(date)?time(stamp)?(utc|gmt)|(utc|gmt)(date)?time(stamp)? "
        "pointtime mtu.* (local)?(date)?time(stamp)?.*",
    ),
    "date": Column(),
    "figure": Column("", "carbonintensity.*direct .*(carbonintensity|price|moer).*|dayahead.*wh|value"),
}
_LAYOUT = Layout(_COLUMNS, [("time", "figure"), ("time",), ("figure",)], max_bytes=MAX_SHORT_TABLE_BYTES)
_KEY_OF_FLAG = {
    "pass --date-order dmy or mdy": 'give date_order = "dmy" or "mdy" beside file',
    "pass --decimal point or comma": 'give decimal = "point" or "comma" beside file',
    "pass --encoding": "give encoding beside file",
}
"""The table reader offers the flags of `sdncc import`, but a scenario file has keys."""

_TIME_WORDS = r"(?:date|time|stamp|mtu|hour|interval|beginning|start|ending|end|in|[\s_()\[\]/.:-])*"
_UTC_TITLE = re.compile(rf"{_TIME_WORDS}(?:utc|gmt) ?(?:([+-])([01]?\d):?([0-5]\d)?)?{_TIME_WORDS}")
_TITLE_ZONES = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Athens", "wet/west": "Europe/Lisbon"}
_RANGE_END = re.compile(r"\s*(\([A-Z]+\))?\s+[-–]\s+.*")

_GRAMS = {"g": 1.0, "kg": 1e3, "t": 1e6, "lb": 453.59237, "lbs": 453.59237}
_KWH = {"kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
_PER_ENERGY = re.compile(r"([^\s\d(\[/]+) ?/ ?([kmg]wh)r?\b")
_LEAST_G_PER_KWH = 2  # no grid stays below this, and every grid does in kg/kWh


def read_prices(
    path: Path,
    zone: str | None = None,
    time_zone: str | None = None,
    column: str | None = None,
    time: str | Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    unit: str | None = None,
    stamps: str | None = None,
    **options: Any,
) -> Hourly:
    """A file's hourly means. The arguments are the keys of a `PriceSource`."""
    with blame(path):
        try:
            table = _open(path, [time] if isinstance(time, str) else time, column, options)
            rows = _chosen_rows(table, where or {}, zone)
            values = np.array(rows.read("figure", lambda cell: _figure(table, cell)), np.float64)
            has_value = ~np.isnan(values)
            if not has_value.any():
                raise InputError(f"there is no figure under {table.title('figure')!r}")
            labels = {label: _only_label(table, rows.only(has_value), label) for label in _LABELS}
            unit, factor = _unit(table, unit, labels, float(np.nanmax(values)))
            given = pd.Series(values * factor, _utc_s(table, rows, time_zone, stamps, has_value))[has_value]
            _require_one_series(table, rows.only(has_value), given)
        except InputError as error:
            advice = str(error)
            for flag, key in _KEY_OF_FLAG.items():
                advice = advice.replace(flag, key)
            raise InputError(advice) from None
        hourly = _hourly(table, given, unit)
    table.note(f"read {table.title('figure')!r}, in {unit}")
    table.context.log_notes()
    return hourly


def _open(path: Path, time: Sequence[str], column: str | None, options: Mapping[str, Any]) -> Table:
    chosen = dict(zip(("time", "date"), reversed(time), strict=False))
    if column:
        chosen["figure"] = column
    context = ImportContext(column=chosen, **options)
    if not has_header(open_source(path, context, _LAYOUT.max_bytes), _LAYOUT, context):
        raise InputError(
            'found no header that names time and price; give their titles, as in { file = …, time = "TITLE", '
            'column = "TITLE" }'
        )
    table = Table(path, _LAYOUT, context)
    for name, title in chosen.items():
        if name not in context.used:
            raise unknown("title", title, table.titles, "column" if name == "figure" else "time")
    if "time" not in table:
        raise InputError(
            f'which of {listed(table.titles)} has the times? Give it as in {{ file = …, time = "TITLE" }}, '
            'or a date and a time of day as time = ["TITLE", "TITLE"]'
        )
    if "figure" not in table:
        titles = [table.titles[i] for i in table.unread if are_figures(table.sample(i))] or table.titles
        raise InputError(
            f'which of {listed(titles)} has the figures? Give it as in {{ file = …, column = "TITLE" }}'
        )
    if has_word(table.title("time"), "mtu"):  # ENTSO-E puts the day first, with any separator
        table.context = replace(context, date_order=context.date_order or "dmy")
    return table


def _chosen_rows(table: Table, where: Mapping[str, str], zone: str | None) -> Block:
    """They hold every column, which also goes by its position."""
    wide = copy(table)
    wide.positions = table.positions | {str(position): position for position in range(len(table.titles))}
    rows, titles = wide.whole(MAX_ROWS), [fold(title) for title in table.titles]
    if zone is not None:
        if "zone" not in table:
            raise InputError(
                f"it has no column of regions for the zone {zone!r}; choose rows with where, "
                "or give a clock as time_zone"
            )
        where = {**where, table.title("zone"): zone}
    for title, wanted in where.items():
        if fold(title) not in titles:
            raise unknown("title", title, table.titles, "where")
        column = str(titles.index(fold(title)))
        is_wanted = np.array(rows.read(column, fold)) == fold(wanted)
        if not is_wanted.any():
            raise InputError(f"no row has {wanted!r} under {title!r}, only {listed(_distinct(rows, column))}")
        rows = rows.only(is_wanted)
    return rows


def _distinct(rows: Block, column: str) -> list[str]:
    """One spelling of each text that a column holds."""
    return list({fold(cell): tidy(cell) for cell in dict.fromkeys(rows.texts(column))}.values())


def _choose_one(title: str, cells: Sequence[str]) -> str:
    key, value = (json.dumps(tidy(text)[:60], ensure_ascii=False) for text in (title, cells[0]))
    example = f"{{ file = …, where = {{ {key} = {value} }} }}"
    return f"it has {listed(cells)} under {title!r}; choose one, as in {example}"


def _only_label(table: Table, rows: Block, column: str) -> str:
    found = list(filter(None, _distinct(rows, column)))
    if len(found) > 1:
        raise InputError(_choose_one(table.title(column), found))
    return "".join(found)


def _require_one_series(table: Table, rows: Block, given: "pd.Series[float]") -> None:
    if not (clashes := given.groupby(level=0).nunique() > 1).any():
        return
    clashing = rows.only(given.index == clashes.idxmax())
    cause = f"lines {clashing.lines[0]} and {clashing.lines[1]} are for the same time"
    for position in table.unread:
        cells = _distinct(clashing, str(position))
        is_label = 2 * len(_distinct(rows, str(position))) <= len(given)  # and not a count or a figure
        if len(cells) > 1 and is_label:
            raise InputError(f"{cause}: {_choose_one(table.titles[position], cells)}")
    raise InputError(f"{cause}; check time and time_zone, or keep one series with where")


def _figure(table: Table, cell: str) -> float:
    text = cell.strip()
    if text in (*BLANK_CELLS, "n/e"):
        return np.nan
    amount, unit = units.number(text.lstrip("-−"), table.decimal_mark)
    if unit:
        raise InputError(f"{text[:60]!r} is not a bare number; put its unit in the title")
    return -float(amount) if text[0] in "-−" else float(amount)


def _spelled_plainly(unit: str) -> str:
    """`kgCO₂eq per kWh` becomes `kg/kwh`."""
    text = fold(unit).replace("_", " ").replace(" per ", "/").replace("€", "eur")
    return re.sub(r" ?co2([ -]?eq?\b)?", "", text)


def _unit(table: Table, stated: str | None, labels: Mapping[str, str], highest: float) -> tuple[str, float]:
    """What the figures are in, once they are multiplied by the factor."""
    advice = 'as in { file = …, unit = "EUR/MWh" } or unit = "g/kWh"'
    title, signal, currency = table.title("figure"), fold(labels["signaltype"]), labels["currency"].upper()
    if stated is not None:
        found = _PER_ENERGY.fullmatch(_spelled_plainly(stated))
        if not found:
            raise InputError(f"unknown unit {stated!r}; give money or mass for each kWh or MWh, {advice}")
    else:
        found = _PER_ENERGY.search(_spelled_plainly(f"{labels['unit']} {title}"))
    if found and found[1] in _GRAMS:
        return CARBON, _GRAMS[found[1]] / _KWH[found[2]]
    if stated is None:
        is_watttime = re.fullmatch(r"point[ _-]?time", fold(table.title("time"))) and fold(title) == "value"
        if is_watttime and not labels["unit"] and signal in ("", "co2_moer", "co2_aoer"):
            return CARBON, _GRAMS["lb"] / _KWH["mwh"]
        if re.fullmatch(r"carbon\W?intensity", _spelled_plainly(title)) and highest >= _LEAST_G_PER_KWH:
            return CARBON, 1.0
        if signal or re.search("carbon|co2|moer|emission", fold(title)):
            raise InputError(f"the unit of {signal or title!r} is not known; give it, {advice}")
    if not found:  # so that it agrees only with files that have the same title
        return " ".join(filter(None, [repr(fold(title)), currency, labels["unit"]])), 1.0
    if _spelled_plainly(currency) not in found[1]:
        raise InputError(
            f"{stated or title!r} does not agree with the rows' currency, {currency}; give the right unit, "
            f'as in {{ file = …, unit = "{currency}/MWh" }}'
        )
    return f"{found[1].upper()}/MWh", _KWH["mwh"] / _KWH[found[2]]


def _clock(title: str, time_zone: str | None) -> tzinfo:
    if time_zone is None:
        text = fold(title).replace("−", "-").replace("–", "-")
        if utc := _UTC_TITLE.fullmatch(text):
            offset = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
            return timezone(-offset if utc[1] == "-" else offset)
        time_zone = next((name for words, name in _TITLE_ZONES.items() if words in text), None)
    if time_zone is None:
        raise InputError(
            f"the times under {title!r} have no time zone that is certain; give one, as in "
            '{ file = …, time_zone = "America/Chicago" }'
        )
    try:
        return ZoneInfo(time_zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {time_zone!r}; write it like 'Europe/Berlin'") from None


def _to_utc(local_s: Floats, clock: tzinfo) -> Floats:
    """NaN for an hour that a clock change skipped."""
    local = pd.DatetimeIndex(pd.to_datetime(local_s, unit="s"))
    # When the clocks go back, an hour comes twice. The earlier one is still summer time.
    is_summer = ~local.duplicated(keep="first" if local_s[0] <= local_s[-1] else "last")
    moments = local.tz_localize(clock, ambiguous=is_summer, nonexistent="NaT")
    return np.asarray((moments - pd.Timestamp(0, tz="UTC")).total_seconds(), np.float64)


def _utc_s(table: Table, rows: Block, time_zone: str | None, stamps: str | None, has_value: Bools) -> Floats:
    """A moment within each row's interval: its start, or the second before its end."""
    starts = as_cells([_RANGE_END.sub("", cell) for cell in rows.texts("time")])
    parser, title = TimeParser(table, first_offset_s=0, are_dates=True), table.title("time")
    seconds = parser.read(Block(rows.lines, {**rows.cells, "time": starts}))
    ends_at_midnight = seconds.max() % DAY_S == 0 and 0 < seconds.min() % DAY_S <= HOUR_S
    if stamps is None and (ends_at_midnight or has_word(title, "end|ending|ende|settlement(date)?")):
        raise InputError(
            f"the times under {title!r} seem to be where each interval ends; say which, as in "
            '{ file = …, stamps = "end" } or stamps = "start"'
        )
    back_s = 1 if stamps == "end" else 0
    if parser.tells_time_zone:
        return seconds - back_s
    clock = _clock(title, time_zone)
    if seconds.max() > pd.Timestamp.max.timestamp() - 2 * DAY_S:
        raise InputError(f"line {rows.lines[seconds.argmax()]}: this time is centuries ahead")
    # An interval that ends as the clocks change may be stamped by either clock. Only one reading fits.
    readings = _to_utc(seconds - back_s, clock), _to_utc(seconds, clock) - back_s
    utc_s = max(readings, key=lambda reading: pd.Series(reading).nunique())
    if (is_skipped := np.isnan(utc_s) & has_value).any():
        line = rows.lines[is_skipped.argmax()]
        raise InputError(f"line {line}: the clocks of {clock} skip this time, so the file is in another zone")
    return utc_s


def _hourly(table: Table, given: "pd.Series[float]", unit: str) -> Hourly:
    """All that has to be mended is told in one warning."""
    given, mended = given.groupby(level=0).first(), []
    if negative := int((given < 0).sum()):
        mended.append(f"took {counted(negative, 'negative figure')} as 0, since a cost cannot be negative")
    means = given.clip(lower=0).groupby((given.index // HOUR_S).astype(np.int64)).mean()
    first, last = int(means.index[0]), int(means.index[-1])
    if last - first > MAX_HOURS:
        raise InputError(f"its times span {(last - first) / 8766:,.0f} years; one of them is probably wrong")
    means = means.reindex(range(first, last + 1))
    missing = means.isna()
    in_long_gap = missing.groupby((~missing).cumsum()).transform("sum").gt(LONGEST_FILLED_GAP_H) & missing
    if filled := int((missing & ~in_long_gap).sum()):
        mended.append(f"filled {counted(filled, 'missing hour')} from the hours on both sides")
    if in_long_gap.any():
        days = len(set(means.index[in_long_gap] // 24))
        mended.append(f"left out {counted(days, 'day')} with a gap of over {LONGEST_FILLED_GAP_H} hours")
    if mended:
        warnings.warn(f"{table.name}: {'; '.join(mended)}", stacklevel=1)
    return Hourly(first, means.interpolate().mask(in_long_gap).to_numpy(np.float64), unit)
