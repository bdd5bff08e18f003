"""A stack of periods, as the arrays that planners work on: the periods ahead, or samples of the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats, Ints, frozen, inlined_kernel, kernel
from sdncc_env.dynamic import Day, Situation
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, paid


class Horizon(NamedTuple):
    """An array whose leading axis is P has one entry for each period, or one for all. See `at`."""

    demand: Floats  # (T, K, U) bits
    class_of: Ints  # (K,)
    way_cost: Floats  # (P, C × W, U) joules per bit, read-only
    route_cost: Floats  # (T, C, S + 2, U) with each period's tolls
    copy_cost: Floats  # (P, K, S)
    footprint: Floats  # (K,)
    kind: Ints  # (K,)
    room: Floats  # (2, S) of a server that is up
    up: Bools  # (T, S)
    migration_prices: Floats  # (P, K, S + 1, S)
    start: Bools  # (K, S) the copies before the first period

    @classmethod
    def of(
        cls, periods: Sequence[Instance], demand: Floats, up: Bools, prices: Floats, start: Bools
    ) -> "Horizon":
        """`periods` has P instances, which give the costs. The first also gives sizes and capacities."""
        base, route_cost = periods[0], np.array([period.costs.route_cost for period in periods])
        return cls(
            demand=demand,
            class_of=base.costs.class_of,
            way_cost=frozen(np.array([period.costs.way_cost for period in periods])),
            route_cost=route_cost.repeat(len(demand) // len(periods), axis=0),
            copy_cost=np.array([period.holding_cost for period in periods]),
            footprint=base.footprint,
            kind=base.kind,
            room=base.room().astype(np.float64),
            up=np.array(up),
            migration_prices=prices,
            start=start,
        )

    @classmethod
    def of_day(cls, day: Day) -> "Horizon":
        """A way that a failed link cuts costs as much as not serving, so the day's own limits still do."""
        times = range(day.periods if day.energy_prices is not None or any(day.links_down) else 1)
        periods = [replace(day.base, setting=day.instance(t).setting) for t in times]
        prices = np.array([day.migration_prices_in(t) for t in times])
        demand = day.requests * day.base.size_bits[:, None]
        return cls.of(periods, demand, day.up, prices, day.base.empty_placement())

    @classmethod
    def ahead(cls, situation: Situation, demand: Floats, migration_weight: float) -> "Horizon":
        """The coming period's costs and failures last through all of `demand`."""
        up = np.tile(situation.instance.capacity.any(axis=0), (len(demand), 1))
        prices = situation.migration_prices[None] * migration_weight
        return cls.of([situation.instance], demand, up, prices, situation.placement)


@inlined_kernel
def at(horizon: Horizon, t: int) -> int:
    """Period `t`'s index along P."""
    return min(t, len(horizon.way_cost) - 1)


@inlined_kernel
def delivery_cost(horizon: Horizon, t: int, k: int, held: Bools, cheapest: Floats) -> float:
    """Of one service in one period, at its tolls. `cheapest` is scratch space."""
    find_cheapest(horizon.route_cost[t, horizon.class_of[k]], held, NO_SERVER, cheapest)
    return paid(horizon.demand[t, k], cheapest)


@kernel
def holding_costs(horizon: Horizon, plan: Bools) -> Floats:
    """The copies of each period and service, (T, K)."""
    costs = np.zeros(plan.shape[:2])
    for t in range(len(plan)):
        copy_cost = horizon.copy_cost[at(horizon, t)]
        for k in range(plan.shape[1]):
            for server in range(plan.shape[2]):
                costs[t, k] += copy_cost[k, server] * plan[t, k, server]
    return costs


@kernel
def running_costs(horizon: Horizon, plan: Bools) -> Floats:
    """The copies and delivery of each period and service, (T, K), if no resource is shared."""
    costs, cheapest = holding_costs(horizon, plan), np.empty(horizon.demand.shape[2])
    for t in range(len(plan)):
        for k in range(plan.shape[1]):
            costs[t, k] += delivery_cost(horizon, t, k, plan[t, k], cheapest)
    return costs


@kernel
def migration_costs(horizon: Horizon, earlier: Bools, later: Bools) -> Floats:
    """Entering each period of the plan `later` from the period before in `earlier`, (T, K)."""
    periods, services, _ = horizon.demand.shape
    costs = np.zeros((periods, services))
    for t in range(periods):
        before = earlier[t - 1] if t else horizon.start
        for k in range(services):
            prices = horizon.migration_prices[at(horizon, t)][k : k + 1]
            costs[t, k] = migration_cost(prices, before[k : k + 1], later[t, k : k + 1], horizon.up[t])
    return costs
