"""The report's charts. Call these inside `house_style`."""

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from sdncc_baselines.evaluation.results import Evaluation
from sdncc_env.rendering.figures import BLUE, GREY, INK, TERM_COLOURS, label, scale_as_gap

WIDTH_INCHES = 9.5
_LONGEST_NAME = 32
MOST_DOTS = 300


def _row_for_each(names: Collection[str]) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH_INCHES, 0.9 + 0.36 * len(names)), layout="constrained")
    axes = figure.add_subplot()
    axes.set_yticks(range(len(names)), [label(name, _LONGEST_NAME) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    return figure, axes


def gap_chart(evaluation: Evaluation) -> Figure:
    figure, axes = _row_for_each(evaluation.policies)
    widest = 0.0
    for row, result in enumerate(evaluation.policies.values()):
        gaps = result.gaps[np.isfinite(result.gaps)]
        if not len(gaps):
            continue
        dots, (low, middle, high) = gaps[:MOST_DOTS], np.percentile(gaps, [25, 50, 75])
        axes.scatter(dots, row + np.linspace(-0.25, 0.25, len(dots) + 2)[1:-1], 9, BLUE, alpha=0.45, lw=0)
        axes.barh(row, high - low, 0.62, low, fill=False, edgecolor=GREY)
        axes.vlines(middle, row - 0.31, row + 0.31, INK, linewidth=2)
        widest = max(widest, gaps.max())
    scale_as_gap(axes, "x", widest)
    axes.set_xlabel("gap")
    return figure


def breakdown_chart(evaluation: Evaluation) -> Figure:
    figure, axes = _row_for_each(evaluation.policies)
    means = [result.mean_breakdown for result in evaluation.policies.values()]
    left = np.zeros(len(means))
    for term in dict.fromkeys(term for mean in means for term in mean):
        costs = np.array([mean.get(term, 0) for mean in means])
        axes.barh(range(len(means)), costs, 0.62, left, color=TERM_COLOURS.get(term, GREY), label=term)
        left += costs
    axes.set_xlim(0, 1.02 * left.max(initial=0) or 1)
    axes.xaxis.set_major_formatter(EngFormatter(evaluation.cost_unit))
    figure.legend(loc="outside lower center", ncols=len(TERM_COLOURS))
    return figure
