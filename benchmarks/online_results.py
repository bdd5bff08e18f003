"""The scoreboard of docs/online.md, from the folder that `sdncc bench online` has written."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_baselines.dynamic.catalogue import DEFAULT_CONTROLLERS
from sdncc_baselines.evaluation.statistics import estimate
from sdncc_baselines.tables import write_rows

AGENT = "planner (trained)"
TITLES = {
    "online/nsfnet.toml": "`nsfnet`",
    "failures": "Failures",
    "topology-zoo": "Zoo",
    "online.parts:robust_mpc_on_forecast": "`robust-mpc` on the planner's forecast",
    "online.parts:forecast_only": "`planner`, only its forecast trained",
    "example (trained)": "[A plain graph network](learner.md)",
}


def title(name):
    word, _, state = name.partition(" ")
    return TITLES.get(name, f"`{word}`, untrained" if state == "(untrained)" else f"`{word}`")


def gap_tables(rows):
    """By scenario and method, the gaps in percent, with a row for each training seed."""
    gaps = {}
    for (scenario, method), played in pd.DataFrame(rows).groupby(["scenario", "method"], sort=False):
        table = played.pivot(index="seed", columns="episode", values="gap")
        gaps.setdefault(scenario, {})[method] = 100 * table.to_numpy()
    return gaps


def scoreboard(gaps):
    table = Table(["Policy", *map(title, gaps)])
    for method in dict.fromkeys(method for column in gaps.values() for method in column):
        means = (f"{column[method].mean():.1f}" if method in column else "" for column in gaps.values())
        table.add(title(method), *means)
    return table


def paired(gaps):
    table = Table(["Days", f"{title(AGENT)}'s seeds", "Best controller", "Difference", "95% interval"])
    for scenario, column in gaps.items():
        if AGENT in column:
            best = min(sorted(column.keys() & DEFAULT_CONTROLLERS), key=lambda name: column[name].mean())
            mean, (low, high) = estimate(column[AGENT], baseline=column[best])
            seeds = ", ".join(f"{gap:.1f}" for gap in column[AGENT].mean(axis=1))
            table.add(title(scenario), seeds, title(best), f"{mean:+.2f}", f"{low:+.2f} to {high:+.2f}")
    return table


def read_episodes(folder):
    episodes = pd.read_csv(folder / "episodes.csv", dtype={"seed": "Int64"})
    kept = episodes[["scenario", "method", "seed", "episode", "cost", "gap"]]
    return kept.round({"cost": 0, "gap": 6}).astype({"cost": int}).to_dict("records")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    options = parser.parse_args()
    rows = read_episodes(options.folder)
    # `benchmarks.graph_results` plays the example, which is no part of the package.
    gaps = gap_tables(rows + pd.read_csv(ROOT / "benchmarks/results/graph.csv").to_dict("records"))
    for name, table in {"scoreboard": scoreboard(gaps), "paired": paired(gaps)}.items():
        print(table.markdown(), end="\n\n")
        if options.write:
            write_section(name, table.markdown(), ROOT / "docs/online.md")
    if options.write:
        write_rows(ROOT / "benchmarks/results/online.csv", rows)


if __name__ == "__main__":
    main()
