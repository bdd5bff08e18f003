"""What an evaluation found, and its format `sdncc-evaluation/1`."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel

from sdncc_baselines.evaluation.episode import history_of
from sdncc_baselines.evaluation.history import History
from sdncc_baselines.evaluation.policy_result import PolicyResult
from sdncc_baselines.evaluation.references import DEFAULT_SECONDS, Reference, measured_against
from sdncc_baselines.evaluation.statistics import UNDEFINED, Estimate
from sdncc_baselines.tables import as_text, frame_of
from sdncc_env import InputError, Instance, Scenario, __version__
from sdncc_env.errors import require_choice
from sdncc_env.model.metrics import METRICS, Metric

if TYPE_CHECKING:
    from pandas import DataFrame

    from sdncc_baselines.evaluation.record import Record

FORMAT = "sdncc-evaluation/1"

# The metrics in the main table: a title, a factor and a format.
_METRIC_COLUMNS = {"hit_ratio": ("hit ratio", 1, ".1%"), "mean_latency_s": ("latency (ms)", 1e3, ",.2f")}
_SHOWN_UNITS = {"": ("%", 100.0), "s": ("ms", 1e3), "bit/s": ("Mbit/s", 1e-6)}


def recorded(value: Any) -> Any:
    """An environment's argument as JSON. An object is recorded by what it is."""
    if isinstance(value, Scenario | Instance):
        return f"<{value.name if isinstance(value, Scenario) else value.fingerprint}>"
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {str(name): recorded(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [recorded(part) for part in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, float) and not math.isfinite(plain):
        return str(plain)
    return plain if isinstance(plain, str | int | float | None) else f"<{type(plain).__name__}>"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shown_as(metric: Metric) -> tuple[str, float]:
    """A metric's title with its unit, and the factor that brings its values to that unit."""
    unit, scale = _SHOWN_UNITS.get(metric.unit, (metric.unit, 1.0))
    return metric.label if unit in metric.label.split() else f"{metric.label} ({unit})", scale


def _shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _shown_estimate(estimate: Estimate, scale: float) -> str:
    def shown(value: float) -> str:
        return _shown(value * scale, ",.0f" if value * scale >= 1e3 else ".4g")

    mean, interval = estimate
    return shown(mean) + (f" ({shown(interval[0])} to {shown(interval[1])})" if interval else "")


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found. Print it for a table.

    Attributes:
        env_id: The environment that was played.
        scenario: The name of its scenario, or "instances" for a set of them.
        split: "test", "validation" or "train".
        seeds: Each episode's seed.
        references: What each episode is measured against.
        policies: Each policy's figures, by name.
        env_arguments: What the environment was given, as JSON.
        instances: Each episode's file or place in the list, where a set of instances was given.
        version: That of the sdncc which played the episodes.
        cost_unit: "J" for the built-in tasks, and "" where the task does not say.
        scenarios: Each episode's scenario, where there were several.
    """

    env_id: str
    scenario: str
    split: str
    seeds: tuple[int, ...]
    references: tuple[Reference, ...]
    policies: dict[str, PolicyResult]
    env_arguments: dict[str, Any] = field(default_factory=dict)
    instances: tuple[str, ...] = ()
    version: str = __version__
    cost_unit: str = "J"
    scenarios: tuple[str, ...] = ()

    @property
    def measured_against(self) -> str:
        """What the gaps are gaps to, in words."""
        return measured_against(self.references)

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each policy."""
        cost = f"mean cost ({self.cost_unit})" if self.cost_unit else "mean cost"
        header = ["policy", cost, "mean gap", "95% interval", "worst gap", "optimal", "unserved"]
        header.append("ms per decision")
        rows = [
            [
                name,
                f"{result.mean_cost:,.0f}" if result.mean_cost >= 1e3 else f"{result.mean_cost:.4g}",
                _shown(result.mean_gap, "z.2%"),
                "{:z.2%} to {:z.2%}".format(*result.gap_interval) if result.gap_interval else "-",
                _shown(result.worst_gap, "z.2%"),
                f"{result.share_optimal:.0%}" if result.has_gap else "-",
                f"{result.unserved_share:.2%}",
                f"{result.seconds_per_decision * 1e3:,.2f}",
            ]
            for name, result in self.policies.items()
        ]
        for name, (title, scale, style) in _METRIC_COLUMNS.items():
            if any(name in result.metrics for result in self.policies.values()):
                header.append(title)
                for row, result in zip(rows, self.policies.values(), strict=True):
                    row.append(_shown(result.metrics.get(name, UNDEFINED).mean * scale, style))
        return header, rows

    def by_scenario(self) -> dict[str, "Evaluation"]:
        """The evaluation of each scenario's episodes alone, by name, where there were several."""
        return {name: self._of_scenario(name) for name in dict.fromkeys(self.scenarios)}

    def _of_scenario(self, scenario: str) -> "Evaluation":
        def own(of_episodes: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(compress(of_episodes, (name == scenario for name in self.scenarios)))

        policies = {
            name: PolicyResult(own(result.episodes), own(result.references), own(result.problems))
            for name, result in self.policies.items()
        }
        episodes: dict[str, Any] = {"seeds": own(self.seeds), "references": own(self.references)}
        return replace(self, scenario=scenario, scenarios=(), policies=policies, **episodes)

    def scenario_table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each of several scenarios with every policy's mean gap."""
        rows = [
            [name, str(len(own.seeds)), *(_shown(one.mean_gap, "z.2%") for one in own.policies.values())]
            for name, own in self.by_scenario().items()
        ]
        return ["mean gap on", "episodes", *self.policies], rows

    def metrics_table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each metric with every policy's mean and 95% interval."""
        results, rows = self.policies.values(), []
        for name in dict.fromkeys(name for result in results for name in result.metrics):
            title, scale = shown_as(METRICS[name]) if name in METRICS else (name, 1.0)
            rows.append(
                [title, *(_shown_estimate(one.metrics.get(name, UNDEFINED), scale) for one in results)]
            )
        return ["metric", *self.policies], rows

    @property
    def caption(self) -> str:
        """What was played and measured against, and whatever a reader of the table should know."""
        count = len(self.seeds)
        if self.instances:
            played = f"{_counted(count, 'given instance')} in {self.env_id}, one episode each"
        elif self.env_arguments.get("instance") is not None:
            played = f"{_counted(count, 'episode')} of {self.env_id} on a given instance"
        else:
            played = f"{_counted(count, f'{self.split} episode')} of {self.env_id} ({self.scenario})"
        if self.distinct_problems < count:
            played += f", with only {_counted(self.distinct_problems, 'distinct problem')} among them"
        sentences = [played, f"Gaps are to {self.measured_against}"]
        for name, result in self.policies.items():
            counts = {"masked action": result.masked_actions, "truncated episode": result.truncated_episodes}
            if faults := [_counted(count, noun) for noun, count in counts.items() if count]:
                sentences.append(f"{name!r} had {' and '.join(faults)}")
        if shared := [repr(name) for name, result in self.policies.items() if result.shared_time]:
            sentences.append(f"Episodes of {', '.join(shared)} ran in batches, and share their time")
        if moving := [repr(name) for name, result in self.policies.items() if not result.has_gap]:
            sentences.append(f"The bound does not cover {', '.join(moving)}: copies change within a period")
        if any(result.other_rewards for result in self.policies.values()):
            sentences.append("The environment's rewards are not the model's cost, which is what is reported")
        return ". ".join(sentences) + "."

    def episode_rows(self) -> list[dict[str, Any]]:
        """A row for each policy and episode. `gap` is a fraction, and an undefined figure is None."""
        played = {"env_id": self.env_id, "scenario": self.scenario, "split": self.split}
        instances = self.instances or [""] * len(self.seeds)
        scenarios = self.scenarios or [self.scenario] * len(self.seeds)
        return [
            played
            | {"scenario": scenario, "policy": name, "seed": seed}
            | row
            | {"seconds_per_decision": episode.seconds_per_decision, "instance": instance}
            for name, result in self.policies.items()
            for seed, scenario, instance, episode, row in zip(
                self.seeds, scenarios, instances, result.episodes, result.rows(), strict=True
            )
        ]

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each policy and episode: its cost, gap, cost terms and metrics."""
        return frame_of(self.episode_rows())

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_best"}

    @cached_property
    def _best(self) -> dict[tuple[int, float], History[Any]]:
        return {}

    def record(self, policy: str, seed: int | None = None, time_limit: float = DEFAULT_SECONDS) -> "Record":
        """Look into one episode, beside the best known decisions for it.

        Args:
            policy: A name in `policies`.
            seed: One of `seeds`. The default is the episode with the policy's worst gap.
            time_limit: Seconds for finding the best decisions.

        Returns:
            The episode by period, service, link and node.
        """
        from sdncc_baselines.evaluation.record import Record  # pandas is slow to import

        require_choice("policy", policy, self.policies)
        result = self.policies[policy]
        if seed is None:
            seed = self.seeds[int(result.gaps.argmax())]
        if seed not in self.seeds:
            raise InputError(
                f"seed {seed!r} was not played; they run from {self.seeds[0]} to {self.seeds[-1]}"
            )
        if (history := history_of(result.episodes[self.seeds.index(seed)])) is None:
            raise InputError(
                f"{policy!r} has no record: one needs a placement for each period of a built-in task, and "
                "an evaluation that has not been stored or pickled"
            )
        if (seed, time_limit) not in self._best:
            self._best[seed, time_limit] = history.best(time_limit)
        return Record.of(policy, seed, history.periods(), self._best[seed, time_limit].periods())

    @property
    def distinct_problems(self) -> int:
        """How many different instances or days the episodes were."""
        problems = {problem for result in self.policies.values() for problem in result.problems}
        return len(problems) or len(self.seeds)

    def __str__(self) -> str:
        tables = [self.scenario_table(), self.table()] if self.scenarios else [self.table()]
        return "\n\n".join(as_text([header, *rows]) for header, rows in tables) + f"\n{self.caption}"

    def to_dict(self) -> dict[str, Any]:
        """The document `sdncc-evaluation/1`."""
        document: dict[str, Any] = {
            "format": FORMAT,
            "version": self.version,
            "env_id": self.env_id,
            "env_arguments": self.env_arguments,
            "instances": list(self.instances),
            "distinct_problems": self.distinct_problems,
            "scenario": self.scenario,
            "split": self.split,
            "seeds": list(self.seeds),
            "cost_unit": self.cost_unit,
            "measured_against": self.measured_against,
            "references": [
                {"cost": reference.cost, "lower_bound": reference.lower_bound, "proven": reference.proven}
                for reference in self.references
            ],
            "policies": {name: result.to_dict() for name, result in self.policies.items()},
        }
        if self.scenarios:
            document["scenarios"] = list(self.scenarios)
            document["by_scenario"] = {name: own.to_dict() for name, own in self.by_scenario().items()}
        return document
