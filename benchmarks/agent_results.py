"""Makes the tables of docs/results.md: runs the sweeps that they need, and the examples.

The sweeps' cells are kept in the folder `--runs`, so a second call does only what is missing.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table, duration
from sdncc_baselines.evaluation.statistics import Estimate, estimate
from sdncc_bench import run_sweep
from sdncc_bench.results import Sweep

SEEDS = (0, 1, 2)
EXAMPLES = ("learn_placement.py", "learn_joint.py")


def finished(protocol: str, runs: Path) -> Sweep:
    """The sweep of a protocol in benchmarks/protocols, or of a shipped one."""
    own = ROOT / "benchmarks/protocols" / f"{protocol}.toml"
    sweep = run_sweep(own if own.exists() else protocol, runs / protocol)
    if sweep.failures:
        raise RuntimeError(sweep.failures)
    return sweep


def with_interval(found: Estimate) -> str:
    return f"{found.mean:z.2%} ±{found.interval[1] - found.mean:z.2%}"


def scoreboard(runs: Path) -> str:
    sweep = finished("standard", runs)
    table = Table(["Method", "`small`", "`congested`", "Per decision", "Training"])
    for method in sweep.methods:
        runs_on_small = sweep.groups["small", method]
        training = [sweep.curves[run[:3]][-1].seconds for run in runs_on_small if run.seed is not None]
        cells = []
        for scenario in "small", "congested":
            gaps = [run.result.mean_gap for run in sweep.groups.get((scenario, method), ())]
            seeds = f" ({', '.join(f'{100 * gap:.2f}' for gap in gaps)})" if training else ""
            cells.append(f"{np.mean(gaps):z.2%}{seeds}" if gaps else "")
        table.add(
            f"`{method.removesuffix(' (trained)')}`",
            *cells,
            duration(np.mean([run.result.seconds_per_decision for run in runs_on_small])),
            duration(np.mean(training)) if training else "",
        )
    return table.markdown()


def shipped_table(runs: Path) -> str:
    table = Table(["Scenario", "Agent", "Mean gap", "Worst", "Per decision", "`greedy`", "`local-search`"])
    agents = {"shipped": "placement", "shipped-large": "placement", "shipped-joint": "joint"}
    for protocol, agent in agents.items():
        sweep = finished(protocol, runs)
        method, *solvers = sweep.methods
        for scenario in sweep.scenarios:
            (run,) = sweep.groups[scenario, method]
            table.add(
                f"`{scenario}`",
                f"`{agent}`",
                with_interval(sweep.estimate(scenario, method, "gap")),
                f"{run.result.worst_gap:z.2%}",
                duration(run.result.seconds_per_decision),
                *(f"{sweep.estimate(scenario, solver, 'gap').mean:z.2%}" for solver in solvers),
            )
    return table.markdown()


def zoo_table(runs: Path) -> str:
    frame = finished("zoo", runs).to_frame()
    table = Table(["Policy", "Mean gap", "Worst network"])
    for method, episodes in frame.groupby("method", sort=False):
        gaps = episodes.groupby("scenario")["gap"].mean().to_numpy()
        table.add(f"`{method}`", with_interval(estimate(gaps)), f"{gaps.max():.2%}")
    proven = episodes["proven"]
    against = f"the proven optimum on {proven.sum()} of the {len(proven)} instances"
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
        results = [example_result(script, seed) for seed in SEEDS]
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
