"""A sweep's results as methods by conditions, which its tables and line charts both show."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdncc_baselines.evaluation.policy_result import PolicyResult, group_means
from sdncc_baselines.evaluation.results import shown_as
from sdncc_bench.points import Point, written
from sdncc_bench.results import Sweep, has_one_seed
from sdncc_bench.settings import MEASURES
from sdncc_bench.statistics import Estimate, beats, mean_estimate
from sdncc_env.arrays import Floats


class Column(NamedTuple):
    """One measure at one point."""

    title: str
    estimates: dict[str, Estimate]
    """By method, in the title's unit. Methods for which it is undefined are left out."""
    best: str | None
    """The method that beats every other in a paired test, if there is one."""


class Comparison(NamedTuple):
    name: str
    """For its files."""
    caption: str
    columns: list[Column]
    measure: str = ""
    """The title of what all columns measure, if they are the values of a parameter."""
    parameter: str = ""
    values: tuple[object, ...] = ()
    most: float = math.inf
    """That the measure can be."""

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for column in self.columns for method in column.estimates))


def _values(result: PolicyResult, measure: str) -> Floats:
    if measure in ("cost", "gap"):
        return result.costs if measure == "cost" else result.gaps
    return np.array([episode.metrics.get(measure, math.nan) for episode in result.episodes])


def _title(sweep: Sweep, measure: str) -> tuple[str, float]:
    if measure != "cost":
        return shown_as(MEASURES[measure])
    if sweep.cost_unit != "J":
        return f"cost ({sweep.cost_unit})" if sweep.cost_unit else "cost", 1.0
    usual = np.median([run.result.mean_cost for run in sweep.runs])
    power = int(sum(usual >= 1000**step for step in range(1, 5)))
    return f"cost ({' kMGT'[power].strip()}J)", 1000.0**-power


def _best(tables: dict[str, Floats], better: str | None) -> str | None:
    sign = {"lower": 1, "higher": -1, None: 0}[better]
    for method, table in tables.items():
        others = [other for name, other in tables.items() if name != method]
        if others and all(beats(sign * table, sign * other) for other in others):
            return method
    return None


def _column(sweep: Sweep, point: Point, measure: str, title: str) -> Column:
    scale, tables, estimates = _title(sweep, measure)[1], {}, {}
    for (name, method), runs in sweep.groups.items():
        if name != point.name:
            continue
        table = scale * np.array([_values(run.result, measure) for run in runs])
        if np.isfinite(table := group_means(table, runs[0].result.groups)).all(axis=0).any():
            tables[method], estimate = table, mean_estimate(table)
            estimates[method] = estimate.without_interval() if has_one_seed(runs) else estimate
    # Two trainings of one recipe differ by more than a paired test allows, so one shows nothing.
    can_tell = all(len(table) > 1 for method, table in tables.items() if method in sweep.learned)
    return Column(title, estimates, _best(tables, MEASURES[measure].better) if can_tell else None)


def comparisons(sweep: Sweep) -> Iterator[Comparison]:
    """One for each measure along each parameter, or, if nothing varies, one for each scenario."""
    if not sweep.runs:
        return
    lines: dict[tuple[str, str], list[Point]] = {}
    for point in sweep.points:
        for parameter in point.changes:
            lines.setdefault((parameter, point.without(parameter).name), []).append(point)
        if not point.changes:
            columns = [_column(sweep, point, one, _title(sweep, one)[0]) for one in sweep.measures]
            defined = [one for one in columns if one.estimates]
            yield Comparison(point.name, f"Results on {point.name}", defined)
    several = len({rest for _, rest in lines}) > 1
    for (parameter, rest), points in lines.items():
        values = tuple(point.changes[parameter] for point in points)
        for measure in sweep.measures:
            title = _title(sweep, measure)[0]
            columns = [_column(sweep, one, measure, written(one.changes[parameter])) for one in points]
            name = f"{measure} by {parameter}" + f" on {rest}" * several
            caption = f"{title[0].upper()}{title[1:]} by {parameter} on {rest}"
            if any(column.estimates for column in columns):
                most = 100 if measure != "gap" and not MEASURES[measure].unit else math.inf
                yield Comparison(name, caption, columns, title, parameter, values, most)
