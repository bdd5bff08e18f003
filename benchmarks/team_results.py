"""The table of docs/multiagent.md: examples/mappo.py for each view, credit and seed, beside the baselines.

Each evaluation is kept in the folder `--results`, so a second call does only what is missing.
"""

import argparse
import json
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_baselines import best_response, evaluate
from sdncc_env.envs.multiagent.batch import CREDITS, VIEWS
from sdncc_env.files import read_json, write_json, write_text

SCENARIOS, SEEDS, FIRST_DAY, DAYS = ("small", "congested"), range(3), 1000, 30


def train(scenario, view, credit, seed, *options):
    flags = {"scenario": scenario, "view": view, "credit": credit, "seed": seed, "first-episode": FIRST_DAY}
    command = [sys.executable, ROOT / "examples/mappo.py", *(f"--{key}={one}" for key, one in flags.items())]
    return json.loads(subprocess.check_output([*command, *options, "--json"]))["policies"]["mappo"]["gaps"]


def play(scenario, policy):
    if policy == "online":
        from sdncc_agents import load_agent

        policy = load_agent(policy)
    evaluation = evaluate({"it": policy}, "sdncc/Online-v0", DAYS, seed=FIRST_DAY, scenario=scenario)
    return evaluation.policies["it"].gaps.tolist()


def rows(scenario):
    """Each row's title, and its runs as functions with their arguments after the scenario."""
    for view, credit in product(VIEWS, CREDITS):
        yield f"MAPPO, {view}, {credit}", [(train, view, credit, seed) for seed in SEEDS]
    for change, flag in {"radius 2": "--radius=2", "5 times as long": "--updates=1000"}.items():
        runs = [(train, "neighbours", "difference", seed, flag) for seed in SEEDS]
        yield f"MAPPO, neighbours, difference, {change}", runs if scenario == "small" else []
    yield "MAPPO, untrained", [(train, "neighbours", "team", 0, "--updates=0")]
    for view, turns in product(VIEWS, (False, True)):
        yield f"Best response, {view}{', in turns' * turns}", [(play, best_response(view, turns=turns))]
    for name in ("static", "mpc", "online"):
        yield f"`{name}`", [(play, name)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("runs/team-results"))
    parser.add_argument("--scenarios", nargs="+", default=SCENARIOS)
    parser.add_argument("--write", action="store_true", help="put the table and its days into the manual")
    options = parser.parse_args()
    cells, kept = {}, {}
    for scenario in options.scenarios:
        for title, runs in rows(scenario):
            found = []
            for seed, (function, *arguments) in enumerate(runs):
                if not (path := options.results / f"{scenario}, {title.strip('`')}, {seed}.json").exists():
                    started = time.monotonic()
                    gaps = np.round(function(scenario, *arguments), 6).tolist()
                    write_json(path, {"gaps": gaps, "seconds": round(time.monotonic() - started)})
                found.append(100 * np.mean(kept.setdefault(path.stem, read_json(path))["gaps"]))
            spread = f" ({min(found):.1f}–{max(found):.1f})" if len(found) > 1 else ""
            cells.setdefault(title, []).append(f"{np.mean(found):.1f}{spread}" if found else "")
    table = Table(["Policy", *(f"`{name}`" for name in options.scenarios)])
    for title, row in cells.items():
        table.add(title, *row)
    print(table.markdown())
    if options.write:
        write_section("teams", table.markdown(), ROOT / "docs/multiagent.md")
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in kept.items())
        write_text(ROOT / "benchmarks/results/teams.json", f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
