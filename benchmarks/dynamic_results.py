"""The tables of docs/dynamic.md for drawn demand.

Each day's result is kept in the folder `--results`, so a second call does only what is missing.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.dynamic_cases import ENV_ID, cases
from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_baselines.dynamic.catalogue import DEFAULT_CONTROLLERS
from sdncc_baselines.dynamic.mpc import ModelPredictive
from sdncc_baselines.dynamic.robust_mpc import RobustModelPredictive
from sdncc_baselines.dynamic.tuned import tuned
from sdncc_baselines.evaluation.adapter import runner
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import stored_reference
from sdncc_baselines.evaluation.statistics import estimate
from sdncc_env.files import write_json

DAYS, TIMED_DAYS = 30, 2
ORACLE, ABLATION, MARGIN = "clairvoyant", "untrained layers", "mpc × 1.4"
CONTROLLERS = (*DEFAULT_CONTROLLERS, MARGIN)


def policy_of(name, agents):
    """The ablation is the first agent's forecaster under the layers' first coefficients."""
    if name in DEFAULT_CONTROLLERS:
        return name
    if name == MARGIN:
        return ModelPredictive(factor=1.4)
    from sdncc_agents import load_agent

    agent = load_agent(agents[0] if name == ABLATION else name)
    if name == ABLATION:
        agent.network.weights.data.zero_()
    return agent


def day_player(name, agents, env, evaluator):
    def plan(seed):
        key = evaluator.fingerprint(seed)
        reference = stored_reference(key, 1e9, lambda: evaluator.fresh_references(seed, np.inf)[key])
        return {"cost": reference.cost, "bound": reference.lower_bound}

    def play(seed):
        episode = run(seed)
        return {"cost": episode.cost, "unserved": episode.unserved_bits / episode.demand_bits}

    if name == ORACLE:
        return plan
    run = runner(policy_of(name, agents), env, evaluator, None)
    return play


def speed_ratio(row, name):
    """`robust-mpc`'s time to decide over the agent's, in turn on the same days. The first day warms up."""
    env, evaluator = open_evaluator(ENV_ID, **cases()[row])
    seconds = np.zeros((1 + TIMED_DAYS, 2))

    def timed(decide, cell):
        def call(argument):
            started = time.process_time()
            decision = decide(argument)
            seconds[cell] += time.process_time() - started
            return decision

        return call

    act = policy_of(name, []).for_env(env)
    for seed in range(len(seconds)):
        decide = timed(tuned(RobustModelPredictive, env).decide, (seed, 0))
        evaluator.control(partial(SimpleNamespace, decide=decide), seed)
        evaluator.play(timed(act, (seed, 1)), seed)
    theirs, ours = seconds[1:].sum(0)
    return theirs / ours


def results_file(folder, row, name):
    return folder / f"{row} - {Path(name).name}.json"


def measure(folder, row, name, agents):
    env, evaluator = open_evaluator(ENV_ID, **cases()[row])
    if name == MARGIN and not len(env.batch.setting.limited_arcs):
        return
    path = results_file(folder, row, name)
    days = json.loads(path.read_text()) if path.exists() else []
    if missing := range(len(days), DAYS):
        play = day_player(name, agents, env, evaluator)
        for seed in missing:
            days.append(play(seed))
            write_json(path, days)


def read_row(folder, row, names):
    """Each policy's figures by day, for those that have played every day."""
    paths = {name: results_file(folder, row, name) for name in names}
    days = {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}
    bounds = np.array([day["bound"] for day in days[ORACLE]])
    found = {}
    for name, played in days.items():
        if len(played) == len(bounds):
            found[name] = {key: np.array([day[key] for day in played]) for key in played[0]}
            found[name]["gap"] = 100 * (found[name]["cost"] / bounds - 1)
    return found


def gap_table(results, names):
    def cell(one):
        gap, unserved = one["gap"].mean(), 100 * np.mean(one.get("unserved", 0))
        return f"{gap:.{2 if gap < 10 else 1}f}" + f" ({unserved:.2f})" * bool(unserved)

    table = Table(["Policy", *results])
    for name in names:
        label = name if name == ABLATION else f"`{Path(name).name}`"
        table.add(label, *(cell(row[name]) if name in row else "–" for row in results.values()))
    return table


def comparison_table(results, agents):
    names = (f"`{Path(name).name}`" for name in agents)
    table = Table(["Row", "Days", "Best controller", *names, "Speed"])
    for title, row in results.items():
        best = min((name for name in CONTROLLERS if name in row), key=lambda n: row[n]["gap"].mean())
        theirs, cells = row[best]["gap"], []
        for ours in (row[name]["gap"] for name in agents):
            low, high = estimate(ours - theirs).interval
            cells.append(f"{ours.mean() / theirs.mean():.2f} ({low:+.2f} to {high:+.2f})")
        table.add(title, len(theirs), f"`{best}`", *cells, f"{speed_ratio(title, agents[0]):.0f}×")
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "agents", nargs="*", default=["dynamic"], help="shipped names or runs, one for each seed"
    )
    parser.add_argument("--results", type=Path, default=Path("runs/dynamic-results"))
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    parser.add_argument("--rows", nargs="+", default=list(cases()), help="measure only these")
    parser.add_argument("--policies", nargs="*", help="measure only these, and make no table")
    options = parser.parse_args()
    options.results.mkdir(parents=True, exist_ok=True)
    names = [*CONTROLLERS, ABLATION, *options.agents, ORACLE]
    for name in names if options.policies is None else options.policies:
        for row in options.rows:
            measure(options.results, row, name, options.agents)
    if options.policies:
        return
    results = {row: read_row(options.results, row, names) for row in options.rows}
    tables = {"gaps": gap_table(results, names), "comparison": comparison_table(results, options.agents)}
    for name, table in tables.items():
        print(table.markdown(), end="\n\n")
        if options.write:
            write_section(name, table.markdown(), ROOT / "docs/dynamic.md")


if __name__ == "__main__":
    main()
