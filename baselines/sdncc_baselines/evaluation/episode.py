"""What a policy made of one episode."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sdncc_baselines.evaluation.history import EpisodeMetrics, History
from sdncc_env.model.metrics import metrics_as_json, metrics_from_json


class Episode(NamedTuple):
    """What a policy made of one episode.

    Attributes:
        cost: In joules, for the built-in tasks.
        breakdown: The terms of the cost, by name.
        unserved_bits: The demand that was not delivered.
        demand_bits: All the demand.
        seconds_per_decision: A decision is one period's whole placement, however many steps that takes.
        masked_actions: How many actions the mask forbade.
        truncated: Whether a limit on steps ended it.
        shared_time: Whether it was played in a batch, so that its time is an equal share of the batch's.
        metrics: Hit ratio, latency and the others, by name. They are worked out when first read. An
            undefined one is NaN. A task of your own has none, unless its evaluator gives some.
        other_rewards: Whether the environment's class gave rewards that do not add up to minus the cost.
        has_gap: False for caches that change within a period, which the reference does not cover.
    """

    cost: float
    breakdown: dict[str, float]
    unserved_bits: float
    demand_bits: float
    seconds_per_decision: float
    masked_actions: int = 0
    truncated: bool = False
    shared_time: bool = False
    metrics: Mapping[str, float] = {}
    other_rewards: bool = False
    has_gap: bool = True

    def to_dict(self) -> dict[str, Any]:
        """The fields for JSON, in which an undefined metric is None."""
        return self._asdict() | {"metrics": metrics_as_json(self.metrics)}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Episode":
        """Read an episode back.

        Args:
            fields: What `to_dict` gave, in this release or an earlier one.

        Returns:
            The episode. One that was stored without metrics has none.
        """
        episode = cls(**fields)
        return episode._replace(metrics=metrics_from_json(dict(fields.get("metrics", {}))))


def history_of(episode: Episode) -> History[Any] | None:
    """None for a task of the user's own, and for an episode that was stored or pickled."""
    return episode.metrics.history if isinstance(episode.metrics, EpisodeMetrics) else None
