"""A whole Joint action from two networks: one places the copies, and the other selects servers."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sdncc_agents.agent import Observations
from sdncc_agents.placement.cells import with_placement
from sdncc_agents.placement.messages import link_numbers
from sdncc_agents.placement.network import PlacementNetwork, next_copies
from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.envs.joint.rules import TEMPERATURE, entry_for, entry_for_toll

_ABSENT = 1e4

SELECTING = ("agent", "tolls")
"""The values of Joint's `selection` that leave it to the action."""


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

    def toll_entries(self, observations: Observations, placement: Bools) -> torch.Tensor:
        entries: torch.Tensor = entry_for_toll(self.selector(observations, placement, as_tolls=True).tolls)  # type: ignore[assignment]
        return entries

    def add_selection_gradient(self, observations: Observations, placement: Bools, selection: str) -> float:
        """The selector's cost is differentiable in its shares, so its gradient is followed directly."""
        choice = self.selector(observations, placement, as_tolls=selection == "tolls")
        loss = ((choice.cost + 1e-9).log() * choice.overloaded).mean()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.selector.parameters(), 0.1)
        return float(loss.item())
