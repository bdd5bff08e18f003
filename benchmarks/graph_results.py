"""The table of docs/learner.md: examples/learn_graph.py with three seeds, on days that no choice has seen."""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from examples import learn_graph
from sdncc_baselines import evaluate
from sdncc_baselines.tables import write_rows
from sdncc_env.files import replacing

FIRST_DAYS = {"Small": 1000, "Congested": 1000, "Zoo": 0}
STEPS = {"Small": 2000, "Congested": 2000, "Zoo": 700}  # a step on Zoo's padding takes three times as long
SEEDS = range(3)


def trained(name, seed, folder):
    """The policy, and the processor seconds of its training. It is kept in `folder`."""
    path = folder / f"{name}-{seed}.pt"
    if not path.exists():
        started = time.process_time()
        weights = learn_graph.train(f"sdncc/Online-{name}-v0", STEPS[name], seed).state_dict()
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            torch.save((weights, time.process_time() - started), scratch)
    network, (weights, seconds) = learn_graph.Network(), torch.load(path)
    network.load_state_dict(weights)
    return learn_graph.Policy(network), seconds


def episodes(name, folder):
    """The rows that the scoreboard takes, and the minutes of the longest training."""
    env_id = f"sdncc/Online-{name}-v0"
    policies, seconds = zip(*(trained(name, seed, folder) for seed in SEEDS), strict=True)
    untrained = learn_graph.Policy(learn_graph.train(env_id, steps=0))
    played = evaluate([untrained, *policies], env_id, 30, seed=FIRST_DAYS[name], graph=True)
    methods = [("example (untrained)", 0), *(("example (trained)", seed) for seed in SEEDS)]
    rows = [
        {"scenario": played.scenario, "method": method, "seed": seed, "episode": day}
        | {"cost": round(cost), "gap": round(gap, 6)}
        for (method, seed), one in zip(methods, played.policies.values(), strict=True)
        for day, cost, gap in zip(played.seeds, one.costs.tolist(), one.gaps.tolist(), strict=True)
    ]
    return rows, max(seconds) / 60


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/graph"))
    parser.add_argument("--write", action="store_true", help="put the table into the manual")
    options = parser.parse_args()
    table, kept = Table(["Days", "Untrained", "Seed 0", "Seed 1", "Seed 2", "Minutes of training"]), []
    for name in FIRST_DAYS:
        rows, minutes = episodes(name, options.runs)
        gaps = 100 * np.reshape([row["gap"] for row in rows], (1 + len(SEEDS), -1)).mean(axis=1)
        table.add(f"`{rows[0]['scenario']}`", *(f"{figure:.1f}" for figure in (*gaps, minutes)))
        kept += [row for row in rows if row["method"] == "example (trained)"]
    print(table.markdown())
    if options.write:
        write_section("graph", table.markdown(), ROOT / "docs/learner.md")
        write_rows(ROOT / "benchmarks/results/graph.csv", kept)


if __name__ == "__main__":
    main()
