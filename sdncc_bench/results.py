"""What a sweep found, and its format `sdncc-sweep/1`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdncc_agents.catalogue import Check
from sdncc_baselines.evaluation.policy_result import PolicyResult
from sdncc_baselines.spreadsheet import frame_of
from sdncc_bench.points import Point, written
from sdncc_bench.settings import USUAL_MEASURES
from sdncc_bench.statistics import Estimate, Summary, summarise
from sdncc_env.model.metrics import metrics_as_json
from sdncc_env.model.solution import PROOF_TOLERANCE

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = "sdncc-sweep/1"
ALL = "all"

Curves = dict[tuple[str, str, int | None], tuple[Check, ...]]


class Run(NamedTuple):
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


def has_one_seed(runs: Sequence[Run]) -> bool:
    """Whether these runs of a method are one training, which shows nothing of how trainings vary."""
    return len(runs) == 1 and runs[0].seed is not None


def _summary(runs: Sequence[Run], thresholds: Sequence[float]) -> Summary:
    scenarios = dict.fromkeys(run.scenario for run in runs)
    by_scenario = [[run for run in runs if run.scenario == name] for name in scenarios]
    tables = [np.array([run.result.gaps for run in alike]) for alike in by_scenario]
    summary = summarise(tables, thresholds, [alike[0].result.groups for alike in by_scenario])
    has_one_episode = all(not run.result.groups.any() for run in runs)
    return summary.without_intervals() if has_one_episode or any(map(has_one_seed, by_scenario)) else summary


def _row(scenario: str, runs: Sequence[Run]) -> Row:
    mean, interquartile_mean, (optimal,) = _summary(runs, [PROOF_TOLERANCE])
    return Row(scenario, runs[0].method, len(runs), *interquartile_mean, mean.value, optimal.value)


@dataclass(frozen=True)
class Sweep:
    """What `run_sweep` found."""

    scenarios: tuple[str, ...]
    runs: tuple[Run, ...]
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
    points: tuple[Point, ...] = ()
    """For each of `scenarios`, the scenario that it starts from and the parameters that it changes."""
    measures: tuple[str, ...] = USUAL_MEASURES
    """What its tables and line charts show."""
    cost_unit: str = "J"
    learned: frozenset[str] = frozenset()
    """The methods whose results depend on a training seed."""

    @cached_property
    def runs_with_gaps(self) -> list[Run]:
        """All but those of caches that change at each request, which the references do not cover."""
        return [run for run in self.runs if run.result.has_gap]

    @cached_property
    def _complete(self) -> dict[str, list[Run]]:
        """The runs of each method that has some on every scenario. No other can be compared overall."""
        methods: dict[str, list[Run]] = {}
        for run in self.runs_with_gaps:
            methods.setdefault(run.method, []).append(run)
        everywhere = set(self.scenarios)
        return {name: runs for name, runs in methods.items() if {run.scenario for run in runs} == everywhere}

    @cached_property
    def overall(self) -> list[Row]:
        """A row over all scenarios, for each method that has results on every one."""
        return [_row(ALL, runs) for runs in self._complete.values()]

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[Run]]:
        """The runs of each scenario and method."""
        groups: dict[tuple[str, str], list[Run]] = {}
        for run in self.runs:
            groups.setdefault((run.scenario, run.method), []).append(run)
        return groups

    @cached_property
    def rows(self) -> list[Row]:
        """A row for each scenario and method, and then the overall ones."""
        rows = [_row(scenario, runs) for (scenario, _), runs in self.groups.items() if runs[0].result.has_gap]
        return rows + self.overall if len(self.scenarios) > 1 else rows

    @cached_property
    def thresholds(self) -> list[float]:
        """The gaps at which profiles are taken, up to the widest."""
        finite = [gap for run in self.runs for gap in run.result.gaps.tolist() if math.isfinite(gap)]
        above = np.geomspace(0.01, max([0.02, *finite]), 80)
        return [PROOF_TOLERANCE, *(step / 2000 for step in range(1, 20)), *above.tolist()]

    @cached_property
    def profiles(self) -> dict[str, list[Estimate]]:
        """For each method, the share of episodes within each of `thresholds`."""
        return {name: _summary(runs, self.thresholds).profile for name, runs in self._complete.items()}

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and `rows` as text."""
        header = ["scenario", "method", "runs", "IQM gap", "95% interval", "mean gap", "optimal"]
        return header + ["track"] * bool(self.tracks), [
            [
                *(row.scenario, row.method, str(row.runs), f"{row.iqm_gap:z.2%}"),
                "-" if math.isnan(row.iqm_low) else f"{row.iqm_low:z.2%} to {row.iqm_high:z.2%}",
                f"{row.mean_gap:z.2%}",
                f"{row.share_optimal:.0%}",
                *[self.tracks.get(row.method, "")] * bool(self.tracks),
            ]
            for row in self.rows
        ]

    def episode_rows(self) -> list[dict[str, Any]]:
        """A row for each run and episode. A parameter is None where the row's point leaves it alone."""
        changes = {point.name: point.changes for point in self.points}
        parameters = dict.fromkeys(key for point in self.points for key in point.changes)
        return [
            {"scenario": scenario, "method": method, "seed": seed, "episode": number, "cost": episode.cost}
            | {"gap": gap if episode.has_gap else None}
            | parameters
            | {
                key: value if isinstance(value, int | float) else written(value)
                for key, value in changes.get(scenario, {}).items()
            }
            | {f"{term}_cost": cost for term, cost in episode.breakdown.items() if term != "cost"}
            | metrics_as_json(episode.metrics)
            for scenario, method, seed, result in self.runs
            for number, (episode, gap) in enumerate(
                zip(result.episodes, result.gaps.tolist(), strict=True), self.first_seed
            )
        ]

    def to_frame(self) -> "DataFrame":
        """`episode_rows` as one pandas frame: parameters, cost, gap, cost terms and metrics."""
        return frame_of(self.episode_rows())

    def to_dict(self) -> dict[str, Any]:
        """The document `sdncc-sweep/1`."""
        rows = [
            {
                name: None if isinstance(value, float) and not math.isfinite(value) else value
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
            "metrics": [
                {"scenario": scenario, "method": method, "seed": seed}
                | metrics_as_json({name: one.mean for name, one in result.metrics.items()})
                for scenario, method, seed, result in self.runs
            ],
        }
