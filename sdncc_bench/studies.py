"""A sweep's results as methods by conditions, in tables and line charts for a paper."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdncc_baselines.evaluation.results import shown_as
from sdncc_baselines.evaluation.statistics import UNDEFINED, Estimate, is_lower
from sdncc_baselines.tables import Bold
from sdncc_bench.charts import Axis, Line, LineChart
from sdncc_bench.results import Sweep
from sdncc_bench.settings import MEASURES, Point, written
from sdncc_env.scenarios import units

_NOTE = (
    "Means, with half the width of their 95% intervals. Bold beats every other row in a paired test, which "
    "needs two or more training seeds for each learner."
)
_PARAMETER_TITLES = {
    "scale.cache": "cache size (× the scenario's)",
    "scale.compute": "compute (× the scenario's)",
    "scale.demand": "demand (× the scenario's)",
    "scale.link_speed": "link speed (× the scenario's)",
    "distributions.zipf_exponent": "Zipf exponent",
    "gamma": "price of latency γ",
}
_DIMENSIONS: dict[str, units.Dimension] = {
    r"^deadline|^period|(?<!per)_s$": "time",
    r"^link_speed|_bps": "rate",
    r"_bits$": "size",
}


class Condition(NamedTuple):
    """A column of a table: one measure at one point."""

    title: str
    estimates: dict[str, Estimate]
    """By method, in the measure's unit. Methods for which it is undefined are left out."""
    best: str | None
    """The method that beats every other in a paired test, if there is one."""


class Comparison(NamedTuple):
    name: str
    """For its files."""
    caption: str
    columns: list[Condition]
    chart: LineChart | None = None

    def table(self) -> list[list[str]]:
        """A header, and a row for each method."""
        methods = dict.fromkeys(method for column in self.columns for method in column.estimates)
        rows = [[method, *(_cell(column, method) for column in self.columns)] for method in methods]
        return [["method", *(column.title for column in self.columns)], *rows]


def _cell(column: Condition, method: str) -> str:
    """All of a column's figures have the decimals that show three digits of its usual one."""
    if method not in column.estimates:
        return "-"
    sizes = sorted(abs(one.mean) for one in column.estimates.values() if 0 < abs(one.mean) < math.inf) or [1]
    decimals = min(max(2 - math.floor(math.log10(sizes[len(sizes) // 2])), 0), 9)
    mean, interval = column.estimates[method]
    text = f"{mean:z,.{decimals}f}"
    if interval is not None:
        text += f" ± {(interval[1] - interval[0]) / 2:,.{decimals}f}"
    return Bold(text) if column.best == method else text


def _title(sweep: Sweep, measure: str) -> tuple[str, float]:
    """With the measure's unit, and the factor that brings its values to that unit."""
    if measure != "cost":
        return shown_as(MEASURES[measure])
    if sweep.cost_unit != "J":
        return f"cost ({sweep.cost_unit})" if sweep.cost_unit else "cost", 1.0
    usual = np.median([run.result.mean_cost for run in sweep.runs])
    power = int(sum(usual >= 1000**step for step in range(1, 5)))
    return f"cost ({' kMGT'[power].strip()}J)", 1000.0**-power


def _best(sweep: Sweep, scenario: str, methods: Sequence[str], measure: str) -> str | None:
    # Two trainings of one recipe differ by more than a paired test allows, so one shows nothing.
    if any(len(sweep.groups[scenario, method]) < 2 for method in methods if method in sweep.learned):
        return None
    sign = {"lower": 1, "higher": -1, None: 0}[MEASURES[measure].better]
    tables = {method: sign * sweep.values(scenario, method, measure) for method in methods}
    for method, table in tables.items():
        groups = sweep.groups[scenario, method][0].result.groups
        others = [other for name, other in tables.items() if name != method]
        if others and all(is_lower(table, other, groups) for other in others):
            return method
    return None


def _condition(sweep: Sweep, point: Point, measure: str, title: str) -> Condition:
    scale, estimates = _title(sweep, measure)[1], {}
    for scenario, method in sweep.groups:
        if scenario == point.name:
            found = sweep.estimate(scenario, method, measure, sweep.baseline, scale)
            if not math.isnan(found.mean):
                estimates[method] = found
    return Condition(title, estimates, _best(sweep, point.name, list(estimates), measure))


def _in_words(parameter: str) -> str:
    """`deadline.computations` is "deadline of computations", and `radio.latency_s` is "radio latency"."""
    words = re.sub(r"^(distributions|demand|failures)\.|(?<!per)_(s|bps|bits)(?=$|_per)", "", parameter)
    words = re.sub(r"^(deadline|energy_price|work_per_s)\.", r"\1 of ", words)
    return _PARAMETER_TITLES.get(parameter, re.sub("[._]", " ", words))


def _as_number(value: object, dimension: units.Dimension | None) -> float:
    """In the dimension's base unit. NaN for a word such as "unlimited"."""
    if isinstance(value, str) and dimension and units.split(value):
        return units.quantity(value, dimension)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan


def parameter_axis(parameter: str, values: Sequence[object]) -> tuple[Axis, list[float]]:
    """With each value's place on it. Numbers lie on a scale. Words are evenly spaced in the order given."""
    title = _in_words(parameter)
    dimension = next((one for pattern, one in _DIMENSIONS.items() if re.search(pattern, parameter)), None)
    places = np.array([_as_number(value, dimension) for value in values], np.float64)
    if not np.isfinite(places).all():
        return Axis(title, ticks=dict(enumerate(map(written, values)))), list(range(len(values)))
    if dimension:
        unit = units.spell(float(np.median(places)), dimension).split()[-1]
        title, places = f"{title} ({unit})", places / units.factor(unit, dimension)
    ordered, is_log = np.sort(places), False
    if len(ordered) > 2 and ordered[0] > 0:
        ratios = ordered[1:] / ordered[:-1]
        is_log = ordered[-1] >= 50 * ordered[0] or bool(np.allclose(ratios, ratios[0]))
    ticks = {place: f"{place:,.6g}" for place in ordered[:: math.ceil(len(ordered) / 8)].tolist()}
    return Axis(title, "log" if is_log else "linear", ticks), places.tolist()


def _chart(sweep: Sweep, measure: str, x: Axis, places: list[float], columns: list[Condition]) -> LineChart:
    title, least, most = _title(sweep, measure)[0], 0.0, math.inf
    if sweep.baseline:
        title, least = f"{title}, minus {sweep.baseline}", -math.inf
    elif measure != "gap" and not MEASURES[measure].unit:
        most = 100
    by_place = dict(sorted(zip(places, columns, strict=True), key=lambda pair: pair[0]))
    lines = []
    for method in dict.fromkeys(method for column in columns for method in column.estimates):
        estimates = [one.estimates.get(method, UNDEFINED).within(least, most) for one in by_place.values()]
        lines.append(Line(method, list(by_place), estimates))
    means = [one.mean for column in columns for one in column.estimates.values()]
    y = Axis(title, "log" if 0 < 12 * min(means) <= max(means) < math.inf else "linear")
    return LineChart(x, y, lines, sweep.methods, is_narrow=True)


def comparisons(sweep: Sweep) -> Iterator[Comparison]:
    """One for each measure along each parameter, or, if nothing varies, one for each scenario."""
    if not sweep.runs:
        return
    note = f"Each figure is minus that of {sweep.baseline} on the same episodes. {_NOTE}"
    note = note if sweep.baseline else _NOTE
    series: dict[tuple[str, str], list[Point]] = {}
    for point in sweep.points:
        for parameter in point.changes:
            series.setdefault((parameter, point.without(parameter).name), []).append(point)
        if not point.changes:
            columns = [_condition(sweep, point, one, _title(sweep, one)[0]) for one in sweep.measures]
            defined = [one for one in columns if one.estimates]
            yield Comparison(point.name, f"Results on {point.name}. {note}", defined)
    has_several = len({rest for _, rest in series}) > 1
    for (parameter, rest), points in series.items():
        x, places = parameter_axis(parameter, [point.changes[parameter] for point in points])
        for measure in sweep.measures:
            columns = [_condition(sweep, one, measure, written(one.changes[parameter])) for one in points]
            if any(column.estimates for column in columns):
                title = _title(sweep, measure)[0]
                name = f"{measure} by {parameter} on {rest}" if has_several else f"{measure} by {parameter}"
                caption = f"{title[0].upper()}{title[1:]} by {parameter} on {rest}. {note}"
                yield Comparison(name, caption, columns, _chart(sweep, measure, x, places, columns))
