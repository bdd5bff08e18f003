"""The bases of every learner: its recipe, its sources, and what the training loop needs from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from sdncc_agents.agent import Agent
from sdncc_agents.training.recipe import Recipe
from sdncc_agents.vec_env import make_vec_env
from sdncc_env.dynamic import DailyDemand, Failures, Replay
from sdncc_env.envs.observation import shows_edge_parts
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.model.fields import Name, Strict
from sdncc_env.registration import NAMESPACE, TASKS, spec_of, task_of
from sdncc_env.scenarios.mix import Mix

OWN = "own"


@dataclass(frozen=True)
class Plan:
    """What a run was asked for, besides its recipe."""

    env_id: str
    env_arguments: Mapping[str, Any]
    seed: int
    scratch: Path
    """A folder for whatever a resumed run should not compute again. It is removed when the run ends."""
    device: str = "cpu"
    logger: Logger = field(default_factory=lambda: Logger(None, []))
    """What a learner records here, such as `train/loss`, goes to TensorBoard."""

    def with_arguments(self, **arguments: Any) -> "Plan":
        return replace(self, env_arguments={**self.env_arguments, **arguments}) if arguments else self

    def make(self, **arguments: Any) -> gym.Env[Any, Any]:
        """A new environment, with whatever wrappers its ID has."""
        arguments = {**self.env_arguments, **arguments}
        env = gym.make(spec_of(self.env_id).id, disable_env_checker=True, **arguments)
        return env.env if isinstance(env, gym.wrappers.OrderEnforcing) else env

    @cached_property
    def env(self) -> Any:
        """One environment, for a look at its spaces and scenario."""
        return self.make()

    def environments(self, size: int, random: np.random.Generator, **arguments: Any) -> VecEnv:
        """The environment as the user registered it: one batch if that is the same, or else `size` copies.

        Built-in tasks give their `relative` reward.
        """
        seed = int(random.integers(2**61))
        if isinstance(self.env.unwrapped, SingleEnv):
            arguments["reward"] = "relative"
            if type(self.env) is task_of(self.env_id).env:
                return make_vec_env(self.env_id, size, seed, **{**self.env_arguments, **arguments})
        copies = DummyVecEnv([partial(self.make, **arguments)] * size)
        copies.seed(seed)
        return copies


class Source(Strict):
    """Where some of a recipe's training data comes from. Each learner adds its own fields."""

    scenario: Name = OWN
    """A scenario's name or file. `"own"` is that of the environment being trained."""


class DaySource(Source):
    """A kind of training day."""

    demand: DailyDemand | Name | None = None
    """`"own"` is the environment's. Any other text is the path of a folder of measured series."""
    failures: Failures | bool | None = None

    def environment(self, plan: Plan) -> tuple[str, dict[str, Any]]:
        """An ID, and its arguments."""
        arguments = self.model_dump(include={"demand", "failures"}, exclude_none=True)
        if self.demand == OWN:
            # A log's record fits its own scenario alone.
            demand = plan.env.unwrapped.batch.calendar.demand
            arguments["demand"] = demand if self.scenario == OWN or not isinstance(demand, Replay) else None
        if self.scenario == OWN:
            return plan.env_id, {**plan.env_arguments, **arguments}
        return f"{NAMESPACE}/{task_of(plan.env_id).name}-v0", arguments | {"scenario": self.scenario}


def pick(weights: Sequence[float], random: np.random.Generator) -> int:
    """An index, drawn in proportion to its weight."""
    return int(random.choice(len(weights), p=np.divide(weights, np.sum(weights))))


class Stage(NamedTuple):
    name: str
    steps: int
    optimizers: Sequence[torch.optim.Optimizer]
    """Their state and parameters are checkpointed."""
    advance: Callable[[float, np.random.Generator], int]
    """Given the share of the stage that is done, trains for a moment and returns the steps taken.

    The generator depends only on the run's seed and on how far the run has come.
    """


RecipeType = TypeVar("RecipeType", bound=Recipe)


class Learner(ABC, Generic[RecipeType]):
    recipe_type: type[RecipeType]
    policy_type: Any
    """The SB3 policy around the agent's network."""
    agent: Agent
    """Acts with the weights being trained. `agent.network` is what gets saved."""
    any_device: ClassVar[bool] = False
    """Whether it trains on `plan.device`, and not on the CPU alone."""
    takes_several: ClassVar[bool] = False
    """Whether it trains on a list of scenarios."""

    def __init__(self, recipe: RecipeType, plan: Plan) -> None:
        self.recipe = recipe
        self.plan = plan
        self.agent = self.untrained(recipe, self.details())
        self.agent.network.to(plan.device)

    @classmethod
    def unmet_need(cls, recipe: RecipeType, env: gym.Env[Any, Any]) -> str | None:
        """The environments that the recipe trains on, in words, unless `env` is one of them."""
        agent, bare = cls.untrained(recipe, {}), env.unwrapped
        task = TASKS[agent.task]
        if not isinstance(bare, task.env):
            return f"{task.name} environments"
        if isinstance(getattr(bare, "scenario", None), Mix) and not cls.takes_several:
            return "one scenario (planner and stock recipes such as ppo take several)"
        if (env.observation_space, env.action_space) != (bare.observation_space, bare.action_space):
            return f"{task.name}'s own observations and actions, which no wrapper has changed"
        if not agent._honours_edge_parts and shows_edge_parts(getattr(bare.observation_space, "spaces", {})):
            return "scenarios without edge parts (docs/edge.md)"
        return None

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

    def _sb3_model(
        self, algorithm: Any, env: VecEnv, optimizer: torch.optim.Optimizer | None = None, **options: Any
    ) -> Any:
        """Given an optimiser, the model trains the agent's own network with it. Otherwise it gets a copy."""
        model = algorithm(self.policy_type, env, device=self.plan.device, **options)
        if optimizer is None:
            model.policy.network.load_state_dict(self.agent.network.state_dict())
        else:
            model.policy.network, model.policy.optimizer = self.agent.network, optimizer
        return model

    def _improve(self, model: BaseAlgorithm, rate: float) -> int:
        """One rollout and its updates. Returns the steps taken."""
        # SB3 shuffles its minibatches with numpy's global generator.
        np.random.seed(torch.initial_seed() % 2**32)  # noqa: NPY002
        model.lr_schedule = lambda _: rate
        return self._learn_for(model, 1)

    def _learn_for(self, model: BaseAlgorithm, steps: int) -> int:
        """Let an SB3 model go on for at least `steps`, and return how many it took."""
        before = model.num_timesteps
        model.set_logger(self.plan.logger)
        model.learn(steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return model.num_timesteps - before


def set_rate(optimizer: torch.optim.Optimizer, peak: float, done: float) -> None:
    """A short warm-up, a plateau, and a straight line down to 0."""
    for group in optimizer.param_groups:
        group["lr"] = peak * min(0.02 + done / 0.02, 1, (1 - done) / 0.7)
