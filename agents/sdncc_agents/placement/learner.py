"""Training the equivariant agent: imitation of the solvers, self-imitation, and PPO."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
import torch
from pydantic import Field
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from sdncc_agents.agent import Agent, lacks_routes
from sdncc_agents.placement.curriculum import Curriculum, GapRewardBatch, LessonSource
from sdncc_agents.placement.network import PlacementNetwork, imitation_loss
from sdncc_agents.placement.policy import PlacementAgent, PlacementPolicy
from sdncc_agents.placement.self_imitation import SelfImitation
from sdncc_agents.training.learner import Learner, Plan, Stage, set_rate
from sdncc_agents.training.recipe import Budget, Count, Rate, Recipe, Shape, Size
from sdncc_agents.vec_env import BatchVecEnv
from sdncc_agents.weights import load_agent, load_weights, weights_of
from sdncc_env.files import blame
from sdncc_env.model.fields import Strict


class PlacementShape(Shape):
    link_prices: bool = False
    messages: bool = True
    """Off, it is shown plain demand and distances instead: the measure of what the messages add."""


class SelfImitationSettings(Strict):
    steps: Count = 0
    """Environment steps."""
    learning_rate: Rate = 4e-3
    cells: Size = 4000
    """Services × servers, summed over the instances of one update."""
    samples: Annotated[Size, Field(ge=2, le=4096)] = 16
    pool: Annotated[Size, Field(le=10_000)] = 8
    visits: Size = 40
    temperature: Annotated[float, Field(gt=0, le=100)] = 1.0


class PlacerRecipe(Recipe):
    network: PlacementShape = PlacementShape()
    self_imitation: SelfImitationSettings = SelfImitationSettings()


PlacerRecipeType = TypeVar("PlacerRecipeType", bound=PlacerRecipe)


class PlacerLearner(Learner[PlacerRecipeType]):
    """What the learners of Placement and Joint share: route tables in the observation, and self-imitation."""

    any_device = True

    def __init__(self, recipe: PlacerRecipeType, plan: Plan) -> None:
        is_compact = lacks_routes(plan.env.observation_space.spaces)
        super().__init__(recipe, plan.with_arguments(compact=False) if is_compact else plan)
        self._shape = recipe.network.model_dump()
        self._self_imitator = self._adam()
        self._self_imitation: SelfImitation | None = None

    def _adam(self) -> torch.optim.Adam:
        return torch.optim.Adam(self.agent.network.parameters(), betas=(0.9, 0.98), fused=True)

    def stages(self) -> list[Stage]:
        steps = self.recipe.self_imitation.steps
        return [Stage("self-imitation", steps, [self._self_imitator], self._imitate_itself)]

    def _imitate_itself(self, done: float, random: np.random.Generator) -> int:
        settings = self.recipe.self_imitation
        if self._self_imitation is None:  # a resumed run goes on with a new pool
            services, servers, _ = self.plan.env.unwrapped.scenario.setting.shape
            instances = max(settings.cells // max(services * servers, 100), 1)
            env = self.plan.environments(instances * settings.samples, random)
            options = settings.model_dump(exclude={"steps", "cells"}) | {"seed": int(random.integers(2**32))}
            self._self_imitation = self._sb3_model(
                SelfImitation, env, self._self_imitator, policy_kwargs=self._shape, **options
            )
            self._self_imitation.set_logger(self.plan.logger)
        set_rate(self._self_imitator, settings.learning_rate, done)
        before = self._self_imitation.num_timesteps
        self._self_imitation.update()
        return self._self_imitation.num_timesteps - before


class Imitation(Strict):
    steps: Count = 0
    """Gradient steps."""
    learning_rate: Rate = 4e-3
    lessons_per_step: Size = 1
    cells: Size = 8000
    """Services × servers, summed over the instances taken from each set of demonstrations."""


class Reinforcement(Strict):
    steps: Count = 0
    """Environment steps."""
    learning_rate: Rate = 1e-4
    rollout: Size = 2048
    epochs: Size = 1
    minibatches: Size = 4


class PlacementRecipe(PlacerRecipe):
    base: str | None = None
    """A shipped agent or a run's folder, whose weights training starts from."""
    sources: tuple[LessonSource, ...] = ()
    """With none there is no teacher, and PPO learns from the environment's own reward."""
    imitation: Imitation = Imitation()
    ppo: Reinforcement = Reinforcement()

    def budget(self) -> Budget:
        return Budget(self.self_imitation.steps + self.ppo.steps, bool(self.sources or self.base))


class PlacementLearner(PlacerLearner[PlacementRecipe]):
    recipe_type = PlacementRecipe
    policy_type = PlacementPolicy

    def __init__(self, recipe: PlacementRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        self._curriculum = Curriculum(recipe.sources, self.plan)
        if recipe.base is not None:
            with blame("base"):
                load_weights(self.agent.network, weights_of(load_agent(recipe.base).network))
        self._imitator, self._reinforcer = self._adam(), self._adam()
        self._model: Any = None

    @classmethod
    def untrained(cls, recipe: PlacementRecipe, details: Mapping[str, Any]) -> Agent:
        return PlacementAgent(PlacementNetwork(**recipe.network.model_dump()))

    def stages(self) -> list[Stage]:
        return [
            Stage("imitation", self.recipe.imitation.steps, [self._imitator], self._imitate),
            *super().stages(),
            Stage("ppo", self.recipe.ppo.steps, [self._reinforcer], self._reinforce),
        ]

    def _imitate(self, done: float, random: np.random.Generator) -> int:
        settings = self.recipe.imitation
        network = self.agent.network
        self._imitator.zero_grad()
        for _ in range(settings.lessons_per_step):
            observations, missing = self._curriculum.pick(random).examples(random, settings.cells)
            loss = imitation_loss(network(observations), missing)
            loss.backward()
            self.plan.logger.record_mean("train/imitation_loss", loss.item())
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        set_rate(self._imitator, settings.learning_rate, done)
        self._imitator.step()
        return 1

    def _ppo(self, env: VecEnv, optimizer: torch.optim.Optimizer | None = None) -> Any:
        """A model whose rollouts take about the recipe's `rollout` steps in all."""
        settings = self.recipe.ppo
        steps = max(settings.rollout // env.num_envs // settings.minibatches, 2) * settings.minibatches
        return self._sb3_model(
            MaskablePPO,
            env,
            optimizer,
            learning_rate=settings.learning_rate,
            n_steps=steps,
            batch_size=steps * env.num_envs // settings.minibatches,
            n_epochs=settings.epochs,
            gamma=1.0,
            policy_kwargs=self._shape,
        )

    def _reinforce(self, done: float, random: np.random.Generator) -> int:
        if self.recipe.sources:
            solved = self._curriculum.pick(random)
            # Several whole episodes fit in each environment's rollout, as only their ends are rewarded.
            length = 3 * (solved.placements.sum() // len(solved.costs) + 1)
            env = BatchVecEnv(GapRewardBatch(int(max(self.recipe.ppo.rollout // length, 1)), solved))
            env.seed(int(random.integers(2**61)))
            self._model = self._ppo(env, self._reinforcer)
        elif self._model is None:
            self._model = self._ppo(self.plan.environments(32, random), self._reinforcer)
        return self._improve(self._model, self.recipe.ppo.learning_rate * (1 - done))

    def model(self) -> Any:
        return self._ppo(self.plan.environments(1, np.random.default_rng(0)))
