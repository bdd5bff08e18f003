"""The network, its imitation loss, and the way from its logits to the copies that are added next.

It has one vector per cell, refined by layers that share weights over services and servers.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from sdncc_agents.agent import IMPOSSIBLE, Move, Observations, noisy_scores
from sdncc_agents.placement.cells import CELL_INPUTS, CandidateCells
from sdncc_agents.placement.messages import MESSAGES, floats
from sdncc_agents.placement.prices import LinkPrices
from sdncc_env.arrays import Array, Bools, inner_kernel

# Stopping a copy too early usually costs far more than adding one too many.
_EAGERNESS = 2

_CHOICE_WEIGHT = 0.25

_CELLS_PER_COPY = 2500
_NEARLY_AS_GOOD = 1.0


class PolicyOutput(NamedTuple):
    logits: Tensor  # (B, actions)
    values: Tensor  # (B,)
    cells: CandidateCells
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

    def __init__(self, width: int, layers: int, link_prices: bool = False, messages: bool = True) -> None:
        super().__init__()
        self.embed = nn.Linear(CELL_INPUTS, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(layers))
        self.assess = nn.Sequential(nn.Linear(width + 2, width), nn.ReLU(), nn.Linear(width, 1))
        self.link_prices, self.messages = link_prices, messages

    def forward(self, observations: Observations) -> PolicyOutput:
        cells = CandidateCells.of(observations)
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


def imitation_loss(output: PolicyOutput, missing: Bools) -> Tensor:
    """Any of the teacher's `missing` copies is a right action, and every layer should believe in them all."""
    cells = output.cells
    device = output.logits.device
    wanted = missing[cells.observation, cells.service, cells.server]
    right = np.zeros(output.logits.shape, np.bool_)
    right[cells.observation, cells.action] = wanted
    right[:, -1] = ~right.any(axis=1)
    log_chances = output.logits.log_softmax(dim=1)
    wrong = ~torch.as_tensor(right, device=device)
    choice = -log_chances.masked_fill(wrong, IMPOSSIBLE).logsumexp(dim=1).mean()
    logits = torch.stack(output.belief_logits)
    errors = binary_cross_entropy_with_logits(
        logits, torch.as_tensor(wanted, device=device).float().expand_as(logits), reduction="none"
    )
    later_count_more = torch.linspace(0, 1, len(logits) + 1, device=device)[1:] ** 2
    belief = errors.sum(dim=1) @ later_count_more / later_count_more.sum()
    return _CHOICE_WEIGHT * choice + belief / (int(wanted.sum()) + 1)


def scores_of(logits: Tensor, temperature: Array, random: np.random.Generator) -> Array:
    """The action with the highest score is the one to take: at temperature 1, a sample from the policy.

    Whether to stop is decided first, against all copies together. Where many servers would do equally well,
    each alone is less likely than stopping, and the likeliest action would end the episode far too early.
    """
    scores = noisy_scores(logits, temperature, random)
    going_on = logits[:, :-1].logsumexp(dim=1).cpu().numpy() + temperature * random.logistic(size=len(scores))
    best = scores[:, :-1].max(axis=1, initial=-np.inf)
    scores[:, -1] = np.where(going_on > 0, np.minimum(best - _NEARLY_AS_GOOD, 0), np.inf)
    return scores


def next_copies(
    logits: Tensor, shape: tuple[int, ...], temperature: Array, random: np.random.Generator
) -> Iterator[Move]:
    """The best action of each row and, on instances of 5,000 cells or more, the next best copies too.

    Scoring all cells again after every copy would take time quadratic in the instance's size. Copies that
    are added together share neither service nor server, so each still fits after the others.
    """
    batch, services, servers = shape
    scores, rows = scores_of(logits, temperature, random), np.arange(batch)
    for rank in range(max(services * servers // _CELLS_PER_COPY, 1)):
        actions = scores[rows].argmax(axis=1)
        adding = actions < services * servers
        if rank == 0:
            yield rows, actions
        elif adding.any():
            yield rows[adding], actions[adding]
        rows = rows[adding]
        for row, action in zip(rows, actions[adding], strict=True):
            grid = scores[row, :-1].reshape(services, servers)
            grid[action // servers] = grid[:, action % servers] = -np.inf


def completed(
    observations: Observations, logits: Tensor, samples: int, temperature: float, random: np.random.Generator
) -> Bools:
    """Whole placements from one look, (B, samples, K, S).

    Each server takes the copies whose noisy logit is positive, highest first, while they fit.
    """
    batch, services, servers = observations["placement"].shape
    grid = logits[:, :-1].detach().cpu().numpy().reshape(batch, 1, services, servers)
    scores = grid + temperature * random.logistic(size=(batch, samples, services, servers))
    placements = np.repeat(observations["placement"][:, None] > 0, samples, axis=1)
    room = np.repeat(observations["room"][:, None], samples, axis=1)
    b, sample, k, server = np.nonzero(scores > 0)
    by_score = np.argsort(-scores[b, sample, k, server])
    kind = observations["is_compute"].astype(np.int64)
    proposals = np.stack([b, sample, k, server], axis=1)[by_score]
    _add_while_they_fit(proposals, floats(observations["size"]), kind, floats(room), placements)
    return placements


@inner_kernel
def _add_while_they_fit(proposals: Array, size: Array, kind: Array, room: Array, placements: Bools) -> None:
    for i in range(len(proposals)):
        b, sample, k, server = proposals[i, 0], proposals[i, 1], proposals[i, 2], proposals[i, 3]
        if size[b, k] <= room[b, sample, kind[b, k], server]:
            room[b, sample, kind[b, k], server] -= size[b, k]
            placements[b, sample, k, server] = True
