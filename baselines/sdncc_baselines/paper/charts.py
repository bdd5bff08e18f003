"""A chart for each experiment's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, StrMethodFormatter

from sdncc_baselines.paper.experiments import KINDS, Row
from sdncc_env.model.solution import relative_gap
from sdncc_env.rendering.figures import BLUE, GREY, INK, ORANGE

_TRAFFIC = "traffic per second (bits in flight)"


def _columns(rows: Sequence[Row], *names: str, **matching: Any) -> list[list[Any]]:
    chosen = [row for row in rows if matching.items() <= row.items()]
    return [[row[name] for row in chosen] for name in names]


def _one_chart(figure: Figure, title: str, **settings: Any) -> Axes:
    figure.set_size_inches(6.4, 3.8)
    axes: Axes = figure.add_subplot(title=title, **settings)
    axes.grid()
    return axes


def _plain_numbers(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def traffic_against_nodes(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(9.6, 3.8)
    titles = {"one service": "One service, on every such node", "catalogue": "A catalogue, within capacities"}
    for column, (workload, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(1, 2, column, title=title, xlabel="caching and computing nodes")
        nodes, traffic = _columns(rows, "nodes", "traffic_bits", workload=workload)
        axes.axhline(traffic[0], color=ORANGE, label="traditional network")
        axes.plot(nodes[1:], traffic[1:], "o-", color=BLUE, label="SD-NCC", clip_on=False)
        if modelled := [row["equation_16_bits"] for row in rows if "equation_16_bits" in row and column == 1]:
            axes.plot(nodes[1:], modelled, "--", color=GREY, label="equation 16")
        axes.set(ylabel=_TRAFFIC, xlim=(0, None), ylim=(0, 1.08 * traffic[0]))
        axes.yaxis.set_major_formatter(EngFormatter())
        axes.grid()
        axes.legend(loc="center right")


def copies_against_popularity(figure: Figure, rows: Sequence[Row]) -> None:
    axes = _one_chart(figure, "Copies of a 1 Gbps service", xlabel="requests per period", ylabel="copies")
    for kind, colour in zip(KINDS, (BLUE, ORANGE), strict=True):
        requests, analytic, optimal = _columns(
            rows, "requests", "analytic_copies", "optimal_copies", kind=kind
        )
        axes.plot(requests, analytic, "--", color=colour, label=f"{kind}, equations 19–21")
        axes.plot(requests, optimal, "o-", color=colour, label=f"{kind}, true optimum")
    axes.set_xscale("log")
    _plain_numbers(axes)
    axes.legend()


def hop_law(figure: Figure, rows: Sequence[Row]) -> None:
    axes = _one_chart(figure, "Hops to the nearest copy", xlabel="copies, n", ylabel="mean hops")
    law = "equation 14: A = {scale:.2f}, α = {exponent:.2f}".format(**rows[0])
    axes.plot(*_columns(rows, "copies", "measured_hops"), ".", label="measured")
    axes.plot(*_columns(rows, "copies", "fitted_hops"), "--", color=GREY, label=law)
    axes.set_xscale("log")
    axes.set_yscale("log", nonpositive="mask")
    _plain_numbers(axes)
    axes.legend()


def analytic_against_optimal(figure: Figure, rows: Sequence[Row]) -> None:
    # Neither cost is proven, so the difference is given between its certified ends.
    least = relative_gap(rows[0]["analytic_lower_bound"], rows[0]["optimal_cost"])
    most = relative_gap(rows[0]["analytic_cost"], rows[0]["optimal_lower_bound"])
    title = f"Keeping to the analytic counts costs {max(least, 0):.1%} to {most:.1%} more"
    axes = _one_chart(figure, title, xlabel="copies by equations 19–21", ylabel="copies in the optimum")
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", label="equal")
    for kind, colour, shift in zip(KINDS, (BLUE, ORANGE), (-0.08, 0.08), strict=True):
        pairs = np.array(_columns(rows, "analytic_copies", "optimal_copies", kind=kind))
        (analytic, optimal), services = np.unique(pairs, axis=1, return_counts=True)
        axes.scatter(analytic + shift, optimal, 25 * services, colour, alpha=0.7, linewidth=0)
        axes.scatter([], [], 25, colour, label=f"{kind}s (area: how many)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left")


def energy_against_traffic(figure: Figure, rows: Sequence[Row]) -> None:
    axes = _one_chart(figure, "Energy against traffic", xlabel=_TRAFFIC, ylabel="power")
    traffic, power = _columns(rows, "traffic_bits", "power_w")
    axes.plot(traffic[1:], power[1:], "o-", label="SD-NCC's optimum")
    axes.plot(traffic[0], power[0], "s", color=ORANGE, label="traditional network")
    for row in rows[1:]:
        point = row["traffic_bits"], row["power_w"]
        axes.annotate(f"γ = {row['gamma']:g}", point, (7, 3), textcoords="offset points", color=INK, size=8)
    axes.set_xlim(0, None)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(EngFormatter("W"))
    axes.legend(loc="lower right")
