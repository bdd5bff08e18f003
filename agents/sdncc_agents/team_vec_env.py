"""The multi-agent environment as a Stable-Baselines3 `VecEnv`, so that all servers share one policy."""

import inspect
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from sdncc_agents.paired import VecPairedDays
from sdncc_agents.vec_env import BatchVecEnv
from sdncc_env.arrays import Array
from sdncc_env.envs.multiagent.batch import TeamBatch, agent_names


class _Days(BatchVecEnv):
    """A row for each day, whose observations and rewards have an axis of servers."""

    batch: TeamBatch

    def _observe(self) -> dict[str, Array]:
        return self.batch.views.observe()

    def _rewards(self) -> Array:
        return self.batch.rewards.astype(np.float32)

    def _last_observations(self, rows: Array) -> list[Any]:
        entries, servers = self._observe(), self.batch.setting.shape[1]
        return [
            [
                {name: value[row * servers + server] for name, value in entries.items()}
                for server in range(servers)
            ]
            for row in rows
        ]


class TeamVecEnv(VecEnvWrapper):
    """Environment `day × S + server` is that server's. An episode's `info` has the team's cost and return."""

    def __init__(self, batch: TeamBatch, group: int | None, render_mode: str | None = None) -> None:
        self._batch, self._agents = batch, agent_names(batch)
        days = _Days(batch, render_mode)
        # `VecEnvWrapper.__init__` does the same, but cannot change the number of environments.
        self.venv = days if group is None else VecPairedDays(days, group)
        VecEnv.__init__(self, batch.size * len(self._agents), batch.views.space, batch.agent_action_space)
        self.class_attributes = dict(inspect.getmembers(type(self)))

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def state(self) -> Array:
        """Each day's `state()`, for a centralised critic."""
        return self._batch.state()

    def step_async(self, actions: Array) -> None:
        by_server = np.reshape(actions, (self._batch.size, len(self._agents), -1))
        self._batch.require_allowed(by_server.swapaxes(0, 1), self._agents)
        self.venv.step_async(by_server.swapaxes(1, 2).reshape(self._batch.size, -1))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, of_days = self.venv.step_wait()
        infos = [
            info | {"terminal_observation": info["terminal_observation"][server]} if done else info.copy()
            for info, done in zip(of_days, ended, strict=True)
            for server in range(len(self._agents))
        ]
        return observations, rewards.ravel(), ended.repeat(len(self._agents)), infos

    def _days(self, indices: VecEnvIndices) -> list[int]:
        return [row // len(self._agents) for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.venv.get_attr(attr_name, self._days(indices))

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        return self.venv.env_method(method_name, indices=self._days(indices))

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return self.venv.env_is_wrapped(wrapper_class, self._days(indices))


def make_team_vec_env(
    days: int = 1, seed: int | None = None, group: int | None = None, **arguments: Any
) -> TeamVecEnv:
    """Many days of `parallel_env` as one `VecEnv`, with an environment for each day and server.

    Args:
        days: How many are played at once.
        seed: Day i is the one that `seed + i` starts.
        group: If given, this many consecutive days are the same, and each server gets its reward less its
            mean over them, as with `VecPairedDays`.
        **arguments: Those of `parallel_env`.

    Returns:
        The `VecEnv`. Its `state()` has a row for each day.
    """
    render_mode = arguments.pop("render_mode", None)
    env = TeamVecEnv(TeamBatch(days, **arguments), group, render_mode)
    if seed is not None:
        env.seed(seed)
    return env
