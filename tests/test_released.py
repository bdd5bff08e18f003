"""Files that a release stored open whole today. tests/released/write.py wrote them."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from gymnasium.envs.registration import load_env_creator
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from sdncc_agents import load_agent, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.training.recipe import load_recipe
from sdncc_agents.weights import read_arrays
from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.references import read_references
from sdncc_bench import run_sweep
from sdncc_bench.cells import run_cell
from sdncc_bench.plan import plan_cells
from sdncc_bench.settings import Settings
from sdncc_env import get_scenario, instance_to_dict, load_instance
from sdncc_env.envs import dynamic
from sdncc_env.files import read_json, read_toml
from support import ROOT

RELEASED = ROOT / "tests/released"


def runs_with(file):
    """The release and name of each finished run that has this file."""
    folders = sorted(path.parent for path in RELEASED.glob(f"*/agents/*/{file}"))
    return [(folder.parts[-3], folder.name) for folder in folders if folder.name != "unfinished"]


@pytest.fixture(autouse=True, params=["0.1.0", "0.2.0", "0.3.0"])
def release(request, tmp_path, monkeypatch):
    """Works in a copy of the release's files, after the one step that CHANGELOG.md asks of its users."""
    monkeypatch.chdir(shutil.copytree(RELEASED / request.param, tmp_path / "released"))
    monkeypatch.setenv("SDNCC_CACHE", str(Path("cache").resolve()))
    if request.param == "0.1.0":
        Path("ring.toml").write_text('draws = "0.1.0"\n' + Path("ring.toml").read_text())
    return request.param


def assert_holds(today, stored, ignored=(), place=""):
    """Every stored value is there. Today's may have more fields."""
    if isinstance(stored, dict):
        for name in stored.keys() - ignored:
            assert name in today, f"{place}/{name}"
            assert_holds(today[name], stored[name], ignored, f"{place}/{name}")
    elif isinstance(stored, list):
        for pair in zip(today, stored, strict=True):
            assert_holds(*pair, ignored, place)
    else:
        assert today == (pytest.approx(stored, rel=1e-5) if isinstance(stored, float) else stored), place


def assert_acts_as_recorded(policy, name, file):
    run = read_json(f"agents/{name}/agent.json")
    evaluation = evaluate({name: policy}, run["env_id"], 3, **run["env_arguments"])
    ignored = ["seconds_per_decision", "version", "gap_interval"]  # an interval may no longer reach below 0
    if "periods" in run["env_arguments"]:  # since 0.4.0, a day's energy includes migration
        ignored += ["energy_kwh", "content_energy_kwh", "compute_energy_kwh"]
    assert_holds(evaluation.to_dict(), read_json(file), ignored)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_there_is_a_file_of_each_format():
    found = {read_json(path)["format"] for path in Path().rglob("*.json")}
    found |= {read_toml(path)["format"] for path in Path().glob("*.toml")}
    found.add(json.loads(read_arrays(Path("agents/unfinished/checkpoint.npz"))["state"].tobytes())["format"])
    names = "instance solution scenario references evaluation recipe agent checkpoint bench cell sweep"
    assert found == {f"sdncc-{name}/1" for name in names.split()}


def test_an_instance_its_scenario_and_its_solution(sdncc):
    instance = load_instance("instance.json")
    assert_holds(instance_to_dict(instance), read_json("instance.json"))
    assert get_scenario("ring.toml").instance(3) == instance
    scored = json.loads(sdncc("score", "instance.json", "solution.json", "--json").out)
    assert_holds(scored, read_json("solution.json"), ("solver", "status", "lower_bound", "gap", "notes"))


def test_references():
    paths = list(Path("cache").glob("references*/*"))
    assert paths
    for path in paths:
        found = {key: reference._asdict() for key, reference in read_references(path).items()}
        assert_holds(found, read_json(path)["entries"])


@pytest.mark.parametrize(("release", "name"), runs_with("weights.npz"), indirect=["release"])
def test_a_run_acts_as_it_did_against_the_stored_references(name):
    stored, references = read_json(f"agents/{name}/agent.json"), contents("cache")
    assert_holds(read_description(f"agents/{name}").model_dump(), stored)
    if name != "dynamic":  # whose learner is gone, with its defaults
        assert_holds(load_recipe(f"{name}.toml").model_dump(), stored["recipe"])
    assert_acts_as_recorded(load_agent(f"agents/{name}"), name, f"evaluation-{name}.json")
    assert references.items() <= contents("cache").items()


@pytest.mark.parametrize(("release", "name"), runs_with("model.zip"), indirect=["release"])
def test_a_zip_opens_and_acts_as_it_did(release, name):
    model = (PPO if name in ("joint", "online") else MaskablePPO).load(f"agents/{name}/model.zip")
    # Under 0.1.0 this zip chose otherwise than its own run's agent. Since 0.2.0 it acts as the agent does.
    label = name if (release, name) == ("0.1.0", "dynamic") else f"{name}-zip"
    assert_acts_as_recorded(model, name, f"evaluation-{label}.json")


@pytest.mark.parametrize("release", ["0.3.0"], indirect=True)
@pytest.mark.parametrize("recipe", ["dynamic-imitation", "dynamic.toml"])
def test_the_removed_recipe_names_its_successor(recipe, sdncc):
    outcome = sdncc("train", "sdncc/Dynamic-Tiny-v0", "-o", "new", "--recipe", recipe)
    assert outcome.code == 2 and "successor, the recipe dynamic " in outcome.err
    assert not Path("new").exists()


@pytest.mark.parametrize("release", ["0.1.0"], indirect=True)
def test_the_entry_points_in_its_datasets_specs_resolve():
    for name in ("DynamicEnv", "DynamicVectorEnv"):
        assert load_env_creator(f"sdncc_env.dynamic.env:{name}") is getattr(dynamic, name)


@pytest.mark.slow
def test_an_unfinished_run_goes_on_from_its_checkpoint():
    state = json.loads(read_arrays(Path("agents/unfinished/checkpoint.npz"))["state"].tobytes())
    train(state["agent"]["env_id"], "agents/unfinished", resume=True)
    after, curve = read_json("agents/unfinished/agent.json"), state["agent"]["curve"]
    assert after["finished"] and len(after["curve"]) > len(curve) > 1
    assert_holds(after["curve"][: len(curve)], curve)


def test_a_finished_sweep_keeps_its_table_and_trains_nothing(monkeypatch, sdncc, release):
    computed = []

    def run_here(cells, workers):
        computed.extend(map(str, cells))
        yield from ((cell, run_cell(pickle.loads(pickle.dumps(cell)))) for cell in cells)

    monkeypatch.setattr("sdncc_bench.sweep.run_locally", run_here)
    monkeypatch.setattr("sdncc_bench.outputs._save_chart", lambda *_: None)
    before = contents("sweep/cells") | contents("sweep/runs")
    sweep = run_sweep("sweep.toml", "sweep")
    misjudged = ["mine:first on tiny", "mine:first on ring.toml"] if release == "0.1.0" else []
    assert computed == misjudged
    stored = read_json("sweep.json")
    for row in stored["rows"]:
        if row["method"].endswith("(trained)"):  # one training seed no longer gets an interval
            row["iqm_low"] = row["iqm_high"] = None
    assert_holds(sweep.to_dict(), stored, ("computed", "kept"))
    assert before.items() <= contents("sweep").items()
    note = f"sdncc {release} computed {10 - len(misjudged)} of the kept cells"
    assert note in sdncc("bench", "sweep.toml", "-o", "sweep").err
    for run in (one for one in sweep.runs if one.seed == 0):
        (folder,) = Path("sweep/runs").glob(f"*-on-{Path(run.scenario).stem}-*")
        again = evaluate(load_agent(folder), "sdncc/Placement-v0", 4, scenario=run.scenario)
        np.testing.assert_allclose(again.policies["policy"].costs, run.result.costs)


@pytest.mark.parametrize("release", ["0.1.0"], indirect=True)
@pytest.mark.parametrize(
    ("task", "policies", "algorithms", "keys"),
    [
        ("Placement", ["placement"], ["quick"], "ba7f4ff0fbcdbc70 b03e2260d0144cbd b48469e6c3c7ee6d"),
        ("Dynamic", ["mpc", "dynamic"], [], "56fd9ce87e68a987 1b09d11958aeaeda 44b6f41298ee99cd"),
    ],
)
def test_cells_of_the_agents_and_recipes_that_it_shipped_are_found_too(task, policies, algorithms, keys):
    """The keys are those that 0.1.0 gives these settings."""
    methods = {"policies": policies, "algorithms": algorithms, "seeds": [0], "time_limit": 5}
    cells = plan_cells(Settings(task=task, scenarios=["tiny"], episodes=4, **methods), Path())
    assert [cell.keys[-1] for cell in cells] == keys.split()
