"""The planner's network. From a forecast and a draft, it says what the placements near that draft cost.

Its answer has the form of a period without shared resources. Each user is split into a few *outlooks*, which
see different tolls, and each outlook takes its cheapest source. The network weighs the outlooks, sets the
tolls of some, and prices the copies. The tolls of the others are the selection LP's, under rising demand.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from sdncc_agents.planner.forecast import LOWEST, Forecast, Forecaster, join, mlp
from sdncc_agents.planner.scene import Scene
from sdncc_env.arrays import Array, Bools, Floats, Ints, kernel
from sdncc_env.model.alternatives import no_tolls
from sdncc_env.model.cheapest import find_two_cheapest
from sdncc_env.model.simplex import Simplex, solve

_STRESSES = 3  # the mean demand, and the quantiles one and two standard deviations up
_OWN_TOLLS = 2
_OUTLOOKS = 1 + _STRESSES + _OWN_TOLLS  # the first has no tolls
NOW, LATER = range(2)
_IS_LATER = torch.tensor([0.0, 1.0])
# Where the untrained network starts: most demand sees no tolls, and its own tolls are one low and one high.
_FIRST_SPLIT = -3.0 * (torch.arange(_OUTLOOKS) > 0)[:, None]
_FIRST_LOG_TOLLS = torch.tensor([-1.0, 1.0])


class Estimate(NamedTuple):
    """V counts the outlooks of all users. A last axis of 2 is the coming period, and then those after it."""

    price: Tensor  # (B, C, S + 2, V) of a bit from each source
    bits: Tensor  # (B, K, V, 2)
    copy_cost: Tensor  # (B, K, S, 2)
    upkeep: Tensor  # (B, K, S) the part of both that is only the copy's upkeep over those periods

    def differences(self, class_of: Ints, options: Bools) -> Tensor:
        """What each of (B, N, K, S) placements costs more than its row's first, (B, N, 2)."""
        row, n, k = np.nonzero((options != options[:, :1]).any(axis=3))
        price = self.price.detach().numpy()
        own, first = (_cheapest_cells(price, row, class_of[row, k], options[row, one, k]) for one in (n, 0))
        more = self.price.flatten()[own] - self.price.flatten()[first]
        delivery = (more[..., None] * self.bits[row, k]).sum(1)
        changes = torch.from_numpy(options.astype(np.float32) - options[:, :1])
        copies = changes.flatten(2) @ self.copy_cost.flatten(1, 2)
        return copies.index_put((torch.from_numpy(row), torch.from_numpy(n)), delivery, accumulate=True)


@kernel
def _cheapest_cells(price: Array, rows: Ints, classes: Ints, held: Bools) -> Ints:
    """For some services' copies, (n, S), the flat place in `price` of each outlook's source, (n, V)."""
    _, class_count, sources, outlooks = price.shape
    cells = np.empty((len(held), outlooks), np.int64)
    for i in range(len(held)):
        own, best = price[rows[i], classes[i]], cells[i]
        best[:] = sources - 1
        for source in range(sources - 1):
            if source == sources - 2 or held[i, source]:
                for v in range(outlooks):
                    best[v] = source if own[source, v] < own[best[v], v] else best[v]
        for v in range(outlooks):
            best[v] = ((rows[i] * class_count + classes[i]) * sources + best[v]) * outlooks + v
    return cells


@kernel
def _offers(price: Array, class_of: Ints, draft: Bools) -> Array:
    """What each outlook pays under the draft, and would pay without its source, (2, B, K, V)."""
    offers = np.empty((2, *class_of.shape, price.shape[3]), np.float32)
    for row, k in np.ndindex(class_of.shape):
        find_two_cheapest(price[row, class_of[row, k]], draft[row, k], offers[0, row, k], offers[1, row, k])
    return offers


@kernel
def _stress(lp: Simplex, way_cost: Floats, demands: Floats, draft: Bools, toll: Array, load: Array) -> None:
    """Write each resource's toll and load under each demand."""
    basis = no_tolls(lp)
    for level, demand in enumerate(demands):
        solve(lp, way_cost, demand, draft, basis, np.inf)
        for resource in range(len(lp.load)):
            toll[resource, level], load[resource, level] = basis.toll[resource], lp.load[resource]


class Reading(NamedTuple):
    """What the network makes of a scene before it sees a draft."""

    scene: Scene
    forecast: Forecast
    bits: Tensor  # (B, K, U, stresses)
    demands: Tensor  # (B, K, U, width)
    log_life: Tensor  # (B, K, 1, 1, 2) a first guess at the periods that each demand counts for
    copies: Tensor  # (B, K, S, 3) their upkeep and migration, and whether they are there
    outset: Tensor  # (B, K, S, 2) their kind, and the trend of their server's price


class PlannerNetwork(nn.Module):
    """What-if costs train all but the `forecaster`, which learns from the demand that comes."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.forecaster = Forecaster(width)
        narrow = width // 2
        self.read_demand = nn.Linear(width + _STRESSES + 2, narrow)
        self.read_resource = nn.Linear(3 * _STRESSES + 2, narrow)
        self.read_user = nn.Linear(narrow + 4 * _STRESSES, narrow)
        self.update_users = nn.ModuleList(mlp(4 * narrow, width, narrow) for _ in range(2))
        self.update_resources = nn.ModuleList(mlp(4 * narrow, width, narrow) for _ in range(2))
        self.toll = nn.Linear(narrow, _OWN_TOLLS)
        self.describe_demand = mlp(2 * narrow + 2 * _OUTLOOKS, 2 * width, width)
        self.weigh_outlooks = nn.Linear(width, 2 * (1 + _OUTLOOKS))
        self.price_copy = mlp(width + 6, width, 2)
        last: Any
        for last in (self.toll, self.weigh_outlooks, self.price_copy[-1]):
            last.weight.data /= 10
            last.bias.data[:] = 0

    def read(self, scene: Scene) -> Reading:
        forecast = self.forecaster(scene)
        upper = forecast.log_quantiles[..., 1 - LOWEST : _STRESSES - LOWEST]
        logs = join(forecast.log_mean[..., None], upper).detach()
        moving = (scene.migration.mean(2) / scene.close[:, None]).log1p()[..., None, None]
        ending = torch.exp(15 * (scene["progress"] - 1))[..., None, None]
        demands = self.read_demand(join(forecast.hidden.detach(), logs / 2, moving, ending))
        bits, log_life = logs.exp() * scene.to_bits[..., None], (moving[..., None] - 1) * _IS_LATER
        costs = torch.stack([scene.upkeep, scene.migration], dim=3) / scene.close[:, None, None, None]
        copies = join(costs.log1p(), scene["placement"][..., None])
        return Reading(
            scene, forecast, bits, demands, log_life, copies, join(scene.kind_sign, scene.price_trend())
        )

    def forward(self, reading: Reading, draft: Bools) -> Estimate:
        scene, demands = reading.scene, reading.demands
        price, users = scene.places.route_cost[..., None], demands.new_zeros(1, 1, demands.shape[3])
        if scene.is_limited:
            tolls, users = self._tolls(scene, reading.bits, demands, draft)
            way_cost = scene["way_cost"][..., None]
            price = join(
                price, (way_cost + (scene.places.uses @ tolls).view(*way_cost.shape[:-1], -1)).amin(2)
            )
        outlooks, price = price.shape[-1], price.flatten(3)
        offers = torch.from_numpy(_offers(price.detach().numpy(), scene.class_of, draft))
        first, second = offers.unflatten(3, (-1, outlooks)).log1p().expand(-1, -1, -1, -1, _OUTLOOKS)
        about = self.describe_demand(join(demands, users[:, None], first, second - first))

        factor, split = self.weigh_outlooks(about).unflatten(3, (-1, 2)).split([1, _OUTLOOKS], 3)
        split = (split + _FIRST_SPLIT)[..., :outlooks, :].clamp(-15, 15).exp()
        weighed = reading.bits[..., :1, None] * (factor.clamp(-5, 5) + reading.log_life).exp()
        bits = (weighed / split.sum(3, keepdim=True) * split).flatten(2, 3)

        # Upkeep starts out counting for as many later periods as demand does.
        periods = weighed[..., LATER].sum(2) / (reading.bits[..., :1].sum(2) + 1e-30)
        is_drafted = torch.from_numpy(draft)[..., None]
        copies = join(scene.places.customers[:, None] @ about, reading.copies, is_drafted, reading.outset)
        of_upkeep, of_migration = self.price_copy(copies).unbind(3)
        later = (of_upkeep + 1) * periods * scene.upkeep + of_migration * scene.migration
        return Estimate(
            price, bits, torch.stack([scene.copy_cost, later], dim=3), (1 + periods) * scene.upkeep
        )

    def _tolls(self, scene: Scene, bits: Tensor, demands: Tensor, draft: Bools) -> tuple[Tensor, Tensor]:
        """Each resource's toll in each outlook but the first, and what each user has heard of them."""
        capacity = scene["resource_knots"].amax(2, keepdim=True)
        toll, load = found = torch.zeros(2, *capacity.shape[:2], _STRESSES)
        stresses = bits.movedim(3, 1).double().contiguous().numpy()
        for program, *arrays in zip(scene.programs, stresses, draft, *found.numpy(), strict=True):
            _stress(*program, *arrays)
        per_user = (scene.service_share.amax(1) / scene.places.user_share.amax(1))[:, None, None]
        free = ((capacity - load).relu() * per_user).clamp(max=10)  # in a mean user's demand
        shown = scene["link_load" if "link_load" in scene.arrays else "resource_load"][..., None]
        state = load / (capacity + 1e-9), (toll + 0.02).log() / 3 + 1, free.log1p(), shown
        resources = self.read_resource(join(*state, (capacity * per_user + 0.01).log().clamp(max=3)))

        contacts = scene.places.contacts

        def at_users(figures: Tensor) -> Tensor:
            return (contacts @ figures[:, None]).movedim(1, 2).flatten(2)

        own = (scene.service_share[:, None] @ demands.flatten(2)).view_as(demands[:, 0])
        users = self.read_user(join(own, at_users(free).log1p(), (bits.sum(1) * per_user).log1p()))
        for update_users, update_resources in zip(self.update_users, self.update_resources, strict=True):
            heard = (contacts.mT @ users[:, None]).movedim(1, 2).flatten(2)
            resources = resources + update_resources(join(resources, heard / 2))
            users = users + update_users(join(users, at_users(resources) / 2))
        own_tolls = toll[..., :1] + (self.toll(resources).clamp(-8, 4) + _FIRST_LOG_TOLLS).exp()
        return join(toll, own_tolls), users
