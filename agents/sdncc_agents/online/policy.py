"""The network as an agent, and as a Stable-Baselines3 policy."""

from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from sdncc_agents.agent import Agent, Observations, require_routes
from sdncc_agents.online.network import ROUNDS, Draft, OnlineNetwork
from sdncc_agents.policy import LogitPolicy, arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.model.capacity import Limits


class OnlineAgent(Agent):
    task = "Online"
    network: OnlineNetwork

    def __init__(self, network: OnlineNetwork) -> None:
        super().__init__(network, {"actions": "changes"})
        self._limits: Limits | None = None

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        return self.network.decide(Draft(observations, self._limits), temperature, random)

    def for_env(self, env: Any) -> "OnlineAgent":
        """Make the agent for one environment, whose observations may be compact.

        Args:
            env: An Online environment, wrapped or not.

        Returns:
            An agent with the same network.
        """
        super().for_env(env)
        bound = copy(self)
        bound._limits = env.unwrapped.batch.setting.limits
        return bound


class OnlinePolicy(LogitPolicy, ActorCriticPolicy):
    """An SB3 policy for Online whose weights fit any network. `PPO` and `A2C` train it.

    It gives each copy a chance of being changed. It works out the savings itself, so the environment need
    not show them.

    Args:
        observation_space: An Online environment's, with `compact=False`.
        action_space: The same environment's, with `actions="changes"`.
        lr_schedule: From the share of training that remains to the learning rate.
        width: The size of each copy's hidden layers.
        rounds: How often a deterministic `predict` may apply the network to its own result.
        use_sde: Must be False.
        **options: Passed to SB3's policy, such as `optimizer_class`.
    """

    network_type = OnlineNetwork

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 24,
        rounds: int = ROUNDS,
        use_sde: bool = False,
        **options: Any,
    ) -> None:
        entries = getattr(observation_space, "spaces", {})
        is_online = "history" in entries or "features" in entries
        if use_sde or not isinstance(action_space, spaces.MultiBinary) or not is_online:
            raise InputError(
                'OnlinePolicy needs the Dict observations of an Online environment with actions="changes", '
                "and no use_sde"
            )
        require_routes(entries)
        self.shape = {"width": width, "rounds": rounds}
        options["features_extractor_class"] = CombinedExtractor
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _logits_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        if "features" in obs:  # `Rounds` has worked them out
            return super()._logits_and_values(obs["features"])
        features = Draft(arrays_of(obs)).features(np.arange(len(obs["placement"])))
        return super()._logits_and_values(torch.as_tensor(features, device=self.device))

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> Tensor:
        """`forward` gives one round's changes, but the deterministic action takes all rounds."""
        if not deterministic:
            return self.forward(observation)[0]
        cold = np.zeros(len(observation["placement"]))
        actions = self.network.decide(Draft(arrays_of(observation)), cold, np.random.default_rng(0))
        return torch.as_tensor(actions, device=self.device)
