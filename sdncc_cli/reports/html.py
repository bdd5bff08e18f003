"""An evaluation as one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files

from jinja2 import StrictUndefined, Template
from matplotlib.figure import Figure

from sdncc_baselines.evaluation.record import Record
from sdncc_baselines.evaluation.results import Evaluation
from sdncc_bench.charts import Curves, curve_chart, draw
from sdncc_cli.console import printable
from sdncc_cli.reports.charts import MOST_DOTS, breakdown_chart, gap_chart
from sdncc_cli.reports.day import cause_tables, summary, timeline
from sdncc_env.files import PathLike, write_text
from sdncc_env.model.metrics import METRICS
from sdncc_env.rendering.figures import house_style
from sdncc_env.rendering.text import quantity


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
