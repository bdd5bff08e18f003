"""Training the Joint agent: from the reward alone, or by teaching a Placement agent to select servers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import torch
from stable_baselines3 import PPO

from sdncc_agents.agent import Observations
from sdncc_agents.joint import policy
from sdncc_agents.joint.policy import SELECTING, JointAgent, JointNetwork
from sdncc_agents.placement.learner import (
    PlacerLearner,
    PlacerRecipe,
)
from sdncc_agents.training.learner import Plan, Stage, set_rate
from sdncc_agents.training.recipe import Budget, Count, Rate, Size
from sdncc_agents.weights import load_agent, load_weights, weights_of
from sdncc_env.arrays import Bools
from sdncc_env.envs.joint.env import JointBatch
from sdncc_env.errors import require_choice
from sdncc_env.files import blame

_CELLS_PER_BATCH = 8000


class JointRecipe(PlacerRecipe):
    placer: str | Literal[False] = "placement"
    """A shipped agent or a run's folder. With false, the placement network starts untrained."""
    steps: Count = 0
    """Gradient steps of the selection network alone."""
    learning_rate: Rate = 1e-2
    batches: Size = 50
    """Of instances, each placed once and then trained on."""

    def budget(self) -> Budget:
        return Budget(self.self_imitation.steps, self.placer is not False)


class JointPolicy(policy.JointPolicy):
    """The class that zips of sdncc 0.1 name. Their networks work out no link prices."""

    def __init__(self, *arguments: Any, link_prices: bool = False, **options: Any) -> None:
        options["link_prices"] = link_prices
        super().__init__(*arguments, **options)


class JointLearner(PlacerLearner[JointRecipe]):
    recipe_type = JointRecipe
    policy_type = policy.JointPolicy
    agent: JointAgent

    def __init__(self, recipe: JointRecipe, plan: Plan) -> None:
        self._selection: str = plan.env.unwrapped.batch.selection if recipe.self_imitation.steps else "agent"
        super().__init__(recipe, plan)
        if recipe.placer is not False:
            with blame("placer"):
                load_weights(self.agent.network.placer, weights_of(load_agent(recipe.placer).network))
        self._optimizer = torch.optim.Adam(self.agent.network.selector.parameters())
        self._placed: dict[int, tuple[Observations, Bools]] = {}

    def details(self) -> dict[str, Any]:
        return {"selection": self._selection}

    @classmethod
    def untrained(cls, recipe: JointRecipe, details: Mapping[str, Any]) -> JointAgent:
        selection = details.get("selection", "agent")
        require_choice("selection", selection, (*SELECTING, "optimal", "nearest"))
        return JointAgent(JointNetwork(**recipe.network.model_dump()), selection)

    def stages(self) -> list[Stage]:
        selecting = Stage("selection", self.recipe.steps, [self._optimizer], self._train_selection)
        return [*super().stages(), selecting]

    @cached_property
    def _batch(self) -> JointBatch:
        """Without link limits there is nothing to select, so `congested` stands in for such a scenario."""
        own = self.plan.env.unwrapped.scenario
        services, servers, _ = own.setting.shape
        if len(own.setting.limited_arcs):
            size = max(_CELLS_PER_BATCH // max(services * servers, 100), 1)
            return JointBatch(size, "nearest", scenario=own)
        return JointBatch(60, "nearest", scenario="congested")

    def _train_selection(self, done: float, random: np.random.Generator) -> int:
        index = int(random.integers(self.recipe.batches))
        if index not in self._placed:
            batch = self._batch
            seeds = np.random.default_rng([self.plan.seed, index]).integers(2**62, size=batch.size)
            batch.seed(seeds.tolist())
            batch.reset(batch.all_rows)
            observations = {name: value.copy() for name, value in batch.observation.items()}
            placement = self.agent.network.place(observations, np.zeros(batch.size), random) > 0
            self._placed[index] = observations, placement
        self._optimizer.zero_grad()
        loss = self.agent.network.add_selection_gradient(*self._placed[index], self._selection)
        self.plan.logger.record_mean("train/selection_loss", loss)
        set_rate(self._optimizer, self.recipe.learning_rate, done)
        self._optimizer.step()
        return 1

    def model(self) -> Any:
        """With settings that suit a trained network: small steps, each on many episodes."""
        env = self.plan.environments(1, np.random.default_rng(0), selection=self._selection)
        options: dict[str, Any] = {"learning_rate": 1e-5, "n_steps": 256, "batch_size": 128, "n_epochs": 1}
        return self._sb3_model(PPO, env, policy_kwargs=self._shape, **options)
