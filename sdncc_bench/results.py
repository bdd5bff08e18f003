"""What a sweep found, and its format `sdncc-sweep/1`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdncc_baselines.evaluation.policy_result import PolicyResult, finite
from sdncc_baselines.evaluation.statistics import UNDEFINED, Estimate, estimate
from sdncc_baselines.tables import frame_of
from sdncc_bench.charts import Curves
from sdncc_bench.settings import USUAL_MEASURES, Point, written
from sdncc_env.arrays import Floats, Ints
from sdncc_env.model.metrics import metrics_as_json
from sdncc_env.model.solution import PROOF_TOLERANCE

RESAMPLES = 2000
_AT_A_TIME = 50  # resamples; all at once would take gigabytes on the largest sweeps
if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = "sdncc-sweep/1"
ALL = "all"


class Summary(NamedTuple):
    mean: Estimate
    interquartile_mean: Estimate
    profile: list[Estimate]
    """The share of gaps within each threshold."""


def _weights(tables: Sequence[Floats], groups: Sequence[Ints]) -> Iterator[Floats]:
    """Rows of a weight for each gap: first the data's own, and then those of each resample."""
    yield np.concatenate([np.full(table.size, 1 / table.size) for table in tables])[None] / len(tables)
    random = np.random.default_rng(0)

    def resampled(table: Floats, group: Ints) -> Floats:
        counts = len(table), int(group.max()) + 1
        runs, drawn = (random.multinomial(n, np.full(n, 1 / n), _AT_A_TIME) / n for n in counts)
        episodes = drawn[:, group] / drawn[:, group].sum(axis=1, keepdims=True)
        return np.asarray(runs[:, :, None] * episodes[:, None, :]).reshape(_AT_A_TIME, -1)

    for _ in range(RESAMPLES // _AT_A_TIME):
        yield np.hstack(list(map(resampled, tables, groups))) / len(tables)


def _mean_between(gaps: Floats, share_below: Floats, first: float, last: float) -> Floats:
    weights = np.diff(np.clip(share_below, first, last), axis=1) / (last - first)
    counted = weights > 1e-10  # an infinite gap outside the range does not count
    return np.asarray((weights * np.where(counted, gaps, 0)).sum(axis=1))


def summarise(
    tables: Sequence[Floats], thresholds: Sequence[float] = (), groups: Sequence[Ints] = ()
) -> Summary:
    """The gaps of one method, from a (runs, episodes) table for each scenario.

    Scenarios weigh the same, as if the smaller tables were repeated to match. The interquartile mean is
    rliable's of all those gaps, which drops a quarter of them at each end, rounded down. Within a scenario,
    runs and episodes are both resampled: all runs meet the same episodes, so their gaps are not independent.
    Episodes with the same number in `groups` are drawn together.
    """
    groups = groups or [np.arange(table.shape[1]) for table in tables]
    count = len(tables) * math.lcm(*(table.size for table in tables))
    dropped = (count // 4) / count
    gaps = np.concatenate([table.ravel() for table in tables])
    order = np.argsort(gaps, kind="stable")
    gaps = gaps[order]
    batches = []
    within = np.searchsorted(gaps, thresholds, side="right")
    for weights in _weights(tables, groups):
        share_below = np.pad(weights[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        means = (_mean_between(gaps, share_below, *ends) for ends in ((0, 1), (dropped, 1 - dropped)))
        batches.append(np.column_stack([*means, share_below[:, within].round(10)]))
    own, *resamples = batches
    intervals = np.quantile(np.vstack(resamples), [0.025, 0.975], axis=0, method="nearest")
    found = np.vstack([own, intervals]).T.tolist()
    mean, interquartile_mean, *profile = (Estimate(value, (low, high)) for value, low, high in found)
    return Summary(mean, interquartile_mean, profile)


class MethodResult(NamedTuple):
    """One method on one scenario. Only recipes have a seed."""

    scenario: str
    method: str
    seed: int | None
    result: PolicyResult


class Row(NamedTuple):
    """A line of the table. Gaps are fractions, and `iqm_low` to `iqm_high` is a 95% interval, or NaN."""

    scenario: str
    method: str
    runs: int
    iqm_gap: float
    iqm_low: float
    iqm_high: float
    mean_gap: float
    share_optimal: float


def _has_one_seed(runs: Sequence[MethodResult]) -> bool:
    """Whether these runs of a method are one training, which shows nothing of how trainings vary."""
    return len(runs) == 1 and runs[0].seed is not None


def _summary(scenarios: Sequence[Sequence[MethodResult]], thresholds: Sequence[float]) -> Summary:
    """Of one method's runs on each scenario."""
    tables = [np.array([run.result.gaps for run in runs]) for runs in scenarios]
    groups = [runs[0].result.groups for runs in scenarios]
    summary = summarise(tables, thresholds, groups)
    if any(map(np.any, groups)) and not any(map(_has_one_seed, scenarios)):
        return summary
    mean, middle, *profile = (Estimate(one.mean) for one in (*summary[:2], *summary.profile))
    return Summary(mean, middle, profile)


def _row(name: str, scenarios: Sequence[Sequence[MethodResult]]) -> Row:
    mean, (middle, interval), (optimal,) = _summary(scenarios, [PROOF_TOLERANCE])
    low, high = interval or (math.nan, math.nan)
    return Row(
        name, scenarios[0][0].method, sum(map(len, scenarios)), middle, low, high, mean.mean, optimal.mean
    )


@dataclass(frozen=True)
class Sweep:
    """What `run_sweep` found."""

    points: tuple[Point, ...]
    """Each scenario, with the parameters that it changes."""
    runs: tuple[MethodResult, ...]
    measured_against: dict[str, str]
    """For each scenario, in words."""
    failures: dict[str, str]
    """The cause, for each cell that failed."""
    computed: int
    kept: int
    """How many cells an earlier call had finished."""
    other_versions: dict[str, str] = field(default_factory=dict)
    """The version, for each kept cell that another version of sdncc computed."""
    tracks: dict[str, str] = field(default_factory=dict)
    """The track of each method that is in one."""
    curves: Curves = field(default_factory=dict)
    """The learning curve for each scenario, method and seed that was trained."""
    first_seed: int = 0
    """The test seed of each run's first episode."""
    measures: tuple[str, ...] = USUAL_MEASURES
    """What its tables and line charts show."""
    cost_unit: str = "J"
    learned: frozenset[str] = frozenset()
    """The methods whose results depend on a training seed."""
    baseline: str | None = None
    """The method that its tables and line charts show the others relative to."""
    first_seeds: dict[str, int] = field(default_factory=dict)
    """In place of `first_seed`, for the scenarios that have another."""

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(point.name for point in self.points)

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(run.method for run in self.runs))

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[MethodResult]]:
        """The runs of each scenario and method."""
        groups: dict[tuple[str, str], list[MethodResult]] = {}
        for run in self.runs:
            groups.setdefault((run.scenario, run.method), []).append(run)
        return groups

    def values(self, scenario: str, method: str, measure: str) -> Floats:
        """The cost, the gap or a metric, by run and episode."""
        return np.array([run.result.column(measure) for run in self.groups[scenario, method]])

    def estimate(
        self, scenario: str, method: str, measure: str, baseline: str | None = None, scale: float = 1.0
    ) -> Estimate:
        """A method's mean times `scale`, or that of its paired differences from the method `baseline`."""
        compared = [self.groups.get((scenario, name), []) for name in (method, baseline or method)]
        if not all(compared):
            return UNDEFINED
        others = scale * self.values(scenario, baseline, measure) if baseline else None
        found = estimate(scale * self.values(scenario, method, measure), compared[0][0].result.groups, others)
        return Estimate(found.mean) if method == baseline or any(map(_has_one_seed, compared)) else found

    @cached_property
    def _everywhere(self) -> dict[str, list[list[MethodResult]]]:
        """The runs on each scenario, for each method with gaps on all. No other compares overall."""
        found = {name: [self.groups.get((one, name), []) for one in self.scenarios] for name in self.methods}
        return {name: runs for name, runs in found.items() if all(runs) and runs[0][0].result.has_gap}

    @cached_property
    def rows(self) -> list[Row]:
        """A row for each scenario and method that has a gap, and then those over all scenarios."""
        rows = [_row(name, [runs]) for (name, _), runs in self.groups.items() if runs[0].result.has_gap]
        if len(self.scenarios) > 1:
            rows += [_row(ALL, runs) for runs in self._everywhere.values()]
        return rows

    @cached_property
    def thresholds(self) -> list[float]:
        """The gaps at which profiles are taken, up to the widest."""
        gaps = [gap for run in self.runs for gap in run.result.gaps.tolist() if math.isfinite(gap)]
        above = np.geomspace(0.01, max([0.02, *gaps]), 80)
        return [PROOF_TOLERANCE, *(step / 2000 for step in range(1, 20)), *above.tolist()]

    @cached_property
    def profiles(self) -> dict[str, list[Estimate]]:
        """For each method, the share of episodes within each of `thresholds`."""
        return {name: _summary(runs, self.thresholds).profile for name, runs in self._everywhere.items()}

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and `rows` as text."""
        header = ["scenario", "method", "runs", "IQM gap", "95% interval", "mean gap", "optimal"]
        rows = []
        for row in self.rows:
            interval = "-" if math.isnan(row.iqm_low) else f"{row.iqm_low:z.2%} to {row.iqm_high:z.2%}"
            gaps = f"{row.iqm_gap:z.2%}", interval, f"{row.mean_gap:z.2%}", f"{row.share_optimal:.0%}"
            track = [self.tracks.get(row.method, "")] if self.tracks else []
            rows.append([row.scenario, row.method, str(row.runs), *gaps, *track])
        return [*header, "track"] if self.tracks else header, rows

    def episode_rows(self) -> list[dict[str, Any]]:
        """A row for each run and episode. A parameter is None where the row's point leaves it alone."""
        unchanged = dict.fromkeys(key for point in self.points for key in point.changes)
        parameters = {point.name: unchanged.copy() for point in self.points}
        for point in self.points:
            for key, value in point.changes.items():
                parameters[point.name][key] = value if isinstance(value, int | float) else written(value)
        return [
            {"scenario": scenario, "method": method, "seed": seed, "episode": number}
            | parameters[scenario]
            | row
            for scenario, method, seed, result in self.runs
            for number, row in enumerate(
                result.rows("_cost"), self.first_seeds.get(scenario, self.first_seed)
            )
        ]

    def to_frame(self) -> "DataFrame":
        """`episode_rows` as one pandas frame: parameters, cost, gap, cost terms and metrics."""
        return frame_of(self.episode_rows())

    def to_dict(self) -> dict[str, Any]:
        """The document `sdncc-sweep/1`."""
        rows = [
            {
                name: finite(value) if isinstance(value, float) else value
                for name, value in row._asdict().items()
            }
            for row in self.rows
        ]
        return {
            "format": FORMAT,
            "rows": rows,
            "measured_against": self.measured_against,
            "failures": self.failures,
            "computed": self.computed,
            "kept": self.kept,
            "other_versions": self.other_versions,
            "tracks": self.tracks,
            "first_seed": self.first_seed,
            "first_seeds": self.first_seeds,
            "metrics": [
                {"scenario": scenario, "method": method, "seed": seed}
                | metrics_as_json({name: one.mean for name, one in result.metrics.items()})
                for scenario, method, seed, result in self.runs
            ],
        }
