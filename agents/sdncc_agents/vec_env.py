"""Native Stable-Baselines3 `VecEnv`s, stepped in compiled code on one core: plain, paired and for teams."""

import inspect
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from sdncc_env.arrays import Array, Ints
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.multiagent.batch import TeamBatch, agent_names
from sdncc_env.envs.shells import refuse_instance_option
from sdncc_env.registration import make_batch
from sdncc_env.rendering.viewer import RENDER_METADATA, Viewer
from sdncc_env.wrappers import Groups


class BinaryBox(spaces.MultiBinary, spaces.Box):  # type: ignore[misc]
    """A `MultiBinary` that is also a `Box`, the only kind that `VecNormalize` and `VecFrameStack` take.

    It equals the plain `MultiBinary`, so a model moves between this `VecEnv` and `gym.make`'s environment.
    Its dtype is float32 because SB3's buffers take theirs from the space, and would round normalised
    values. Saved models name this class.
    """

    def __init__(self, plain: spaces.MultiBinary) -> None:
        spaces.Box.__init__(self, 0, 1, plain.shape, np.float32)
        self.n = plain.n

    def sample(self, mask: Any = None, probability: Any = None) -> Array:
        return spaces.MultiBinary(self.n, self.np_random).sample(mask, probability)


def _with_boxes(space: spaces.Space[Any]) -> spaces.Space[Any]:
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(name, _with_boxes(entry)) for name, entry in space.items()])
    return BinaryBox(space) if isinstance(space, spaces.MultiBinary) else space


class BatchVecEnv(VecEnv):
    """An episode that ends is reset within the same step. Only that step has an `info`, unless
    `reward_parts` is on.

    It holds the cost, and `episode` as SB3's `Monitor` would give it: the return, length and time.
    """

    def __init__(self, batch: Batch, render_mode: str | None = None) -> None:
        self.batch = batch
        self.render_mode, self._viewer = render_mode, Viewer(batch, render_mode)
        self._returns = np.zeros(batch.size)
        self._lengths = np.zeros(batch.size, np.int64)
        self._created_s = time.time()
        super().__init__(batch.size, _with_boxes(batch.observation_space), batch.action_space)
        self.metadata["render_fps"] = RENDER_METADATA["render_fps"]

    def _observe(self) -> dict[str, Array]:
        return {name: value.copy() for name, value in self.batch.observation.items()}

    def _rewards(self) -> Array:
        return self.batch.reward.astype(np.float32)

    def _last_observations(self, rows: Ints) -> list[Any]:
        last = {name: value[rows] for name, value in self.batch.observation.items()}
        return [{name: value[index] for name, value in last.items()} for index in range(len(rows))]

    def _restart(self, rows: Ints) -> None:
        self._returns[rows] = self._lengths[rows] = 0
        self.batch.reset(rows)

    def reset(self) -> VecEnvObs:
        options = self._options
        self._reset_options()
        for each in options:
            refuse_instance_option(each)
        self.batch.seed(self._seeds)
        self._reset_seeds()
        self._restart(self.batch.all_rows)
        if self.render_mode == "human":
            self.render()
        return self._observe()

    def step_async(self, actions: Array) -> None:
        self._actions = np.asarray(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        batch.step(self._actions, batch.all_rows)
        if self.render_mode == "human":
            self.render()
        self._returns += batch.reward
        self._lengths += 1
        rewards = self._rewards()
        ended = batch.terminated | batch.truncated
        infos: list[dict[str, Any]] = [
            batch.info(row) if batch.informs_each_step else {} for row in range(self.num_envs)
        ]
        rows = ended.nonzero()[0]
        if len(rows):
            elapsed_s = round(time.time() - self._created_s, 6)
            for row, last in zip(rows.tolist(), self._last_observations(rows), strict=True):
                infos[row] = batch.info(row) | {
                    "episode": {"r": self._returns.item(row), "l": self._lengths.item(row), "t": elapsed_s},
                    "TimeLimit.truncated": not batch.terminated[row],
                    "terminal_observation": last,
                }
            self._restart(rows)
        return self._observe(), rewards, ended, infos

    def action_masks(self) -> Array:
        return self.batch.observation["action_mask"].astype(np.bool_)

    def what_if(self, placements: Array, **options: Any) -> Array:
        """That of a Gymnasium batch of days."""
        days: Any = self.batch
        return np.asarray(days.what_if(placements, **options))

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
        """Says yes to `Monitor`, so that `evaluate_policy` reads returns that no wrapper has scaled."""
        return [wrapper_class is Monitor] * len(self._rows(indices))

    def get_images(self) -> Sequence[Array | None]:
        frames = self._viewer.render() if self.render_mode == "rgb_array" else None
        return frames or [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """SB3 tiles the frames of `rgb_array` into one picture. `ansi` gives a text for each environment."""
        if self.render_mode in ("ansi", "human") and mode in (None, self.render_mode):
            return self._viewer.render()
        return super().render(mode)

    def close(self) -> None:
        self._viewer.close()


def make_vec_env(env_id: str, n_envs: int = 1, seed: int | None = None, **arguments: Any) -> BatchVecEnv:
    """Many environments as one Stable-Baselines3 `VecEnv`, stepped in compiled code on one core.

    It reports episode returns, as under `Monitor`, and takes `VecNormalize` and `VecFrameStack`.

    Args:
        env_id: An ID such as `sdncc/Placement-Small-v0`.
        n_envs: How many environments.
        seed: Environment i draws what a single one seeded with `seed + i` would.
        **arguments: Passed to the environment, such as `reward="relative"` or `render_mode="rgb_array"`.

    Returns:
        The `VecEnv`. Its `env_method` offers `action_masks`, `instance` and `solution`.
    """
    render_mode = arguments.pop("render_mode", None)
    env = BatchVecEnv(make_batch(env_id, n_envs, **arguments), render_mode)
    if seed is not None:
        env.seed(seed)
    return env


class VecPairedDays(VecEnvWrapper):
    """Plays each day in a group of environments, and gives each its reward less the group's mean.

    Demand does not depend on actions, so what remains is the difference that the actions made. `info` is
    unchanged, so SB3's logs show the true return.

    Args:
        venv: A `VecEnv` whose episodes all have the same length, such as Online's.
        group: How many consecutive environments share a day. On `make_team_vec_env` it counts whole teams,
            and each server is compared with itself.
        increments: Also subtract the period before's result, as `PairedDays` can.
    """

    _changes_only_rewards = True  # so `evaluate` leaves it out

    def __init__(self, venv: VecEnv, group: int = 8, increments: bool = False) -> None:
        super().__init__(venv)
        self._days = venv.unwrapped.num_envs  # a team's day has an environment for each server
        self._groups = Groups(self._days, group, increments)
        self.seed(self.unwrapped._seeds[0])

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Choose the days that the next `reset` starts. Group i gets `seed + i`."""
        seeds = self._groups.seeds(seed)
        self.unwrapped._seeds = list(seeds)  # SB3 has no public way to give two environments one seed
        return seeds

    def reset(self) -> VecEnvObs:
        """Start new days."""
        self._groups.restart()
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Finish a step, and centre its rewards."""
        observations, rewards, ended, infos = self.venv.step_wait()
        centred = self._groups.rewards(rewards.reshape(self._days, -1), ended[:: self.num_envs // self._days])
        return observations, centred.reshape(rewards.shape), ended, infos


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
