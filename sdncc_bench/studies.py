"""A sweep's results as methods by conditions, in tables and line charts for a paper."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdncc_baselines.evaluation.results import shown_as
from sdncc_baselines.evaluation.statistics import UNDEFINED, Estimate, is_lower
from sdncc_baselines.tables import Bold
from sdncc_bench.charts import Axis, Line, LineChart
from sdncc_bench.results import Sweep
from sdncc_bench.settings import AGAINST, MEASURES, Point, written
from sdncc_env.scenarios import units

_NOTE = (
    "Means, with half the width of their 95% intervals. Bold beats every other row in a paired test, which "
    "needs two or more training seeds for each learner."
)
_SIGNS = {"lower": 1, "higher": -1, None: 0}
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
    sign = _SIGNS[MEASURES[measure].better]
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


def pareto_front(points: Sequence[tuple[float, float]], x: str, y: str) -> list[tuple[float, float]]:
    """The points that no other beats in one measure without losing in the other, from left to right."""
    signs = [_SIGNS[MEASURES[measure].better] for measure in (x, y)]
    losses = np.multiply(points, signs)
    is_beaten = [((losses <= own).all(axis=1) & (losses < own).any(axis=1)).any() for own in losses]
    return sorted(one for one, beaten in zip(points, is_beaten, strict=True) if all(signs) and not beaten)


def _trade_offs(sweep: Sweep, points: dict[str, Point], suffix: str, place: str) -> Iterator[Comparison]:
    """One for each pair of measures, with a line for each method through `points`, by their headings."""
    sweep = replace(sweep, baseline=None)  # differences from it at two points cannot be compared
    for y, x in (entry.split(AGAINST) for entry in sweep.measures if AGAINST in entry):
        y_title, x_title = _title(sweep, y)[0], _title(sweep, x)[0]
        up = {at: _condition(sweep, one, y, f"{y_title}{at}") for at, one in points.items()}
        along = {at: _condition(sweep, one, x, f"{x_title}{at}") for at, one in points.items()}
        lines = []
        for method in sweep.methods:
            if shown := [at for at in points if method in up[at].estimates and method in along[at].estimates]:
                xs = [along[at].estimates[method].mean for at in shown]
                lines.append(Line(method, xs, [up[at].estimates[method] for at in shown]))
        if means := [(at, one.mean) for line in lines for at, one in zip(line.x, line.y, strict=True)]:
            front = pareto_front(means, x, y)
            chart = LineChart(Axis(x_title), Axis(y_title), lines, sweep.methods, is_narrow=True, front=front)
            caption = f"{y_title[0].upper()}{y_title[1:]} against {x_title} {place}. {_NOTE}"
            yield Comparison(f"{y}{AGAINST}{x} {suffix}", caption, [*up.values(), *along.values()], chart)


def comparisons(sweep: Sweep) -> Iterator[Comparison]:
    """One for each measure along each parameter, or, if nothing varies, one for each scenario."""
    if not sweep.runs:
        return
    measures = [entry for entry in sweep.measures if AGAINST not in entry]
    note = f"Each figure is minus that of {sweep.baseline} on the same episodes. {_NOTE}"
    note = note if sweep.baseline else _NOTE
    series: dict[tuple[str, str], list[Point]] = {}
    for point in sweep.points:
        for parameter in point.changes:
            series.setdefault((parameter, point.without(parameter).name), []).append(point)
        if not point.changes:
            columns = [_condition(sweep, point, one, _title(sweep, one)[0]) for one in measures]
            if measures:
                defined = [one for one in columns if one.estimates]
                yield Comparison(point.name, f"Results on {point.name}. {note}", defined)
            yield from _trade_offs(sweep, {"": point}, f"on {point.name}", f"on {point.name}")
    has_several = len({rest for _, rest in series}) > 1
    for (parameter, rest), points in series.items():
        x, places = parameter_axis(parameter, [point.changes[parameter] for point in points])
        place = f"by {parameter} on {rest}"
        suffix = place if has_several else f"by {parameter}"
        in_order = [points[index] for index in np.argsort(places)]
        yield from _trade_offs(
            sweep, {f" at {written(one.changes[parameter])}": one for one in in_order}, suffix, place
        )
        for measure in measures:
            columns = [_condition(sweep, one, measure, written(one.changes[parameter])) for one in points]
            if any(column.estimates for column in columns):
                title = _title(sweep, measure)[0]
                name, caption = f"{measure} {suffix}", f"{title[0].upper()}{title[1:]} {place}. {note}"
                yield Comparison(name, caption, columns, _chart(sweep, measure, x, places, columns))
