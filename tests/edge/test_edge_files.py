"""Edge parts in scenario files, and files of prices and carbon."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

from sdncc_baselines import solve
from sdncc_env import InputError, get_scenario, import_instance, save_instance
from sdncc_env.importing.prices import read_prices
from sdncc_env.rendering import describe
from sdncc_env.rendering.text import air_loads
from sdncc_env.scenarios.variation import vary_scenario
from support import CASES, external_data, make

HOURS = pd.date_range(
    "2021-03-26", periods=5 * 24, freq="h", tz="UTC"
)  # Europe's clocks go forward on the 28th
AUTUMN = pd.date_range("2021-10-29", periods=5 * 24, freq="h", tz="UTC")
VALUES = 100 + np.arange(len(HOURS)) * 1.5


@pytest.fixture
def write(tmp_path):
    def to_file(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return to_file


@pytest.fixture
def scenario(write):
    return lambda *lines: get_scenario(write("own.toml", 'format = "sdncc-scenario/1"', *lines))


def first_hour(hours):
    return int(hours[0].timestamp()) // 3600


def plain_rows(hours=HOURS, values=VALUES):
    return [
        ",UTC time,carbon_intensity",
        *(f"{n},{h:%Y-%m-%d %H:%M:%S},{v}" for n, (h, v) in enumerate(zip(hours, values, strict=True))),
    ]


@pytest.mark.parametrize("life_cycle", ["Life cycle", "LCA"])
def test_electricity_maps_gives_the_direct_intensity_of_the_chosen_zone(write, life_cycle):
    title = "Carbon intensity gCO₂eq/kWh"
    intensities = f"{title} ({life_cycle}),{title} (direct)"
    header = f"Datetime (UTC),Country,Zone name,Zone id,{intensities},Renewable percentage"
    rows = [
        f"{hour:%Y-%m-%d %H:%M:%S},Denmark,Denmark,{zone},999,{value + more},50"
        for zone, more in (("DK-DK1", 0), ("DK-DK2", 7))
        for hour, value in zip(HOURS, VALUES, strict=True)
    ]
    path = write("maps.csv", header, *rows)
    np.testing.assert_equal(tuple(read_prices(path, "DK-DK2")), (first_hour(HOURS), VALUES + 7, "g/kWh"))
    with pytest.raises(InputError, match="'DK-DK1', 'DK-DK2' under 'Zone id'; choose one"):
        read_prices(path)


@pytest.mark.parametrize("hours", [HOURS, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("style", ["%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S"])
def test_entso_e_is_moved_to_utc_across_a_clock_change_and_negative_prices_are_named(write, hours, style):
    values, rows = np.where(np.arange(len(hours)) == 9, -5.5, VALUES), []
    for hour, value in zip(hours.tz_convert("Europe/Berlin").tz_localize(None), values, strict=True):
        if hour == pd.Timestamp("2021-03-28 03:00"):
            rows.append(f'"{pd.Timestamp("2021-03-28 02:00"):{style}} - {hour:{style}}","","EUR"')
        rows.append(f'"{hour:{style}} - {hour + pd.Timedelta(hours=1):{style}}","{value}","EUR"')
    with pytest.warns(UserWarning, match="prices.csv: took 1 negative figure as 0"):
        found = read_prices(
            write("prices.csv", '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *rows)
        )
    np.testing.assert_equal(tuple(found), (first_hour(hours), values.clip(0), "EUR/MWh"))


def test_watttime_is_averaged_by_the_hour_and_converted_from_pounds(write):
    times = pd.date_range("2023-01-01 16:00", periods=36, freq="5min", tz="America/Los_Angeles")
    rows = [f"{time.isoformat()},{900 + n}" for n, time in enumerate(times)]
    found = read_prices(write("moer.csv", "point_time,value", *rows[::-1]))
    assert (found.first_hour, found.unit) == (first_hour(times), "g/kWh")
    assert found.values == pytest.approx(np.array([905.5, 917.5, 929.5]) * 0.45359237)


@pytest.mark.parametrize("title", ["point_time", "Point Time", "pointTime", "POINT-TIME"])
def test_watttime_is_in_pounds_however_its_title_is_spelt(write, title):
    found = read_prices(write("moer.csv", f"{title},value", "2021-03-26 00:00Z,1000"))
    assert (found.first_hour, found.unit) == (first_hour(HOURS), "g/kWh")
    assert found.values == pytest.approx([453.59237])


@pytest.mark.parametrize(
    ("title", "value", "unit"),
    [
        ("LBMP ($/MWHr)", 0.3, "$/MWh"),
        ("Price Albania [€/MWh]", 0.3, "EUR/MWh"),
        ("price_eur_per_mwh", 0.3, "EUR/MWh"),
        ("price_eur_per_kwh", 300, "EUR/MWh"),
        ("Rate (lb/MWh)", 0.136078, "g/kWh"),
        ("lbsCO2/MWh", 0.136078, "g/kWh"),
        ("Carbon intensity (lb/kWh)", 136.078, "g/kWh"),
        ("Carbon intensity (kgCO2 per kWh)", 300, "g/kWh"),
        ("carbon_intensity_kg_per_kwh", 300, "g/kWh"),
        ("Carbon intensity (t CO₂-eq / MWh)", 300, "g/kWh"),
        ("carbon intensity (gCO2/kWh)", 0.3, "g/kWh"),
    ],
)
def test_a_unit_in_a_title_is_converted(write, title, value, unit):
    found = read_prices(write("prices.csv", f"point_time,{title}", "2021-03-26 00:00Z,0.3"), column=title)
    assert (found.values.tolist(), found.unit) == (pytest.approx([value], rel=1e-5), unit)


@pytest.mark.parametrize(
    ("title", "ahead_h"),
    [
        ("Datetime (GMT+8)", 8),
        ("Time (UTC+1)", 1),
        ("Time (UTC−05:00)", -5),
        ("Time (UTC+10)", 10),
        ("time_utc", 0),
    ],
)
def test_an_offset_in_a_title_moves_the_times(write, title, ahead_h):
    found = read_prices(write("prices.csv", f"{title},price", "2021-03-26 00:00,1"))
    assert found.first_hour == first_hour(HOURS) - ahead_h


@pytest.mark.parametrize("hours", [HOURS, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("by_the_clock_at", ["start", "end"])
def test_stamps_at_the_ends_of_hours_cross_a_clock_change(write, hours, by_the_clock_at):
    hour = pd.Timedelta(hours=1)
    local = hours.tz_convert("Europe/Berlin")
    ends = local.tz_localize(None) + hour if by_the_clock_at == "start" else (local + hour).tz_localize(None)
    path = write("ends.csv", "time,price", *map("{},{}".format, ends, VALUES))
    found = read_prices(path, time_zone="Europe/Berlin", stamps="end")
    np.testing.assert_equal((found.first_hour, found.values), (first_hour(hours), VALUES))


EXPORTS = {
    "settlement": (
        'column = "RRP", time = "SETTLEMENTDATE", time_zone = "Australia/Brisbane", stamps = "end"',
        10,
        40,
    ),
    "two-clocks": (
        'column = "total_lmp_rt", time = "datetime_beginning_utc", time_zone = "UTC", date_order = "mdy"',
        0,
        40,
    ),
    "hour-utc": ('column = "SpotPriceEUR", time = "HourUTC", where = { PriceArea = "XX1" }', 0, 40.25),
    "named-zones": (
        'column = "LBMP ($/MWHr)", time = "Time Stamp", time_zone = "America/New_York", date_order = "mdy", '
        'where = { Name = "UPPER", PTID = 0 }',
        -4,
        40,
    ),
    "german": (
        'column = "Gebiet A [€/MWh]", time = ["Datum", "Anfang"], time_zone = "Europe/Berlin"',
        2,
        40.5,
    ),
    "sequences": ('where = { Sequence = "Sequence 1" }', 2, 40),
}


def exported(scenario, **keys_of_files):
    tables = [
        f"energy_price.{node} = {{ file = '{CASES / 'prices' / name}.csv'{', ' if keys else ''}{keys} }}"
        for node, (name, keys) in keys_of_files.items()
    ]
    return scenario('base = "tiny"', *tables)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_a_grid_operators_export_is_read_with_its_keys(scenario, name):
    """Each file has six local days, whose prices rise by 1 an hour from midnight."""
    keys, ahead_h, at_midnight = EXPORTS[name]
    by_utc_hour = at_midnight + (np.arange(24) + ahead_h) % 24
    factors = exported(scenario, Denver=(name, keys)).prices.factors[:, 0]
    assert factors == pytest.approx(np.tile(by_utc_hour / by_utc_hour.mean(), 5 if ahead_h else 6))


def test_a_study_can_give_the_keys_of_a_price_file():
    source = {"file": CASES / "prices" / "sequences.csv", "where": {"sequence": "SEQUENCE 2"}}
    factors = vary_scenario("tiny", {"energy_price.Denver": source}).prices.factors
    assert factors.max() / factors.min() == pytest.approx((49 + 23) / 49)


def test_a_stated_unit_makes_a_file_one_of_carbon(scenario):
    found = exported(scenario, Denver=("no-unit", 'column = "avg_CI", unit = "g/kWh"'))
    assert found.setting.edge.carbon_g_per_kwh == pytest.approx(257.5)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["sequences"], 'where = { "Sequence" = "Sequence 1" }'),
        (
            ["actual-forecast"],
            "'Actual Carbon Intensity (gCO2/kWh)', 'Forecast Carbon Intensity (gCO2/kWh)' has",
        ),
        (["currency"], "'PLN', 'EUR' under 'Currency'"),
        (["currency-eur", "currency-ron"], "'day-ahead price' EUR and 'day-ahead price' RON"),
    ],
)
def test_an_export_that_leaves_something_open_is_refused(scenario, names, message):
    files = {node: (name, "") for node, name in zip(("Denver", "Houston"), names, strict=False)}
    with pytest.raises(InputError, match=re.escape(message)):
        exported(scenario, **files)


def test_carbon_comes_from_one_place(write, scenario):
    write("carbon.csv", *plain_rows())
    write("euros.csv", ",UTC time,Price [EUR/MWh]", *plain_rows()[1:])

    def carbon(*lines):
        return scenario('base = "green"', *lines).setting.edge.carbon_g_per_kwh

    assert carbon('energy_price = "euros.csv"') is None
    assert carbon('energy_price = "euros.csv"', "carbon_g_per_kwh = 50") == 50
    assert carbon('energy_price = "carbon.csv"') == pytest.approx(VALUES[:72].mean())
    assert carbon("energy_price = 1") == carbon() > 0
    with pytest.raises(InputError, match="carbon_g_per_kwh: the files of carbon give this already"):
        carbon('energy_price = "carbon.csv"', "carbon_g_per_kwh = 50")


@pytest.mark.parametrize("split", ["train", "validation"])
def test_two_days_of_prices_are_for_test_alone(write, scenario, split):
    write("short.csv", *plain_rows(HOURS[:48], VALUES[:48]))
    own = scenario('base = "tiny"', 'energy_price = "short.csv"')
    env = make("Online", scenario=own, split="test", period_s=3600)
    env.reset(seed=0)
    assert env.day.energy_prices[0, 0] == pytest.approx(VALUES[6] / VALUES[:48].mean(), abs=1e-6)
    with pytest.raises(InputError, match=f"the {split} split is empty.*whole days of prices"):
        make("Online", scenario=own, split=split).reset(seed=0)
    with pytest.raises(InputError, match=f"the {split} split is empty.*whole days of prices"):
        make("Placement", scenario=own, split=split).reset(seed=0)


def test_later_days_change_nothing_that_training_sees(write, scenario):
    seen = []
    for later in (1, 9):
        write("east.csv", *plain_rows(values=np.append(VALUES[:72], later * VALUES[72:])))
        write("west.csv", *plain_rows(values=VALUES[::-1]))
        own = scenario('base = "tiny"', 'energy_price = { Denver = "east.csv", Houston = "west.csv" }')
        env = make("Online", scenario=own)
        env.reset(seed=2)
        seen.append((own.instance(0).fingerprint, own.setting.edge.carbon_g_per_kwh, env.day.fingerprint))
    assert seen[0] == seen[1]


def test_a_last_row_of_totals_is_skipped(write, caplog):
    path = write("prices.csv", "UTC time,price", "2021-03-26 00:00,1", "2021-03-26 01:00,2", "Total,3")
    with caplog.at_level(logging.INFO, "sdncc_env"):
        assert read_prices(path).values.tolist() == [1, 2]
    assert "skipped the totals on line 4" in caplog.text


def test_a_short_gap_is_filled_and_a_day_with_a_long_one_is_left_out(write, scenario):
    kept = np.ones(len(HOURS), bool)
    kept[[5, 6, 7, 50, 51, 52, 53]] = False
    write("gaps.csv", *plain_rows(HOURS[kept], VALUES[kept]))
    with pytest.warns(UserWarning, match="filled 3 missing hours.*left out 1 day with a gap"):
        found = scenario('base = "tiny"', 'energy_price = "gaps.csv"')
    whole = np.delete(VALUES, range(48, 72))
    assert found.prices.factors[:, 0] == pytest.approx(whole / whole[:48].mean())
    assert found.setting.edge.carbon_g_per_kwh == pytest.approx(whole[:48].mean())


def test_a_day_takes_the_hours_of_its_own_clock_from_its_own_split(write, scenario):
    write("east.csv", *plain_rows())
    own = scenario('base = "tiny"', "[energy_price]", '"New York" = "east.csv"', "Denver = 0.25")
    env = make("Online", scenario=own, split="validation", period_s=7200)
    env.reset(seed=0)
    prices = dict(zip(own.setting.network.server_ids, env.day.energy_prices.T, strict=False))
    # Abilene's mean midnight is at 06:00 UTC. Only day 3 of 5 validates, and day 4 must stay unseen.
    hours = np.roll(VALUES[3 * 24 :][:24], -6)
    assert prices["New York"] == pytest.approx(
        hours.reshape(12, 2).mean(axis=1) / VALUES[:72].mean(), abs=1e-6
    )
    assert (set(prices["Denver"]), set(prices["Houston"])) == ({0.25}, {1})


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["time,price", "2021-01-01 00:00,1"], {}, "have no time zone"),
        (["time,price", "2021-01-01 00:00,1"], {"time_zone": "Mars/Olympus"}, "unknown time zone"),
        (
            ["time,price", "2021-03-28 02:00,1"],
            {"time_zone": "Europe/Berlin"},
            "line 2: the clocks of Europe/Berlin skip",
        ),
        (
            ["UTC time,price", "2021-01-01 00:00,1", "2021-01-01 00:00,2"],
            {},
            "lines 2 and 3 are for the same time",
        ),
        (["UTC time,price", "2021-01-01 00:00,cheap"], {}, "line 2"),
        (["UTC time,price", "2021-01-01 00:00,"], {}, "no figure under 'price'"),
        (["UTC time,price", "1971-01-01 00:00,1", "2071-01-01 00:00,1"], {}, "span 100 years"),
        (["UTC time,load", "2021-01-01 00:00,1"], {}, "which of 'load' has the figures?"),
        (["when,load", "2021-01-01 00:00,1"], {}, 'time = "TITLE", column = "TITLE"'),
        (["when,price", "2021-01-01 00:00,1"], {}, "which of 'when', 'price' has the times?"),
        (["UTC time,price", "2021-01-01 00:00,1"], {"column": "prize"}, "column: unknown title 'prize'"),
        (["UTC time,price", "2021-01-01 00:00,1"], {"time": "hour"}, "time: unknown title 'hour'"),
        (["UTC time,price", "2021-01-01 00:00,1"], {"where": {"a": "b"}}, "where: unknown title 'a'"),
        (
            ["UTC time,price,a", "2021-01-01 00:00,1,c"],
            {"where": {"a": "b"}},
            "no row has 'b' under 'a', only 'c'",
        ),
        (["UTC time,price", "2021-01-01 00:00,1"], {"unit": "0.1 g/kWh"}, "unknown unit"),
        (["UTC time,price", "01/02/2021 00:00,1", "01/03/2021 00:00,1"], {}, 'give date_order = "dmy" or'),
        (["UTC time,price,carbon intensity", "2021-01-01 00:00,1,9"], {}, "'price', 'carbon intensity' has"),
        (["UTC time,Day-ahead Load [MW]", "2021-01-01 00:00,1"], {}, "has the figures?"),
        (["UTC time,carbon intensity", "2021-01-01 00:00,0.3"], {}, "unit = "),
        (["UTC time,Carbon intensity (tons/MWh)", "2021-01-01 00:00,3"], {}, "unit = "),
        (["point_time,moer", "2021-01-01 00:00Z,0.4"], {}, "the unit of 'moer' is not known"),
        (["point_time,value,signal_type", "2021-01-01 00:00Z,9,health_damage"], {}, "'health_damage' is not"),
        (["UTC time,Price [EUR/MWh],Currency", "2021-01-01 00:00,1,PLN"], {}, 'unit = "PLN/MWh"'),
        (["Time (CET),price", "2021-01-01 00:00,1"], {}, "time_zone = "),
        (["Time (GMT/BST),price", "2021-01-01 00:00,1"], {}, "time_zone = "),
        (["Time (UTC+1/+2),price", "2021-01-01 00:00,1"], {}, "time_zone = "),
        (["Time West,price", "2021-01-01 00:00,1"], {}, "time_zone = "),
        (["Timestamp (hour ending),price", "2021-01-01 05:00Z,1"], {}, 'stamps = "end"'),
        (["UTC time,price", "2021-01-01 01:00,1", "2021-01-02 00:00,1"], {}, 'stamps = "end"'),
    ],
)
def test_a_price_file_that_cannot_be_read_is_named(write, lines, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_prices(write("bad.csv", *lines), **options)


def test_series_must_share_a_unit_and_a_day(write, scenario):
    write("carbon.csv", *plain_rows())
    write("later.csv", *plain_rows(AUTUMN))
    write("money.csv", "UTC time,Price [EUR/MWh]", "2021-03-26 00:00,1")
    for other, message in (("money", "share one unit"), ("later", "no whole day")):
        with pytest.raises(InputError, match=message):
            scenario('base = "tiny"', f'energy_price = {{ Denver = "carbon.csv", Houston = "{other}.csv" }}')


def test_the_measured_carbon_files_import_as_they_are():
    for path in external_data("carbon").glob("*.csv"):
        found, expected = read_prices(path), pd.read_csv(path)["carbon_intensity"]
        assert (found.first_hour, found.unit) == (first_hour([pd.Timestamp("2021-01-01", tz="UTC")]), "g/kWh")
        assert found.values == pytest.approx(expected.to_numpy())


def test_keys_add_change_and_remove_parts(scenario):
    edge = scenario(
        'base = "edge"',
        'deadline = { compute1 = "2 ms", contents = 0.01, compute0 = "none" }',
        "work_per_s = { origin = 900, all = 300 }",
        'queue_cost_per_s = "none"',
        "late_cost_per_bit = 1e-7",
        'extra_copy_costs = [{ node = "hub0", cost_per_s = 5 }]',
    ).setting.edge
    assert edge.deadline_s == {"compute1": 0.002, "compute2": 0.002} | {f"content{k}": 0.01 for k in range(8)}
    assert (edge.work_per_s["origin"], edge.work_per_s["hub1"], edge.work_per_s["site0"]) == (900, 300, 300)
    assert (edge.queue_cost_per_s, edge.late_cost_per_bit, len(edge.extra_copy_costs)) == (None, 1e-7, 1)
    more = vary_scenario("edge", {"computations": 6}).setting.edge.deadline_s
    assert (more["compute4"], more["compute5"], "compute3" in more) == (0.0005, 0.0008, False)
    assert vary_scenario("green", {"energy_price": 1}).prices is None
    unpriced = vary_scenario("green", {"energy_price": "none"})
    assert unpriced.prices is None and unpriced.setting.compiler.is_plain
    assert vary_scenario("green", {"scale.cache": 2}).prices is get_scenario("green").prices


def test_radio_puts_zones_among_the_stations():
    usual, fewer, wider = (
        vary_scenario("wireless", {"radio": keys}).setting.network
        for keys in ({"reach": 3}, {"zones": 7, "reach": 2}, {"bandwidth_hz": 4e8})
    )
    assert usual == get_scenario("wireless").setting.network
    assert (len(fewer.users), len(fewer.radio), len(fewer.node_ids)) == (7, 14, 17)
    assert all(new.rate_bps > old.rate_bps for new, old in zip(wider.radio, usual.radio, strict=True))
    assert vary_scenario("edge", {"radio.zones": 5, "radio.antenna_gain_db": 40}).instance(
        0
    ).requests.shape == (12, 5)
    assert vary_scenario("wireless", {"radio.latency_s": "3 ms"}).setting.network.radio[0].latency_s == 0.003


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deadline.compute9": 0.1}, "deadline: unknown service 'compute9'"),
        ({"deadline": "3 GB"}, "deadline"),
        ({"work_per_s.Paris": 1}, "work_per_s: unknown node 'Paris'"),
        ({"energy_price.Denver": -1}, "energy_price.Denver"),
        ({"energy_price.Denver": "missing.csv"}, "missing.csv"),
        ({"radio.reach": 2}, "radio: give the number of zones"),
        ({"radio.zones": 6}, "km from its nearest station, too far for a signal"),
        ({"deadline.computation": 0.1}, "did you mean 'computations'"),
        ({"work_per_s.Chicago": 1}, "work_per_s: 'Chicago' is neither a server nor the origin"),
        ({"energy_price.Chicago": 1}, "energy_price: 'Chicago' is neither a server nor the origin"),
        ({"radio": {"zones": 3, "stations": ["origin"]}}, "'origin' needs a longitude and latitude"),
        ({"radio.zone": 3}, "unknown key 'zone'"),
        ({"late_cost_per_bit": 1e-6}, "late_cost_per_bit: no service has a deadline"),
        ({"queue_cost_per_s": 1, "link_speed": "unlimited"}, "queue_cost_per_s: nothing waits"),
        ({"computations": 0, "deadline.computations": 0.1}, "'computations' stands for no service"),
        ({"computations": 0, "work_per_s": 5}, "work_per_s: there are no computations"),
        ({"computations": 0, "energy_price.origin": 2}, "the origin pays only for computations"),
        ({"extra_copy_costs": [{"node": ["Denver", "origin"], "cost_per_s": 1}]}, "'origin' is not a server"),
        ({"extra_route_costs": [{"source": "Chicago", "cost_per_bit": 1}]}, "[0].source: 'Chicago' is not a"),
        (
            {"resources": [{"id": "r", "capacity_per_s": 1, "uses": [{"user": "origin"}]}]},
            "resources[0].uses[0].user: 'origin' is not a user",
        ),
        (
            {
                "resources": [
                    {
                        "id": "r",
                        "capacity_per_s": 1,
                        "uses": [{}],
                        "tiers": [{"from_per_s": 1, "cost_per_unit": 1}],
                    }
                ]
            },
            "resources[0].tiers: one starts at or above",
        ),
    ],
)
def test_a_bad_key_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        vary_scenario("tiny", changes)


def test_the_keys_of_a_price_file_need_one(scenario):
    with pytest.raises(InputError, match=re.escape("Denver.unit: there is no file to read")):
        scenario('base = "tiny"', 'energy_price.Denver = { factor = 2, unit = "g/kWh" }')


def test_what_a_base_leaves_idle_is_not_refused(tmp_path, scenario):
    base = scenario('base = "edge"', "late_cost_per_bit = 1e-7")
    idle = vary_scenario(base, {"deadline": "none", "work_per_s": "none", "link_speed": "unlimited"})
    save_instance(vary_scenario(idle, {"scale.cache": 2}).instance(0), tmp_path / "idle.json")
    edge = scenario('instance = "idle.json"').setting.edge
    assert (edge.late_cost_per_bit, edge.queue_cost_per_s, edge.deadline_s) == (1e-7, 10, {})


def test_tables_give_deadlines_throughput_and_prices(write):
    links = write("links.csv", "source,target,latency (ms)", "a,b,2", "b,c,3")
    nodes = write("nodes.csv", "node,compute,work_per_s,energy price", "a,4,120,0.5", "b,4,,2")
    services = write("services.csv", "service,size (MB),workload,deadline (ms)", "ocr,1,2,4", "asr,1,1,")
    edge = import_instance(links, nodes=nodes, services=services).setting.edge
    assert (edge.deadline_s, edge.work_per_s, edge.energy_price) == (
        {"ocr": 0.004},
        {"a": 120},
        {"a": 0.5, "b": 2},
    )


def test_text_and_gauges_show_the_stations():
    solution = solve(get_scenario("wireless").instance(1, "validation"), "greedy")
    assert re.search(r"station 'station\d' +\[#+\] 100%", describe(solution))
    bps, airtime = air_loads(solution)
    assert (bps.sum(), airtime.max()) == pytest.approx((solution.instance.demand_bits.sum() / 3600, 1))
