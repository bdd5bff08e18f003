"""A native Stable-Baselines3 `VecEnv`: one batch, stepped in compiled code on one core."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from sdncc_env.arrays import Array
from sdncc_env.envs.batch import Batch
from sdncc_env.registration import make_batch


class BatchVecEnv(VecEnv):
    """An episode that ends is reset within the same step. Only that step's `info` has the cost."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.render_mode = batch, None
        self.metadata = {"render_modes": []}
        super().__init__(batch.size, batch.observation_space, batch.action_space)

    def _observe(self) -> dict[str, Array]:
        return {name: value.copy() for name, value in self.batch.observation.items()}

    def reset(self) -> VecEnvObs:
        self.batch.seed(self._seeds)
        self._reset_seeds()
        self._reset_options()
        self.batch.reset(self.batch.all_rows)
        return self._observe()

    def step_async(self, actions: Array) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        batch.step(self._actions, batch.all_rows)
        rewards, ended = batch.reward.astype(np.float32), batch.terminated | batch.truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if len(rows := ended.nonzero()[0]):
            last = {name: value[rows] for name, value in batch.observation.items()}
            for index, row in enumerate(rows.tolist()):
                infos[row] = batch.info(row) | {
                    "TimeLimit.truncated": not batch.terminated[row],
                    "terminal_observation": {name: value[index] for name, value in last.items()},
                }
            batch.reset(rows)
        return self._observe(), rewards, ended, infos

    def action_masks(self) -> Array:
        return self.batch.observation["action_mask"].astype(np.bool_)

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        return list(self._get_indices(indices))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "action_masks" and "action_mask" not in self.batch.observation:
            raise AttributeError("this environment has no action_masks")
        owner = self if attr_name in ("action_masks", "metadata", "render_mode") else self.batch
        return [getattr(owner, attr_name)] * len(self._rows(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: these environments share one batch")

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        """`action_masks`, or a method of the batch that takes a row, such as `instance` or `solution`."""
        method, rows = self.get_attr(method_name, 0)[0], self._rows(indices)
        return list(method()[rows]) if method_name == "action_masks" else [method(row) for row in rows]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False] * len(self._rows(indices))

    def get_images(self) -> Sequence[Array | None]:
        return [None] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""


def make_vec_env(env_id: str, n_envs: int = 1, seed: int | None = None, **arguments: Any) -> BatchVecEnv:
    """Environment i draws what a single one seeded with `seed + i` would."""
    env = BatchVecEnv(make_batch(env_id, n_envs, **arguments))
    if seed is not None:
        env.seed(seed)
    return env
