"""A scenario file that `import` writes plays the measured days, and an instance never claims to."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sdncc_env import get_scenario, load_instance
from support import ROOT, make

EXAMPLE = ROOT / "examples/own_network"
HOURS = pd.date_range("2026-03-01", periods=5 * 24, freq="h")
LEVELS = 4.0 * (1 + np.arange(len(HOURS)))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.txt").write_text("a b\nb c\n")
    pd.DataFrame({"time": HOURS, "a": LEVELS, "b": 1.0, "c": 1.0}).to_csv("traffic.csv", index=False)
    log = pd.DataFrame({"time": HOURS, "node": "a", "service": "film", "requests": LEVELS})
    log.to_csv("log ü's.csv", index=False)


def import_(sdncc, *flags):
    outcome = sdncc("import", "--topology", "net.txt", "--json", *flags)
    assert outcome.code == 0, outcome.err
    return " ".join(json.loads(outcome.out)["notes"])


def last_day(scenario, **arguments):
    env = make("Online", scenario=scenario, split="test", **arguments)
    env.reset(seed=0)
    return env.day


@pytest.mark.parametrize("output", ["x.toml", "far/away/x.TOML", "link/x.toml"])
def test_a_log_is_replayed_wherever_the_file_is_put(sdncc, tmp_path, monkeypatch, output):
    Path("real/deep").mkdir(parents=True)
    Path("link").symlink_to("real/deep")
    notes = import_(sdncc, "--requests", "log ü's.csv", "--traffic", "traffic.csv", "-o", output)
    assert "replays the log" in notes
    assert "follows the traffic" not in notes
    assert "3 days for training, 1 for validation and 1 for test" in notes
    monkeypatch.chdir("real")
    day = last_day(tmp_path / output)
    assert day.requests[:, 0, 0] == pytest.approx(LEVELS[96:].repeat(4) / 4)
    assert day.past[:, 0, 0] == pytest.approx(LEVELS[72:96].repeat(4) / 4)


def test_traffic_is_followed(sdncc):
    assert "follows the traffic" in import_(sdncc, "--traffic", "traffic.csv", "-o", "out/x.toml")
    day = last_day("out/x.toml")
    assert day.requests[:, 0, 0] / day.base.requests[0, 0] == pytest.approx(
        LEVELS[96:].repeat(4) / LEVELS.mean()
    )


@pytest.mark.parametrize("flags", [("--traffic", "traffic.csv"), ("--requests", "log ü's.csv")])
def test_an_instance_says_that_it_holds_no_series_and_what_does(sdncc, flags):
    notes = import_(sdncc, *flags, "-o", "x.json")
    assert "follows the traffic" not in notes
    assert "play made-up days on it; for the measured days, write a scenario file (-o NAME.toml)" in notes


def test_every_option_is_kept(sdncc):
    Path("net.txt").write_text("a b 1\nb c 2\nx y 3\n")
    rows = [f"{3600 * n};{node};film{n % 3};1,5" for n in range(73) for node in "ax"]
    Path("log.txt").write_text("\n".join(rows))
    flags = [
        "--requests",
        "log.txt",
        "--columns",
        "time,node,service,size",
        "--decimal",
        "comma",
        "--top",
        "2",
    ]
    flags += ["--unit", "size=GB", "--unit", "latency=us", "--largest-component", "--origin", "c"]
    flags += ["--link-speed", "1 Gbps", "--routing", "hops", "--period", "15 min"]
    for output in ("x.json", "x.toml"):
        import_(sdncc, *flags, "-o", output)
    assert get_scenario("x.toml").instance(0) == load_instance("x.json")
    day = last_day("x.toml")
    assert day.requests.sum(axis=2) @ day.base.size_bits == pytest.approx(np.tile([12e9, 0, 0, 0], 24))


def test_the_manuals_web_log_is_replayed(sdncc):
    flags = "--topology", EXAMPLE / "sites.csv", "--requests", EXAMPLE / "access.log"
    assert "training needs 3 whole days" in sdncc("import", *flags, "-o", "x.toml").out
    assert last_day("x.toml").requests.sum() == pytest.approx(
        get_scenario("x.toml").instance(0).requests.sum()
    )


def test_a_file_without_replay_keeps_its_drawn_days(sdncc):
    Path("own.toml").write_text(
        'format = "sdncc-scenario/1"\ntopology = "net.txt"\nrequests = "log ü\'s.csv"', "utf-8"
    )
    assert last_day("own.toml").fingerprint == last_day("own.toml", demand={}).fingerprint


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--seed", "1"), "draws anew"), (("--period", "1 h"), "--period has no effect on the measured days")],
)
def test_a_flag_that_the_days_would_ignore_is_refused(sdncc, flags, cause):
    outcome = sdncc("import", "--topology", "net.txt", "--traffic", "traffic.csv", *flags, "-o", "x.toml")
    assert (outcome.code, cause in outcome.err, Path("x.toml").exists()) == (2, True, False)
