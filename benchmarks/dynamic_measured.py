"""The table of docs/online.md for measured demand.

python -m benchmarks.dynamic_measured FOLDER_OF_SERIES [--write]
"""

import sys

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_agents import load_agent
from sdncc_baselines import evaluate
from sdncc_baselines.tables import write_rows
from sdncc_env.dynamic import MeasuredDemand

if __name__ == "__main__":
    policies = {name: name for name in ("mpc", "robust-mpc", "belief-propagation")}
    policies["dynamic"] = load_agent("dynamic")
    demand = MeasuredDemand.from_folder(sys.argv[1])
    days = len(demand.episodes(96, "test"))
    table, rows = Table(["Measured demand", *(f"`{name}`" for name in policies)]), []
    for scenario in ("small", "congested"):
        found = evaluate(policies, "sdncc/Dynamic-v0", days, scenario=scenario, demand=demand)
        gaps = (f"{100 * result.mean_gap:.1f}" for result in found.policies.values())
        table.add(f"`{scenario}`, {len(found.seeds)} days", *gaps)
        rows += [
            {key: row[key] for key in ("scenario", "policy", "seed", "cost", "gap")}
            for row in found.episode_rows()
        ]
    print(table.markdown())
    if "--write" in sys.argv:
        write_section("measured", table.markdown(), ROOT / "docs/online.md")
        write_rows(ROOT / "benchmarks/results/measured.csv", rows)
