"""One policy's episodes, and their statistics."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference, cache_folder
from sdncc_baselines.evaluation.statistics import Estimate, estimate
from sdncc_env import InputError
from sdncc_env.arrays import Floats, Ints
from sdncc_env.errors import require_choice
from sdncc_env.model.metrics import METRICS, metrics_as_json
from sdncc_env.model.solution import PROOF_TOLERANCE, relative_gap


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _range(metric: str) -> tuple[float, float]:
    if metric not in METRICS:
        return -math.inf, math.inf
    return 0.0, math.inf if METRICS[metric].unit else 1.0


@dataclass(frozen=True)
class PolicyResult:
    """One policy's episodes and their statistics. Costs are in joules, and gaps are fractions.

    Args:
        episodes: What the policy made of each seed.
        references: What each episode is measured against.
        problems: Each episode's `Evaluator.group`, if known. An interval counts each group once.
    """

    episodes: tuple[Episode, ...]
    references: tuple[Reference, ...]
    problems: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for episode, reference in zip(self.episodes, self.references, strict=True):
            if (lowest := min(episode.cost, reference.cost)) < 0:
                raise InputError(
                    f"a gap is a ratio of costs of 0 or more, but one is {lowest:.6g}. A cost is minus the "
                    "return, so reward a task by minus what it loses, not by what it gains"
                )
            least = reference.lower_bound - abs(reference.lower_bound) * PROOF_TOLERANCE
            if episode.has_gap and episode.cost < least:
                raise InputError(
                    f"an episode cost {episode.cost:.9g}, below its lower bound of "
                    f"{reference.lower_bound:.9g}, so no gap can be trusted. Either the environment's costs "
                    f"are not the reference's, or one stored in {cache_folder()} is wrong: delete it"
                )

    @property
    def costs(self) -> Floats:
        """Each episode's cost, in the order of the seeds."""
        return np.array([episode.cost for episode in self.episodes])

    @property
    def gaps(self) -> Floats:
        """Fractions above each episode's `Reference.value`. They are NaN unless `has_gap`."""
        pairs = zip(self.episodes, self.references, strict=True)
        return np.array(
            [relative_gap(one.cost, best.value) if one.has_gap else math.nan for one, best in pairs]
        )

    @property
    def has_gap(self) -> bool:
        """Whether the references cover this policy. They do not cover caches that change at each request."""
        return all(episode.has_gap for episode in self.episodes)

    @property
    def mean_cost(self) -> float:
        """The mean of `costs`."""
        return float(self.costs.mean())

    @property
    def mean_gap(self) -> float:
        """The mean of `gaps`."""
        return float(self.gaps.mean())

    @property
    def worst_gap(self) -> float:
        """The largest of `gaps`."""
        return float(self.gaps.max())

    @property
    def gap_interval(self) -> tuple[float, float] | None:
        """Student's 95% interval for the mean gap, over different problems. No gap is below 0."""
        return estimate(self.gaps, self.groups).within(0.0, math.inf).interval

    @property
    def groups(self) -> Ints:
        """Each episode's group, numbered from 0 in the order of their first episodes."""
        numbers: dict[object, int] = {}
        names = self.problems or range(len(self.episodes))
        return np.array([numbers.setdefault(name, len(numbers)) for name in names])

    def column(self, measure: str) -> Floats:
        """Each episode's figure, with NaN where it is undefined.

        Args:
            measure: "cost", "gap" or a metric's name.
        """
        if measure in ("cost", "gap"):
            return self.costs if measure == "cost" else self.gaps
        return np.array([episode.metrics.get(measure, math.nan) for episode in self.episodes], np.float64)

    def rows(self, term_suffix: str = "") -> list[dict[str, Any]]:
        """The frame of episodes: each one's cost, gap, reference, cost terms and metrics, or None.

        Args:
            term_suffix: What follows a term's name in its column's.
        """
        return [
            {
                "cost": episode.cost,
                "gap": gap if episode.has_gap else None,
                "best_known_cost": reference.cost,
                "lower_bound": reference.lower_bound,
                "proven": reference.proven,
                **{term + term_suffix: cost for term, cost in episode.breakdown.items() if term != "cost"},
                "unserved_bits": episode.unserved_bits,
                "demand_bits": episode.demand_bits,
                "masked_actions": episode.masked_actions,
                "truncated": episode.truncated,
                **metrics_as_json(episode.metrics),
            }
            for episode, reference, gap in zip(
                self.episodes, self.references, self.gaps.tolist(), strict=True
            )
        ]

    def metric_values(self, name: str) -> Floats:
        """One metric of each episode, for paired comparisons.

        Args:
            name: One of `metrics`.

        Returns:
            The values in the order of the seeds, with NaN where the metric is undefined.
        """
        require_choice("metric", name, self._metric_names)
        return self.column(name)

    @cached_property
    def _metric_names(self) -> list[str]:
        return list(dict.fromkeys(name for episode in self.episodes for name in episode.metrics))

    @cached_property
    def metrics(self) -> dict[str, Estimate]:
        """Each metric's `mean` and `interval`, by name. An interval stays within the metric's range."""
        return {
            name: estimate(self.column(name), self.groups).within(*_range(name))
            for name in self._metric_names
        }

    @property
    def masked_actions(self) -> int:
        """How many actions the mask forbade, in all episodes. They changed nothing."""
        return sum(episode.masked_actions for episode in self.episodes)

    @property
    def truncated_episodes(self) -> int:
        """How many episodes a limit on steps ended. They are charged for what they had placed."""
        return sum(episode.truncated for episode in self.episodes)

    @property
    def shared_time(self) -> bool:
        """Whether episodes were played in batches, so that `seconds_per_decision` is a share of one."""
        return any(episode.shared_time for episode in self.episodes)

    @property
    def other_rewards(self) -> bool:
        """Whether the environment's class gave rewards other than minus the cost. They do not count."""
        return any(episode.other_rewards for episode in self.episodes)

    @property
    def share_optimal(self) -> float:
        """The share of episodes whose cost is provably the optimum."""
        return float((self.gaps <= PROOF_TOLERANCE).mean())

    @property
    def unserved_share(self) -> float:
        """Unserved over demanded bits, in all episodes together."""
        demand = sum(episode.demand_bits for episode in self.episodes)
        return sum(episode.unserved_bits for episode in self.episodes) / demand if demand else 0.0

    @property
    def seconds_per_decision(self) -> float:
        """The median over episodes. Compiling is not counted."""
        return float(np.median([episode.seconds_per_decision for episode in self.episodes]))

    @property
    def mean_breakdown(self) -> dict[str, float]:
        """The mean of each term of the cost, by name."""
        terms = self.episodes[0].breakdown
        return {
            term: float(np.mean([episode.breakdown[term] for episode in self.episodes])) for term in terms
        }

    def to_dict(self) -> dict[str, Any]:
        """This policy's part of `sdncc-evaluation/1`. An infinite or undefined figure is None."""
        return {
            "mean_cost": self.mean_cost,
            "mean_gap": finite(self.mean_gap),
            "gap_interval": self.gap_interval,
            "worst_gap": finite(self.worst_gap),
            "share_optimal": self.share_optimal,
            "unserved_share": self.unserved_share,
            "seconds_per_decision": self.seconds_per_decision,
            "shared_time": self.shared_time,
            "masked_actions": self.masked_actions,
            "truncated_episodes": self.truncated_episodes,
            "other_rewards": self.other_rewards,
            "mean_breakdown": self.mean_breakdown,
            "metrics": {
                name: {"mean": finite(mean), "interval": interval}
                for name, (mean, interval) in self.metrics.items()
            },
            "costs": self.costs.tolist(),
            "gaps": [finite(gap) for gap in self.gaps.tolist()],
        }
