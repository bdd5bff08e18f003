"""The relaxation at one set of multipliers.

Each user pays a price per bit instead of having to be served (C1), links charge tolls instead of having
limits (C4), and copy counts are priced too. What is left is one knapsack per server and kind, and its
value is a lower bound whatever the multipliers are.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.knapsack import Sack, empty_sack, offer, pack
from sdncc_baselines.solvers.problem import ANY_COUNT, FREE, IN, OUT, Problem, net_saving, room_left
from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, inner_kernel, simd_kernel

ROUNDING = 1e-14


class Relaxation(NamedTuple):
    """Working arrays. `point` and `slope` are flat, and the next six fields are views of them."""

    point: Floats
    slope: Floats  # a subgradient at `point`
    price: Floats  # (K, U)
    toll: Floats  # (L,)
    count_price: Floats  # (K,)
    price_slope: Floats
    toll_slope: Floats
    count_slope: Floats
    decided: Array  # (K, S)
    room: Floats  # (2, S) after the cells that are IN
    route_cost: Floats  # (C, S + 2, U) with tolls
    ceiling: Floats  # (K, U) the cost per bit of the cheapest source that is sure to exist
    sure_source: Ints  # (K, U)
    value: Floats  # (K, S) what a copy earns
    chosen: Bools  # (K, S)
    uncontested: Bools  # (K,) counted services whose copies fit whatever else is chosen
    sack: Sack

    @classmethod
    def of(cls, problem: Problem) -> "Relaxation":
        cells, pairs = problem.copy_cost.shape, problem.demand.shape
        prices = problem.demand.size
        tolls = prices + len(problem.limits.capacity_bits)
        point, slope = np.zeros((2, tolls + len(problem.demand)))
        return cls(
            point=point,
            slope=slope,
            price=point[:prices].reshape(pairs),
            toll=point[prices:tolls],
            count_price=point[tolls:],
            price_slope=slope[:prices].reshape(pairs),
            toll_slope=slope[prices:tolls],
            count_slope=slope[tolls:],
            decided=np.empty(cells, np.int8),
            room=np.empty(problem.room.shape),
            route_cost=problem.route_cost.copy(),
            ceiling=np.empty(pairs),
            sure_source=np.empty(pairs, np.int64),
            value=np.zeros(cells),
            chosen=np.empty(cells, np.bool_),
            uncontested=np.zeros(len(problem.demand), np.bool_),
            sack=empty_sack(max(cells)),
        )

    def restrict(self, problem: Problem, decided: Array) -> None:
        """Take on what has been `decided`, and mark OUT in it the cells that no longer fit."""
        self.room[:] = room_left(problem, decided == IN)
        decided[(problem.footprint[:, None] > self.room[problem.kind]) & (decided == FREE)] = OUT
        self.decided[:] = decided
        if problem.counted:
            contested = (room_left(problem, decided != OUT)[problem.kind] < 0) & (decided == FREE)
            self.uncontested[:] = (problem.counts != ANY_COUNT) & ~contested.any(axis=1)


@inner_kernel
def _find_ceiling(problem: Problem, state: Relaxation) -> None:
    services, servers = state.decided.shape
    for k in range(services):
        route_cost = state.route_cost[problem.class_of[k]]
        for u in range(problem.demand.shape[1]):
            state.ceiling[k, u], state.sure_source[k, u] = problem.fallback[k, u], servers + 1
        for source in range(servers + 2):
            if source >= servers or state.decided[k, source] == IN:
                for u in range(problem.demand.shape[1]):
                    if route_cost[source, u] < state.ceiling[k, u]:
                        state.ceiling[k, u], state.sure_source[k, u] = route_cost[source, u], source


@simd_kernel
def _value_copies(problem: Problem, state: Relaxation) -> float:
    """Cap the prices and value each copy at them. Returns what users pay, and the copies that are IN."""
    paid = 0.0
    for k in range(state.decided.shape[0]):
        for u in range(problem.demand.shape[1]):
            state.price[k, u] = min(state.price[k, u], state.ceiling[k, u])
            paid += problem.demand[k, u] * state.price[k, u]
        for server in range(state.decided.shape[1]):
            if state.decided[k, server] == FREE:
                state.value[k, server] = net_saving(problem, state.route_cost, state.price, k, server)
            elif state.decided[k, server] == IN:
                paid += problem.copy_cost[k, server]
    return paid


@inlined_kernel
def _price_count(problem: Problem, state: Relaxation, k: int) -> float:
    """Charge a service's copies its count price, and return that price × the copies still due.

    Where no capacity binds, the best price is known: between the last copy wanted and the next.
    """
    servers, due, ranked = state.decided.shape[1], problem.counts[k], 0
    for server in range(servers):
        due -= state.decided[k, server] == IN
    if state.uncontested[k]:
        for server in range(servers):
            if state.decided[k, server] == FREE:
                ranked = offer(state.sack, min(ranked, max(due, 0) + 1), server, state.value[k, server], 1.0)
        if ranked:
            last, following = state.sack.value[max(due - 1, 0)], state.sack.value[min(due, ranked - 1)]
            state.count_price[k] = (last + following) / 2
    for server in range(servers):
        state.value[k, server] -= state.count_price[k]
    rebate: float = state.count_price[k] * due
    return rebate


@inlined_kernel
def _fill_sack(problem: Problem, state: Relaxation, kind: int, server: int) -> int:
    count = 0
    for k in range(len(problem.kind)):
        if state.value[k, server] > 0 and state.decided[k, server] == FREE and problem.kind[k] == kind:
            count = offer(state.sack, count, k, state.value[k, server], problem.footprint[k])
    return count


@simd_kernel
def _find_slope(problem: Problem, state: Relaxation) -> None:
    """How far the `chosen` copies are from serving each user once, and from each count."""
    demand, users = problem.demand, problem.demand.shape[1]
    for k in range(len(demand)):
        copies, route_cost = 0, state.route_cost[problem.class_of[k]]
        for u in range(users):
            state.price_slope[k, u] = demand[k, u]
        for server in range(state.chosen.shape[1]):
            copies += state.chosen[k, server]
            if state.chosen[k, server] and state.decided[k, server] == FREE:
                for u in range(users):
                    sent = demand[k, u] if route_cost[server, u] < state.price[k, u] else 0.0
                    state.price_slope[k, u] -= sent
        for u in range(users):
            if state.price[k, u] >= state.ceiling[k, u] and state.price_slope[k, u] > 0:
                state.price_slope[k, u] = 0.0
        priced = problem.counts[k] != ANY_COUNT and not state.uncontested[k]
        state.count_slope[k] = copies - problem.counts[k] if priced else 0.0


@inner_kernel
def relax(problem: Problem, state: Relaxation, rerouted: bool, earnings: float) -> float:
    """The lower bound at `state.point`. Sets `chosen`, and `slope` but for the tolls'.

    Args:
        rerouted: Whether `route_cost` or `decided` has changed since the last call.
        earnings: What the shared resources earn at the tolls.
    """
    services, servers = state.decided.shape
    rebates = 0.0
    if rerouted:
        _find_ceiling(problem, state)
    paid = problem.constant + _value_copies(problem, state)
    for k in range(services):
        if problem.counts[k] != ANY_COUNT:
            rebates += _price_count(problem, state, k)
        for server in range(servers):
            state.chosen[k, server] = state.decided[k, server] == IN
    for kind in range(2):
        for server in range(servers):
            count = _fill_sack(problem, state, kind, server)
            earnings += pack(state.sack, count, state.room[kind, server], -1)
            for i in range(count):
                state.chosen[state.sack.item[i], server] = state.sack.taken[i]
    _find_slope(problem, state)
    # Extreme multipliers make huge terms that cancel, and their rounding must not pass for a bound.
    return paid - rebates - earnings - ROUNDING * (abs(paid) + abs(rebates) + earnings)


@inner_kernel
def find_penalties(problem: Problem, state: Relaxation, penalty: Floats) -> None:
    """After `relax`: at least how much the bound rises if a FREE cell is forced against `chosen`."""
    services, servers = state.decided.shape
    sack, value = state.sack, state.value
    for kind in range(2):
        for server in range(servers):
            count, room = _fill_sack(problem, state, kind, server), state.room[kind, server]
            best = pack(sack, count, room, -1)
            for k in range(services):
                if state.decided[k, server] == FREE and problem.kind[k] == kind:
                    place = -1
                    for i in range(count):
                        place = i if sack.item[i] == k else place
                    if state.chosen[k, server]:
                        forced = pack(sack, count, room, place)
                    else:
                        forced = pack(sack, count, room - problem.footprint[k], place) + value[k, server]
                    penalty[k, server] = max(best - forced, 0.0)
