"""Wrappers: paired days, and action masks in the shape that each other library expects."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array
from sdncc_env.errors import InputError, require_integer

__all__ = ["PairedDays", "RLlibMask", "TianshouMask"]


class Groups:
    """Consecutive environments that play the same episodes: the rule behind both `PairedDays` wrappers."""

    def __init__(self, num_envs: int, group: int, increments: bool) -> None:
        self._num_envs, self._size = num_envs, require_integer("group", group, 2)
        self._increments = increments
        self._before: Array | float = 0.0
        if num_envs % group:
            raise InputError(f"{num_envs} environments cannot be split into groups of {group}")

    def seeds(self, seed: int | Sequence[int | None] | None, keep_unseeded: bool = False) -> list[int | None]:
        """One for each environment. A group that is given none gets a random one, unless `keep_unseeded`."""
        groups = self._num_envs // self._size
        of_groups: Sequence[int | None]
        if seed is None:
            of_groups = [None] * groups
        elif not isinstance(seed, Sequence | np.ndarray):
            first = require_integer("seed", seed, 0)
            of_groups = range(first, first + groups)
        elif len(seed) in (groups, self._num_envs):
            of_groups = seed[:: len(seed) // groups]
        else:
            raise InputError(
                f"{len(seed)} seeds for {self._num_envs} environments in {groups} groups; give one for each "
                "environment, or one for each group"
            )
        seeds: list[int | None] = []
        for given in of_groups:
            otherwise = None if keep_unseeded else secrets.randbits(61)
            seeds += [otherwise if given is None else require_integer("seed", given, 0)] * self._size
        return seeds

    def centred(self, rewards: Array) -> Array:
        """Each environment's rewards less its group's mean, along the first axis."""
        grouped = rewards.reshape(self._num_envs // self._size, self._size, *rewards.shape[1:])
        centred: Array = (grouped - grouped.mean(axis=1, keepdims=True)).reshape(rewards.shape)
        return centred

    def restart(self, rows: Array | None = None) -> None:
        self._before = 0.0 if rows is None else (np.transpose(self._before) * ~rows).T

    def rewards(self, rewards: Array, ended: Array) -> Array:
        self.require_together(ended)
        centred = self.centred(rewards)
        before, self._before = self._before, centred
        self.restart(ended)
        return (centred - before).astype(rewards.dtype) if self._increments else centred

    def require_together(self, ended: Array) -> None:
        if self.centred(ended.astype(np.float32)).any():
            raise InputError(
                "paired episodes must end on the same step, as Online's do, but one of a group ended early"
            )


class PairedDays(gym.vector.VectorWrapper):
    """Plays each day in a group of environments, and gives each its reward less the group's mean.

    Demand does not depend on actions, so what remains is the difference that the actions made. `info` is
    unchanged, and holds the true cost.

    Args:
        env: A vector environment whose episodes all have the same length, such as Online's.
        group: How many consecutive environments share a day.
        increments: Also subtract the period before's result, which takes away what earlier actions made.
            This suits a discount well below 1, and a policy whose critic cannot learn that part.
    """

    def __init__(
        self, env: gym.vector.VectorEnv[Any, Any, Any], group: int = 8, increments: bool = False
    ) -> None:
        super().__init__(env)
        self._groups = Groups(env.num_envs, group, increments)
        self._seeded = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Start new days. Group i gets `seed + i`.

        A list has a seed for each group, or one for each environment, of which each group takes its first.
        """
        rows = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs)), np.bool_)
        self._groups.require_together(rows)
        self._groups.restart(rows)
        seeds: Any = self._groups.seeds(seed, keep_unseeded=self._seeded)
        self._seeded = True
        return self.env.reset(seed=seeds, options=options)

    def step(self, actions: Any) -> Any:
        """Step every environment, and centre the rewards."""
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        centred = self._groups.rewards(rewards, terminated | truncated)
        return observations, centred, terminated, truncated, infos


class _MaskBesideFeatures(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observes a flat vector and the mask. The mask is the inner environment's, so no wrapper alters it."""

    features_key: str
    mask_key: str
    mask_dtype: type[np.generic]

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        if not (env.has_wrapper_attr("action_masks") and isinstance(env.action_space, spaces.Discrete)):
            raise InputError(
                f"{type(self).__name__} needs an environment with action masks, such as Placement or "
                "Dynamic; for Joint, use gymnasium.wrappers.FlattenObservation"
            )
        self.observation_space = spaces.Dict(
            {
                self.features_key: spaces.flatten_space(env.observation_space),
                self.mask_key: spaces.Box(0, 1, (int(env.action_space.n),), self.mask_dtype),
            }
        )

    def observation(self, observation: Any) -> dict[str, Array]:
        return {
            self.features_key: np.asarray(spaces.flatten(self.env.observation_space, observation)),
            self.mask_key: np.asarray(self.env.get_wrapper_attr("action_masks")(), self.mask_dtype),
        }


class TianshouMask(_MaskBesideFeatures):
    """Observes `{"obs": flat vector, "mask": booleans}`, which Tianshou's Q-learning policies read.

    Args:
        env: A Placement or Dynamic environment, wrapped or not.
    """

    features_key = "obs"
    mask_key = "mask"
    mask_dtype = np.bool_


class RLlibMask(_MaskBesideFeatures):
    """Observes `{"observations": flat vector, "action_mask": 0s and 1s}`, which RLlib's masking module reads.

    Args:
        env: A Placement or Dynamic environment, wrapped or not.
    """

    features_key = "observations"
    mask_key = "action_mask"
    mask_dtype = np.float32
