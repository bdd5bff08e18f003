"""Training `online`: Stable-Baselines3's PPO, on short parts of paired days of several kinds in turn."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import torch
from gymnasium import spaces
from pydantic import Field
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from sdncc_agents.online.policy import FEATURES, ROUNDS, Draft, OnlineAgent, OnlineNetwork, OnlinePolicy
from sdncc_agents.training.learner import OWN, DaySource, Learner, Plan, Stage, pick
from sdncc_agents.training.recipe import Budget, Count, Frequency, Rate, Recipe, Share, Size
from sdncc_agents.vec_env import BatchVecEnv, VecPairedDays, make_vec_env
from sdncc_env import InputError, get_scenario
from sdncc_env.arrays import Array
from sdncc_env.model.fields import Name
from sdncc_env.scenarios.zoo import on_topology

_AS_THE_POLICY_NEEDS: dict[str, Any] = {
    "actions": "changes",
    "savings": False,
    "reward_parts": False,
    "reward": "relative",
}


class Rounds(VecEnvWrapper):
    """A step changes a draft, as the agent does when it decides. Every `rounds`-th plays it, for its reward.

    An episode has `periods`. Its last placement is held for `hold` more, whose discounted rewards go to the
    last step: otherwise a late move would pay for its migration and never earn. Then each group plays one
    period with its first environment's placement, so that its members start the next episode alike.
    """

    def __init__(
        self, days: BatchVecEnv, group: int, rounds: int, periods: int, hold: int, discount: float
    ) -> None:
        services, servers, _ = days.batch.setting.shape
        features = spaces.Box(-np.inf, np.inf, (services, servers, FEATURES), np.float32)
        super().__init__(VecPairedDays(days, group), spaces.Dict({"features": features}))
        self._limits, self._rows = days.batch.setting.limits, days.batch.all_rows
        self._leaders = self._rows // group * group
        self._rounds, self._length = rounds, rounds * periods
        self._later_weights = discount ** np.arange(1, hold + 1, dtype=np.float32)
        self._steps = 0

    def _observe(self, observations: Any = None) -> VecEnvObs:
        if observations is not None:
            self._draft = Draft(observations, self._limits)
        return {"features": self._draft.features(self._rows)}

    def reset(self) -> VecEnvObs:
        self._steps = 0
        return self._observe(self.venv.reset())

    def step_async(self, actions: Array) -> None:
        self._draft.change(actions.reshape(self._draft.placement.shape) > 0, self._rows)

    def step_wait(self) -> VecEnvStepReturn:
        self._steps += 1
        observations: Any = None
        rewards, ended = np.zeros(self.num_envs, np.float32), np.zeros(self.num_envs, np.bool_)
        if self._steps % self._rounds == 0:
            observations, rewards, ended, _ = self.venv.step(self._draft.action())
        if self._steps % self._length == 0:
            for weight in self._later_weights:
                observations, later, _, _ = self.venv.step(np.zeros_like(self._draft.action()))
                rewards += weight * later
            held = observations["placement"].reshape(self.num_envs, -1)
            observations, ended = self.venv.step(held != held[self._leaders])[0], np.ones_like(ended)
        return self._observe(observations), rewards, ended, [{} for _ in self._rows]


class OnlineSource(DaySource):
    weight: Annotated[Frequency, Field(gt=0)] = 1
    """How often a rollout is of this kind, beside the others' weights."""
    rounds: Size = 6
    """How often the network changes its draft in each period of training."""
    topology: Name | None = None
    """A topohub name. It replaces the scenario's network, and gets that one's slowest link speed."""

    def environment(self, plan: Plan) -> tuple[str, dict[str, Any]]:
        if self.topology is None:
            return super().environment(plan)
        if self.scenario == OWN:
            raise InputError("a source with a topology must name its scenario, such as 'congested'")
        env_id, arguments = super().environment(plan)
        return env_id, arguments | {"scenario": on_topology(get_scenario(self.scenario), self.topology)}


class OnlineRecipe(Recipe):
    steps: Count
    """Environment steps, that is, periods."""
    width: Annotated[Size, Field(le=1024)] = 24
    rounds: Size = ROUNDS
    """At most, when the agent decides."""
    sources: Annotated[tuple[OnlineSource, ...], Field(min_length=1)] = (OnlineSource(),)
    days: Size = 8
    """How many are played at once."""
    group: Annotated[Size, Field(ge=2)] = 8
    """How many environments play each day."""
    periods: Size = 1
    """In which a rollout acts."""
    hold: Count = 4
    """How many periods a rollout's last placement is then kept, to see what it earns."""
    discount: Share = 0.75
    """For each period."""
    learning_rate: Rate = 0.01
    entropy: Share = 0.003
    """The weight of PPO's entropy bonus. Like the learning rate, it falls in a straight line to 0."""
    minibatches: Size = 2
    epochs: Size = 1

    def budget(self) -> Budget:
        return Budget(self.steps, teacher=False)


class OnlineLearner(Learner[OnlineRecipe]):
    recipe_type = OnlineRecipe
    policy_type = OnlinePolicy

    def __init__(self, recipe: OnlineRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        self._optimizer = torch.optim.Adam(self.agent.network.parameters(), betas=(0.9, 0.99), fused=True)
        self._models = [self._model_on(source) for source in recipe.sources]
        self._begun = False

    @classmethod
    def untrained(cls, recipe: OnlineRecipe, details: Mapping[str, Any]) -> OnlineAgent:
        return OnlineAgent(OnlineNetwork(recipe.width, recipe.rounds))

    def _ppo(self, env: VecEnv, steps: int, discount: float, **options: Any) -> Any:
        recipe = self.recipe
        return self._sb3_model(
            PPO,
            env,
            learning_rate=recipe.learning_rate,
            n_steps=steps,
            batch_size=max(steps * env.num_envs // recipe.minibatches, 2),
            n_epochs=recipe.epochs,
            gamma=discount,
            gae_lambda=1.0,
            policy_kwargs={"width": recipe.width, "rounds": recipe.rounds},
            **options,
        )

    def _model_on(self, source: OnlineSource) -> Any:
        """Its spaces are its own, and it shares the network and the optimiser."""
        recipe, rounds = self.recipe, source.rounds
        env_id, arguments = source.environment(self.plan)
        days = make_vec_env(env_id, recipe.days * recipe.group, **arguments | _AS_THE_POLICY_NEEDS)
        env = Rounds(days, recipe.group, rounds, recipe.periods, recipe.hold, recipe.discount)
        steps, discount = rounds * recipe.periods, recipe.discount ** (1 / rounds)
        # The group's mean is the baseline, so no critic is trained.
        return self._ppo(env, steps, discount, optimizer=self._optimizer, vf_coef=0.0)

    def stages(self) -> list[Stage]:
        return [Stage("ppo", self.recipe.steps, [self._optimizer], self._advance)]

    def _advance(self, done: float, random: np.random.Generator) -> int:
        recipe = self.recipe
        if not self._begun:  # a resumed run goes on with new days
            for model in self._models:
                model.env.seed(int(random.integers(2**61)))
            self._begun = True
        model = self._models[pick([source.weight for source in recipe.sources], random)]
        model.ent_coef = recipe.entropy * (1 - done)
        self._improve(model, recipe.learning_rate * (1 - done))
        return recipe.days * recipe.group * (recipe.periods + recipe.hold + 1)

    def model(self) -> Any:
        recipe = self.recipe
        env = self.plan.environments(
            recipe.group, np.random.default_rng(0), compact=False, **_AS_THE_POLICY_NEEDS
        )
        return self._ppo(env, 8 * recipe.minibatches, recipe.discount)
