"""A day: one episode's whole problem, the future included."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, RebuiltOnCopy, frozen
from sdncc_env.dynamic.migration import at_energy_prices, migration_cost
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.model.instance import Instance, frozen_figures
from sdncc_env.model.solution import score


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

    def __post_init__(self) -> None:
        for name in ("past", "requests", "up", "migration_prices"):
            object.__setattr__(self, name, frozen(np.asarray(getattr(self, name))))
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
        return digest.hexdigest()[:32]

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
            An instance in which a server that is down has no capacity.
        """
        up, setting = self.up[period], self.base.setting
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
