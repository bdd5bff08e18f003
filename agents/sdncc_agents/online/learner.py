"""Training `online`: Stable-Baselines3's PPO, on several kinds of day in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from sdncc_agents.online.network import ROUNDS, OnlineNetwork
from sdncc_agents.online.policy import OnlineAgent, OnlinePolicy
from sdncc_agents.online.rounds import Rounds
from sdncc_agents.training.days import OWN, DaySource, Frequency
from sdncc_agents.training.learner import Learner, Plan, Stage, learn_for
from sdncc_agents.training.settings import Budget, Count, Rate, Recipe, Share, Size
from sdncc_agents.vec_env import make_vec_env
from sdncc_env import InputError, Scenario, get_scenario
from sdncc_env.model.fields import Name
from sdncc_env.scenarios.networks import network_on, topohub_map

_AS_THE_POLICY_NEEDS: dict[str, Any] = {
    "actions": "changes",
    "savings": False,
    "reward_parts": False,
    "reward": "relative",
}


class Source(DaySource):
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
        return env_id, arguments | {"scenario": _on_topology(get_scenario(self.scenario), self.topology)}


def _on_topology(scenario: Scenario, topology: str) -> Scenario:
    """The origin attaches to the node with most links."""
    try:
        places = topohub_map(topology)
    except KeyError:
        raise InputError(f"topology: topohub has no network {topology!r}") from None
    setting = scenario.setting
    setting.require_plain("a source with a topology")
    gateway = int(np.bincount([end for span in places.spans for end in span[:2]]).argmax())
    network = network_on(places, gateway, capacity_bps=setting.network.arc_capacity_bps.min())
    return replace(scenario, name=topology, setting=replace(setting, network=network))


class OnlineRecipe(Recipe):
    steps: Count
    """Environment steps, that is, periods."""
    width: Annotated[Size, Field(le=1024)] = 24
    rounds: Size = ROUNDS
    """At most, when the agent decides."""
    sources: Annotated[tuple[Source, ...], Field(min_length=1)] = (Source(),)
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
    agent: OnlineAgent

    def __init__(self, recipe: OnlineRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        self.agent = self.untrained(recipe, {})
        self._optimizer = torch.optim.Adam(self.agent.network.parameters(), betas=(0.9, 0.99), fused=True)
        self._models = [self._model_on(source) for source in recipe.sources]
        self._begun = False

    @classmethod
    def untrained(cls, recipe: OnlineRecipe, details: Mapping[str, Any]) -> OnlineAgent:
        return OnlineAgent(OnlineNetwork(recipe.width, recipe.rounds))

    def _ppo(self, env: VecEnv, steps: int, discount: float) -> PPO:
        recipe = self.recipe
        model = PPO(
            OnlinePolicy,
            env,
            learning_rate=recipe.learning_rate,
            n_steps=steps,
            batch_size=max(steps * env.num_envs // recipe.minibatches, 2),
            n_epochs=recipe.epochs,
            gamma=discount,
            gae_lambda=1.0,
            vf_coef=0.0,  # the group's mean is the baseline
            policy_kwargs={"width": recipe.width, "rounds": recipe.rounds},
            device="cpu",
        )
        model.policy.network = self.agent.network
        return model

    def _model_on(self, source: Source) -> PPO:
        """Its spaces are its own, and it shares the network and the optimiser."""
        recipe, rounds = self.recipe, source.rounds
        env_id, arguments = source.environment(self.plan)
        days = make_vec_env(env_id, recipe.days * recipe.group, **arguments | _AS_THE_POLICY_NEEDS)
        env = Rounds(days, recipe.group, rounds, recipe.periods, recipe.hold, recipe.discount)
        model = self._ppo(env, rounds * recipe.periods, recipe.discount ** (1 / rounds))
        model.policy.optimizer = self._optimizer
        return model

    def stages(self) -> list[Stage]:
        return [Stage("ppo", self.recipe.steps, [self._optimizer], self._advance)]

    def _advance(self, done: float, random: np.random.Generator) -> int:
        recipe = self.recipe
        for model in () if self._begun else self._models:  # a resumed run goes on with new days
            assert model.env is not None
            model.env.seed(int(random.integers(2**61)))
        self._begun = True
        weights = np.array([source.weight for source in recipe.sources])
        model = self._models[random.choice(len(weights), p=weights / weights.sum())]
        model.lr_schedule = lambda _: recipe.learning_rate * (1 - done)
        model.ent_coef = recipe.entropy * (1 - done)
        learn_for(model, 1, self.plan.logger)
        return model.n_envs * (recipe.periods + recipe.hold + 1)

    def model(self) -> PPO:
        recipe = self.recipe
        env = self.plan.vec_env(recipe.group, np.random.default_rng(0), compact=False, **_AS_THE_POLICY_NEEDS)
        model = self._ppo(env, 8 * recipe.minibatches, recipe.discount)
        model.vf_coef = 0.5
        model.policy.optimizer = torch.optim.Adam(model.policy.parameters(), recipe.learning_rate)
        return model
