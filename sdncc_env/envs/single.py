"""A Gymnasium environment as a batch of one."""

from typing import Any, Generic, Self, TypeVar

import gymnasium as gym
import numpy as np

from sdncc_env.arrays import Array
from sdncc_env.envs.batch import Batch
from sdncc_env.errors import InputError, require_choice
from sdncc_env.model.instance import Instance
from sdncc_env.model.solution import Solution
from sdncc_env.rendering.viewer import RENDER_METADATA, Viewer
from sdncc_env.scenarios.keys import SPLITS
from sdncc_env.scenarios.scenario import Scenario

Observation = dict[str, Array]
BatchType = TypeVar("BatchType", bound=Batch)


def refuse_instance_option(options: dict[str, Any] | None) -> None:
    if refused := (options or {}).keys() & {"instance", "scenario"}:
        name = min(refused)
        raise InputError(
            f"reset cannot take options[{name!r}], since the spaces depend on it; pass {name}= to gym.make. "
            "With a list of instances there, reset(seed=n) starts the nth of the split"
        )


class SingleEnv(gym.Env[Observation, Any], Generic[BatchType]):
    metadata = RENDER_METADATA
    batch_type: type[BatchType]

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self.batch = self.batch_type(1, **arguments)
        self._arguments: dict[str, Any] = arguments | {"scenario": self.batch.scenario, "instance": None}
        self.observation_space, self.action_space = self.batch.observation_space, self.batch.action_space
        self.render_mode, self._viewer = render_mode, Viewer(self.batch, render_mode)
        self.metadata = dict(self.metadata)  # Gymnasium's vector environments write into it
        self._started = False

    @property
    def scenario(self) -> Scenario:
        """What instances are drawn from."""
        return self.batch.scenario

    @property
    def split(self) -> str:
        """Which instances `reset` draws. A change takes effect at the next reset that has a seed."""
        return self.batch.split

    @split.setter
    def split(self, split: str) -> None:
        require_choice("split", split, SPLITS)
        self.batch.split = split

    @property
    def instance(self) -> Instance:
        """The instance that the observation shows."""
        self._require_reset()
        return self.batch.instance(0)

    @property
    def solution(self) -> Solution:
        """What the episode's actions have decided, scored."""
        self._require_reset()
        return self.batch.solution(0)

    def batch_like(self, size: int) -> BatchType:
        """Make a batch with this environment's arguments.

        Args:
            size: How many episodes it steps together.
        """
        return self.batch_type(size, **self._arguments | {"split": self.split})

    def _like(self, **changes: Any) -> Self:
        """A new environment with this one's arguments, but for `changes`."""
        return type(self)(**self._arguments | {"split": self.split} | changes)

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def _observe(self) -> Observation:
        return {name: value[0].copy() for name, value in self.batch.observation.items()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes this episode and all that follow.
            options: Unused. They cannot choose the instance.

        Returns:
            The first observation, and its `info`.
        """
        refuse_instance_option(options)
        if seed is not None:
            self.batch.seed([seed])
            super().reset(seed=int(seed))
        self.batch.reset(self.batch.all_rows)
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._observe(), self.batch.info(0)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        batch = self.batch
        batch.step(np.asarray(action)[None], batch.all_rows)
        if self.render_mode == "human":
            self.render()
        ends = batch.terminated.item(), batch.truncated.item()
        return self._observe(), batch.reward.item(), *ends, batch.info(0)

    def render(self) -> Any:
        self._require_reset()
        frames = self._viewer.render()
        return frames and frames[0]

    def close(self) -> None:
        self._viewer.close()
