"""The network: one vector per cell, refined by layers that share weights over services and servers."""

from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from sdncc_agents.agent import IMPOSSIBLE, Observations
from sdncc_agents.placement.cells import CELL_INPUTS, Cells
from sdncc_agents.placement.messages import MESSAGES
from sdncc_agents.placement.prices import LinkPrices

# Stopping a copy too early usually costs far more than adding one too many.
_EAGERNESS = 2


class PolicyOutput(NamedTuple):
    logits: Tensor  # (B, actions)
    values: Tensor  # (B,)
    cells: Cells
    belief_logits: list[Tensor]  # (cells,) after each layer


class _Groups(NamedTuple):
    member: Tensor  # (cells,) each cell's group
    groups: int

    def total(self, values: Tensor) -> Tensor:
        index = self.member[:, None].expand_as(values)
        return values.new_zeros(self.groups, values.shape[1]).scatter_add_(0, index, values)

    def spread(self, values: Tensor) -> Tensor:
        return values.gather(0, self.member[:, None].expand(-1, values.shape[1]))


class _Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        shared = width // 4
        self.share = nn.Linear(width, shared)
        self.mix = nn.Linear(width + MESSAGES + 2 * shared, 2 * width)
        self.back = nn.Linear(2 * width, width)
        self.believe = nn.Linear(width, 1)

    def forward(
        self, state: Tensor, heard: Tensor, belief: Tensor, rows: _Groups, columns: _Groups
    ) -> Tensor:
        said = self.share(state) * belief[:, None]
        others = [groups.spread(groups.total(said)) - said for groups in (rows, columns)]
        mixed = self.mix(torch.cat([state, heard, nn.functional.softsign(torch.cat(others, dim=1))], dim=1))
        change: Tensor = self.back(mixed.relu_())
        return state + change


class PlacementNetwork(nn.Module):
    """Relabelling services or nodes permutes its output, and its weights fit any size of instance."""

    def __init__(
        self, width: int = 48, layers: int = 6, link_prices: bool = False, messages: bool = True
    ) -> None:
        super().__init__()
        self.embed = nn.Linear(CELL_INPUTS, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(layers))
        self.assess = nn.Sequential(nn.Linear(width + 2, width), nn.ReLU(), nn.Linear(width, 1))
        self.link_prices, self.messages = link_prices, messages

    def forward(self, observations: Observations) -> PolicyOutput:
        cells = Cells.of(observations)
        device = self.embed.weight.device
        batch, services, servers = observations["placement"].shape

        def tensor(array: object) -> Tensor:
            return torch.as_tensor(array, device=device)

        rows = _Groups(tensor(cells.row), batch * services)
        columns = _Groups(tensor(cells.column), batch * 2 * servers)
        prices = LinkPrices(cells) if self.link_prices and cells.features.link_capacity.size else None
        state = self.embed(tensor(cells.inputs))
        belief = state.new_zeros(len(state))
        belief_logits = []
        for depth, layer in enumerate(self.layers):
            beliefs = belief.detach().cpu().numpy()
            if prices is not None and depth:  # the first layer has no beliefs to price
                prices.adjust(beliefs)
            priced = cells if prices is None else prices.cells
            heard = tensor(priced.messages(beliefs) if self.messages else cells.raw_demand())
            state = layer(state, heard, belief, rows, columns)
            belief_logits.append(cast(_Layer, layer).believe(state)[:, 0] - 1)
            belief = belief_logits[-1].sigmoid()

        # The beliefs are the policy. A head of its own would learn to favour a few easy copies, and
        # to stop when those are gone.
        logits = state.new_full((batch, services * servers + 1), IMPOSSIBLE)
        logits[:, -1] = 0
        owner = tensor(cells.observation)
        logits[owner, tensor(cells.action)] = belief_logits[-1] + _EAGERNESS
        counts = torch.stack([torch.ones_like(belief), belief], dim=1)
        totals = _Groups(owner, batch).total(torch.cat([state, counts], dim=1).detach())
        summary = torch.cat([totals[:, :-2] / (totals[:, -2:-1] + 1), totals[:, -2:].log1p()], dim=1)
        return PolicyOutput(logits, self.assess(summary)[:, 0], cells, belief_logits)
