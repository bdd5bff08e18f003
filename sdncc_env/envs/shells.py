"""Gymnasium's shells around a batch: a single environment, which is a batch of one, and a vector one."""

import copy
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.mixed import new_batch
from sdncc_env.errors import InputError, require_choice, require_integer, unknown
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
        self.batch = new_batch(self.batch_type, 1, **arguments)
        self._arguments: dict[str, Any] = arguments | {"scenario": self.batch.scenario, "instance": None}
        self.observation_space, self.action_space = self.batch.observation_space, self.batch.action_space
        self.render_mode, self._viewer = render_mode, Viewer(self.batch, render_mode)
        self.metadata = dict(self.metadata)  # Gymnasium's vector environments write into it
        self._started = False

    @property
    def scenario(self) -> Scenario:
        """What instances are drawn from. Where that is several, its `scenarios` lists them."""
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
        return new_batch(self.batch_type, size, **self._arguments | {"split": self.split})

    def _like(self, **changes: Any) -> Self:
        """A new environment with this one's arguments, but for `changes`."""
        return type(self)(**self._arguments | {"split": self.split} | changes)

    def _on(self, scenario: Scenario) -> Self:
        """A copy with another scenario. It keeps what a subclass has added, whatever its arguments are."""
        arguments: dict[str, Any] = self._arguments | {"split": self.split, "scenario": scenario}
        SingleEnv.__init__(env := copy.copy(self), **arguments)
        return env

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


def _with_masks(infos: dict[str, Any], present: Bools) -> dict[str, Any]:
    """Gymnasium pairs each key with `_key`, which says what environments have it."""
    masked: dict[str, Any] = {}
    for name, value in infos.items():
        masked[name] = _with_masks(value, present) if isinstance(value, dict) else value
        masked["_" + name] = present.copy()
    return masked


def _only_rows(infos: dict[str, Any], present: Bools) -> dict[str, Any]:
    """As in Gymnasium, an environment that lacks a key holds 0 there."""
    return {
        name: _only_rows(value, present) if isinstance(value, dict) else np.where(present, value.T, 0).T
        for name, value in infos.items()
    }


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset_mode", mode, [each.value for each in AutoresetMode]) from None


class BatchVectorEnv(VectorEnv[Observation, Array, Array], Generic[BatchType]):
    """Environment i matches a single environment seeded with `seed + i`, step for step.

    Args:
        num_envs: How many environments.
        render_mode: As for a single environment.
        autoreset_mode: When an ended episode is reset. `"NextStep"`: by the next step, which ignores its
            action. `"SameStep"`: at once, with the last observation and info in `info["final_obs"]` and
            `info["final_info"]`. `"Disabled"`: only by `reset`. Gymnasium's `AutoresetMode` works too.
        **arguments: As for a single environment.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    batch_type: type[BatchType]

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.batch = new_batch(self.batch_type, num_envs, **arguments)
        self.num_envs = num_envs
        self.render_mode = render_mode
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._everyone = np.ones(num_envs, np.bool_)
        self._viewer = Viewer(self.batch, render_mode)
        self._started = False

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def _observe(self) -> Observation:
        return {name: value.copy() for name, value in self.batch.observation.items()}

    def _each_seed(self, seed: int | Sequence[int | None]) -> Sequence[int | None]:
        if not isinstance(seed, Sequence | np.ndarray):
            first = require_integer("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"{len(seed)} seeds for {self.num_envs} environments")
        return seed

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: Environment i gets `seed + i`. A list gives each its own.
            options: `{"reset_mask": booleans}` resets only some environments.

        Returns:
            The observations and infos, with a leading axis of `num_envs`.
        """
        refuse_instance_option(options)
        chosen = np.asarray((options or {}).get("reset_mask", self._everyone), np.bool_)
        if chosen.shape != (self.num_envs,) or not (self._started or chosen.all()):
            raise InputError(f"reset_mask must have shape ({self.num_envs},), and be all true at first")
        if seed is not None:
            seeds = self._each_seed(seed)
            self.batch.seed([each if wanted else None for each, wanted in zip(seeds, chosen, strict=True)])
            super().reset(seed=None if seeds[0] is None else int(seeds[0]))
        self.batch.reset(np.flatnonzero(chosen))
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._observe(), _with_masks(self.batch.infos(), chosen)

    def _final_infos(self, ended: Bools, rows: Ints) -> dict[str, Any]:
        names = list(self.batch.observation)
        last = zip(*(value[rows] for value in self.batch.observation.values()), strict=True)
        observations = np.full(self.num_envs, None, object)
        observations[rows] = [dict(zip(names, values, strict=True)) for values in last]
        final = {"final_obs": observations, "final_info": _only_rows(self.batch.infos(), ended)}
        return _with_masks(final, ended)

    def step(self, actions: Array) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        """Step every environment.

        Args:
            actions: One for each environment.

        Returns:
            Observations, rewards, terminations, truncations and infos, with a leading axis of `num_envs`.
        """
        self._require_reset()
        batch = self.batch
        ended = batch.terminated | batch.truncated
        restarting = ended.nonzero()[0]
        if len(restarting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(f"environment {restarting[0]} has ended; reset it with reset_mask")
        batch.step(np.asarray(actions), (~ended).nonzero()[0])
        if len(restarting):
            batch.reset(restarting)
        outcome = batch.reward.copy(), batch.terminated.copy(), batch.truncated.copy()
        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            ended = batch.terminated | batch.truncated
            if len(restarting := ended.nonzero()[0]):
                final = self._final_infos(ended, restarting)
                batch.reset(restarting)
        if self.render_mode == "human":
            self.render()
        return self._observe(), *outcome, _with_masks(batch.infos(), self._everyone) | final

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment, or None where `render_mode` gives none."""
        self._require_reset()
        return self._viewer.render()

    def close_extras(self, **arguments: Any) -> None:
        if hasattr(self, "_viewer"):  # Gymnasium 1.2 also closes one whose arguments were refused
            self._viewer.close()
