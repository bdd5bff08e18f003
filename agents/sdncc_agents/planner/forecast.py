"""The learned forecast: the mean and the quantiles of the coming period's demand, and draws from them."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sdncc_agents.planner.scene import Scene
from sdncc_env.arrays import Array, Floats, kernel

LOWEST, HIGHEST = -2, 3
"""There is a quantile at each whole number of standard deviations between these."""
_LEVELS = torch.tensor([NormalDist().cdf(z) for z in range(LOWEST, HIGHEST + 1)])
_USUAL = 4  # the place of the 8-period average among the past demands


class Forecast(NamedTuple):
    """Of each service at each user, in the unit of the observation's `demand`."""

    log_mean: Tensor  # (B, K, U)
    log_quantiles: Tensor  # (B, K, U, quantiles) of the demand plus `floor`
    floor: Tensor  # (B, K, 1) about half a request, so that no demand has a logarithm too
    correlation: Tensor  # (B, K) of a service's surprises at two users
    hidden: Tensor  # (B, K, U, width) what else the network has made of the past

    def loss(self, came: Tensor, weight: Tensor) -> Tensor:
        """Poisson's for the mean, pinball for the quantiles, and squares for the correlation.

        `came` is the demand, and `weight` each cell's share of its row.
        """
        above = (came + self.floor).log()[..., None] - self.log_quantiles
        pinball = torch.maximum(_LEVELS * above, (_LEVELS - 1) * above) / (_LEVELS * (1 - _LEVELS)).sqrt()
        cells = self.log_mean.exp() - came * self.log_mean + pinball.mean(3)
        with torch.no_grad():
            passed = (above[..., :-1] / self.log_quantiles.diff()).clamp(0, 1).sum(3)
            surprise, users = (LOWEST + passed) * (weight > 0), (weight > 0).sum(2)
            pairs = (surprise.sum(2).square() - surprise.square().sum(2)) / (users * (users - 1)).clamp(min=1)
        services = (self.correlation - pairs).square() / 4
        return ((cells * weight).sum() + (services * weight.sum(2)).sum()) / len(came)

    def draws(self, row: int, count: int, random: np.random.Generator) -> Floats:
        """One row's (count, K, U) demands."""
        services, users = self.log_mean.shape[1:]
        normal = random.standard_normal((count, services, users + 1), np.float32)
        return _draws(
            self.log_quantiles[row].numpy(), self.floor[row].numpy(), self.correlation[row].numpy(), normal
        )


@kernel
def _draws(log_quantiles: Array, floor: Array, correlation: Array, normal: Array) -> Floats:
    """A Gaussian copula. The last of each service's `normal` numbers is shared by its users."""
    count, (services, users, levels) = len(normal), log_quantiles.shape
    demand = np.empty((count, services, users))
    for k in range(services):
        shared, own = np.sqrt(correlation[k]), np.sqrt(1 - correlation[k])
        for m in range(count):
            for u in range(users):
                place = shared * normal[m, k, users] + own * normal[m, k, u] - LOWEST
                below = min(max(int(place), 0), levels - 2)
                low, high = log_quantiles[k, u, below], log_quantiles[k, u, below + 1]
                demand[m, k, u] = max(np.exp(low + (place - below) * (high - low)) - floor[k, 0], 0.0)
    return demand


def join(*parts: Tensor) -> Tensor:
    """Features side by side, each repeated along the axes where it has one entry."""
    shapes = [part.shape[:-1] for part in parts]
    shape = tuple(map(max, *shapes))
    return torch.cat(
        [part if own == shape else part.expand(*shape, -1) for part, own in zip(parts, shapes, strict=True)],
        -1,
    )


def mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))


class Forecaster(nn.Module):
    """Each demand reads its own past, and hears from its neighbours, its service and the whole network."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read = mlp(34, 2 * width, width)
        self.hear = nn.Linear(2 * width, 2 * width)
        self.hear_all = nn.Linear(2 * width, 2 * width, bias=False)
        self.summarise = nn.Linear(2 * width, width)
        self.predict = nn.Linear(width, len(_LEVELS) + 2)
        self.predict.weight.data /= 10

    def forward(self, scene: Scene) -> Forecast:
        floor = scene["request_size"][..., None] / 2 + 0.01
        past = torch.cat([scene["demand"][:, None], scene["history"]], 1).movedim(1, -1) + floor[..., None]
        near, everywhere = scene.places.neighbours[:, None], scene.places.user_share[:, None, None]
        alike = (scene["is_compute"][..., None] == scene["is_compute"][:, None]) * scene.service_share[
            :, None
        ]
        of_kind = (alike @ past.flatten(2)).view_as(past) / (alike.sum(2)[..., None, None] + 1e-9)
        pooled = (near @ past, (everywhere @ past).expand_as(past), of_kind)
        logs = (torch.stack([past, *pooled], dim=3) + 1e-6).log()
        usual, level = logs[..., _USUAL], logs[..., 0, _USUAL, None]
        sign = scene.kind_sign
        angle = 2 * torch.pi * scene["local_time"][:, None, :, None]
        clock = join(angle.sin(), angle.cos())
        changes = 2 * (logs - usual[..., None])
        changes[..., _USUAL] = usual / 2
        counting = (floor[..., None].log() - level).exp().sqrt()
        recent = changes[..., 0] - changes[..., 1]
        own = self.read(join(changes.flatten(3), recent.abs(), counting, sign, clock, sign * clock))
        of_service = everywhere @ own
        of_all = scene.service_share[:, None] @ of_service[:, :, 0]
        heard = self.hear(join(own, near @ own)) + self.hear_all(join(of_service, of_all[:, None]))
        hidden = own + self.summarise(nn.functional.silu(heard))
        mean, tie, median, steps = self.predict(hidden).clamp(-6, 6).split([1, 1, 1, len(_LEVELS) - 1], 3)
        quantiles = nn.functional.pad(nn.functional.softplus(steps - 0.7) + 1e-3, (1, 0)).cumsum(3)
        quantiles = level + median + quantiles - quantiles[..., -LOWEST, None]
        correlation = torch.sigmoid((everywhere @ tie)[..., 0, 0] - 2)
        return Forecast((level + mean)[..., 0], quantiles, floor, correlation, hidden)
