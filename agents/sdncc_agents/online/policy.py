"""The network as an agent, and as a Stable-Baselines3 policy."""

from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from sdncc_agents.agent import Agent, Observations
from sdncc_agents.online.draft import Draft, limits_in
from sdncc_agents.online.network import OnlineNetwork
from sdncc_agents.placement.policy import arrays_of
from sdncc_agents.placement.routes import require_routes
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.model.capacity import Limits

ROUNDS = 24


class OnlineAgent(Agent):
    task = "Online"
    network: OnlineNetwork

    def __init__(self, network: OnlineNetwork, rounds: int) -> None:
        super().__init__(network, {"actions": "changes"})
        self.rounds = rounds
        self._limits: Limits | None = None

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        draft = Draft(observations, self._limits or limits_in(observations))
        return self.network.decide(draft, self.rounds, temperature, random)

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


class OnlinePolicy(ActorCriticPolicy):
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
        if use_sde or not isinstance(action_space, spaces.MultiBinary) or not self._reads(entries):
            raise InputError(
                'OnlinePolicy needs the Dict observations of an Online environment with actions="changes", '
                "and no use_sde"
            )
        require_routes(entries)
        self.width, self.rounds = width, rounds
        options["features_extractor_class"] = CombinedExtractor
        super().__init__(observation_space, action_space, lr_schedule, **options)

    @staticmethod
    def _reads(entries: Any) -> bool:
        return "history" in entries or "features" in entries

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = OnlineNetwork(self.width)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width, "rounds": self.rounds}

    @staticmethod
    def _draft(obs: Any) -> Draft:
        observations = arrays_of(obs)
        return Draft(observations, limits_in(observations))

    def _output(self, obs: Any) -> tuple[Distribution, Tensor]:
        if "features" in obs:  # `Rounds` has worked them out
            features = obs["features"]
        else:
            rows = np.arange(len(obs["placement"]))
            features = torch.as_tensor(self._draft(obs).features(rows), device=self.device)
        logits, values = self.network(features)
        return self.action_dist.proba_distribution(logits), values

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """One round's action, the state's value, and the action's log probability."""
        distribution, values = self._output(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not deterministic:
            return self.forward(observation)[0]
        draft = self._draft(observation)
        cold = np.zeros(len(draft.placement))
        actions = self.network.decide(draft, self.rounds, cold, np.random.default_rng(0))
        return torch.as_tensor(actions, device=self.device)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The states' values, the actions' log probabilities, and the entropies."""
        distribution, values = self._output(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        """The chances of one round's changes."""
        return self._output(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        """The states' values."""
        return self._output(obs)[1]
