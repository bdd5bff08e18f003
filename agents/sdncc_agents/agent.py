"""A trained agent: a network, and the ways to use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import nn

from sdncc_env import InputError, Instance, Solution
from sdncc_env.arrays import Array
from sdncc_env.envs.observation import require_plain
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.errors import require_integer
from sdncc_env.files import PathLike
from sdncc_env.model.document import as_instance
from sdncc_env.progress import Progress, silent
from sdncc_env.registration import NAMESPACE, TASKS, make_batch, task_of_class

Observations = Mapping[str, Array]
Move = tuple[Array, Array]
"""Some rows of a batch, and an action for each."""
IMPOSSIBLE = -1e4
"""The logit of an action that is masked."""


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from more, and threads that wait on a busy core lose much."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def require_device(device: str, any_device: bool) -> None:
    """Refuse a device that torch cannot use, and any but the CPU for an agent that needs it."""
    try:
        kind = torch.zeros(1, device=device).device.type
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"torch cannot use the device {device!r}: {str(error).splitlines()[0]}") from None
    if kind != "cpu" and not any_device:
        raise InputError(f"this kind of agent runs on the CPU alone, not on {device!r}")


def lacks_routes(entries: Any) -> bool:
    """Whether an observation, or its space's entries, has link limits but is compact."""
    return "link_capacity" in entries and "route_links" not in entries


def require_routes(entries: Any) -> None:
    if lacks_routes(entries):
        raise InputError(
            "this observation is compact, and the network reads route tables: make the environment with "
            "compact=False, or, for an agent, use agent.for_env(env)"
        )


def noisy_scores(logits: torch.Tensor, temperature: Array, random: np.random.Generator) -> Array:
    """A row's highest is its best action at temperature 0, and a sample from the policy at 1."""
    scores = logits.cpu().numpy().copy()
    if temperature.any():
        scores += temperature[:, None] * random.gumbel(size=scores.shape)
    return scores


class Agent(ABC):
    """A trained network, and the ways to use it. `load_agent` and `train` return one.

    Args:
        network: Holds all of its weights.
        env_arguments: What an environment must be made with, for the agent to act in it step by step.
    """

    task: str
    """The name of the `Task` that it acts in, such as `"Placement"`."""
    hottest = 1.0
    """The temperature of the last of several rollouts. The first is at 0, so it is the deterministic one."""
    _honours_edge_parts = True
    _fits_any_network = True

    def __init__(self, network: nn.Module, env_arguments: Mapping[str, Any] | None = None) -> None:
        self.network = network
        self.name = "agent"
        self._env_arguments = dict(env_arguments or {})
        self._random = np.random.default_rng()

    @abstractmethod
    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        """Choose actions for a batch. Call it without gradients.

        Args:
            observations: Each entry has a leading batch axis.
            temperature: For each row: 0 takes the best action, and 1 samples from the policy.
            random: The source of the samples.

        Returns:
            One action for each row.
        """

    def moves(
        self, observations: Observations, temperature: Array, random: np.random.Generator
    ) -> Iterator[Move]:
        """Choose what `solve` does before it looks again.

        Args:
            observations: Each entry has a leading batch axis.
            temperature: For each row: 0 takes the best action, and 1 samples from the policy.
            random: The source of the samples.

        Yields:
            Some rows of the batch, and an action for each.
        """
        yield np.arange(len(temperature)), self.act(observations, temperature, random)

    def predict(
        self,
        observation: Observations,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """Choose an action, as an SB3 model's `predict` does.

        Args:
            observation: One observation, or a batch.
            state: Unused: an agent has no memory.
            episode_start: Unused.
            deterministic: Take the best action, and not a sample.

        Returns:
            The action or actions, and None for the state.
        """
        if not self._honours_edge_parts:
            require_plain(observation, repr(self.name))
        single = np.ndim(observation["is_compute"]) == 1
        batch = {name: np.asarray(value)[None] if single else value for name, value in observation.items()}
        temperature = np.full(len(batch["is_compute"]), 0.0 if deterministic else 1.0)
        with torch.inference_mode(), one_thread():
            actions = self.act(batch, temperature, self._random)
        return actions[0] if single else actions, None

    def solve(
        self, instance: Instance | PathLike, samples: int = 1, *, seed: int = 0, progress: Progress = silent
    ) -> Solution:
        """Decide one period, by rollouts that run as one batch.

        Args:
            instance: An instance, or its file.
            samples: How many rollouts. One is deterministic, and the others have rising temperatures.
            seed: Fixes the sampled rollouts.
            progress: Called at each step.

        Returns:
            The cheapest rollout's solution.
        """
        if not self._solves_instances():
            raise InputError(f"{self.name!r} acts in {self.task}, and cannot solve a single period")
        size = require_integer("samples", samples, 1)
        random = np.random.default_rng(require_integer("seed", seed, 0))
        env_id = f"{NAMESPACE}/{self.task}-v0"
        batch = make_batch(env_id, size, instance=as_instance(instance), **self._env_arguments)
        self._require_honoured(batch)
        batch.reset(batch.all_rows)
        temperature = self.hottest * np.linspace(0, 1, size) ** 0.5
        actions = np.zeros((size, *batch.action_space.shape), batch.action_space.dtype)
        steps = 0
        while len(rows := np.flatnonzero(~(batch.terminated | batch.truncated))):
            steps += 1
            progress(f"rolling out: step {steps}", steps, None)
            with torch.inference_mode(), one_thread():
                running = {name: value[rows] for name, value in batch.observation.items()}
                moves = list(self.moves(running, temperature[rows], random))
            for moving, chosen in moves:
                actions[rows[moving]] = chosen
                batch.step(actions, rows[moving])
        solution: Solution = batch.solution(int(batch.cost.argmin()))
        return replace(solution, solver=self.name)

    def best_of(self, samples: int) -> "BestOf":
        """Make a policy for `evaluate` that keeps the best of several rollouts.

        Args:
            samples: How many rollouts of each instance.

        Returns:
            An object whose `solve(instance)` is this agent's, with `samples`.
        """
        return BestOf(self, require_integer("samples", samples, 1))

    def for_env(self, env: Any) -> "Agent | BestOf | Callable[[Observations], Array]":
        """Say what `evaluate` should run. Static tasks pose one problem, so an agent of one fits them all.

        Args:
            env: The environment, wrapped or not.

        Returns:
            The agent if it can act there step by step, or else a policy that solves each instance.
        """
        self._require_honoured(getattr(env.unwrapped, "batch", None))
        if self._acts_in(env):
            return self
        task = task_of_class(type(env.unwrapped))
        if task is not None and task.static and self._solves_instances():
            return self.best_of(1)
        other = type(env.unwrapped).__name__ if task is None else task.name
        raise InputError(f"{self.name!r} acts in {self.task} environments, not in {other}")

    def _require_honoured(self, batch: Any) -> None:
        if not self._honours_edge_parts and batch is not None:
            batch.setting.require_plain(repr(self.name))

    def _other_view(self, env: Any) -> dict[str, Any]:
        """The arguments in which an Online environment differs from the agent's own. They change no cost."""
        if not (self.task == "Online" and self._in_own_task(env)):
            return {}
        batch = env.unwrapped.batch
        return {name: value for name, value in self._env_arguments.items() if getattr(batch, name) != value}

    def _in_own_task(self, env: Any) -> bool:
        return self.task in TASKS and isinstance(env.unwrapped, TASKS[self.task].env)

    def _acts_in(self, env: Any) -> bool:
        return self._in_own_task(env) and all(
            getattr(env.unwrapped.batch, name) == value for name, value in self._env_arguments.items()
        )

    def _solves_instances(self) -> bool:
        task = TASKS.get(self.task)
        return task is not None and task.static and issubclass(task.env, SingleEnv)


@dataclass(frozen=True)
class BestOf:
    agent: Agent
    samples: int
    _fits_any_network = True

    def solve(self, instance: Instance) -> Solution:
        return self.agent.solve(instance, self.samples)

    def for_env(self, env: Any) -> "BestOf":
        self.agent.for_env(env)
        if not self.agent._solves_instances():
            raise InputError(f"{self.agent.name!r} cannot try several rollouts: the future is unknown")
        return self
