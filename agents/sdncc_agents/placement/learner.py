"""Training the equivariant agent: imitation of the solvers, then PPO, or PPO alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from sdncc_agents.agent import Agent, Move, Observations
from sdncc_agents.placement.choice import next_copies, scores_of
from sdncc_agents.placement.curriculum import Curriculum, Source
from sdncc_agents.placement.gap_reward import GapRewardBatch
from sdncc_agents.placement.imitation import imitation_loss
from sdncc_agents.placement.network import PlacementNetwork
from sdncc_agents.placement.policy import PlacementPolicy
from sdncc_agents.placement.routes import RouteReader, showing_routes
from sdncc_agents.placement.settings import PlacementShape, SelfImitationSettings
from sdncc_agents.placement.stages import self_imitation_stage
from sdncc_agents.training.learner import Learner, Plan, Stage, set_rate
from sdncc_agents.training.ppo import PPOTrainer
from sdncc_agents.training.settings import Budget, Count, Rate, Recipe, Reinforcement, Size
from sdncc_agents.vec_env import BatchVecEnv
from sdncc_agents.weights import load_agent, load_weights, weights_of
from sdncc_env.arrays import Array
from sdncc_env.files import blame
from sdncc_env.model.document import Strict


class Imitation(Strict):
    steps: Count = 0
    """Gradient steps."""
    learning_rate: Rate = 4e-3
    lessons_per_step: Size = 1
    cells: Size = 8000
    """Services × servers, summed over the instances taken from each set of demonstrations."""


class PlacementRecipe(Recipe):
    network: PlacementShape = PlacementShape()
    base: str | None = None
    """A shipped agent or a run's folder, whose weights training starts from."""
    sources: tuple[Source, ...] = ()
    """With none there is no teacher, and PPO learns from the environment's own reward."""
    imitation: Imitation = Imitation()
    self_imitation: SelfImitationSettings = SelfImitationSettings()
    ppo: Reinforcement = Reinforcement()

    def budget(self) -> Budget:
        return Budget(self.self_imitation.steps + self.ppo.steps, bool(self.sources or self.base))


class PlacementAgent(RouteReader):
    task = "Placement"
    hottest = 3.0

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        logits = self.network(self._with_routes(observations)).logits
        return np.asarray(scores_of(logits, temperature, random).argmax(axis=1))

    def moves(
        self, observations: Observations, temperature: Array, random: np.random.Generator
    ) -> Iterator[Move]:
        logits = self.network(self._with_routes(observations)).logits
        return next_copies(logits, observations["placement"].shape, temperature, random)


class PlacementLearner(Learner[PlacementRecipe]):
    recipe_type = PlacementRecipe
    any_device = True

    def __init__(self, recipe: PlacementRecipe, plan: Plan) -> None:
        plan = showing_routes(plan)
        super().__init__(recipe, plan)
        self.agent = self.untrained(recipe, {})
        self._curriculum = Curriculum(recipe.sources, plan)
        network = self.agent.network.to(plan.device)
        if recipe.base is not None:
            with blame("base"):
                load_weights(network, weights_of(load_agent(recipe.base).network))
        self._imitator, reinforcer = (
            torch.optim.Adam(network.parameters(), betas=(0.9, 0.98), fused=True) for _ in range(2)
        )
        self._ppo = PPOTrainer(PlacementPolicy, network, recipe.network, reinforcer, recipe.ppo, plan)
        self._from_scratch: MaskablePPO | None = None

    @classmethod
    def untrained(cls, recipe: PlacementRecipe, details: Mapping[str, Any]) -> Agent:
        return PlacementAgent(PlacementNetwork(**recipe.network.model_dump()))

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        return [
            Stage("imitation", recipe.imitation.steps, [self._imitator], self._imitate),
            self_imitation_stage(
                PlacementPolicy, self.agent.network, recipe.network, recipe.self_imitation, self.plan
            ),
            Stage("ppo", recipe.ppo.steps, [self._ppo.optimizer], self._reinforce),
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

    def _reinforce(self, done: float, random: np.random.Generator) -> int:
        if not self.recipe.sources:
            if self._from_scratch is None:
                self._from_scratch = self._ppo.build(self.plan.environments(32, random))
            return self._ppo.improve(self._from_scratch, done)
        solved = self._curriculum.pick(random)
        # Several whole episodes fit in each environment's rollout, as only their ends are rewarded.
        length = 3 * (solved.placements.sum() // len(solved.costs) + 1)
        env = BatchVecEnv(GapRewardBatch(int(max(self.recipe.ppo.rollout // length, 1)), solved))
        env.seed(int(random.integers(2**61)))
        return self._ppo.improve(self._ppo.build(env), done)

    def model(self) -> MaskablePPO:
        return self._ppo.exported()
