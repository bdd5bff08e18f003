"""A solver's episodes as a Minari dataset, for imitation and offline RL. Needs the `minari` extra."""

import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.storage.datasets_root_dir import get_dataset_path

from sdncc_baselines.evaluation.references import solve_uninterrupted
from sdncc_baselines.solving import check_limits
from sdncc_env import InputError, Task
from sdncc_env.errors import require_choice, require_integer
from sdncc_env.progress import Progress, silent
from sdncc_env.registration import task_of
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.lookup import REGISTERED

__all__ = ["export_minari"]

_STORABLE = (str, int, float, dict, type(None))
_FILE_ARGUMENTS = ("scenario", "instance", "demand")


def _stacked(steps: Sequence[Any]) -> Any:
    if isinstance(steps[0], dict):
        return {key: _stacked([step[key] for step in steps]) for key in steps[0]}
    return np.array(steps)


class _Recorder:
    """Stands in for an unwrapped environment."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def __getattr__(self, name: str) -> Any:
        return getattr(self._env, name)

    def reset(self, seed: int) -> Any:
        self._seed = seed
        self._start = self._env.reset(seed=seed)
        self._steps: list[tuple[Any, ...]] = []
        return self._start

    def step(self, action: Any) -> Any:
        outcome = self._env.step(action)
        self._steps.append((action, *outcome))
        return outcome

    def episode(self) -> EpisodeBuffer:
        actions, observations, rewards, terminations, truncations, infos = zip(*self._steps, strict=True)
        return EpisodeBuffer(
            seed=self._seed,
            observations=_stacked([self._start[0], *observations]),
            actions=_stacked(actions),
            rewards=list(rewards),
            terminations=list(terminations),
            truncations=list(truncations),
            infos=_stacked([self._start[1], *infos]),
        )


def record_episode(env: Any, task: Task, solver: str, seed: int, time_limit: float | None) -> EpisodeBuffer:
    recorder = _Recorder(env)
    if task.evaluator and not task.static:  # these baselines already play through the environment
        task.evaluator(recorder).run_solver(solver, seed, time_limit)
        return recorder.episode()
    recorder.reset(seed)
    ended = False
    while not ended:
        encoded = env.encode(solve_uninterrupted(env.instance, solver, time_limit=time_limit, seed=seed))
        for action in encoded if isinstance(encoded, list) else [encoded]:
            _, _, terminated, truncated, _ = recorder.step(action)
            ended = terminated or truncated
    return recorder.episode()


def _free_folder(dataset_id: str) -> Path:
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"a dataset's ID reads like 'sdncc/optimal-v0', not {dataset_id!r}") from None
    folder = Path(get_dataset_path(dataset_id))
    if folder.exists():
        raise InputError(f"the dataset {dataset_id!r} exists in {folder}; choose another name or version")
    return folder


def _storable(name: str, argument: Any) -> Any:
    """The dataset keeps the environment's arguments as JSON, and may be opened from any folder."""
    if isinstance(argument, list | tuple):
        return [_storable(name, part) for part in argument]
    is_name = name == "scenario" and isinstance(argument, str) and argument in {*BUILTIN, *REGISTERED}
    is_path = name in _FILE_ARGUMENTS and isinstance(argument, str) and not is_name
    if isinstance(argument, os.PathLike) or (is_path and Path(argument).exists()):
        return str(Path(argument).resolve())
    if not isinstance(argument, _STORABLE):
        raise InputError(f"{name}: a dataset cannot store an object; give a name or a file")
    return argument


def export_minari(
    dataset_id: str,
    env_id: str,
    solver: str = "optimal",
    episodes: int = 100,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress = silent,
    **env_arguments: Any,
) -> minari.MinariDataset:
    """Store a solver's episodes for the seeds `seed`, `seed + 1`, … of the training split.

    Args:
        dataset_id: Minari's name for it, such as `sdncc/small/optimal-v0`. It must not exist yet.
        env_id: An ID of Placement, Joint or Dynamic.
        solver: A solver's name, or in Dynamic a controller's.
        episodes: How many.
        seed: Episode i replays after `env.reset(seed=seed + i)`.
        time_limit: Seconds for each call of the solver.
        progress: Called with the activity, the episodes done and their total.
        **env_arguments: Passed to the environment, such as `reward="relative"`. Files are recorded by their
            absolute path.

    Returns:
        The stored dataset.
    """
    check_limits(time_limit)
    first = require_integer("seed", seed, 0)
    count = require_integer("episodes", episodes, 1)
    arguments = {name: _storable(name, value) for name, value in env_arguments.items()}
    task = task_of(env_id)
    if not (task.static or hasattr(task.evaluator, "run_solver")):
        raise InputError(f"the task {task.name} has no solvers to record; use Minari's DataCollector")
    require_choice("solver", solver, task.baselines)
    env = gym.make(env_id, **arguments)
    folder = _free_folder(dataset_id)
    description = f"Episodes of {env_id} played by the solver {solver}"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
            dataset: minari.MinariDataset = minari.create_dataset_from_buffers(
                dataset_id, [], env, eval_env=env, algorithm_name=solver, description=description
            )
        for done in range(count):
            progress("recording", done, count)
            episode = record_episode(env.unwrapped, task, solver, first + done, time_limit)
            dataset.update_dataset_from_buffer([episode])
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)  # a part of a dataset would pass for the whole
        raise
    return minari.load_dataset(dataset_id)
