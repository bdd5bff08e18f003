"""Makes the tables of docs/results.md: trains the runs that they need, and evaluates every row.

Runs and rows are kept in the folder `--runs`, so a second call does only what is missing.
"""

import argparse
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table, duration
from sdncc_agents import load_agent, train
from sdncc_agents.catalogue import read_description
from sdncc_agents.placement.curriculum import is_held_out, zoo_names
from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.results import mean_interval
from sdncc_env import Instance, Scenario, Solution, ZipfSampler, score
from sdncc_env.files import read_json, write_json
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.networks import network_on, setting_on, topohub_map

SOLVER_SECONDS = 3.0
ZOO_EPISODES = 3
# Folder name: task, recipe and seed. All train on `small`.
RUNS = {
    **{f"quick-{seed}": ("Placement", "quick", seed) for seed in range(3)},
    "scratch": ("Placement", "scratch", 0),
    "maskable-ppo": ("Placement", "maskable-ppo", 0),
    "ppo": ("Joint", "ppo", 0),
    "sac": ("Joint", "sac", 0),
}


class Row(NamedTuple):
    label: str
    policy: Callable[[], Any]
    task: str = "Placement"


class NearestCopy:
    """An agent's placements, with its server selection replaced."""

    def __init__(self, name: str) -> None:
        self._agent = load_agent(name)

    def solve(self, instance: Instance) -> Solution:
        return score(instance, self._agent.solve(instance).placement, "nearest")


def trained(runs: Path, name: str) -> Any:
    task, recipe, seed = RUNS[name]
    return train(f"sdncc/{task}-Small-v0", runs / name, recipe, seed=seed, resume=True)


def solver_row(name: str) -> Row:
    return Row(f"`{name}`", lambda: name)


def rows_of(scenario: str, runs: Path) -> Iterator[Row]:
    yield Row("`placement`", lambda: load_agent("placement").best_of(1))
    if scenario in ("tiny", "small", "congested"):
        yield Row("`placement`, best of 32", lambda: load_agent("placement").best_of(32))
        yield Row("`joint`", partial(load_agent, "joint"), "Joint")
    if scenario == "congested":
        yield Row("`joint`'s placements, nearest copy", partial(NearestCopy, "joint"))
    if scenario == "small":
        for name, (task, recipe, seed) in RUNS.items():
            yield Row(f"recipe `{recipe}`, seed {seed}", partial(trained, runs, name), task)
    heuristics = "origin", "random", "popularity", "analytic", "greedy", "local-search", "lagrangian"
    exact = {"tiny": ("paper", "exhaustive", "optimal"), "small": ("optimal",), "congested": ("optimal",)}
    yield from map(solver_row, (*heuristics, *exact.get(scenario, ())))


def measured(row: Row, scenario: Scenario | str, episodes: int | None, runs: Path) -> dict[str, Any]:
    """The row's evaluation, as `sdncc evaluate --json` has it."""
    name = scenario if isinstance(scenario, str) else scenario.name
    kept = runs / "rows" / name / (re.sub(r"\W+", "-", row.label).strip("-") + ".json")
    if not kept.exists():
        limits = {"time_limit": SOLVER_SECONDS, "reference_time_limit": SOLVER_SECONDS}
        found = evaluate({"row": row.policy()}, f"sdncc/{row.task}-v0", episodes, scenario=scenario, **limits)
        kept.parent.mkdir(parents=True, exist_ok=True)
        write_json(kept, found.to_dict())
    document = read_json(kept)
    return document | document["policies"]["row"]


def scenario_table(scenario: str, runs: Path) -> str:
    columns = "Policy", "Mean gap", "95% interval", "Worst gap", "Optimal", "Unserved", "Per decision"
    table = Table(columns)
    for row in rows_of(scenario, runs):
        found = measured(row, scenario, None, runs)
        table.add(
            row.label,
            f"{found['mean_gap']:z.2%}",
            "{:z.2%} to {:z.2%}".format(*found["gap_interval"]),
            f"{found['worst_gap']:z.2%}",
            f"{found['share_optimal']:.0%}",
            f"{found['unserved_share']:.2%}",
            duration(found["seconds_per_decision"]),
        )
    return f"{table.markdown()}\n\n{len(found['seeds'])} instances. Gaps are to {found['measured_against']}."


def held_out_scenarios() -> Iterator[Scenario]:
    for name in filter(is_held_out, zoo_names()):
        places = topohub_map(f"topozoo/{name}")
        if 15 <= (nodes := len(places.names)) <= 51 and not name.startswith("Geant"):
            setting = setting_on(network_on(places, 0), round(0.75 * nodes), round(0.25 * nodes))
            yield Scenario(name, setting, ZipfSampler())


def zoo_table(runs: Path) -> str:
    rows = [next(rows_of("zoo", runs)), solver_row("greedy"), solver_row("local-search")]
    table, gaps, proven = Table(["Network", "Nodes", *(row.label for row in rows)]), [], []
    for scenario in held_out_scenarios():
        found = [measured(row, scenario, ZOO_EPISODES, runs) for row in rows]
        gaps.append([one["mean_gap"] for one in found])
        proven += [reference["proven"] for reference in found[0]["references"]]
        table.add(scenario.name, scenario.setting.shape[1], *(f"{gap:.2%}" for gap in gaps[-1]))
    columns = np.array(gaps).T
    table.add("Mean", "", *(f"{column.mean():.2%}" for column in columns))
    table.add("95% interval", "", *("{:.2%} to {:.2%}".format(*mean_interval(one)) for one in columns))
    against = f"the proven optimum on {sum(proven)} of the {len(proven)} instances"
    return f"{table.markdown()}\n\nGaps are to {against}" + ("." if all(proven) else ", and else to a bound.")


def training_table(runs: Path) -> str:
    table = Table(["Run", "Minutes", "Untrained", "Best in imitation", "Best in the last stage"])
    for name in ("placement", "joint", *RUNS):
        if name in RUNS:
            trained(runs, name)
        run = read_description(runs / name if name in RUNS else name)
        stages = [{"start": 0, "imitation": 1}.get(check.stage, 2) for check in run.curve]
        gaps = [[one.gap for one, at in zip(run.curve, stages, strict=True) if at == i] for i in range(3)]
        table.add(
            f"`{name}`", f"{run.cpu_seconds / 60:.1f}", *(f"{min(of):.2%}" if of else "" for of in gaps)
        )
    return table.markdown()


def main() -> None:
    tables = {name: partial(scenario_table, name) for name in BUILTIN}
    tables |= {"zoo": zoo_table, "training": training_table}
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


if __name__ == "__main__":
    main()
