"""The tables of docs/edge.md, from `sdncc bench edge-placement` and `edge-online`, whose cells are kept."""

import argparse
from pathlib import Path

from benchmarks.online_results import keep_episodes, mean_gaps
from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_bench import run_sweep


def title(method, agent):
    if method == agent:
        return f"`{agent}`, as shipped"
    if method.endswith("(untrained)"):
        return "Untrained"
    return "Trained here" if method.endswith("(trained)") else f"`{method}`"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("runs"))
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    options = parser.parse_args()
    for agent in ("placement", "online"):
        name = f"edge-{agent}"
        sweep = run_sweep(name, options.results / name)
        if sweep.failures:
            raise SystemExit(str(sweep.failures))
        table = Table(["Policy", *(f"`{scenario}`" for scenario in sweep.scenarios)])
        for method in sweep.methods:
            table.add(title(method, agent), *(mean_gaps(sweep, one, method) for one in sweep.scenarios))
        print(table.markdown(), end="\n\n")
        if options.write:
            write_section(name, table.markdown(), ROOT / "docs/edge.md")
            keep_episodes(sweep, name)


if __name__ == "__main__":
    main()
