"""A lower bound on every plan's cost, by Lagrangian relaxation.

Take a client who needs one source, where the origin asks c₀ and server s asks cₛ if it has a copy (hₛ).
For any price p ≤ c₀, the client pays at least p − Σₛ hₛ·max(p − cₛ, 0). That holds for a user's demand. It
also holds for a new copy, as a client of the period before, with p·(h now − h before) in place of p.
Links charge tolls in place of their limits. What is left is one knapsack per period, server and kind.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.dynamic.horizon import Horizon, at
from sdncc_baselines.solvers.knapsack import Sack, empty_sack, offer, pack
from sdncc_baselines.solvers.lagrangian.relaxation import ROUNDING
from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel, simd_kernel
from sdncc_env.model.capacity import (
    Limits,
    earnings,
    keep_cheapest_ways,
    load_cheapest_ways,
    supply,
    toll_ways,
)
from sdncc_env.model.cheapest import paid, saving

_MOMENTUM = 0.7
_MIGRATION_PACE = 2.0
_TOLL_PACE = 2.0
_MOST_EXCESS = 20.0  # in capacities. A flash crowd's tolls have far to climb
_LEAST_USAGE = 0.05  # of an anchor
_USAGE_RATE = 0.03


class Prices(NamedTuple):
    delivery: Floats  # (T, K, U) joules per bit
    migration: Floats  # (T, K, S) joules per new copy
    toll: Floats  # (T, L) joules per bit


class DayRelaxation(NamedTuple):
    prices: Prices
    headings: Prices  # their recent slopes
    plan: Bools  # (T, K, S) the best at those prices, which always fits the servers
    usage: Floats  # (T, K, S) a fading mean of such plans
    sack: Sack  # this and the rest are scratch space
    worth: Floats  # (K, S)
    flow: Floats  # (C, S + 2, U)
    tolled: Floats  # (C × W, U)
    load: Floats  # (L,)
    unmet: Floats  # (K, U)
    unfetched: Floats  # (S,)
    most: Floats  # (U,)
    anchor: Ints  # (K, U)

    @classmethod
    def of(cls, horizon: Horizon, limits: Limits) -> "DayRelaxation":
        (periods, services, users), servers = horizon.demand.shape, horizon.up.shape[1]
        copies, tolls = (periods, services, servers), (periods, len(limits.capacity_bits))
        return cls(
            prices=Prices(np.zeros_like(horizon.demand), np.zeros(copies), np.zeros(tolls)),
            headings=Prices(np.zeros_like(horizon.demand), np.zeros(copies), np.zeros(tolls)),
            plan=np.zeros(copies, np.bool_),
            usage=np.zeros(copies),
            sack=empty_sack(services),
            worth=np.zeros((services, servers)),
            flow=np.zeros(horizon.route_cost.shape[1:]),
            tolled=np.zeros(horizon.way_cost.shape[1:]),
            load=np.zeros_like(limits.capacity_bits),
            unmet=np.zeros((services, users)),
            unfetched=np.zeros(servers),
            most=np.zeros(users),
            anchor=np.zeros((services, users), np.int64),
        )


@simd_kernel
def _value_as_sources(horizon: Horizon, prices: Prices, t: int, worth: Floats) -> None:
    """Write, as (K, S), what each copy held before period `t` saves on the prices of new copies."""
    services, servers = worth.shape
    asked, offered = horizon.migration_prices[at(horizon, t)], prices.migration
    for k in range(services):
        for server in range(servers):
            margin = 0.0
            if t < len(horizon.up) and horizon.up[t, server]:
                margin = min(asked[k, server, server], offered[t, k, server])  # to keep it costs nothing
                for other in range(servers):
                    margin += max(offered[t, k, other] - asked[k, server, other], 0.0)
            worth[k, server] = margin


@simd_kernel
def _add_users(horizon: Horizon, prices: Prices, t: int, worth: Floats) -> float:
    """Add what each copy saves its users in period `t`, less its costs. Returns the sum of their prices."""
    demand, route_cost, delivery = horizon.demand[t], horizon.route_cost[t], prices.delivery[t]
    copy_cost, sum_paid = horizon.copy_cost[at(horizon, t)], 0.0
    for k in range(worth.shape[0]):
        sum_paid += paid(demand[k], delivery[k])
        for server in range(worth.shape[1]):
            saved = saving(demand[k], delivery[k], route_cost[horizon.class_of[k], server])
            worth[k, server] += saved - copy_cost[k, server] - prices.migration[t, k, server]
    return sum_paid


@inner_kernel
def relax(horizon: Horizon, limits: Limits, state: DayRelaxation) -> float:
    """The bound at the state's prices. Writes its `plan`."""
    prices, plan, sack, worth = state.prices, state.plan, state.sack, state.worth
    periods, services, servers = plan.shape
    prices_paid = earned = 0.0
    _value_as_sources(horizon, prices, 0, worth)
    for k in range(services):
        for server in range(servers):
            earned += worth[k, server] * horizon.start[k, server]
    for t in range(periods):
        earned += earnings(limits, prices.toll[t])
        _value_as_sources(horizon, prices, t + 1, worth)
        prices_paid += _add_users(horizon, prices, t, worth)
        plan[t] = False
        for server in range(servers):
            if not horizon.up[t, server]:
                continue
            for kind in range(2):
                count, room = 0, horizon.room[kind, server]
                for k in range(services):
                    if worth[k, server] > 0 and horizon.kind[k] == kind and horizon.footprint[k] <= room:
                        count = offer(sack, count, k, worth[k, server], horizon.footprint[k])
                if count:
                    earned += pack(sack, count, room, -1)
                for i in range(count):
                    plan[t, sack.item[i], server] = sack.taken[i]
    # A high unserved price makes huge terms that cancel, and their rounding must not pass for a bound.
    return prices_paid - earned - ROUNDING * (prices_paid + earned)


@simd_kernel
def _move(prices: Floats, headings: Floats, slopes: Floats, most: Floats, step: float) -> None:
    for i in range(len(prices)):
        headings[i] = _MOMENTUM * headings[i] + (1 - _MOMENTUM) * slopes[i]
        prices[i] = min(max(prices[i] + step * most[i] * headings[i], 0.0), most[i])


@inner_kernel
def _retoll(horizon: Horizon, limits: Limits, state: DayRelaxation, t: int, step: float) -> None:
    """Step one period's tolls. A user's price follows those of its anchor, as in `solvers.lagrangian`."""
    untolled, delivery = horizon.way_cost[at(horizon, t)], state.prices.delivery[t]
    toll, heading, usage = state.prices.toll[t], state.headings.toll[t], state.usage[t]
    services, servers = usage.shape
    anchor, load, per_bit = state.anchor, state.load, untolled[servers].mean()
    for k in range(services):
        route_cost, flow = horizon.route_cost[t, horizon.class_of[k]], state.flow[horizon.class_of[k]]
        for u in range(delivery.shape[1]):
            nearest, distance = servers, np.inf
            for source in range(servers + 2):
                apart = abs(route_cost[source, u] - delivery[k, u])
                if apart < distance and (source >= servers or usage[k, source] > _LEAST_USAGE):
                    nearest, distance = source, apart
            anchor[k, u] = nearest
            flow[nearest, u] += horizon.demand[t, k, u] * state.unmet[k, u]
            delivery[k, u] -= route_cost[nearest, u]
        for server in range(servers):
            usage[k, server] += _USAGE_RATE * (state.plan[t, k, server] - usage[k, server])
    if limits.ways > servers + 2:
        toll_ways(limits, untolled, toll, state.tolled)
    load_cheapest_ways(limits, state.tolled, state.flow, load)
    for link in range(len(load)):
        excess = (load[link] - supply(limits, link, toll[link])) / max(limits.capacity_bits[link], 1e-300)
        excess = max(min(excess, _MOST_EXCESS), -_MOST_EXCESS)
        heading[link] = _MOMENTUM * heading[link] + (1 - _MOMENTUM) * excess
        moved = toll[link] + _TOLL_PACE * step * (per_bit + toll[link]) * heading[link]
        toll[link] = max(moved, limits.slopes[link, 0])
    toll_ways(limits, untolled, toll, state.tolled)
    keep_cheapest_ways(state.tolled, horizon.route_cost[t])
    for k in range(services):
        for u in range(delivery.shape[1]):
            delivery[k, u] += horizon.route_cost[t, horizon.class_of[k], anchor[k, u], u]


@inner_kernel
def reprice(horizon: Horizon, limits: Limits, state: DayRelaxation, step: float) -> None:
    """One subgradient step with momentum: a price rises while its client has no source in `plan`.

    `step` is a fraction of each price's own scale, so that all periods converge alike.
    """
    prices, headings, plan = state.prices, state.headings, state.plan
    flow, unmet, unfetched, most = state.flow, state.unmet, state.unfetched, state.most
    (periods, services, servers), users = plan.shape, len(most)
    for t in range(periods):
        route_cost, delivery, migration = horizon.route_cost[t], prices.delivery[t], prices.migration[t]
        before, asked = plan[t - 1] if t else horizon.start, horizon.migration_prices[at(horizon, t)]
        flow[:], unmet[:] = 0.0, 1.0
        for k in range(services):
            c = horizon.class_of[k]
            for server in range(servers):
                unfetched[server] = plan[t, k, server]
            for server in range(servers):
                if plan[t, k, server]:
                    for u in range(users):
                        chosen = delivery[k, u] > route_cost[c, server, u]
                        unmet[k, u] -= chosen
                        flow[c, server, u] += horizon.demand[t, k, u] * chosen
                if before[k, server] and horizon.up[t, server]:
                    for other in range(servers):
                        unfetched[other] -= other == server or migration[k, other] > asked[k, server, other]
            from_origin = asked[k, servers]
            _move(migration[k], headings.migration[t, k], unfetched, from_origin, _MIGRATION_PACE * step)
        if len(state.load):
            _retoll(horizon, limits, state, t, step)
        for k in range(services):
            c = horizon.class_of[k]
            if not k or c != horizon.class_of[k - 1]:
                for u in range(users):
                    most[u] = min(route_cost[c, servers, u], route_cost[c, servers + 1, u])
            _move(delivery[k], headings.delivery[t, k], unmet[k], most, step)
