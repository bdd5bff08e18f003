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
from sdncc_baselines.evaluation.statistics import estimate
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


def in_percent(gaps):
    """The mean of (seeds, days) gaps with half of its interval, and each seed's if there are several."""
    found = estimate(100 * np.array(gaps))
    each = ", ".join(f"{100 * np.mean(one):.1f}" for one in gaps)
    text = f"{found.mean:.1f} ±{(found.interval[1] - found.interval[0]) / 2:.1f}"
    return f"{text} ({each})" if len(gaps) > 1 else text


def column(name, folder):
    policies, seconds = zip(*(trained(name, seed, folder) for seed in SEEDS), strict=True)
    untrained = learn_graph.Policy(learn_graph.train(f"sdncc/Online-{name}-v0", steps=0))
    played = evaluate(
        [untrained, "mpc", "belief-propagation", *policies],
        f"sdncc/Online-{name}-v0",
        30,
        seed=FIRST_DAYS[name],
        graph=True,
    )
    gaps = [one.gaps for one in played.policies.values()]
    cells = [in_percent([one]) for one in gaps[:3]]
    lead = in_percent(np.subtract(gaps[1], gaps[3:])).partition(" (")[0]
    return [*cells, in_percent(gaps[3:]), lead, f"{max(seconds) / 60:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/graph"))
    parser.add_argument("--write", action="store_true", help="put the table into the manual")
    options = parser.parse_args()
    table = Table(["", "`small`", "`congested`", "Zoo's test networks"])
    titles = "The example, untrained", "`mpc`", "`belief-propagation`", "The example"
    columns = [column(name, options.runs) for name in FIRST_DAYS]
    for row in zip((*titles, "Its lead over `mpc`", "Minutes of training"), *columns, strict=True):
        table.add(*row)
    print(table.markdown())
    if options.write:
        write_section("graph", table.markdown(), ROOT / "docs/learner.md")


if __name__ == "__main__":
    main()
