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
from sdncc_env.errors import require_integer
from sdncc_env.files import PathLike
from sdncc_env.model.document import as_instance
from sdncc_env.progress import Progress, silent
from sdncc_env.registration import NAMESPACE, make_batch

Observations = Mapping[str, Array]
Move = tuple[Array, Array]
"""Some rows of a batch, and an action for each."""


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from more, and threads that wait on a busy core lose much."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def noisy_scores(logits: torch.Tensor, temperature: Array, random: np.random.Generator) -> Array:
    scores = logits.cpu().numpy().copy()
    if temperature.any():
        scores += temperature[:, None] * random.gumbel(size=scores.shape)
    return scores


def perturbed(logits: torch.Tensor, temperature: Array, random: np.random.Generator) -> Array:
    """The best action of each row at temperature 0, and a sample from the policy at 1."""
    return np.asarray(noisy_scores(logits, temperature, random).argmax(axis=1))


class Agent(ABC):
    task: str
    """The kind of environment that it acts in, such as `"Placement"`."""
    hottest = 1.0
    """The temperature of the last of several rollouts. The first is at 0, so it is the deterministic one."""

    def __init__(self, network: nn.Module, env_arguments: Mapping[str, Any] | None = None) -> None:
        self.network, self.name = network, "agent"
        self._env_arguments = dict(env_arguments or {})
        self._random = np.random.default_rng()

    @abstractmethod
    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        """Actions for a batch. Called without gradients."""

    def moves(
        self, observations: Observations, temperature: Array, random: np.random.Generator
    ) -> Iterator[Move]:
        """What `solve` does before it looks again."""
        yield np.arange(len(temperature)), self.act(observations, temperature, random)

    def predict(
        self,
        observation: Observations,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """As an SB3 model's `predict`, for one observation or a batch."""
        single = np.ndim(observation["is_compute"]) == 1
        batch = {name: np.asarray(value)[None] if single else value for name, value in observation.items()}
        temperature = np.full(len(batch["is_compute"]), 0.0 if deterministic else 1.0)
        with torch.inference_mode(), one_thread():
            actions = self.act(batch, temperature, self._random)
        return actions[0] if single else actions, None

    def solve(
        self, instance: Instance | PathLike, samples: int = 1, *, seed: int = 0, progress: Progress = silent
    ) -> Solution:
        """The cheapest of `samples` rollouts, run as one batch. One of them is the deterministic one."""
        if self.task not in ("Placement", "Joint"):
            raise InputError(f"{self.name!r} acts in {self.task}, and cannot solve a single period")
        size, random = (
            require_integer("samples", samples, 1),
            np.random.default_rng(require_integer("seed", seed, 0)),
        )
        env_id = f"{NAMESPACE}/{self.task}-v0"
        batch = make_batch(env_id, size, instance=as_instance(instance), **self._env_arguments)
        batch.reset(batch.all_rows)
        temperature = self.hottest * np.linspace(0, 1, size) ** 0.5
        actions = np.zeros((size, *batch.action_space.shape), batch.action_space.dtype)
        steps = 0
        while len(rows := np.flatnonzero(~(batch.terminated | batch.truncated))):
            progress(f"rolling out: step {(steps := steps + 1)}", steps, None)
            with torch.inference_mode(), one_thread():
                running = {name: value[rows] for name, value in batch.observation.items()}
                moves = list(self.moves(running, temperature[rows], random))
            for moving, chosen in moves:
                actions[rows[moving]] = chosen
                batch.step(actions, rows[moving])
        solution: Solution = batch.solution(int(batch.cost.argmin()))
        return replace(solution, solver=self.name)

    def best_of(self, samples: int) -> "BestOf":
        """A policy for `evaluate` that keeps the best of `samples` rollouts."""
        return BestOf(self, require_integer("samples", samples, 1))

    def for_env(self, env: Any) -> "Agent | BestOf | Callable[[Observations], Array]":
        """What `evaluate` should run. Placement and Joint pose one problem, so either agent fits both."""
        task = type(env).__name__.removesuffix("Env")
        if task == self.task and all(
            getattr(env.batch, key) == value for key, value in self._env_arguments.items()
        ):
            return self
        if {task, self.task} <= {"Placement", "Joint"}:
            return self.best_of(1)
        raise InputError(f"{self.name!r} acts in {self.task} environments, not in {task}")


@dataclass(frozen=True)
class BestOf:
    agent: Agent
    samples: int

    def solve(self, instance: Instance) -> Solution:
        return self.agent.solve(instance, self.samples)

    def for_env(self, env: Any) -> "BestOf":
        self.agent.for_env(env)
        if self.agent.task not in ("Placement", "Joint"):
            raise InputError(f"{self.agent.name!r} cannot try several rollouts: the future is unknown")
        return self
