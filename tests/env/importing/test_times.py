from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from sdncc_env import InputError
from sdncc_env.importing.demand.timeline import read_timeline

MOMENTS = datetime(2026, 3, 2, 13, 30, 15), datetime(2026, 3, 2, 0, 45, 30), datetime(2026, 3, 14, 9, 0, 45)
MIDNIGHT = datetime(2026, 3, 2)


def unix(moment):
    return moment.replace(tzinfo=UTC).timestamp()


SPELLINGS = {
    "iso": "{:%Y-%m-%dT%H:%M:%S}".format,
    "iso with a zone": "{:%Y-%m-%d %H:%M:%S.000+05:30}".format,
    "utc": "{:%Y-%m-%d %H:%M:%S UTC}".format,
    "day first": "{:%d/%m/%Y %H:%M:%S}".format,
    "month first": lambda moment: f"{moment.month}/{moment.day}/{moment:%y %I:%M:%S %p}",
    "dots": "{:%d.%m.%Y %H:%M:%S,0}".format,
    "year first": "{:%Y/%m/%d %H:%M:%S}".format,
    "month's name": "{:%a, %d %b %Y %H:%M:%S GMT}".format,
    "ctime": datetime.ctime,
    "web server": "{:[%d/%b/%Y:%H:%M:%S -0700]}".format,
    "compact": "{:%Y%m%d%H%M%S}".format,
    "unix": lambda moment: f"{unix(moment):.0f}",
    "unix milliseconds": lambda moment: f"{unix(moment) * 1000:.0f}",
    "seconds": lambda moment: f"{(moment - MIDNIGHT).total_seconds()}",
}


def log_of(times, header="time"):
    return f"{header};node;service\n" + "".join(f"{time};Oslo;film\n" for time in times)


@pytest.fixture
def replay(load, write):
    setting = load(requests="node,service\nOslo,film\nKöln,news\n").setting
    return lambda text, period_s: read_timeline(write("log.csv", text), setting, period_s)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_times(load, replay, name):
    log = log_of(map(SPELLINGS[name], MOMENTS))
    expected = sorted((moment - MIDNIGHT).total_seconds() / 15 for moment in MOMENTS)
    assert np.flatnonzero(replay(log, 15).sum(axis=(1, 2))).tolist() == expected
    assert load(requests=log).setting.duration_s == (expected[-1] - expected[0] + 1) * 15


@pytest.mark.parametrize("mark", ".,")
def test_a_spreadsheets_day_numbers_need_a_unit_or_the_title_of_a_date(load, mark):
    days = [f"{unix(moment) / 86400 + 25569:.10f}".replace(".", mark) for moment in MOMENTS]
    with pytest.raises(InputError, match=r"line 2: time: .*--unit time=s or --unit time=d"):
        load(requests=log_of(days))
    expected = load(requests=log_of(MOMENTS))
    assert load(requests=log_of(days), units={"time": "d"}) == expected
    assert load(requests=log_of(days, "datetime")) == expected


def test_a_date_column_joins_the_time_column(load):
    split = log_of((f"{moment:%d.%m.%Y;%H:%M:%S}" for moment in MOMENTS), "date;time")
    assert load(requests=split) == load(requests=log_of(MOMENTS))


def test_a_change_of_offset_does_not_move_the_clock(replay):
    first = datetime(2026, 3, 29, 1, 30, tzinfo=timezone(timedelta(hours=1)))
    later = (first + timedelta(hours=1)).astimezone(timezone(timedelta(hours=2)))
    assert replay(log_of([first, later]), 3600).sum(axis=(1, 2)).tolist() == [0, 1, 1]


def test_the_timeline_counts_by_period_service_and_user(replay):
    log = "time,node,service,requests\n00:10,Oslo,film,2\n01:00,Köln,news,5\n00:59,Oslo,film,1\n"
    assert replay(log, 3600).tolist() == [[[0, 3], [0, 0]], [[0, 0], [5, 0]]]
    with pytest.raises(InputError, match="line 1: a log to replay needs a time column"):
        replay("node,service\nOslo,film\n", 3600)
    with pytest.raises(InputError, match="past the limit"):
        replay(log, 1e-6)


def test_the_times_decide_the_period_unless_it_is_given(load, notes):
    hourly = log_of(f"2026-03-02 {hour:02}:00" for hour in range(24))
    for options, period_s, count in ({}, 86_400, 24), ({"period": "2 h"}, 7200, 2):
        instance = load(requests=hourly, **options)
        assert (instance.setting.duration_s, instance.requests.item()) == (period_s, count)
    assert "requests.csv: the times cover 1 d, which is the period (--period)" in notes
    untimed = load(requests="node,service\nOslo,film\n", period=60)
    assert (untimed.setting.duration_s, untimed.requests.item()) == (60, 1)


def test_a_long_log_in_any_order_covers_the_same_time(load):
    times = [MIDNIGHT + timedelta(seconds=2 * int(n)) for n in np.random.default_rng(0).permutation(12_000)]
    assert load(requests=log_of(times)).setting.duration_s == 24_000


def test_day_and_month_in_doubt_need_an_order(load):
    log = log_of(["01/02/2026", "01/03/2026"])
    with pytest.raises(InputError, match=r"line 2: time: '01/02/2026' could have the day or.*--date-order"):
        load(requests=log)
    days = [load(requests=log, date_order=order).setting.duration_s / 86_400 for order in ("dmy", "mdy")]
    assert days == [56, 2]


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("yesterday", "is not a time"),
        ("2026-02-30 10:00:00", "is not a time"),
        ("2026-03-02 25:00:00", "is not a time"),
        ("2026-03-02 10.15", "is not a time"),
        ("26-03-02 10:15", "is not a time"),
        ("Mar 2 10:00:00", "is not a time"),
        ("2026-03-02 10:00:00Z", "is a date with a time zone, but the first row has a date with no"),
        ("1772446500", "is Unix time in seconds"),
        ("", "the cell is empty"),
    ],
)
def test_a_bad_time_is_named_with_its_line(load, time, cause):
    with pytest.raises(InputError, match=f"line 3: time: .*{cause}"):
        load(requests=log_of([MIDNIGHT, time]))
