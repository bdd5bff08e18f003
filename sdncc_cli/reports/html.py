"""An evaluation as one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Collection, Sequence
from importlib.resources import files

import numpy as np
from jinja2 import StrictUndefined, Template
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from sdncc_baselines.evaluation.record import Record
from sdncc_baselines.evaluation.results import Evaluation
from sdncc_bench.charts import Curves, curve_chart, draw
from sdncc_cli.console import printable
from sdncc_cli.reports.day import WIDTH_INCHES, cause_tables, summary, timeline
from sdncc_env.files import PathLike, write_text
from sdncc_env.model.metrics import METRICS
from sdncc_env.rendering.figures import BLUE, GREY, INK, TERM_COLOURS, house_style, label, scale_as_gap
from sdncc_env.rendering.text import quantity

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


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _breakdown_table(evaluation: Evaluation) -> tuple[list[str], list[list[str]]]:
    means = {name: result.mean_breakdown for name, result in evaluation.policies.items()}
    terms = list(dict.fromkeys(term for mean in means.values() for term in mean))
    unit = evaluation.cost_unit
    rows = [[name, *(quantity(mean.get(term, 0), unit) for term in terms)] for name, mean in means.items()]
    return ["policy", *terms], rows


def write_report(evaluation: Evaluation, curves: Curves, path: PathLike, day: Sequence[Record] = ()) -> None:
    source = (files(__package__) / "report.html").read_text(encoding="utf-8")
    with house_style():
        page = Template(source, autoescape=True, undefined=StrictUndefined).render(
            evaluation=evaluation,
            breakdown=_breakdown_table(evaluation),
            gap_chart=_embedded(gap_chart(evaluation)),
            breakdown_chart=_embedded(breakdown_chart(evaluation)),
            curve_chart=_embedded(draw(curve_chart(curves))) if curves else None,
            days=[(one, _embedded(timeline(one)), summary(one), cause_tables(one)) for one in day],
            most_dots=MOST_DOTS,
            general_metrics=list(METRICS).index("content_hit_ratio"),
            version=evaluation.version,
        )
    write_text(path, printable(page))
