"""Training `planner`: what-if costs, on several kinds of day in turn."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sdncc_agents.planner.algorithm import WhatIfLearning
from sdncc_agents.planner.network import PlannerNetwork
from sdncc_agents.planner.optimizer import Soap
from sdncc_agents.planner.policy import VIEW, PlannerAgent, PlannerPolicy
from sdncc_agents.training.learner import DaySource, Learner, Plan, Stage, pick
from sdncc_agents.training.recipe import Count, Frequency, Rate, Recipe, Size
from sdncc_agents.vec_env import BatchVecEnv, make_vec_env
from sdncc_agents.weights import load_agent, load_weights, weights_of
from sdncc_env.files import blame
from sdncc_env.model.fields import Name

_FEWEST_DAYS, _MOST_DAYS = 4, 64


class PlannerSource(DaySource):
    weight: Annotated[Frequency, Field(gt=0)] = 1
    """How often an update is of this kind, beside the others' weights."""


class PlannerRecipe(Recipe):
    steps: Count
    """Updates. Each plays one period of some days."""
    demands: Size = 3200
    """Days × services × users in an update, so that a larger scenario plays fewer days at once."""
    width: Annotated[Size, Field(ge=2, le=1024)] = 32
    learning_rate: Rate = 0.003
    """It falls in a straight line to 0."""
    sources: Annotated[tuple[PlannerSource, ...], Field(min_length=1)] = (PlannerSource(),)
    base: Name | None = None
    """A shipped agent or a run's folder, whose weights training starts from."""


class PlannerLearner(Learner[PlannerRecipe]):
    recipe_type = PlannerRecipe
    policy_type = PlannerPolicy
    takes_several = True

    def __init__(self, recipe: PlannerRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        if recipe.base is not None:
            with blame("base"):
                load_weights(self.agent.network, weights_of(load_agent(recipe.base).network))
        self._optimizer = Soap(self.agent.network.parameters())
        self._models = [self._model_on(source) for source in recipe.sources]
        self._begun = False

    @classmethod
    def untrained(cls, recipe: PlannerRecipe, details: Mapping[str, Any]) -> PlannerAgent:
        return PlannerAgent(PlannerNetwork(recipe.width))

    def _model_on(self, source: PlannerSource) -> Any:
        """Its spaces are its own, and it shares the network and the optimiser."""
        env_id, arguments = source.environment(self.plan)
        arguments |= VIEW
        cells = make_vec_env(env_id, 1, **arguments).batch.observation["demand"].size
        days = int(np.clip(self.recipe.demands // max(cells, 1), _FEWEST_DAYS, _MOST_DAYS))
        env = make_vec_env(env_id, days, **arguments)
        return self._sb3_model(
            WhatIfLearning, env, self._optimizer, policy_kwargs={"width": self.recipe.width}
        )

    def stages(self) -> list[Stage]:
        return [Stage("what-if", self.recipe.steps, [self._optimizer], self._advance)]

    def _advance(self, done: float, random: np.random.Generator) -> int:
        if not self._begun:  # a resumed run goes on with new days
            for model in self._models:
                model._last_obs = _at_different_hours(model.env, int(random.integers(2**61)))
            self._begun = True
        model = self._models[pick([source.weight for source in self.recipe.sources], random)]
        model._random = random
        self._improve(model, self.recipe.learning_rate * min(0.05 + done / 0.01, 1 - done))
        return 1

    def model(self) -> Any:
        env = self.plan.environments(1, np.random.default_rng(0), **VIEW)
        return self._sb3_model(WhatIfLearning, env, policy_kwargs={"width": self.recipe.width})


def _at_different_hours(env: BatchVecEnv, seed: int) -> Any:
    """Start days, and let each run for another while, so that an update sees every time of day."""
    env.seed(seed)
    env.reset()
    batch: Any = env.batch
    keep = np.zeros((batch.size, *batch.action_space.shape), np.int8)
    wait = batch.all_rows * batch.day(0).periods // batch.size
    for period in range(wait.max()):
        batch.step(keep, batch.all_rows[wait > period])
    return {name: value.copy() for name, value in batch.observation.items()}
