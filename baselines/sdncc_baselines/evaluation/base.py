"""What evaluation needs to know about a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference
from sdncc_env import InputError

Runner = Callable[[int], Episode]
"""From a seed to the episode that a policy makes of it."""

DEFAULT_EPISODES = 100


class Evaluator(ABC):
    """Scores a task's episodes and finds their references. A new task need only write `reference`.

    Args:
        env: An unwrapped environment, on the wanted split.
    """

    cost_unit = ""
    """The unit of the task's costs, such as "J", for tables and charts."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.made_env = env
        """`env` inside the wrappers that its ID brings."""

    @abstractmethod
    def reference(self, seed: int, time_limit: float) -> Reference:
        """The best known cost of the episode that `env.reset(seed=seed)` starts, and a bound on any cost.

        Args:
            seed: The episode's.
            time_limit: The seconds that finding them may take.
        """

    def fresh_references(self, seed: int, time_limit: float) -> dict[str, Reference]:
        """What `reference` would look up, by fingerprint, computed again.

        Args:
            seed: The episode's.
            time_limit: The seconds that finding each may take.
        """
        return {self.fingerprint(seed): self.reference(seed, time_limit)}

    def problem(self, seed: int) -> Any:
        """The instances or the day of a seed's episode. A task of your own does not need it.

        Args:
            seed: The episode's.
        """
        raise NotImplementedError

    def fingerprint(self, seed: int) -> str:
        """Equal for seeds that pose the same problem. By default no two do.

        Args:
            seed: The episode's.
        """
        return str(seed)

    def group(self, seed: int) -> str:
        """Equal for episodes that an interval must count once, such as two draws around one measured day.

        Args:
            seed: The episode's.
        """
        return self.fingerprint(seed)

    def standard_episodes(self) -> int:
        """The size of the scenario's test set, or fewer if the split has fewer independent episodes."""
        most: int = getattr(getattr(self.env, "scenario", None), "test_size", DEFAULT_EPISODES)
        first = self.group(0)
        return next((seed for seed in range(1, most) if self.group(seed) == first), most)

    def runner(self, policy: Any, time_limit: float | None) -> Runner | None:
        """How to run a kind of policy that only this task has, such as a solver. None for any other.

        Args:
            policy: A baseline's name, or any object that `evaluate` was given.
            time_limit: Seconds for each call of a solver, or None for its default.
        """
        return None

    def record(self, reward: float) -> Any:
        """What `episode` needs to know of the step that `env` has just taken.

        Args:
            reward: The step's, before any wrapper has changed it.
        """
        return reward

    def episode(self, records: list[Any], seconds: float) -> Episode:
        """Score the episode that `env` has just ended. By default its cost is minus its return.

        Args:
            records: What `record` gave for each step.
            seconds: How long the episode took.
        """
        cost = -float(sum(records))
        return Episode(cost, {"cost": cost}, 0.0, 0.0, seconds)

    def row_scorer(self) -> Callable[[Any, int, float], Episode] | None:
        """`episode` for a row of a `Batch`, given the batch, the row and the seconds, if there is one."""
        return None


def require_whole(played: int, periods: int) -> None:
    if played < periods:
        raise InputError(
            f"an episode was cut off after {played} of its {periods} periods, so its cost cannot be held "
            "against the reference; raise max_episode_steps, pass a smaller periods, or take away the "
            "wrapper that ends or resets it"
        )
