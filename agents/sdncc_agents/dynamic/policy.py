"""The Stable-Baselines3 policies that score each edit of a placement, and stored runs of `EditNetwork`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from sdncc_agents.agent import Agent, Observations, noisy_scores
from sdncc_agents.catalogue import REMOVED_RECIPE
from sdncc_agents.dynamic.edit_network import EditNetwork
from sdncc_agents.policy import LogitPolicy
from sdncc_agents.training.learner import Learner
from sdncc_agents.training.recipe import Recipe, Shape
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.envs.observation import require_plain


class EditPolicy(LogitPolicy, MaskableActorCriticPolicy):
    """What Dynamic's policies share. They take `width` and `layers` in `policy_kwargs`."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        layers: int = 6,
        use_sde: bool = False,
        **options: Any,
    ) -> None:
        entries, name = getattr(observation_space, "spaces", {}), type(self).__name__
        if use_sde or "committed" not in entries:
            raise InputError(f"{name} needs the Dict observations of a Dynamic environment, and no use_sde")
        require_plain(entries, name)
        self.shape = {"width": width, "layers": layers}
        for unused in ("link_prices", "messages"):  # which `policy.save` stored until sdncc 0.3
            options.pop(unused, None)
        super().__init__(observation_space, action_space, lr_schedule, **options)


class DynamicPolicy(EditPolicy):
    """For `MaskablePPO` or plain `PPO`, which train all of it but the forecaster. It ignores link limits."""

    network_type = EditNetwork


class EditAgent(Agent):
    task = "Dynamic"
    _honours_edge_parts = False

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        if not (observations["placement"].size and observations["demand"].size):
            return np.full(len(temperature), observations["action_mask"].shape[1] - 1)
        logits, _ = self.network({name: torch.as_tensor(value) for name, value in observations.items()})
        return np.asarray(noisy_scores(logits, temperature, random).argmax(axis=1))

    def compiled(self) -> Callable[[Observations], Array]:
        """The deterministic policy, as a function of one observation."""
        return lambda observation: np.asarray(self.predict(observation)[0])

    def for_env(self, env: Any) -> Callable[[Observations], Array]:
        super().for_env(env)
        return self.compiled()


class ImitationRecipe(Recipe, extra="allow"):
    network: Shape = Shape(width=24, layers=8)


class RemovedLearner(Learner[ImitationRecipe]):
    """It opens the stored runs of the recipe `dynamic-imitation`, and trains no more."""

    recipe_type = ImitationRecipe

    @classmethod
    def unmet_need(cls, recipe: ImitationRecipe, env: Any) -> str | None:
        raise InputError(REMOVED_RECIPE)

    @classmethod
    def untrained(cls, recipe: ImitationRecipe, details: Mapping[str, Any]) -> Agent:
        return EditAgent(EditNetwork(**recipe.network.model_dump()))
