"""The Joint networks as an agent, and as a Stable-Baselines3 policy."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from sdncc_agents.agent import Observations, require_routes
from sdncc_agents.joint.network import SELECTING, JointNetwork
from sdncc_agents.placement.cells import with_placement
from sdncc_agents.placement.network import PlacementNetwork
from sdncc_agents.placement.policy import PlacementAgent, RouteReader
from sdncc_agents.policy import NetworkPolicy, arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools
from sdncc_env.envs.edge_view import require_plain

_CELLS_AT_ONCE = 30_000


class JointAgent(RouteReader):
    task = "Joint"
    _honours_edge_parts = False
    hottest = PlacementAgent.hottest
    network: JointNetwork

    def __init__(self, network: JointNetwork, selection: str = "agent") -> None:
        super().__init__(network, {"selection": selection})

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        observations = self._with_routes(observations)
        placement = self.network.place(observations, temperature, random) > 0
        return self.network.encode(observations, placement, self._env_arguments["selection"])

    def for_env(self, env: Any) -> Any:
        """One selection network gives both shares and tolls."""
        own = self._env_arguments["selection"]
        wanted = env.unwrapped.batch.selection if self._in_own_task(env) else own
        if wanted == own or wanted not in SELECTING or own not in SELECTING:
            return super().for_env(env)
        other = copy(self)
        other._env_arguments = {"selection": wanted}
        return other.for_env(env)


class JointPolicy(NetworkPolicy, ActorCriticPolicy):
    """An SB3 policy for Joint whose weights fit any size of instance. It trains under plain `PPO`.

    It draws copies one after another, and writes their order as the action's scores. So an action tells how
    it was drawn, and its probability is exact. A second network then selects servers. With
    `selection="tolls"` its tolls are the mean of a Gaussian, and PPO trains it too. With `"agent"` it adds
    no noise, so PPO leaves it as it is.

    Args:
        observation_space: A Joint environment's, with `compact=False`.
        action_space: The same environment's, with any `selection`.
        lr_schedule: From the share of training that remains to the learning rate.
        width: The length of each cell's vector.
        layers: How often the cells exchange messages.
        use_sde: Must be False.
        link_prices: Work out prices for limited links while placing.
        log_std_init: The logarithm of the first standard deviation of the tolls' entries.
        messages: As in `PlacementPolicy`.
        **options: Passed to SB3's policy, such as `optimizer_class`.
    """

    network_type = JointNetwork
    network: JointNetwork

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        layers: int = 6,
        use_sde: bool = False,
        link_prices: bool = True,
        log_std_init: float = -4.0,
        messages: bool = True,
        **options: Any,
    ) -> None:
        entries = getattr(observation_space, "spaces", {})
        if use_sde or "capacity" not in entries or not isinstance(action_space, spaces.Box):
            raise InputError("JointPolicy needs the Dict observations of a Joint environment, and no use_sde")
        require_routes(entries)
        require_plain(entries, "JointPolicy")
        self.shape = {"width": width, "layers": layers, "link_prices": link_prices, "messages": messages}
        shapes: dict[str, Any] = {name: space.shape for name, space in entries.items()}
        self._grid = shapes["size"][0], shapes["capacity"][1]
        selecting = action_space.shape[0] - max(self._grid[0] * self._grid[1], 1)
        self.selection = "agent" if selecting else "nearest"
        if (selecting,) == shapes.get("link_capacity"):
            self.selection = "tolls"
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        if self.selection == "tolls":
            self.log_std = nn.Parameter(torch.tensor([float(self.log_std_init)]))
        super()._build(lr_schedule)

    @property
    def placer(self) -> PlacementNetwork:
        """The network that chooses copies."""
        return self.network.placer

    def actions_for(self, observations: Observations, placements: Bools) -> Iterator[Array]:
        """For `SelfImitation`: the one step's actions that make these placements.

        Args:
            observations: A batch of the environment's.
            placements: (B, K, S) booleans.
        """
        yield self.network.encode(observations, placements, self.selection)

    def add_selection_gradient(self, observations: Observations, placements: Bools) -> None:
        """For `SelfImitation`: train the selection for these placements.

        Args:
            observations: A batch of the environment's.
            placements: (B, K, S) booleans.
        """
        if "link_capacity" in observations and self.selection in SELECTING:
            self.network.add_selection_gradient(observations, placements, self.selection)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        arrays = arrays_of(observation)
        temperature = np.full(len(arrays["size"]), 0.0 if deterministic else 1.0)
        random = np.random.default_rng(0 if deterministic else int(torch.randint(2**62, ())))
        order = self.network.place(arrays, temperature, random, singly=not deterministic)
        actions = torch.as_tensor(self.network.encode(arrays, order, self.selection), device=self.device)
        if self.selection == "tolls" and not deterministic:
            tolls = actions[:, -arrays["link_capacity"].shape[1] :]
            tolls += self.log_std.detach().exp() * torch.randn_like(tolls)
        return actions

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """SB3's hook: actions, values and the actions' log-probabilities.

        Args:
            obs: A batch of observations, as tensors.
            deterministic: Take the best actions, and not samples.
        """
        actions = self._predict(obs, deterministic)
        values, log_chances, _ = self.evaluate_actions(obs, actions)
        return actions, values, log_chances

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """SB3's hook: values and the actions' log-probabilities. There is no formula for the entropy.

        Args:
            obs: A batch of observations, as tensors.
            actions: What this policy drew for them.
        """
        arrays = arrays_of(obs)
        cells = self._grid[0] * self._grid[1]
        scores = actions[:, :cells].cpu().numpy()
        copies = (scores > 0).sum(axis=1)
        in_order = np.pad(np.argsort(-scores, axis=1, kind="stable"), ((0, 0), (0, 1)))
        rank = np.argsort(in_order[:, :-1], axis=1).reshape(len(scores), *self._grid)
        # Each action stands for one choice more than it has copies: the last is to stop.
        row, step = np.nonzero(np.arange(cells + 1) <= copies[:, None])
        choice = np.where(step < copies[row], in_order[row, step], cells)

        def log_chances_of(part: slice) -> Tensor:
            instances = {name: value[row[part]] for name, value in arrays.items()}
            seen = with_placement(instances, rank[row[part]] < step[part, None, None])
            logits: Tensor = self.placer(seen).logits
            return logits.log_softmax(dim=1)[np.arange(len(logits)), choice[part]]

        # Activations are computed again for the gradient, so that memory does not grow with the batch.
        size = max(_CELLS_AT_ONCE // max(cells, 1), 1)
        parts = [
            checkpoint(
                log_chances_of, slice(first, first + size), use_reentrant=False, preserve_rng_state=False
            )
            for first in range(0, len(row), size)
        ]
        owner = torch.as_tensor(row, device=self.device)
        log_chances = parts[0].new_zeros(len(scores)).index_add(0, owner, torch.cat(parts))
        if self.selection == "tolls":
            mean = self.network.toll_entries(arrays, rank < copies[:, None, None])
            tolls = torch.distributions.Normal(mean, self.log_std.exp())
            log_chances = log_chances + tolls.log_prob(actions[:, -mean.shape[1] :]).sum(dim=1)
        return self.predict_values(obs), log_chances, None

    def predict_values(self, obs: Any) -> Tensor:
        """SB3's hook: the expected return of each observation.

        Args:
            obs: A batch of observations, as tensors.
        """
        arrays = arrays_of(obs)
        empty = np.zeros((len(arrays["size"]), *self._grid), np.bool_)
        values: Tensor = self.placer(with_placement(arrays, empty)).values
        return values[:, None]

    def get_distribution(self, obs: Any) -> Any:
        """Refuse: the copies are drawn one by one, and no SB3 distribution describes that.

        Args:
            obs: Unused.
        """
        raise NotImplementedError("JointPolicy has no closed distribution; use evaluate_actions")
