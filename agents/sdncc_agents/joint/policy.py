"""The agent for Joint, and the same networks as a Stable-Baselines3 policy.

One network places the copies, and the other selects servers.
"""

from collections.abc import Iterator
from copy import copy
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from sdncc_agents.agent import Observations, require_routes
from sdncc_agents.placement.cells import with_placement
from sdncc_agents.placement.messages import link_numbers
from sdncc_agents.placement.network import PlacementNetwork, next_copies
from sdncc_agents.placement.policy import PlacementAgent, RouteReader
from sdncc_agents.policy import NetworkPolicy, arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.envs.joint.rules import TEMPERATURE, entry_for, entry_for_toll
from sdncc_env.envs.observation import require_plain

_ABSENT = 1e4

SELECTING = ("agent", "tolls")
"""The values of Joint's `selection` that leave it to the action."""

_CELLS_AT_ONCE = 30_000


class Choice(NamedTuple):
    shares: Tensor  # (B, K, S + 1, U)
    tolls: Tensor  # (B, L) in the unit of `route_cost`
    cost: Tensor  # (B,) delivery cost, plus the unserved price on every bit past a link's capacity
    overloaded: Tensor  # (B,) whether nearest-copy selection overloads a link


class SelectionNetwork(nn.Module):
    """A recurrent network on the links. In each round, every link looks at its load and moves its toll."""

    def __init__(self, width: int = 16, rounds: int = 10) -> None:
        super().__init__()
        self.remember = nn.GRUCell(4, width)
        self.deter = nn.Linear(width, 1)
        nn.init.constant_(self.deter.bias, 0.2)  # a link that never deters would get no gradient
        self.log_sharpness = nn.Parameter(torch.full((rounds,), 3.0))

    def forward(self, observations: Observations, placement: Bools, *, as_tolls: bool = False) -> Choice:
        """With `as_tolls`, the last round splits requests as the environment will."""
        device = self.log_sharpness.device
        demand, route_cost, route_shares, capacity, unserved_cost = (
            torch.tensor(observations[name], device=device)
            for name in ("demand", "route_cost", "route_shares", "link_capacity", "unserved_cost")
        )
        crossed = torch.tensor(link_numbers(observations), device=device).flatten(1)
        batch, links = capacity.shape
        capacity = capacity * demand.shape[2] + 1e-9
        lacks_copy = np.pad(~placement, ((0, 0), (0, 0), (0, 1)))
        absent = torch.tensor(lacks_copy, device=device)[..., None] * _ABSENT

        def load_of(flow: Tensor) -> Tensor:
            on_routes = (flow.flatten(1)[..., None] * route_shares).flatten(1)
            return on_routes.new_zeros(batch, links + 1).scatter_add(1, crossed, on_routes)[:, 1:]

        def flow_of(shares: Tensor) -> Tensor:
            return (shares * demand[:, :, None]).sum(dim=1)

        shares = (-1e3 * (route_cost[:, None] + absent)).softmax(dim=2)
        flow = flow_of(shares)
        load = load_of(flow)
        overloaded = (load > capacity).any(dim=1)
        memory = load.new_zeros(batch * links, self.remember.hidden_size)
        tolls = torch.zeros_like(load)
        sharpnesses: list[Tensor | float] = [one.exp() for one in self.log_sharpness]
        if as_tolls:
            sharpnesses[-1] = 1 / TEMPERATURE
        for sharpness in sharpnesses:
            excess = load / capacity - 1
            undecided = load_of(flow_of(shares * (1 - shares))) / capacity
            seen = torch.stack(
                [excess.clamp(max=3), (20 * excess).tanh(), (5 * tolls).tanh(), (5 * undecided).tanh()],
                dim=2,
            )
            memory = self.remember(seen.flatten(0, 1), memory)
            tolls = (tolls + 0.1 * self.deter(memory).view(batch, links)).relu()
            along = nn.functional.pad(tolls, (1, 0)).gather(1, crossed).view_as(route_shares)
            tolled = route_cost + (along * route_shares).sum(dim=2).view_as(route_cost)
            shares = (-sharpness * (tolled[:, None] + absent)).softmax(dim=2)
            flow = flow_of(shares)
            load = load_of(flow)
        cost = (flow * route_cost).sum(dim=(1, 2)) + unserved_cost[:, 0] * (load - capacity).relu().sum(dim=1)
        return Choice(shares, tolls, cost, overloaded)


class JointNetwork(nn.Module):
    def __init__(self, width: int, layers: int, link_prices: bool = False, messages: bool = True) -> None:
        super().__init__()
        self.placer = PlacementNetwork(width, layers, link_prices, messages)
        self.selector = SelectionNetwork()

    @torch.no_grad()
    def place(
        self,
        observations: Observations,
        temperature: Array,
        random: np.random.Generator,
        *,
        singly: bool = False,
    ) -> Ints:
        """Add copies, as in Placement, until the network stops. `singly` looks again after every copy.

        Returns:
            (B, K, S): 1 for the first copy added, 2 for the second, and 0 where there is none.
        """
        batch, services = observations["size"].shape
        order = np.zeros((batch, services, observations["capacity"].shape[2]), np.int64)
        added = np.zeros(batch, np.int64)
        rows = np.arange(batch)
        while len(rows):
            running = {name: value[rows] for name, value in observations.items()}
            seen = with_placement(running, order[rows] > 0)
            moves = next_copies(self.placer(seen).logits, seen["placement"].shape, temperature[rows], random)
            before = added.copy()
            for moving, actions in islice(moves, 1 if singly else None):
                is_copy = actions < order[0].size
                adding = rows[moving[is_copy]]
                added[adding] += 1
                order.reshape(batch, -1)[adding, actions[is_copy]] = added[adding]
            rows = np.flatnonzero(added > before)
        return order

    @torch.no_grad()
    def encode(self, observations: Observations, order: Ints | Bools, selection: str) -> Array:
        """The actions for these copies. Traffic is diverted only where the nearest would overload a link."""
        batch, _, servers = order.shape
        scores = np.where(order > 0, 1 / np.maximum(order, 1), -1).reshape(batch, -1)
        parts = [scores if scores.size else np.zeros((batch, 1))]  # a Box cannot be empty
        limited = "link_capacity" in observations
        if selection == "tolls" and limited:
            parts.append(self.toll_entries(observations, order > 0).cpu().numpy())
        elif selection == "agent":
            diverted = np.zeros((*observations["demand"].shape, servers + 2))
            if limited:
                choice = self.selector(observations, order > 0)
                shares = choice.shares * choice.overloaded[:, None, None, None]
                diverted[..., :-1] = shares.transpose(2, 3).cpu().numpy()
            parts.append(entry_for(diverted).reshape(batch, -1))
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def toll_entries(self, observations: Observations, placement: Bools) -> Any:
        return entry_for_toll(self.selector(observations, placement, as_tolls=True).tolls)

    def add_selection_gradient(self, observations: Observations, placement: Bools, selection: str) -> float:
        """The selector's cost is differentiable in its shares, so its gradient is followed directly."""
        choice = self.selector(observations, placement, as_tolls=selection == "tolls")
        loss = ((choice.cost + 1e-9).log() * choice.overloaded).mean()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.selector.parameters(), 0.1)
        return float(loss.item())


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
