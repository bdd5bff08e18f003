"""The table of docs/edge.md, from `sdncc bench edge-placement`, whose finished cells are kept."""

import argparse
from pathlib import Path

from benchmarks.online_results import read_episodes
from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_baselines.tables import write_rows
from sdncc_bench import run_sweep


def title(method):
    if method == "placement":
        return "`placement`, as shipped"
    if method.endswith("(untrained)"):
        return "Untrained"
    return "Trained here" if method.endswith("(trained)") else f"`{method}`"


def mean_gaps(sweep, scenario, method):
    """In percent, with half of the interval, and each training seed's if there are several."""
    mean, (low, high) = sweep.estimate(scenario, method, "gap", scale=100)
    text = f"{mean:.1f} ±{(high - low) / 2:.1f}"
    seeds = [f"{100 * gaps.mean():.1f}" for gaps in sweep.values(scenario, method, "gap")]
    return f"{text} ({', '.join(seeds)})" if len(seeds) > 1 else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("runs"))
    parser.add_argument("--write", action="store_true", help="put the table into the manual")
    options = parser.parse_args()
    folder = options.results / "edge-placement"
    sweep = run_sweep("edge-placement", folder)
    if sweep.failures:
        raise SystemExit(str(sweep.failures))
    table = Table(["Policy", *(f"`{scenario}`" for scenario in sweep.scenarios)])
    for method in sweep.methods:
        table.add(title(method), *(mean_gaps(sweep, one, method) for one in sweep.scenarios))
    print(table.markdown())
    if options.write:
        write_section("edge-placement", table.markdown(), ROOT / "docs/edge.md")
        write_rows(ROOT / "benchmarks/results/edge-placement.csv", read_episodes(folder))


if __name__ == "__main__":
    main()
