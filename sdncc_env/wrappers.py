"""Wrappers: paired days, and masks, rewards and costs in the shape that each other library expects."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array
from sdncc_env.errors import InputError, require_integer
from sdncc_env.model.metrics import METRICS

__all__ = ["PairedDays", "RLlibMask", "SafetyCost", "TianshouMask", "VectorReward"]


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


def _read_signals(names: Sequence[str], known: dict[str, float]) -> list[float]:
    if missing := [name for name in names if name not in known]:
        raise InputError(f"the environment has no signal {missing[0]!r}; name it in gym.make's signals=[...]")
    return [known[name] for name in names]


class VectorReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Pays a float32 vector, with `reward_space` and `reward_dim` as MO-Gymnasium expects them.

    Args:
        env: An environment that was made with `signals`.
        objectives: Some of those, or `"reward"` for the environment's own. All but the reward and the hit
            ratios are negated, so that more is always better.
    """

    def __init__(self, env: gym.Env[Any, Any], objectives: Sequence[str]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, objectives=objectives)
        gym.Wrapper.__init__(self, env)
        self._objectives = [objectives] if isinstance(objectives, str) else list(objectives)
        gains = {"reward", *(name for name, metric in METRICS.items() if metric.better == "higher")}
        self._signs = [1 if name in gains else -1 for name in self._objectives]
        self.reward_dim = len(self._objectives)
        self.reward_space = spaces.Box(-np.inf, np.inf, (self.reward_dim,), np.float32)
        # MO-Gymnasium looks for them on the innermost environment.
        vars(env.unwrapped).update(reward_space=self.reward_space, reward_dim=self.reward_dim)

    def step(self, action: Any) -> Any:
        """Step, and replace the reward."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        values = _read_signals(self._objectives, {"reward": reward} | info.get("signals", {}))
        return observation, np.multiply(self._signs, values, dtype=np.float32), terminated, truncated, info


class SafetyCost(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Puts each step's cost in `info["cost"]`, for safe RL. The joules so far move to `info["cost_j"]`.

    Args:
        env: An environment that was made with `signals`.
        cost: One of those, or several to add up.
        six_values: Also return the cost after the reward, as Safety-Gymnasium and OmniSafe do.
    """

    def __init__(self, env: gym.Env[Any, Any], cost: str | Sequence[str], six_values: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, cost=cost, six_values=six_values)
        gym.Wrapper.__init__(self, env)
        self._names, self._six_values = [cost] if isinstance(cost, str) else list(cost), six_values

    def _with_cost(self, info: dict[str, Any]) -> dict[str, Any]:
        cost = sum(_read_signals(self._names, info.get("signals", {})))
        return info | {"cost": cost, "cost_j": info["cost"]}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode, at a cost of 0."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._with_cost(info)

    def step(self, action: Any) -> Any:
        """Step, and report the cost."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        info = self._with_cost(info)
        if self._six_values:
            return observation, reward, info["cost"], terminated, truncated, info
        return observation, reward, terminated, truncated, info
