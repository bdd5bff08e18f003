"""Makes the tables of docs/results.md: trains the runs that they need, and evaluates every row.

Runs and rows are kept in the folder `--runs`, so a second call does only what is missing.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table, duration
from sdncc_agents import load_agent
from sdncc_agents.placement.curriculum import is_held_out, zoo_names
from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.statistics import estimate
from sdncc_bench import run_sweep
from sdncc_env import Scenario, ZipfSampler, get_scenario
from sdncc_env.files import read_json, write_json
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.networks import network_on, setting_on, topohub_map

SOLVER_SECONDS = 3.0
ZOO_EPISODES = 3
SEEDS = (0, 1, 2)
EXAMPLES = ("learn_placement.py", "learn_joint.py")


class Row(NamedTuple):
    label: str
    policy: Callable[[], Any]
    task: str = "Placement"


def solver_row(name: str) -> Row:
    return Row(f"`{name}`", lambda: name)


def agent_row(scenario: str) -> Row:
    """Where `solve` adds several copies for each look, stepping with `predict` would take minutes."""
    agent = partial(load_agent, "placement")
    return Row("`placement`", (lambda: agent().best_of(1)) if scenario == "large" else agent)


def kept(path: Path, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(path, measure())
    document: dict[str, Any] = read_json(path)
    return document


def measured(row: Row, scenario: Scenario | str, episodes: int | None, runs: Path) -> dict[str, Any]:
    """The row's evaluation, as `sdncc evaluate --json` has it, and the mean CPU seconds of a decision."""

    def measure() -> dict[str, Any]:
        policies, env_id = {"row": row.policy()}, f"sdncc/{row.task}-v0"
        limited = len(get_scenario(scenario).setting.limited_arcs)
        # Compiling and loading are not timed.
        evaluate(policies, env_id, 2, scenario="congested" if limited else "small")
        with mock.patch("time.monotonic", time.process_time):  # so that a busy machine changes little
            found = evaluate(
                policies, env_id, episodes, scenario=scenario, reference_time_limit=SOLVER_SECONDS
            )
        seconds = np.mean([one.seconds_per_decision for one in found.policies["row"].episodes])
        return found.to_dict() | {"mean_seconds": float(seconds)}

    name = scenario if isinstance(scenario, str) else scenario.name
    document = kept(runs / "rows" / name / (re.sub(r"\W+", "-", row.label).strip("-") + ".json"), measure)
    return document | document["policies"]["row"]


def scoreboard(runs: Path) -> str:
    sweep = run_sweep("standard", runs / "standard")
    if sweep.failures:
        raise RuntimeError(sweep.failures)
    table = Table(["Scenario", "Method", "Track", "Mean gap", "Each seed", "Per decision", "Training"])
    for (scenario, method), group in sweep.groups.items():
        gaps = [run.result.mean_gap for run in group]
        training = [sweep.curves[run[:3]][-1].seconds for run in group if run.seed is not None]
        table.add(
            f"`{scenario}`",
            f"`{method.removesuffix(' (trained)')}`",
            sweep.tracks.get(method, "").removesuffix(", simpler policies"),
            f"{np.mean(gaps):z.2%}",
            ", ".join(f"{100 * gap:.2f}" for gap in gaps) if training else "",
            duration(np.mean([run.result.seconds_per_decision for run in group])),
            duration(np.mean(training)) if training else "",
        )
    return table.markdown()


def shipped_table(runs: Path) -> str:
    table = Table(["Scenario", "Agent", "Mean gap", "Worst", "Per decision", "`greedy`", "`local-search`"])
    for scenario in BUILTIN:
        solvers = [measured(solver_row(name), scenario, None, runs) for name in ("greedy", "local-search")]
        joint = [Row("`joint`", partial(load_agent, "joint"), "Joint")] * (scenario in ("small", "congested"))
        for row in (agent_row(scenario), *joint):
            found = measured(row, scenario, None, runs)
            table.add(
                f"`{scenario}`",
                row.label,
                f"{found['mean_gap']:z.2%} ±{found['gap_interval'][1] - found['mean_gap']:z.2%}",
                f"{found['worst_gap']:z.2%}",
                duration(found["mean_seconds"]),
                *(f"{one['mean_gap']:z.2%}" for one in solvers),
            )
    return table.markdown()


def held_out_scenarios() -> Iterator[Scenario]:
    for name in filter(is_held_out, zoo_names()):
        places = topohub_map(f"topozoo/{name}")
        if 15 <= (nodes := len(places.names)) <= 51 and not name.startswith("Geant"):
            setting = setting_on(network_on(places, 0), round(0.75 * nodes), round(0.25 * nodes))
            yield Scenario(name, setting, ZipfSampler())


def zoo_table(runs: Path) -> str:
    table = Table(["Policy", "Mean gap", "Worst network"])
    for row in (agent_row("zoo"), solver_row("greedy"), solver_row("local-search")):
        found = [measured(row, scenario, ZOO_EPISODES, runs) for scenario in held_out_scenarios()]
        gaps = np.array([one["mean_gap"] for one in found])
        _, high = estimate(gaps).interval or (0, np.inf)
        table.add(row.label, f"{gaps.mean():.2%} ±{high - gaps.mean():.2%}", f"{gaps.max():.2%}")
    proven = [reference["proven"] for one in found for reference in one["references"]]
    against = f"the proven optimum on {sum(proven)} of the {len(proven)} instances"
    return f"{table.markdown()}\n\nGaps are to {against}" + ("." if all(proven) else ", and else to a bound.")


def example_result(script: str, seed: int) -> dict[str, Any]:
    before = os.times().children_user
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples" / script, f"--seed={seed}"], text=True
    )
    (gap,) = re.findall(r"^learned +\S+ +(\S+)%", printed, re.MULTILINE)
    return {"gap": float(gap) / 100, "seconds": os.times().children_user - before}


def examples_table(runs: Path) -> str:
    table = Table(["Learner", "Mean gap", "Each seed", "CPU time"])
    for script in EXAMPLES:
        results = [
            kept(runs / "rows" / f"{script}-{seed}.json", partial(example_result, script, seed))
            for seed in SEEDS
        ]
        gaps, seconds = ([one[key] for one in results] for key in ("gap", "seconds"))
        each = ", ".join(f"{100 * gap:.2f}" for gap in gaps)
        table.add(f"`{script}`", f"{np.mean(gaps):.2%}", each, duration(np.mean(seconds)))
    return table.markdown()


def main() -> None:
    tables = {
        "scoreboard": scoreboard,
        "examples": examples_table,
        "shipped": shipped_table,
        "zoo": zoo_table,
    }
    parser = argparse.ArgumentParser("python -m benchmarks.agent_results", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"default: {' '.join(tables)}")
    parser.add_argument("--runs", type=Path, default=ROOT / "runs", metavar="FOLDER")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/results.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - tables.keys():
        parser.error(f"unknown table {unknown.pop()!r}; choose from {', '.join(tables)}")
    for name in arguments.tables or tables:
        figures = tables[name](arguments.runs)
        print(f"## {name}\n\n{figures}\n", flush=True)
        if arguments.write:
            write_section(name, figures, ROOT / "docs" / "results.md")
        if arguments.write and name == "scoreboard":
            for chart in "curves.png", "times.png":
                shutil.copy(arguments.runs / "standard" / chart, ROOT / "docs" / "images")


if __name__ == "__main__":
    main()
