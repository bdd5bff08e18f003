"""A key changes what it names and nothing else. One that can change nothing is refused."""

from dataclasses import replace

import networkx as nx
import pandas as pd
import pytest

from sdncc_env import InputError, Scenario, get_scenario, import_scenario
from sdncc_env.dynamic import DailyDemand
from sdncc_env.scenarios.variation import vary_scenario
from support import CASES, ROOT, make

ALPS = ROOT / "examples/own_network/alps.toml"
RADIO = {"zones": 8, "reach": 1, "latency_s": 0.005, "bandwidth_hz": 2e7, "power_w": 10, "streams": 4}
RADIO_CHANGES = {"zones": 12, "reach": 4, "latency_s": 0.001, "margin_db": 3}


def write(path, body):
    path.write_text(f'format = "sdncc-scenario/1"\n{body}', encoding="utf-8")
    return path


def first_day(scenario, **arguments):
    env = make("Online", scenario=scenario, split="test", **arguments)
    env.reset(seed=0)
    return env.day


@pytest.mark.parametrize("key", RADIO_CHANGES)
def test_one_radio_key_keeps_the_bases_others(key):
    change = {key: RADIO_CHANGES[key]}
    in_turn = "wireless"
    for step in (RADIO, {"antenna_gain_db": 20}, change):
        in_turn = vary_scenario(vary_scenario(in_turn, {"scale.cache": 1}), {"radio": step})
    at_once = vary_scenario("wireless", {"radio": RADIO | {"antenna_gain_db": 20} | change})
    assert in_turn.setting == at_once.setting


def test_other_stations_keep_the_zones_and_the_channel():
    base = vary_scenario("wireless", {"radio": RADIO})
    changed = vary_scenario(base, {"radio.stations": ["station4"]}).setting
    assert [(link.station, link.latency_s) for link in changed.network.radio] == [(4, 0.005)] * 8
    assert changed.edge.transmit_w == {"station4": 10}


def test_radio_keys_pass_through_files(tmp_path):
    write(tmp_path / "a.toml", 'base = "wireless"\nradio = { reach = 2, bandwidth_hz = 2e7 }')
    write(tmp_path / "b.toml", 'base = "a.toml"\nradio.power_w = 10')
    at_once = vary_scenario(
        "wireless", {"radio": {"reach": 2, "bandwidth_hz": 2e7, "power_w": 10, "streams": 1}}
    )
    assert vary_scenario(tmp_path / "b.toml", {"radio.streams": 1}).instance(0) == at_once.instance(0)
    assert vary_scenario("wireless", {"radio.reach": 3}).instance(0) == get_scenario("wireless").instance(0)


def test_an_instances_own_radio_links_are_not_made_anew(tmp_path):
    own = get_scenario(write(tmp_path / "own.toml", f"instance = '{CASES / 'edge/radio.json'}'"))
    slower = vary_scenario(own, {"radio.latency_s": 0.5}).setting.network.radio
    assert slower == tuple(link._replace(latency_s=0.5) for link in own.setting.network.radio)
    with pytest.raises(InputError, match=r"lists its own radio links.* also give bandwidth_hz"):
        vary_scenario(own, {"radio.power_w": 5})
    exported = Scenario.from_instance(get_scenario("wireless").instance(0))
    assert len(vary_scenario(exported, {"radio.reach": 1}).setting.network.radio) == 30


def test_period_is_refused_in_a_day_of_other_periods(tmp_path):
    imported = write(tmp_path / "own.toml", 'topology = "topozoo/Abilene"\nperiod = "5 min"')
    for scenario in (imported, vary_scenario(vary_scenario("tiny", {"period": 300}), {"gamma": 0})):
        assert make("Placement", scenario=scenario).batch.setting.duration_s == 300
        assert first_day(scenario, period_s=300).periods == 288
        with pytest.raises(InputError, match=r"period has no effect on a day.*period_s=300"):
            make("Online", scenario=scenario)


def test_the_period_of_counts_without_times_sets_a_days_demand():
    counts = pd.DataFrame({"node": ["a"], "service": ["film"], "requests": [60]})
    scenarios = (
        import_scenario(nx.path_graph("ab"), requests=counts, period=s, report=len) for s in (60, 1800)
    )
    assert [first_day(scenario).base.requests.item() for scenario in scenarios] == [900, 30]


def test_commute_depth_needs_radio():
    with pytest.raises(InputError, match="commute_depth moves demand between radio zones"):
        make("Online-Tiny", demand={"commute_depth": 0.3})
    assert first_day("tiny", demand=DailyDemand().model_dump()).fingerprint == first_day("tiny").fingerprint


@pytest.mark.parametrize(
    "changes",
    [
        {"distributions.zipf_exponent": 1.2},
        {"distributions.content_bps_per_user": "1 Gbps"},
        {"distributions.locality_spread": 0},
    ],
)
def test_what_shapes_drawn_demand_is_refused_with_a_log(tmp_path, changes):
    (log := tmp_path / "log.csv").write_text("time,node,service\n2026-03-01 10:00,Denver,content0\n")
    varied, (key,) = vary_scenario("tiny", changes), changes
    assert (
        first_day(replace(varied, stated=()), demand=log).fingerprint
        == first_day("tiny", demand=log).fingerprint
    )
    for scenario, demand in (varied, log), (vary_scenario(varied, {"replay": log}), None):
        with pytest.raises(InputError, match=f"{key} shapes drawn demand, but a replayed log"):
            make("Online", scenario=scenario, demand=demand)
    assert (
        first_day(vary_scenario("tiny", {"distributions.size_spread": 0, "replay": log})).requests.sum() == 1
    )


def test_a_files_own_keys_are_refused_with_a_log_too(tmp_path):
    with pytest.raises(InputError, match="shapes drawn demand"):
        make("Online", scenario=ALPS, demand=ALPS.with_name("requests.csv"))
    (tmp_path / "log.csv").write_text("time,node,service\n2026-03-01 10:00,a,film\n")
    noisy = write(
        tmp_path / "own.toml", f"instance = '{CASES / 'line.json'}'\nnoise = 0.3\nreplay = 'log.csv'"
    )
    with pytest.raises(InputError, match="noise shapes drawn demand"):
        make("Online", scenario=noisy)
    assert first_day(vary_scenario(noisy, {"noise": 0})).requests.sum() == 1


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("base = 'tiny'\ncomputations = 0\nscale.compute = 2", "scale.compute bears only on computations"),
        ("base = 'tiny'\ncontents = 0\ndistributions.size_spread = 0", "size_spread bears only on contents"),
        (
            "topology = 'net.txt'\ncomputations = 0\ndistributions.workload_units = [1, 1]",
            "only on computations",
        ),
        ("topology = 'net.txt'\nnodes = 'nodes.csv'\ndistributions.cache_bits = [1, 2]", "tables give that"),
        (
            "topology = 'net.txt'\nservices = 'services.csv'\ndistributions.size_spread = 1",
            "tables give that",
        ),
        ("base = 'tiny'\nseries = 'folder'\nreplay = 'log.csv'", "keep one"),
    ],
)
def test_other_keys_that_do_nothing(tmp_path, body, cause):
    (tmp_path / "net.txt").write_text("a b\n")
    (tmp_path / "nodes.csv").write_text("node,cache\na,1 GB\n")
    (tmp_path / "services.csv").write_text("service,size,workload\nfilm,1 GB,\nocr,,2\n")
    with pytest.raises(InputError, match=cause):
        get_scenario(write(tmp_path / "own.toml", body))
