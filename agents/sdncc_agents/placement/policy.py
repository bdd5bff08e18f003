"""The network as an agent, and as a Stable-Baselines3 policy."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from sdncc_agents.agent import Agent, Move, Observations, lacks_routes, require_routes
from sdncc_agents.placement.network import PlacementNetwork, next_copies, scores_of
from sdncc_agents.policy import LogitPolicy, arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools
from sdncc_env.envs.observation import route_tables


class RouteReader(Agent):
    """An agent that takes the route tables from the environment if the observation has none."""

    _routes: Observations = {}  # noqa: RUF012

    def for_env(self, env: Any) -> Any:
        policy = super().for_env(env)
        if policy is self and lacks_routes(env.unwrapped.observation_space.spaces):
            policy = copy(self)
            policy._routes = route_tables(env.unwrapped.scenario.setting)
        return policy

    def _with_routes(self, observations: Observations) -> Observations:
        batch = len(observations["demand"])
        tables = {name: np.broadcast_to(one, (batch, *one.shape)) for name, one in self._routes.items()}
        whole = {**tables, **observations}
        require_routes(whole)
        return whole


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


class PlacementPolicy(LogitPolicy, MaskableActorCriticPolicy):
    """An SB3 policy for Placement whose weights fit any size of instance.

    It reads its mask from the observation, so it trains under `MaskablePPO` and under plain `PPO`.

    Args:
        observation_space: A Placement environment's, with `compact=False`.
        action_space: The same environment's.
        lr_schedule: From the share of training that remains to the learning rate.
        width: The length of each cell's vector.
        layers: How often the cells exchange messages.
        use_sde: Must be False.
        link_prices: Work out prices for limited links. Set it wherever there are any.
        messages: Without them, cells are shown plain demand and distances. It then learns far less.
        **options: Passed to SB3's policy, such as `optimizer_class`.
    """

    network_type = PlacementNetwork
    network: PlacementNetwork

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        layers: int = 6,
        use_sde: bool = False,
        link_prices: bool = False,
        messages: bool = True,
        **options: Any,
    ) -> None:
        entries = getattr(observation_space, "spaces", {})
        if use_sde or "room" not in entries:
            raise InputError(
                "PlacementPolicy needs the Dict observations of a Placement environment, and no use_sde"
            )
        require_routes(entries)
        self.shape = {"width": width, "layers": layers, "link_prices": link_prices, "messages": messages}
        super().__init__(observation_space, action_space, lr_schedule, **options)

    @property
    def placer(self) -> PlacementNetwork:
        """The network that chooses copies."""
        return self.network

    def actions_for(self, observations: Observations, placements: Bools) -> Iterator[Array]:
        """For `SelfImitation`: each step's actions that build some placements.

        Rows that finish early repeat their last copy, which changes nothing, so that all stop together.

        Args:
            observations: Those of the episodes' starts, with a leading batch axis.
            placements: (B, K, S) booleans.
        """
        held = placements.reshape(len(placements), -1)
        rows, stop = np.arange(len(held)), held.shape[1]
        copies = held.sum(axis=1)
        in_order = np.argsort(~held, axis=1, kind="stable")
        for step in range(copies.max()):
            yield np.where(copies > 0, in_order[rows, np.minimum(step, copies - 1)], stop)
        yield np.full(len(held), stop)

    def add_selection_gradient(self, observations: Observations, placements: Bools) -> None:
        """For `SelfImitation`: nothing, since Placement selects servers itself.

        Args:
            observations: Each entry has a leading batch axis.
            placements: (B, K, S) booleans.
        """

    def _logits_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        output = self.network(arrays_of(obs))
        return output.logits, output.values

    def _best(self, distribution: Any) -> Tensor:
        """The action that the agent takes at temperature 0."""
        logits = distribution.distribution.logits.detach()
        scores = scores_of(logits - logits[:, -1:], np.zeros(len(logits)), np.random.default_rng(0))
        return torch.as_tensor(scores.argmax(axis=1), device=logits.device)
