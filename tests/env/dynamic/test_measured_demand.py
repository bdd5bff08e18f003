from dataclasses import replace

import numpy as np
import pytest

from sdncc_env import InputError, get_scenario
from sdncc_env.dynamic import MeasuredDemand
from sdncc_env.dynamic.demand import DAY_S, zone_offsets_s
from sdncc_env.scenarios.keys import SPLITS
from sdncc_env.scenarios.scenario import ImportRecord, TrafficSeries
from support import CASES, external_data, make

TIME_S = np.arange(0, 11 * DAY_S, 300.0)  # a day of history, and ten episodes


def day_of(demand, seed=0, name="Dynamic-Small", **arguments):
    env = make(name, demand=demand, **arguments)
    env.reset(seed=seed)
    return env.day


def factors(values, options=None, **arguments):
    day = day_of(MeasuredDemand({"one": (TIME_S, values)}, False, **options or {}), **arguments)
    return day.requests / day.base.requests, day


def test_with_time_zones_each_user_sees_the_series_in_its_own_time():
    factor, day = factors(TIME_S % DAY_S == 12 * 3600, {"time_zones": True})
    seen_at_s = 12 * 3600 + 150 - zone_offsets_s(day.base.network)
    assert np.array_equal(factor[:, 0].argmax(axis=0), seen_at_s // 900)
    assert factor.mean(axis=0) == pytest.approx(1)


def test_by_default_a_burst_reaches_every_user_at_once():
    factor, day = factors(TIME_S % DAY_S == 12 * 3600)
    assert np.ptp(zone_offsets_s(day.base.network)) > 3 * 3600
    assert factor[48] == pytest.approx(96)
    assert not np.delete(factor, 48, axis=0).any()
    with pytest.raises(InputError, match="time_zones must be True or False"):
        factors(TIME_S, {"time_zones": "no"})


def test_later_days_are_held_out_and_do_not_set_the_scale():
    def level(split, seed):
        return factors(TIME_S // DAY_S, split=split, seed=seed)[0][48, 0, 0] * 3  # the mean of days 0 to 6

    found = [[round(level(split, seed), 6) for seed in (0, 1, 2, 5)] for split in SPLITS]
    assert found == [[1, 2, 3, 6], [7, 8, 7, 8], [9, 10, 9, 10]]


def test_every_series_is_dealt_before_one_is_dealt_again():
    series = {f"hour {h}": (TIME_S, h * 3600 == TIME_S % DAY_S) for h in range(6, 16)}
    peaks = [day_of(MeasuredDemand(series, False), seed).requests[:, :, 0].argmax(axis=0) for seed in (0, 1)]
    assert len(set(peaks[0][:10])) == 10
    assert peaks[0][10:].tolist() == peaks[0][:2].tolist() != peaks[1][:2].tolist()


def test_a_folder_is_named_by_the_argument_or_the_scenario_file(tmp_path):
    (tmp_path / "series").mkdir()
    hours = np.arange(72)
    rows = [f"2020-01-0{1 + h // 24} {h % 24:02}:00:00,{h + 1}" for h in hours]
    (tmp_path / "series/a.csv").write_text("\n".join(["timestamp,value", *rows]))
    (tmp_path / "line.json").write_text((CASES / "line.json").read_text())
    (tmp_path / "s.toml").write_text(
        'format = "sdncc-scenario/1"\ninstance = "line.json"\nseries = "series"\n'
    )
    given = MeasuredDemand({"a": (3600 * hours, hours + 1)}), str(tmp_path / "series"), None
    days = [day_of(demand, name="Dynamic", scenario=tmp_path / "s.toml", split="test") for demand in given]
    assert len({day.fingerprint for day in days}) == 1
    assert np.array_equal(days[0].requests, days[0].requests.round())
    assert not MeasuredDemand.from_folder(tmp_path / "series").time_zones


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({}, "at least one series"),
        ({"a": ([0, 1], [1])}, "series 'a'.* one value for each"),
        ({"a": ([1, 0], [1, 1])}, "increasing"),
        ({"a": ([0, 1], [1, -1])}, "0 or more"),
        ({"a": ([0, 1], ["x", 1])}, "numbers"),
        ({"a": (TIME_S, TIME_S), "b": (TIME_S + 10 * DAY_S, TIME_S)}, "share 1 whole days"),
        ({"a": (TIME_S, TIME_S > 8 * DAY_S)}, "'a' is 0 throughout its day of history and the training days"),
    ],
)
def test_unusable_series_are_refused(series, cause):
    with pytest.raises(InputError, match=cause):
        day_of(MeasuredDemand(series))


def test_a_series_of_traffic_matrices_scales_each_user():
    traffic = TrafficSeries(3600.0, 900.0, np.arange(1.0, 56).reshape(5, 11))
    scenario = replace(get_scenario("small"), imported=ImportRecord(traffic=traffic))
    day = day_of(None, name="Dynamic", scenario=scenario, split="test")
    assert day.requests == pytest.approx(traffic.factors[:, None] * day.base.requests)
    assert day.start_s == 3600


def test_the_twitter_series_give_ten_test_days():
    demand = MeasuredDemand.from_folder(external_data("nab"))
    assert [len(demand.episodes(96, split)) for split in SPLITS] == [33, 10, 10]
