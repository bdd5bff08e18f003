"""Training the equivariant agent: imitation of the solvers, then PPO, or PPO alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from sdncc_agents.agent import Agent, Move, Observations
from sdncc_agents.placement.choice import next_copies, scores_of
from sdncc_agents.placement.curriculum import Curriculum, Source
from sdncc_agents.placement.graded import GradedBatch
from sdncc_agents.placement.imitation import imitation_loss
from sdncc_agents.placement.network import PlacementNetwork
from sdncc_agents.placement.policy import PlacementPolicy
from sdncc_agents.training.learner import Learner, Plan, Stage, learn_for, set_rate
from sdncc_agents.training.recipe import Count, Rate, Recipe, Size
from sdncc_agents.vec_env import BatchVecEnv
from sdncc_env.arrays import Array
from sdncc_env.model.document import Strict


class Shape(Strict):
    width: Annotated[Size, Field(ge=4, le=1024)] = 32
    layers: Annotated[Size, Field(le=64)] = 6


class Imitation(Strict):
    steps: Count = 0
    """Gradient steps."""
    learning_rate: Rate = 4e-3
    lessons_per_step: Size = 1
    cells: Size = 8000
    """Services × servers, summed over the instances taken from each lesson."""


class Reinforcement(Strict):
    steps: Count = 0
    """Environment steps."""
    learning_rate: Rate = 1e-4
    rollout: Size = 2048
    epochs: Size = 1
    minibatches: Size = 4


class PlacementRecipe(Recipe):
    network: Shape = Shape()
    sources: tuple[Source, ...] = ()
    """With none there is no teacher, and PPO learns from the environment's own reward."""
    imitation: Imitation = Imitation()
    ppo: Reinforcement = Reinforcement()


class PlacementAgent(Agent):
    task = "Placement"
    hottest = 3.0

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        return np.asarray(scores_of(self.network(observations).logits, temperature, random).argmax(axis=1))

    def moves(
        self, observations: Observations, temperature: Array, random: np.random.Generator
    ) -> Iterator[Move]:
        return next_copies(
            self.network(observations).logits, observations["placement"].shape, temperature, random
        )


class PlacementLearner(Learner[PlacementRecipe]):
    recipe_type = PlacementRecipe

    def __init__(self, recipe: PlacementRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        self.agent = self.untrained(recipe, {})
        self._curriculum = Curriculum(recipe.sources, plan)
        self._imitator, self._reinforcer = (
            torch.optim.Adam(self.agent.network.parameters(), betas=(0.9, 0.98), fused=True) for _ in range(2)
        )
        self._from_scratch: MaskablePPO | None = None

    @classmethod
    def tasks(cls, recipe: PlacementRecipe) -> Sequence[str]:
        return ["Placement"]

    @classmethod
    def untrained(cls, recipe: PlacementRecipe, details: Mapping[str, Any]) -> Agent:
        return PlacementAgent(PlacementNetwork(**recipe.network.model_dump()))

    def stages(self) -> list[Stage]:
        return [
            Stage("imitation", self.recipe.imitation.steps, [self._imitator], self._imitate),
            Stage("ppo", self.recipe.ppo.steps, [self._reinforcer], self._reinforce),
        ]

    def _imitate(self, done: float, random: np.random.Generator) -> int:
        settings, network = self.recipe.imitation, self.agent.network
        self._imitator.zero_grad()
        for _ in range(settings.lessons_per_step):
            observations, missing = self._curriculum.pick(random).quiz(random, settings.cells)
            imitation_loss(network(observations), missing).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        set_rate(self._imitator, settings.learning_rate, done)
        self._imitator.step()
        return 1

    def _ppo(self, env: VecEnv, rollout: int, gae_lambda: float) -> MaskablePPO:
        """Models differ in their spaces, and all share the one network."""
        settings, steps = self.recipe.ppo, max(rollout // env.num_envs // self.recipe.ppo.minibatches, 2)
        model = MaskablePPO(
            PlacementPolicy,
            env,
            learning_rate=settings.learning_rate,
            n_steps=steps * settings.minibatches,
            batch_size=steps * env.num_envs,
            n_epochs=settings.epochs,
            gamma=1.0,
            gae_lambda=gae_lambda,
            policy_kwargs=self.recipe.network.model_dump(),
            device="cpu",
        )
        model.policy.network = self.agent.network
        return model

    def _reinforce(self, done: float, random: np.random.Generator) -> int:
        settings = self.recipe.ppo
        if self.recipe.sources:
            lesson = self._curriculum.pick(random)
            # Several whole episodes fit in each environment's rollout, as only their ends are rewarded.
            length = 3 * (lesson.placements.sum() // len(lesson.costs) + 1)
            env = BatchVecEnv(GradedBatch(int(max(settings.rollout // length, 1)), lesson))
            env.seed(int(random.integers(2**61)))
            model = self._ppo(env, settings.rollout, gae_lambda=0.95)
        else:
            if self._from_scratch is None:
                env = self.plan.vec_env(32, random, reward="relative")
                self._from_scratch = self._ppo(env, settings.rollout, gae_lambda=0.95)
            model = self._from_scratch
        model.policy.optimizer, model.lr_schedule = (
            self._reinforcer,
            lambda _: settings.learning_rate * (1 - done),
        )
        return learn_for(model, 1)

    def model(self) -> MaskablePPO:
        model = self._ppo(self.plan.vec_env(1, np.random.default_rng(0), reward="relative"), 2048, 0.95)
        model.policy.optimizer = torch.optim.Adam(model.policy.parameters(), self.recipe.ppo.learning_rate)
        return model
