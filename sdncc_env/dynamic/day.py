"""A day: what a new copy costs, one episode's whole problem, and what a controller may know of it."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, RebuiltOnCopy, frozen, inner_kernel
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.model.cost import price_routes
from sdncc_env.model.fields import Figure, Strict
from sdncc_env.model.instance import Instance, Setting, frozen_figures
from sdncc_env.model.routing import find_routes
from sdncc_env.model.solution import score


class Migration(Strict):
    """What it costs to bring a copy to a server.

    Attributes:
        vm_image_bits: What a new VM transfers: 20 GB. A content transfers its own size.
        vm_startup_j: Joules of a VM's start: two minutes of booting and warming up, at 250 W.
        scale: Multiplies every migration cost; 0 makes it free.
    """

    vm_image_bits: Figure = 1.6e11
    vm_startup_j: Figure = 3e4
    scale: Figure = 1.0

    def prices(self, instance: Instance, transfer_cost: Floats) -> Floats:
        """Price every new copy.

        Args:
            instance: Gives the services' kinds and sizes.
            transfer_cost: Joules per bit from each source to each server, (S + 1, S).

        Returns:
            The joules by service, source and destination, (K, S + 1, S). The origin is the last source.
        """
        is_compute = instance.setting.coefficients.is_compute
        bits = np.where(is_compute, self.vm_image_bits, instance.size_bits)[:, None, None]
        prices: Floats = self.scale * (bits * transfer_cost + self.vm_startup_j * is_compute[:, None, None])
        return prices


def at_energy_prices(prices: Floats, startup_j: Floats, energy_price: Floats) -> Floats:
    """Migration prices in which each service's start-up, (K,), pays for its energy where the copy goes."""
    return np.maximum(prices + startup_j[:, None, None] * (energy_price[:-1] - 1), 0)


def transfer_routes(setting: Setting) -> tuple[Floats, Bools]:
    """The joules per bit from each source to each server, (S + 1, S), and the servers that can be reached."""
    network = setting.network
    to_origin = find_routes(network.arcs, np.array([network.origin], np.int64), network.routing)
    reachable: Bools = np.isfinite(to_origin.hops[0, list(network.servers)])
    receivers = tuple(node for node, linked in zip(network.servers, reachable, strict=True) if linked)
    terms = price_routes(
        replace(network, users=receivers, radio=(), paths=1), setting.energy, setting.gamma, None
    )
    per_bit = np.zeros((len(reachable) + 1, len(reachable)))
    per_bit[:, reachable] = terms[:-1, :, :-1].sum(axis=2)
    return per_bit, reachable


@inner_kernel
def fetch_cost(prices: Floats, holders: Bools, up: Bools, server: int) -> float:
    """A new copy of one service at `server`, from the origin or the best other holder that is up."""
    cheapest: float = prices[len(holders), server]
    for source in range(len(holders)):
        if holders[source] and up[source] and source != server:
            cheapest = min(cheapest, prices[source, server])
    return cheapest


@inner_kernel
def migration_cost(prices: Floats, before: Bools, after: Bools, up: Bools) -> float:
    """Going from one placement to the next. Evicting is free, and a copy that leaves can still be sent."""
    cost = 0.0
    for k in range(after.shape[0]):
        for server in range(after.shape[1]):
            if after[k, server] and not before[k, server]:
                cost += fetch_cost(prices[k], before[k], up, server)
    return cost


@dataclass(frozen=True, eq=False)
class Day(RebuiltOnCopy):
    """One episode's whole problem. It starts with no copies. Only the clairvoyant reference may look at it.

    Its arrays are read-only; vary a day with `dataclasses.replace`.

    Args:
        base: A period's setting, sizes and capacities.
        past: The requests before the day, oldest first, (H, K, U).
        requests: The day's own, (T, K, U).
        up: Which servers work in each period, (T, S).
        migration_prices: The joules of a new copy, by service, source and destination, (K, S + 1, S).
        start_s: The time of day when it starts, in seconds.
        key: What it was drawn from, if it was.
        energy_prices: Each period's factor on the energy of each server and the origin, (T, S + 1). By
            default those of `base` hold all day.
        startup_j: The part of a VM's `migration_prices` that is energy at its server, at a price of 1.
        links_up: Which links work in each period, (T, links). By default all do.
    """

    base: Instance
    past: Floats
    requests: Floats
    up: Bools
    migration_prices: Floats
    start_s: float
    key: int | None = None
    energy_prices: Floats | None = None
    startup_j: float = 0.0
    links_up: Bools | None = None

    def __post_init__(self) -> None:
        for name in ("past", "requests", "up", "migration_prices"):
            object.__setattr__(self, name, frozen(np.asarray(getattr(self, name))))
        if self.links_up is not None:
            links_up = frozen_figures("links_up", self.links_up, (self.periods, len(self.base.network.links)))
            object.__setattr__(self, "links_up", frozen(links_up > 0))
        if self.energy_prices is not None:
            prices = frozen_figures("energy_prices", self.energy_prices, (self.periods, self.up.shape[1] + 1))
            object.__setattr__(self, "energy_prices", prices)
            if not self.base.setting.compiler.priced:
                priced = replace(self.base, setting=self.base.setting.at_prices(prices.mean(axis=0)))
                object.__setattr__(self, "base", priced)

    @property
    def periods(self) -> int:
        """T."""
        return len(self.requests)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for days on which every plan costs the same."""
        parts = self.requests, self.up, self.migration_prices
        figures = np.concatenate([part.ravel() for part in parts], dtype="<f8")
        digest = hashlib.sha256(self.instance(0).fingerprint.encode() + figures.tobytes())
        # Period 0 hides the capacities of servers that come up later. Only such days hash more, so others
        # keep the keys that 0.1 stored, and none of these meets a key that 0.1 gave to unlike days.
        comes_up_later = ~self.up[0] & self.up.any(axis=0)
        digest.update(self.base.capacity[:, comes_up_later].astype("<f8").tobytes())
        if self.base.setting.compiler.priced:
            prices = [self.energy_price(t) for t in range(self.periods)]
            digest.update(np.append(prices, self.startup_j).astype("<f8").tobytes())
        if any(self.links_down):
            digest.update(repr(self.links_down).encode())
        return digest.hexdigest()[:32]

    @cached_property
    def links_down(self) -> tuple[tuple[int, ...], ...]:
        """The links that have failed, in each period."""
        if self.links_up is None:
            return ((),) * self.periods
        return tuple(tuple(np.flatnonzero(down).tolist()) for down in ~self.links_up)

    def energy_price(self, period: int) -> Floats:
        """One period's factors on energy.

        Args:
            period: Counted from 0.

        Returns:
            That of each server, then of the origin, (S + 1,).
        """
        return self.base.setting.energy_price if self.energy_prices is None else self.energy_prices[period]

    def migration_prices_in(self, period: int) -> Floats:
        """`migration_prices` at one period's energy prices.

        Args:
            period: Counted from 0.

        Returns:
            The joules of a new copy, (K, S + 1, S).
        """
        if not self.base.setting.compiler.priced:
            return self.migration_prices
        startup_j = np.where(self.base.setting.is_compute, self.startup_j, 0.0)
        return frozen(at_energy_prices(self.migration_prices, startup_j, self.energy_price(period)))

    def instance(self, period: int, requests: Floats | None = None) -> Instance:
        """One period's problem.

        Args:
            period: Counted from 0.
            requests: (K, U) requests to use in place of the period's own.

        Returns:
            An instance in which a server that is down has no capacity, and no way crosses a link that is.
        """
        up, setting = self.up[period], self.base.setting.without_links(self.links_down[period])
        return replace(
            self.base,
            setting=setting if self.energy_prices is None else setting.at_prices(self.energy_prices[period]),
            requests=self.requests[period] if requests is None else requests,
            cache_bits=self.base.cache_bits * up,
            compute_units=self.base.compute_units * up,
        )

    def costs(self, plan: Array) -> Floats:
        """Check and score a plan.

        Args:
            plan: Each period's placement, (T, K, S).

        Returns:
            Each period's f and migration in joules, (T, 2).
        """
        if len(plan) != self.periods:
            raise InputError(f"a plan needs {self.periods} placements, one for each period, not {len(plan)}")
        costs = np.zeros((self.periods, 2))
        before = self.base.empty_placement()
        for t, placement in enumerate(plan):
            with blame(f"period {t}"):
                solution = score(self.instance(t), placement)
            after = solution.placement.copy()
            costs[t] = solution.cost, migration_cost(self.migration_prices_in(t), before, after, self.up[t])
            before = after
        return costs


@dataclass(frozen=True)
class Situation:
    """All that a controller may know when it chooses a period's placement, in the model's own units.

    Its arrays are read-only, but for `placement`, which is a copy that the controller may edit and return.

    Args:
        instance: The last observed demand, and the coming period's capacities, failures and energy prices.
        past: Every observed period's requests, oldest first, (n, K, U). n may be 0.
        placement: What the last commit left on the servers that are still up, (K, S).
        migration_prices: The joules of a new copy, by service, source and destination, (K, S + 1, S).
        periods_left: The coming one included.
    """

    instance: Instance
    past: Floats
    placement: Bools
    migration_prices: Floats
    periods_left: int
