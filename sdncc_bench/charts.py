"""The one line chart: a study's figures, learning curves, performance profiles and times."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator

from sdncc_agents.catalogue import Check
from sdncc_baselines.evaluation.statistics import Estimate
from sdncc_env.rendering.figures import GREY, SERIES, house_style, label, scale_as_gap

_COLUMN_INCHES, _PAGE_INCHES = 3.45, 9.5
_LONGEST_NAME = 44
_FRONT = "Pareto front"
_MOST_MARKED = 12  # a line with more points has no markers, and a band for its intervals
# Markers and dashes tell the lines apart in grey.
_MARKERS = "os^Dvx*P+"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

Curves = Mapping[tuple[str, str, int], Sequence[Check]]
"""The checks of each training run, by its scenario, method and seed."""


class Axis(NamedTuple):
    title: str
    scale: Literal["linear", "log", "gap", "count"] = "linear"
    ticks: Mapping[float, str] = {}


class Line(NamedTuple):
    name: str
    x: Sequence[float]
    y: Sequence[Estimate]
    panel: str = ""


class LineChart(NamedTuple):
    x: Axis
    y: Axis
    lines: Sequence[Line]
    order: Sequence[str] = ()
    """A name's place here gives its look, so that it is the same in all of a study's charts."""
    is_narrow: bool = False
    """Whether it is one column of a paper wide."""
    front: Sequence[tuple[float, float]] = ()
    """The points of a Pareto front, to mark under the lines."""


def curve_chart(curves: Curves, along: Literal["seconds", "steps"] = "seconds") -> LineChart:
    """A line for each training run, and a panel for each scenario."""
    lines = [
        Line(method, [getattr(one, along) for one in curve], [Estimate(one.gap) for one in curve], scenario)
        for (scenario, method, _), curve in curves.items()
    ]
    return LineChart(Axis(f"{along} of training", "count"), Axis("validation gap", "gap"), lines)


def _draw_line(axes: Axes, line: Line, look: int) -> Line2D:
    colour, marker = SERIES[look % len(SERIES)], _MARKERS[look % len(_MARKERS)]
    dashes = _DASHES[look % len(_DASHES)]
    low, high = np.array([one.interval or (math.nan, math.nan) for one in line.y]).reshape(-1, 2).T
    if len(line.x) > _MOST_MARKED:
        marker = ""
        axes.fill_between(line.x, low, high, color=colour, alpha=0.15, linewidth=0)
    else:
        axes.vlines(line.x, low, high, colour, linewidth=0.7, alpha=0.6)
    means = [one.mean for one in line.y]
    return axes.plot(line.x, means, color=colour, marker=marker, ls=dashes, lw=1, ms=4, mfc="none")[0]


def _set_axis(axes: Axes, along: Literal["x", "y"], axis: Axis) -> None:
    drawn = np.concatenate([line.get_xdata() if along == "x" else line.get_ydata() for line in axes.lines])
    drawn, ruler = drawn[np.isfinite(drawn)], getattr(axes, f"{along}axis")
    if axis.scale == "gap":
        scale_as_gap(axes, along, drawn.max(initial=0))
    elif axis.scale == "count":
        ruler.set_major_formatter(EngFormatter(sep=""))
    elif axis.scale == "log":
        axes.set(**{f"{along}scale": "log", f"{along}lim": (drawn.min() / 1.3, drawn.max() * 1.3)})
        ruler.set_major_locator(LogLocator(subs=(1,) if drawn.max() > 300 * drawn.min() else (1, 2, 5)))
        ruler.set_major_formatter("{x:,.12g}")
        ruler.set_ticks([], minor=True)
    if axis.ticks:
        ruler.set_ticks(list(axis.ticks), [label(text, 14) for text in axis.ticks.values()])
    ruler.set_label_text(textwrap.fill(label(axis.title, 90), 50 if along == "x" else 32), size=8)


def draw(chart: LineChart) -> Figure:
    names = list(dict.fromkeys(line.name for line in chart.lines))
    names += [_FRONT] if chart.front else []
    panels = list(dict.fromkeys(line.panel for line in chart.lines))
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    width, panel_height = (_COLUMN_INCHES, 2.2) if chart.is_narrow else (_PAGE_INCHES, 3.6)
    with house_style():
        labels = [label(name, _LONGEST_NAME) for name in names]
        per_row = max(int(13 * width) // (max(map(len, labels)) + 5), 1)
        size = width, rows * panel_height + 0.15 * math.ceil(len(names) / per_row)
        figure = Figure(size, dpi=300 if chart.is_narrow else 110, layout="constrained")
        handles = {}
        for place, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place, title=label(panel, _LONGEST_NAME))
            for line in chart.lines:
                if line.panel == panel:
                    handles[line.name] = _draw_line(axes, line, (chart.order or names).index(line.name))
            if chart.front:
                (handles[_FRONT],) = axes.plot(
                    *np.transpose(chart.front), "o-", c=GREY, alpha=0.3, lw=4, ms=8, zorder=0
                )
            _set_axis(axes, "x", chart.x)
            _set_axis(axes, "y", chart.y)
            axes.tick_params(labelsize=7)
            axes.grid()
        # Older matplotlib leaves out a label that starts with an underscore, so names go in afterwards.
        lines, blanks = [handles[name] for name in names], [" "] * len(names)
        legend = figure.legend(
            lines, blanks, loc="outside upper center", ncols=per_row, fontsize=7, handlelength=2.8
        )
        for text, name in zip(legend.texts, labels, strict=True):
            text.set_text(name)
    return figure
