import csv
import json
import multiprocessing
import os
import pkgutil
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import pytest
from matplotlib.image import imread
from scipy.stats import trim_mean

from sdncc_agents import load_agent, train
from sdncc_baselines import SOLVERS, evaluate
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import _shipped
from sdncc_bench import run_sweep
from sdncc_bench.cells import _RUN_FROM, CellResult
from sdncc_bench.plan import plan_cells
from sdncc_bench.settings import SHIPPED, load_settings
from sdncc_bench.store import save_cell
from sdncc_env import InputError, get_scenario, save_instance
from sdncc_env.registration import TASKS
from support import ROOT

TINY = "sdncc/Placement-Tiny-v0"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def keys(path):
    return {str(cell): cell.keys[0] for cell in plan_cells(load_settings(Path(path)), Path())}


@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")
def test_the_command_reports_what_evaluate_finds(settings, computed, sdncc):
    outcome = sdncc(
        "bench", settings(scenarios=["tiny", "small"], policies=["random"]), "-o", "out", "--json"
    )
    tiny, small = (
        evaluate("random", TINY, 4, scenario=name).policies["random"] for name in ("tiny", "small")
    )
    rows = {row["scenario"]: row for row in json.loads(outcome.out)["rows"]}
    assert outcome.code == 0 and list(rows) == ["tiny", "small", "all"]
    assert rows["small"]["mean_gap"] == pytest.approx(small.mean_gap)
    assert rows["all"]["iqm_gap"] == pytest.approx(trim_mean([*tiny.gaps, *small.gaps], 0.25))
    assert [float(row["iqm_gap"]) for row in rows_of("out/summary.csv")] == [
        r["iqm_gap"] for r in rows.values()
    ]
    assert [float(row["cost"]) for row in rows_of("out/episodes.csv")] == [*tiny.costs, *small.costs]
    shares = [float(row["share"]) for row in rows_of("out/profiles.csv")]
    assert shares == sorted(shares) and shares[0] == rows["all"]["share_optimal"] < shares[-1] == 1
    assert imread("out/profiles.png").std() > 0.05


def test_a_rerun_does_only_what_is_missing(settings, computed, no_chart):
    first = run_sweep(settings(policies=["greedy", "random"]), "out")
    assert computed == ["references on tiny", "greedy on tiny", "random on tiny"]
    computed.clear()
    again = run_sweep("bench.toml", "out")
    assert (computed, again.kept, again.rows) == ([], 3, first.rows)
    next(Path("out/cells").glob("random-*")).write_text('{"format": "sdncc-cell/1", "epis')
    more = run_sweep(settings(policies=["greedy", "random", "origin"]), "out")
    assert computed == ["random on tiny", "origin on tiny"] and more.rows[:2] == first.rows


@pytest.mark.parametrize(
    ("file", "old", "new", "stale"),
    [
        ("mine.py", "argmax", "argmin", "mine:first"),
        ("short.toml", "steps = 20", "steps = 21", "short.toml"),
        ("ring.toml", "0.9", "0.8", "ring.toml"),
        ("ring.csv", "5 ms", "6 ms", "ring.toml"),
        ("bench.toml", "time_limit = 5", "time_limit = 6", "greedy"),
        ("bench.toml", "effort = 1", "effort = 2", "short.toml"),
        ("bench.toml", "episodes = 4", "episodes = 5", " on "),
        ("short.toml", "learner", "# a comment\nlearner", "nothing"),
    ],
)
def test_an_edit_makes_just_the_cells_that_depend_on_it_stale(settings, file, old, new, stale):
    methods = {"policies": ["greedy", "mine:first"], "algorithms": ["short.toml"]}
    before = keys(settings(scenarios=["tiny", "ring.toml"], time_limit=5, effort=1, **methods))
    Path(file).write_text(Path(file).read_text().replace(old, new))
    changed = [name for name, key in keys("bench.toml").items() if key != before[name]]
    assert changed == [name for name in before if stale in name]


@pytest.mark.parametrize(("kind", "cause"), [("raise", "RuntimeError: out of luck"), ("exit", "giving up")])
def test_one_failed_cell_loses_no_other(settings, computed, no_chart, fault, sdncc, kind, cause):
    fault.write_text(kind)
    outcome = sdncc("bench", settings(policies=["mine:fragile", "greedy"]), "-o", "out")
    assert outcome.code == 1 and "failed: mine:fragile on tiny" in outcome.err and cause in outcome.err
    assert "greedy" in outcome.out and "fragile" not in outcome.out
    fault.unlink()
    computed.clear()
    assert sdncc("bench", "bench.toml", "-o", "out").code == 0 and computed == ["mine:fragile on tiny"]


def test_a_method_that_misses_a_scenario_has_no_overall_row(settings, computed, no_chart, fault):
    run_sweep(settings(policies=["mine:fragile", "origin"]), "out")
    fault.write_text("raise")
    sweep = run_sweep(settings(scenarios=["tiny", "small"], policies=["mine:fragile", "origin"]), "out")
    assert [row.scenario for row in sweep.rows if row.method == "mine:fragile"] == ["tiny"]
    assert list(sweep.profiles) == ["origin"] and list(sweep.failures) == ["mine:fragile on small"]


@pytest.mark.parametrize(("task", "solver"), [("Joint", "greedy"), ("Dynamic", "lfu")])
def test_the_other_tasks(settings, computed, no_chart, task, solver):
    (row,) = run_sweep(settings(task=task, policies=[solver], episodes=2), "out").rows
    assert row.mean_gap == pytest.approx(
        evaluate(solver, f"sdncc/{task}-Tiny-v0", 2).policies[solver].mean_gap
    )


def test_the_environments_arguments_and_the_first_seed_choose_the_episodes(settings, computed, no_chart):
    env = {"periods": 3, "migration": {"scale": 0.5}}
    fields = {"task": "Dynamic", "policies": ["lfu"], "episodes": 2}
    (run,) = run_sweep(settings(env=env, first_seed=1000, **fields), "out").runs
    expected = evaluate("lfu", "sdncc/Dynamic-Tiny-v0", 2, seed=1000, **env).policies["lfu"]
    assert run.result.costs.tolist() == expected.costs.tolist()
    assert run.result.gaps == pytest.approx(expected.gaps)
    assert [row["episode"] for row in rows_of("out/episodes.csv")] == ["1000", "1001"]


def test_an_argument_that_changes_no_episode_still_makes_new_cells(settings):
    plain, explicit = (keys(settings(**changes)) for changes in ({}, {"env": {}, "first_seed": 0}))
    assert plain == explicit and not {*plain.values()} & {*keys(settings(env={"savings": True})).values()}


@pytest.mark.slow
def test_an_untrained_agent_is_the_one_that_training_starts_from(settings, computed, no_chart, monkeypatch):
    sweep = run_sweep(settings(policies=[], untrained=["short.toml"], seeds=[3, 4]), "out")
    assert [(row.method, row.runs) for row in sweep.rows] == [("short.toml (untrained)", 2)]
    first, second = (run.result.costs.tolist() for run in sweep.runs)
    monkeypatch.setattr("sdncc_agents.training.loop.Loop._train", lambda *_: None)
    at_the_start = evaluate(train(TINY, "direct", "short.toml", seed=4), TINY, 4).policies["policy"]
    assert first != second == at_the_start.costs.tolist()


def test_a_cost_below_its_bound_fails_its_cell(settings, computed, no_chart, sdncc):
    run_sweep(settings(policies=["greedy", "origin"]), "out")
    cell = plan_cells(load_settings(Path("bench.toml")), Path())[1]
    episodes = json.loads(next(Path("out/cells").glob("greedy-*")).read_text())["episodes"]
    episodes[2]["cost"] *= 0.5
    save_cell(Path("out"), cell, CellResult(episodes))
    outcome = sdncc("bench", "bench.toml", "-o", "out")
    assert outcome.code == 1 and "failed: greedy on tiny" in outcome.err and "below its lower" in outcome.err
    assert [row["method"] for row in rows_of("out/summary.csv")] == ["origin"]


def test_a_folder_of_instances_is_a_scenario_whose_training_part_counts_too(settings):
    for seed in range(20):
        save_instance(get_scenario("tiny").instance(seed), f"days/{seed:02}.json")
    before = keys(settings(scenarios=["days"], algorithms=["short.toml"], seeds=[0], episodes=2))
    save_instance(get_scenario("tiny").instance(99), "days/00.json")
    changed = [name for name, key in keys("bench.toml").items() if key != before[name]]
    assert changed == ["greedy on days", "short.toml (trained) on days, seed 0"]
    with pytest.raises(InputError, match=r"has \d different test episodes, not 20"):
        keys(settings(scenarios=["days"], episodes=20))


@pytest.fixture
def registries(monkeypatch):
    """Forgets what the test's modules register."""
    tables = gym.registry, TASKS, SOLVERS, _RUN_FROM
    before = [dict(table) for table in tables]
    yield
    for name in _RUN_FROM:
        del sys.modules[name]
    for table, entries in zip(tables, before, strict=True):
        table.clear()
        table.update(entries)


OWN_SOLVER = """
import sdncc_baselines
sdncc_baselines.register_solver("nothing", lambda instance: instance.empty_placement())
"""
OWN_CONTROLLER = """
class Nothing:
    def decide(self, situation):
        return situation.instance.empty_placement()
"""


def test_editing_an_imported_module_redoes_only_the_users_methods(settings, computed, no_chart, registries):
    Path("solver.py").write_text(OWN_SOLVER)
    run_sweep(settings(policies=["origin"]), "out")
    computed.clear()
    origin, own = run_sweep(settings(imports=["solver"], policies=["origin", "nothing"]), "out").rows
    assert own.mean_gap == origin.mean_gap > 0
    edited = OWN_SOLVER.replace("instance.empty_placement()", 'sdncc_baselines.solve(instance, "exhaustive")')
    Path("solver.py").write_text(edited)
    assert run_sweep("bench.toml", "out").rows[1].share_optimal == 1
    assert computed == ["nothing on tiny"] * 2


def test_a_module_that_would_hide_another_is_refused(settings, registries):
    Path("json.py").write_text(OWN_SOLVER)
    with pytest.raises(InputError, match="another module called 'json' is already imported"):
        run_sweep(settings(imports=["json"]), "out")


@pytest.mark.slow
def test_workers_know_the_users_solver_controller_and_task(settings, no_chart, registries, sdncc):
    Path("solver.py").write_text(OWN_SOLVER)
    Path("controller.py").write_text(OWN_CONTROLLER)
    shutil.copy(ROOT / "examples/own_task.py", "hub.py")
    sweeps = [
        ("sdncc/Hub-Small-v0", "busiest", {"task": "Hub", "scenarios": ["small"], "imports": ["hub"]}),
        ("sdncc/Dynamic-Tiny-v0", "controller:Nothing", {"task": "Dynamic", "imports": ["controller"]}),
        (TINY, "nothing", {}),
    ]
    for env_id, name, fields in sweeps:
        settings(policies=[name], episodes=2, **fields)
        outcome = sdncc("--import", "solver", "bench", "bench.toml", "-o", "out", "--workers", 1, "--json")
        policy = pkgutil.resolve_name(name) if ":" in name else name
        (expected,) = evaluate(policy, env_id, 2).policies.values()
        assert outcome.code == 0, outcome.err
        assert json.loads(outcome.out)["rows"][0]["mean_gap"] == pytest.approx(expected.mean_gap)
    (cause,) = run_sweep("bench.toml", "without", workers=1).failures.values()
    assert "does not know 'nothing'; name the module that registers it under `imports`" in cause


@pytest.mark.slow
def test_workers_start_and_stop_without_a_traceback(settings, no_chart, monkeypatch, capfd):
    """Ctrl-C reaches the worker while it imports, and the signal to stop while it is exiting."""
    process = multiprocessing.get_context("spawn").Process
    start, terminate = process.start, process.terminate

    def start_and_interrupt(worker):
        start(worker)
        os.kill(worker.pid, signal.SIGINT)

    monkeypatch.setattr(process, "start", start_and_interrupt)
    monkeypatch.setattr(
        process, "terminate", lambda worker: (eventually(Path("exiting").exists, 120), terminate(worker))
    )
    slow_exit = "import atexit, time\natexit.register(lambda: (Path('exiting').touch(), time.sleep(1)))\n"
    Path("mine.py").write_text(Path("mine.py").read_text() + slow_exit)
    assert not run_sweep(settings(policies=["mine:first"]), "out", workers=1).failures
    assert Path("exiting").exists() and "KeyboardInterrupt" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_local_worker_with_other_source_stops_the_sweep(settings, monkeypatch):
    monkeypatch.setattr("sdncc_bench.local.INSTALLATION", "what this process imported before a pull")
    with pytest.raises(InputError, match="source has changed since this process started"):
        run_sweep(settings(), "out", workers=1)
    assert not list(Path("out/cells").iterdir())


@pytest.mark.slow
def test_each_seed_is_trained_and_its_agent_is_kept(settings, computed, no_chart):
    sweep = run_sweep(settings(policies=[], algorithms=["short.toml"], seeds=[3, 4]), "out")
    assert [row.runs for row in sweep.rows] == [2]
    _, kept = sorted(Path("out/runs").iterdir())
    assert len({(run / "weights.npz").read_bytes() for run in Path("out/runs").iterdir()}) == 2
    costs = sweep.runs[1].result.costs.tolist()
    for agent in (load_agent(kept), train(TINY, "direct", "short.toml", seed=4)):
        assert evaluate(agent, TINY, 4).policies["policy"].costs.tolist() == costs
    assert run_sweep(settings(policies=[str(kept)]), "out").runs[0].result.costs.tolist() == costs


@pytest.mark.slow
def test_a_process_that_dies_fails_only_its_cell(settings, no_chart, fault, capfd):
    fault.write_text("die")
    sweep = run_sweep(settings(policies=["mine:fragile", "mine:first"]), "out", workers=1)
    assert sweep.failures == {"mine:fragile on tiny": "its process died with exit code -9"}
    assert [row.method for row in sweep.rows] == ["mine:first"]
    printed = capfd.readouterr()
    assert printed.out == "" and "last words" in printed.err


@pytest.mark.slow
def test_an_interrupted_sweep_keeps_its_cells_and_stops_its_workers(settings, no_chart):
    def interrupt(activity, done, total):
        if done == 2:
            raise KeyboardInterrupt

    others = multiprocessing.active_children()
    with pytest.raises(KeyboardInterrupt):
        run_sweep(settings(policies=["origin", "random"]), "out", workers=1, progress=interrupt)
    assert set(multiprocessing.active_children()) <= set(others)
    assert sorted(path.name.partition("-")[0] for path in Path("out/cells").iterdir()) == [
        "origin",
        "references",
    ]


STUCK = """
import os, re
from pathlib import Path

def act(observation):
    Path("started").write_text(str(os.getpid()))
    Path("started").rename("worker")
    re.match("(a*)*b", "a" * 99)  # never returns, and lets no other thread run
"""


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def eventually(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_killed_sweep_leaves_no_worker(settings, tmp_path):
    Path("stuck.py").write_text(STUCK)
    command = [sys.executable, "-m", "sdncc_cli", "bench", settings(policies=["stuck:act"]), "-o", "out"]
    sweep = subprocess.Popen([*command, "--workers", "1"], env=os.environ | {"TMPDIR": str(tmp_path)})
    try:
        assert eventually(Path("worker").exists, 300)
    finally:
        sweep.kill()
        sweep.wait()
    worker = int(Path("worker").read_text())
    if not eventually(lambda: not is_running(worker), 30):
        os.kill(worker, signal.SIGKILL)
        pytest.fail("the worker outlived its sweep")


@pytest.mark.parametrize(
    "path", [SHIPPED / "baselines.toml", SHIPPED / "standard.toml"], ids=lambda path: path.stem
)
def test_shipped_protocols_name_what_exists_on_the_standard_test_sets(path):
    episodes = {
        cell.episode_set.name: cell.episode_set.episodes
        for cell in plan_cells(load_settings(path), path.parent)
    }
    assert (
        episodes.items() <= {"tiny": 100, "small": 100, "congested": 100, "medium": 100, "us64": 20}.items()
    )
    assert {"small", "congested"} <= episodes.keys()


def test_an_entry_plays_as_a_sweep_of_its_own_would(settings, computed, no_chart):
    days = {"task": "Online", "policies": ["lfu", "lru"], "env": {"periods": 2}, "episodes": 2}
    own = {"first_seed": 7, "episodes": 3, "env": {"periods": 2, "failures": {"mean_uptime_s": 900}}}
    alone = run_sweep(settings(**days | own), "out").to_frame().query("method == 'lfu'")
    entry = own | {"env": {"failures": {"mean_uptime_s": 900}}, "without": ["lru"]}
    on = {"tiny": entry, "again": entry | {"scenario": "tiny"}}
    computed.clear()
    frame = run_sweep(settings(**days, scenarios=["tiny", "again", "small"], on=on), "out").to_frame()
    assert not [name for name in computed if name.endswith("on tiny")]
    for name in on:
        assert frame[frame.scenario == name].cost.tolist() == alone.cost.tolist()
    assert frame.episode.tolist() == [7, 8, 9] * 2 + [0, 1] * 2


def test_the_scoreboard_plays_days_that_have_shipped_bounds():
    board = load_settings(SHIPPED / "online.toml")
    names = [name for name in board.scenarios if name != "bursty"]  # its data does not ship
    changes = {"scenarios": names, "policies": ["lfu"], "runs": {}, "untrained": []}
    changes["on"] = {name: one.model_copy(update={"without": []}) for name, one in board.on.items()}
    for cell in plan_cells(board.model_copy(update=changes), SHIPPED)[::2]:
        days = cell.episode_set
        _, evaluator = open_evaluator(days.env_id, **days.env_arguments())
        assert days.episodes >= 20
        assert {evaluator.fingerprint(seed) for seed in (days.seeds[0], days.seeds[-1])} <= _shipped().keys()


@pytest.mark.parametrize("name", ["edge-placement", "edge-online"])
def test_the_edge_protocols_play_the_episodes_that_have_shipped_references(name):
    cells = plan_cells(load_settings(SHIPPED / f"{name}.toml"), SHIPPED)
    played = {(cell.episode_set.name, cell.episode_set.episodes) for cell in cells}
    assert played == {("edge", 20), ("wireless", 20), ("green", 20)}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "sdncc-bench/2"}, "is newer than"),
        ({"scenario": ["tiny"]}, "did you mean 'scenarios'"),
        ({"scenarios": []}, "scenarios: should list at least one"),
        ({"scenarios": ["smal"]}, "did you mean 'small'"),
        ({"scenarios": ["gone.toml"]}, "gone.toml"),
        ({"scenarios": ["large"], "task": "Dynamic", "policies": ["lfu"]}, "no environment for the scenario"),
        ({"task": "placement"}, "did you mean 'Placement'"),
        ({"policies": []}, "nothing to compare"),
        ({"policies": ["gredy"]}, "did you mean 'greedy'"),
        ({"policies": ["greedy", "greedy"]}, "should list 'greedy' once"),
        ({"policies": ["absent:act"]}, "there is no file absent.py"),
        ({"policies": ["."]}, "not a run's folder"),
        ({"algorithms": ["quik"]}, "did you mean 'quick'"),
        ({"imports": ["absent"]}, "imports: 'absent': there is no file absent.py"),
        ({"imports": ["../mine"]}, "not a module's name"),
        ({"scenarios": ["sdncc/Joint-Tiny-v0"]}, "belongs to the task Joint"),
        ({"seeds": [-1]}, "seeds[0]"),
        ({"episodes": 0}, "episodes"),
        ({"effort": "1"}, "effort"),
        ({"first_seed": -1}, "first_seed"),
        ({"on": {"tny": {}}}, "did you mean 'tiny'"),
        ({"on": {"tiny": {"episode": 2}}}, "on.tiny.episode: unknown field"),
        ({"on": {"tiny": {"without": ["gredy"]}}}, "did you mean 'greedy'"),
        ({"untrained": ["quik"]}, "did you mean 'quick'"),
        ({"env": {"failures": True}}, "unknown argument 'failures'"),
        ({"env": {"split": "train"}}, "'split' cannot be chosen"),
        ({"env": {"demand": "gone.csv"}, "task": "Dynamic", "policies": ["lfu"]}, "gone.csv"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(settings, sdncc, changes, cause):
    outcome = sdncc("bench", settings(**changes), "-o", "out")
    assert outcome.code == 2 and "bench.toml: " in outcome.err and cause in outcome.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("standrd -o out", "did you mean 'standard'"),
        ("bench.toml -o mine.py", "mine.py"),
        ("bench.toml -o out --workers 0", "workers must be"),
        ("bench.toml -o out --workers 1 --scheduler 127.0.0.1", "not both"),
    ],
)
def test_bad_arguments_are_refused(settings, sdncc, arguments, cause):
    settings()
    outcome = sdncc("bench", *arguments.split())
    assert outcome.code == 2 and cause in outcome.err
