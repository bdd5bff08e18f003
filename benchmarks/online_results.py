"""The scoreboard of docs/online.md, from `sdncc bench online`, whose finished cells are kept."""

import argparse
import re
from pathlib import Path

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table, duration
from sdncc_agents import load_agent
from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.statistics import Estimate, estimate
from sdncc_baselines.tables import write_rows
from sdncc_bench import run_sweep
from sdncc_bench.charts import Line, curve_chart, draw
from sdncc_bench.settings import SHIPPED
from sdncc_env.rendering.figures import save_figure

PAGE = ROOT / "docs/online.md"
# The manual shows stock PPO and SAC with both aids. The curves have the rest.
PARTLY_AIDED = re.compile(r"`(online-(ppo|sac)|(ppo|sac)-\w+)`")


def title(method):
    name, _, state = method.partition(" ")
    return f"`{Path(name).stem}`" + ", untrained" * (state == "(untrained)")


def mean_gaps(sweep, scenario, method):
    """In percent, with half of the interval, and each training seed's if they differ."""
    if (scenario, method) not in sweep.groups:
        return ""
    mean, interval = sweep.estimate(scenario, method, "gap", scale=100)
    text = f"{mean:.1f}" if interval is None else f"{mean:.1f} ±{(interval[1] - interval[0]) / 2:.1f}"
    gaps = 100 * sweep.values(scenario, method, "gap")
    each = ", ".join(f"{one:.1f}" for one in gaps.mean(axis=1))
    return f"{text} ({each})" if np.ptp(gaps, axis=0).any() else text


def signed(found, unit=""):
    return "{:+.1f}{} ({:+.1f} to {:+.1f})".format(found.mean, unit, *found.interval)


def keep_episodes(sweep, name):
    rows = [
        {column: row[column] for column in ("scenario", "method", "seed", "episode")}
        | {"cost": round(row["cost"]), "gap": round(row["gap"], 6)}
        for row in sweep.episode_rows()
    ]
    write_rows(ROOT / f"benchmarks/results/{name}.csv", rows)


def scoreboard(sweep):
    table = Table(["Policy", *(f"`{Path(name).stem}`" for name in sweep.scenarios), "Per decision"])
    for method in sweep.methods:
        timed = sweep.groups.get(("congested", method))
        seconds = duration(timed[0].result.seconds_per_decision) if timed else ""
        table.add(title(method), *(mean_gaps(sweep, name, method) for name in sweep.scenarios), seconds)
    return table


def differences(sweep):
    table = Table(["Difference in points", *(f"`{Path(name).stem}`" for name in sweep.scenarios)])
    pairs = [
        ("online (trained)", "online-gradient"),
        ("dynamic", "robust-mpc"),
        ("dynamic", "belief-propagation"),
    ]
    for ours, theirs in pairs:
        found = (sweep.estimate(name, ours, "gap", theirs, scale=100) for name in sweep.scenarios)
        table.add(f"{title(ours)} − {title(theirs)}", *map(signed, found))
    return table


def unseen_network():
    """Comparing costs needs no tight bound, so it can afford many more days than the scoreboard."""
    folder = SHIPPED / "online"
    policies = {f"Seed {seed}": load_agent(folder / f"run-{seed}") for seed in range(3)}
    days = {"scenario": folder / "nsfnet.toml", "seed": 3000, "reference_time_limit": 0.01}
    played = evaluate(policies | {"rival": "online-gradient"}, "sdncc/Online-v0", 200, **days).policies
    ratios = 100 * (np.array([played[name].costs for name in policies]) / played["rival"].costs - 1)
    table = Table(["", *policies, "All"])
    table.add("Cost beside `online-gradient`", *(signed(estimate(rows), "%") for rows in (*ratios, ratios)))
    return table


def draw_curves(sweep, path):
    """The controllers play the same 8 validation days as the curves."""
    controllers = evaluate(["lfu", "static", "mpc"], "sdncc/Online-Small-v0", 8, split="validation").policies
    chart = curve_chart(sweep.curves, "steps")
    ends = [0, max(max(line.x) for line in chart.lines)]
    lines = [line._replace(name=title(line.name).strip("`")) for line in chart.lines]
    lines += [Line(name, ends, [Estimate(one.mean_gap)] * 2, "small") for name, one in controllers.items()]
    save_figure(draw(chart._replace(lines=lines)), path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("runs/online-results"))
    parser.add_argument("--write", action="store_true", help="put the tables and the curves into the manual")
    options = parser.parse_args()
    sweep = run_sweep("online", options.results)
    if sweep.failures:
        raise SystemExit(str(sweep.failures))
    board = scoreboard(sweep)
    for table in board, differences(sweep), unseen_network():
        print(table.markdown(), end="\n\n")
    if options.write:
        board.rows = [row for row in board.rows if not PARTLY_AIDED.fullmatch(row[0])]
        write_section("scoreboard", board.markdown(), PAGE)
        draw_curves(sweep, ROOT / "docs/images/online-curves.png")
        keep_episodes(sweep, "online")


if __name__ == "__main__":
    main()
