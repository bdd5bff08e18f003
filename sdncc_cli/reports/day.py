"""The report's look into one day: its timeline, and what made its gap."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from sdncc_baselines.evaluation.episode import history_of
from sdncc_baselines.evaluation.record import Record
from sdncc_baselines.evaluation.results import Evaluation
from sdncc_env.rendering.figures import BLUE, GREY, INK, ORANGE, RED
from sdncc_env.rendering.text import quantity

WIDTH_INCHES = 9.5

Table = tuple[list[str], list[list[str]]]


def worst_episode(evaluation: Evaluation, time_limit: float) -> list[Record]:
    """The first policy's worst episode, as each policy played it. Those without records are left out."""
    results = {name: one for name, one in evaluation.policies.items() if history_of(one.episodes[0])}
    if not results:
        return []
    seed = evaluation.seeds[int(next(iter(results.values())).gaps.argmax())]
    return [evaluation.record(name, seed, time_limit) for name in results]


def timeline(record: Record) -> Figure:
    """Call it inside `house_style`."""
    periods = record.periods
    figure = Figure((WIDTH_INCHES, 7), layout="constrained")
    demand, cost, copies, trouble, unserved = figure.subplots(5, sharex=True, height_ratios=[2, 4, 2, 2, 2])
    panels = {
        demand: ("Demand", "bit", [("demand_bits", INK, "")]),
        cost: ("Cost", "J", [("best_cost", GREY, "clairvoyant plan"), ("cost", BLUE, "this policy")]),
        copies: ("Copies held", "", [("best_copies", GREY, ""), ("copies", BLUE, "")]),
        trouble: (
            "Bottlenecks",
            "",
            [
                ("full_links", ORANGE, "full links"),
                ("servers_down", INK, "servers down"),
                ("links_down", RED, "links down"),
            ],
        ),
        unserved: ("Unserved traffic", "bit", [("unserved_bits", RED, "")]),
    }
    for axes, (title, unit, lines) in panels.items():
        for column, colour, name in lines:
            edges = np.arange(len(periods) + 1) - 0.5
            axes.stairs(periods[column], edges, baseline=None, color=colour, label=name, linewidth=1.3)
        top = max(periods[column].max() for column, *_ in lines) or 1
        axes.set(title=title, ylim=(-0.03 * top, 1.1 * top))
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=not unit or top == 1, min_n_ticks=1))
        axes.yaxis.set_major_formatter(EngFormatter(unit))
        axes.grid(axis="y")
        if lines[0][2]:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, borderpad=0)
    unserved.set(xlabel="period", xlim=(-0.5, len(periods) - 0.5))
    return figure


def _share(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:z.0%}"


def summary(record: Record) -> str:
    cost, best, unserved = (record.periods[name].sum() for name in ("cost", "best_cost", "unserved"))
    text = f"The day cost {quantity(cost, 'J')}, against the clairvoyant plan's {quantity(best, 'J')}."
    return text + (f" Unserved traffic cost {quantity(unserved, 'J')}." if unserved else "")


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "period": ("Worst periods", str),
    "service": ("Worst services", str),
    "source": ("Worst links: from", str),
    "target": ("to", str),
    "excess": ("excess", partial(quantity, unit="J")),
    "share": ("of the day's excess", _share),
    "unserved_bits": ("unserved", partial(quantity, unit="bit")),
    "full_links": ("full links", str),
    "servers_down": ("servers down", str),
    "copies": ("mean copies", "{:.1f}".format),
    "best_copies": ("in the plan", "{:.1f}".format),
    "periods_full": ("periods full", str),
    "extra_bits": ("traffic above the plan's", partial(quantity, unit="bit")),
}


def cause_tables(record: Record) -> list[Table]:
    tables = []
    for frame in record.causes().values():
        shown = {name: column for name, column in _COLUMNS.items() if name in frame}
        rows = [[text(row[name]) for name, (_, text) in shown.items()] for row in frame.to_dict("records")]
        tables.append(([title for title, _ in shown.values()], rows))
    return tables
