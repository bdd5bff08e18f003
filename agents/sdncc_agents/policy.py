"""The bases of our Stable-Baselines3 policies. Zips name a policy's module and arguments, so those stay."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from sdncc_agents.agent import Observations
from sdncc_env import InputError


def arrays_of(tensors: Any) -> Observations:
    """SB3's observations, for compiled code."""
    arrays = {name: value.cpu().numpy() for name, value in tensors.items()}
    costs = arrays["route_cost" if "route_cost" in arrays else "delivery_cost"]
    if (costs < 0).any() or not np.isin(arrays["is_compute"], (0, 1)).all():
        raise InputError("this policy reads the environment's own observations: set norm_obs=False")
    return arrays


class NetworkPolicy(BasePolicy):
    """Listed before one of SB3's actor-critic policies, it puts a network of ours in place of the MLPs."""

    network_type: Callable[..., nn.Module]
    shape: dict[str, Any]
    """The network's arguments, which are also the policy's."""

    def _build(self, lr_schedule: Schedule) -> None:
        self.network: Any = self.network_type(**self.shape)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.shape


class LogitPolicy(NetworkPolicy):
    """A policy whose network gives the logits of its actions in one pass."""

    action_dist: Any

    def _logits_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        """(B, actions) and (B,)."""
        logits, values = self.network(obs)
        return logits, values

    def _best(self, distribution: Any) -> Any:
        """The deterministic action."""
        return distribution.mode()

    def _output(self, obs: Any, action_masks: Any = None) -> tuple[Any, Tensor]:
        logits, values = self._logits_and_values(obs)
        distribution = self.action_dist.proba_distribution(logits)
        if action_masks is not None:
            distribution.apply_masking(action_masks)
        return distribution, values[:, None]

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._output(obs, action_masks)
        actions = self._best(distribution) if deterministic else distribution.sample()
        return actions, values, distribution.log_prob(actions)

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> Tensor:
        return self.forward(observation, deterministic, action_masks)[0]

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._output(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        return self._output(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._output(obs)[1]
