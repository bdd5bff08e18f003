"""The network of `DynamicPolicy`, which scores edits and ignores link limits.

It has one vector per copy, so it fits any number of services and servers. Each layer turns those vectors
into guesses at the placement to commit. Each copy then hears what it would save under those guesses, and how
strong its rivals for the server's room are.

Copies are laid out as (channels, S, K, B). With the batch last, every operation runs over long rows,
which on a CPU is about twice as fast as with the channels last.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from sdncc_agents.agent import IMPOSSIBLE

BASELINE = 4  # of the six series, the average with a half-life of 8 periods
OTHERS = [0, 1, 2, 3, 5]
LOCALITY = 6.0

FEATURES = 14
SETTLED_LOGIT = 6.0
"""The logit of a copy whose fate is settled."""
MIGRATION_SHARES = (0.8, 0.15)
"""What part of its migration a new content, or VM, should earn back in each period."""

COST_SCALE = 10.0  # brings a typical copy's saving to about 1
ROUNDING = 1 + 1e-5  # sizes are observed in float32

_GUESSES = 2
_BIDS = 2
COMMIT_BIAS = 3.0  # so that an untrained network commits, rather than editing every copy


class _DemandPerceptron(nn.Module):
    """One small perceptron, applied to every service and user. It sees ratios, so scale does not matter."""

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(3 * len(OTHERS) + 7, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, 1),
        )

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        """The logarithm of the forecast, (B, K, U)."""
        own = torch.cat([observation["demand"][:, None], observation["history"]], 1).permute(0, 2, 1, 3)
        closeness = -LOCALITY * observation["route_cost"][0, :-1]
        neighbours = closeness.softmax(1).T @ closeness.softmax(0)  # users who share a server
        request = observation["request_size"][:, :, None, None]
        floor = 0.5 * request + 0.01  # half a request, so that a count of 0 has a logarithm
        series = own + floor, own @ neighbours + floor / 2, own.mean(3, keepdim=True) + floor / 4
        logs = [each.log().expand_as(own) for each in series]  # (B, K, 6, U)
        level, nearby = (each[:, :, BASELINE, None] for each in logs[:2])
        angle = 2 * math.pi * observation["local_time"][:, None, None]
        sign = 2 * observation["is_compute"][:, :, None, None] - 1
        context = (
            level / 2,
            nearby - level,
            request / level.exp(),
            sign,
            sign * angle.sin(),
            sign * angle.cos(),
            angle.sin(),
        )
        trends = [each[:, :, OTHERS] - each[:, :, BASELINE, None] for each in logs]
        features = torch.cat([*trends, *(each.expand_as(level) for each in context)], 2)
        change: Tensor = self.layers(features.transpose(2, 3))
        return level[:, :, 0] + change[..., 0].clamp(-10, 10)


class _CopyLayout(NamedTuple):
    within: Tensor  # (U × S, S) whether a server is among a user's i nearest
    extra_cost: Tensor  # (U × S, K × B) what the user pays extra for having to look past its i nearest
    cost: Tensor  # (S, K, B) as are the next three
    share: Tensor  # of the server's capacity
    is_open: Tensor  # whether the copy can still come or go
    settled: Tensor  # the logit of those that cannot
    rivals: Tensor  # (S, K, K, B) which two copies cannot share the server
    peers: Tensor  # (K, K) the other services of the same kind

    def gain(self, logits: Tensor) -> Tensor:
        """Each copy's expected marginal saving less its cost, if the others exist with these logits."""
        absent = torch.sigmoid(-logits).flatten(2)
        all_absent = torch.exp2(left_multiply(self.within / math.log(2), absent.log()))
        saving = left_multiply(self.within.T, all_absent * self.extra_cost) / absent
        return saving.view_as(logits) - self.cost


def left_multiply(matrix: Tensor, stack: Tensor) -> Tensor:
    """`matrix @ stack`, without the transposed copy that torch would make of the stack."""
    flat = stack.flatten(0, -3)
    return torch.bmm(matrix.expand(len(flat), -1, -1), flat).view(*stack.shape[:-2], len(matrix), -1)


def squash(figure: Tensor) -> Tensor:
    """Linear near 0, and a square root far from it."""
    return figure * (1 + figure.abs()).rsqrt()


def arrange(observation: Mapping[str, Tensor]) -> tuple[_CopyLayout, Tensor]:
    """The layout, and each copy's `FEATURES` first features. All rows must be of one network."""
    route_cost, kind = observation["route_cost"][0], observation["is_compute"][0].long()
    ranked = torch.minimum(route_cost, route_cost[-1]).T.sort(1).values  # (U, S + 1)
    within = (route_cost[:-1].T[:, None] <= ranked[:, :-1, None]).flatten(0, 1).float()
    forecast = observation["forecast"].permute(2, 1, 0).flatten(1)
    extra_per_bit = ranked.diff(dim=1) * COST_SCALE / len(ranked)
    extra_cost = (forecast[:, None] * extra_per_bit[..., None]).flatten(0, 1)

    legal = observation["action_mask"][:, :-1].reshape(observation["placement"].shape).float()
    cells = [legal, *(observation[name] for name in ("placement", "committed", "migration_cost"))]
    cells += [observation[name][:, kind] for name in ("capacity", "room")]
    cells += [observation[name][..., None].expand_as(legal) for name in ("size", "copy_cost", "is_compute")]
    arranged = torch.stack(cells).permute(0, 3, 2, 1).contiguous()
    legal, held, committed, migration, capacity, room, size, copy_cost, is_compute = arranged

    share = (size / (capacity * ROUNDING + 1e-9)).clamp(max=2)
    is_open = ((held == committed) & (share <= 1) & (capacity > 0)).float()
    peers = (kind[:, None] == kind).float().fill_diagonal_(0)
    keeping, moving = COST_SCALE * copy_cost, COST_SCALE * migration * (1 - committed)
    cost = keeping + moving * moving.new_tensor(MIGRATION_SHARES)[kind, None]
    rivals = (share[:, None] + share[:, :, None] > 1) * peers[..., None]
    now = SETTLED_LOGIT * (2 * held - 1)
    layout = _CopyLayout(within, extra_cost, cost, share, is_open, now * (1 - is_open), rivals, peers)

    # Among today's copies, and alone.
    gains = layout.gain(torch.stack([now, torch.full_like(now, -SETTLED_LOGIT)]))
    figures = squash(torch.cat([gains, gains / (4 * share + 0.4), torch.stack([keeping, moving, size])]))
    flags = torch.stack([held, committed, is_open, legal, is_compute, share, room / (capacity + 1e-9)])
    return layout, torch.cat([figures, flags])


class _PerCopy(nn.Linear):
    """A linear map of the first axis."""

    def forward(self, cells: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, cells.flatten(1)).view(-1, *cells.shape[1:])


class _Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.speak = _PerCopy(width, _GUESSES + _BIDS)
        self.mix = _PerCopy(width + 3 * _GUESSES + 2 * _BIDS, width)
        self.service, self.update = _PerCopy(width, width), _PerCopy(width, width)
        nn.init.zeros_(self.update.weight)

    def forward(self, cells: Tensor, layout: _CopyLayout) -> Tensor:
        said = torch.addcmul(layout.settled, self.speak(cells), layout.is_open, value=3)
        guesses, bids = said.clamp(-2 * SETTLED_LOGIT, 2 * SETTLED_LOGIT).split([_GUESSES, _BIDS])
        gain, bids = 2 * squash(layout.gain(guesses)), bids.exp2()
        others = left_multiply(layout.peers, torch.cat([guesses.sigmoid() * layout.share, bids]))
        taken, all_bids = others.split([_GUESSES, _BIDS])
        contests = torch.cat([all_bids, (layout.rivals * bids[:, :, None]).sum(3)]).log1p() / 2
        heard = torch.cat([cells, gain, gain / (4 * layout.share + 0.4), taken, contests])
        mixed = self.mix(heard) + self.service(cells.mean(1, keepdim=True))
        change: Tensor = self.update(mixed.relu_())
        return cells + change


class EditNetwork(nn.Module):
    def __init__(self, width: int = 24, layers: int = 8) -> None:
        super().__init__()
        self.forecaster = _DemandPerceptron()
        self.embed = _PerCopy(FEATURES, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(layers))
        self.edit = _PerCopy(width, 3)
        nn.init.zeros_(self.edit.weight)
        self.commit = nn.Sequential(nn.Linear(width + 2, width), nn.ReLU(), nn.Linear(width, 1))
        self.value = nn.Sequential(nn.Linear(width + 2, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Masked logits, (B, K × S + 1), and values, (B,)."""
        with torch.no_grad():  # the forecaster learned from demand alone
            forecast = self.forecaster(observation).exp()
        layout, features = arrange({**observation, "forecast": forecast})
        cells = self.embed(features)
        for layer in self.layers:
            cells = layer(cells, layout)
        final, add, evict = 3 * self.edit(cells)
        held = observation["placement"].permute(2, 1, 0)
        edits = torch.where(held > 0, evict - final, add + final).permute(2, 1, 0).flatten(1)
        illegal = observation["action_mask"][:, :-1] == 0
        legal = edits.masked_fill(illegal, -30)
        whole = torch.cat([cells.mean((1, 2)).T, torch.stack([legal.amax(1), legal.logsumexp(1)], 1) / 5], 1)
        logits = torch.cat([edits.masked_fill(illegal, IMPOSSIBLE), self.commit(whole) + COMMIT_BIAS], 1)
        return logits, self.value(whole.detach())[:, 0]
