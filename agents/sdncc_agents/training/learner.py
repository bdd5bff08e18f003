"""What the training loop needs from a kind of agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from sdncc_agents.agent import Agent
from sdncc_agents.training.recipe import Recipe
from sdncc_agents.vec_env import BatchVecEnv, make_vec_env

RecipeType = TypeVar("RecipeType", bound=Recipe)


@dataclass(frozen=True)
class Plan:
    """What a run was asked for, besides its recipe."""

    env_id: str
    env_arguments: Mapping[str, Any]
    seed: int
    scratch: Path
    """A folder for whatever a resumed run should not compute again. It is removed when the run ends."""

    def vec_env(self, size: int, random: np.random.Generator, **arguments: Any) -> BatchVecEnv:
        return make_vec_env(
            self.env_id, size, int(random.integers(2**61)), **{**self.env_arguments, **arguments}
        )


class Stage(NamedTuple):
    name: str
    steps: int
    optimizers: Sequence[torch.optim.Optimizer]
    """Their state and parameters are checkpointed."""
    advance: Callable[[float, np.random.Generator], int]
    """Given the share of the stage that is done, trains for a moment and returns the steps taken.

    The generator depends only on the run's seed and on how far the run has come.
    """


class Learner(ABC, Generic[RecipeType]):
    recipe_type: type[RecipeType]
    agent: Agent
    """Acts with the weights being trained. `agent.network` is what gets saved."""

    def __init__(self, recipe: RecipeType, plan: Plan) -> None:
        self.recipe, self.plan = recipe, plan

    @classmethod
    @abstractmethod
    def tasks(cls, recipe: RecipeType) -> Sequence[str]:
        """The kinds of environment that the recipe can train on."""

    @classmethod
    @abstractmethod
    def untrained(cls, recipe: RecipeType, details: Mapping[str, Any]) -> Agent:
        """An agent to load weights into. `details` are the run's `details()`."""

    def details(self) -> dict[str, Any]:
        """Whatever `untrained` needs that the recipe does not say."""
        return {}

    @abstractmethod
    def stages(self) -> list[Stage]: ...

    @abstractmethod
    def model(self) -> BaseAlgorithm:
        """An SB3 model with the current weights, to be saved as an ordinary zip."""


def set_rate(optimizer: torch.optim.Optimizer, peak: float, done: float) -> None:
    """A short warm-up, a plateau, and a straight line down to 0."""
    for group in optimizer.param_groups:
        group["lr"] = peak * min(0.02 + done / 0.02, 1, (1 - done) / 0.7)


def learn_for(model: BaseAlgorithm, steps: int) -> int:
    """Let an SB3 model go on for at least `steps`, silently, and return how many it took."""
    before = model.num_timesteps
    model.set_logger(Logger(None, []))
    model.learn(steps, reset_num_timesteps=False)
    return model.num_timesteps - before
