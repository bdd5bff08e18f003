"""No command writes over a file that it has read."""

import shutil
import sys
from pathlib import Path

import pytest

from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario, save_instance
from support import ROOT

PRICED = 'format = "sdncc-scenario/1"\nbase = "tiny"\nenergy_price = { Denver = "prices.csv" }\n'
EVALUATE = "evaluate sdncc/Placement-v0 --episodes 1"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*.*") if "__pycache__" not in path.parts}


@pytest.fixture(autouse=True)
def own_network(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/own_network", tmp_path / "own"))
    monkeypatch.setattr(sys, "path", [*sys.path])
    sys.modules.pop("spared", None)
    hours = (f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00:00Z,{40 + hour % 24}\n" for hour in range(120))
    Path("prices.csv").write_text("time,price\n" + "".join(hours))
    Path("priced.toml").write_text(PRICED)
    Path("spared.py").write_text("def first(observation):\n    return observation['action_mask'].argmax()\n")
    Path("logs").mkdir()
    shutil.copy("requests.csv", "logs")
    save_instance(get_scenario("tiny").instance(0), "instance.json")
    Path("instance.png").hardlink_to("instance.json")


@pytest.mark.parametrize(
    "command",
    [
        "export --scenario priced.toml -o prices.csv",
        "export --scenario alps.toml -o logs/../services.csv",
        f"{EVALUATE} --policy greedy --scenario priced.toml --csv prices.csv",
        f"{EVALUATE} --policy greedy --scenario priced.toml --report priced.toml",
        f"{EVALUATE} --policy spared:first --scenario tiny --csv spared.py",
        "--import spared export -o spared.py",
        "references sdncc/Placement-v0 --env-arg scenario=priced.toml -o prices.csv",
        "import --topology alps.graphml --requests logs -o logs/requests.csv",
        "import --topology alps.graphml --nodes nodes.csv -o nodes.csv",
        "solve instance.json --solver greedy --plot instance.png",
    ],
)
def test_an_output_that_is_an_input_is_refused(sdncc, command):
    before = contents()
    outcome = sdncc(*command.split())
    assert (outcome.code, "one of the input files" in outcome.err) == (2, True), outcome.err
    assert contents() == before


@pytest.mark.parametrize("scenario", ["alps.toml", "tiny"])
def test_a_record_spares_tables_of_its_names_whether_or_not_they_were_read(sdncc, scenario):
    before = contents()
    outcome = sdncc(*EVALUATE.split(), "--policy", "greedy", "--scenario", scenario, "--record", ".")
    assert (outcome.code, "not an earlier record" in outcome.err) == (2, True)
    assert contents() == before


def test_a_record_replaces_only_an_earlier_one():
    record = evaluate("greedy", "sdncc/Placement-Tiny-v0", 1).record("greedy")
    with pytest.raises(InputError, match=r"services\.csv: this is not an earlier record"):
        record.to_csv(".")
    record.to_csv("day")
    written = Path("day/nodes.csv").read_text()
    Path("day/nodes.csv").write_text(written.replace("greedy", "other"))
    record.to_csv("day")
    assert Path("day/nodes.csv").read_text() == written
