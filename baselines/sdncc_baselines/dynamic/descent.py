"""Improve a plan one server at a time, each by a dynamic programme over all the periods.

Where resources are shared, one selection LP for each period checks what the programme promises.
"""

import numpy as np

from sdncc_baselines.dynamic.horizon import Horizon, at, delivery_cost
from sdncc_baselines.solvers.knapsack import choose, new_sack
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats, Ints, inlined_kernel, kernel
from sdncc_env.dynamic.day import fetch_cost
from sdncc_env.model.capacity import add_tolls
from sdncc_env.model.cheapest import find_cheapest, saving
from sdncc_env.model.simplex import Basis, Simplex, copy_basis, solve

NOISE = 1e-9


@inlined_kernel
def saving_at(horizon: Horizon, t: int, k: int, held: Bools, server: int, cheapest: Floats) -> float:
    """What a copy at `server` saves in one period, at its tolls, beside the others that are `held`."""
    route_cost = horizon.route_cost[t, horizon.class_of[k]]
    find_cheapest(route_cost, held, server, cheapest)
    return saving(horizon.demand[t, k], cheapest, route_cost[server])


@kernel
def margins(horizon: Horizon, plan: Bools, server: int, services: Ints) -> tuple[Bools, Floats, Floats]:
    """Whether each copy here is held in each period, what it gains beside the others, and its migration."""
    periods, _, servers = plan.shape
    shape = periods, len(services)
    held, gain, fetch = np.empty(shape, np.bool_), np.zeros(shape), np.zeros(shape)
    cheapest, holders = np.empty(horizon.demand.shape[2]), np.empty(servers, np.bool_)
    for t in range(periods):
        up, before = horizon.up[t], plan[t - 1] if t else horizon.start
        copy_cost, asked = horizon.copy_cost[at(horizon, t)], horizon.migration_prices[at(horizon, t)]
        for i, k in enumerate(services):
            held[t, i] = plan[t, k, server]
            gain[t, i] = saving_at(horizon, t, k, plan[t, k], server, cheapest) - copy_cost[k, server]
            prices = asked[k]
            for other in range(servers):
                holders[other] = other != server and before[k, other]
            if t or not before[k, server]:
                fetch[t, i] = fetch_cost(prices, holders, up, server)
            if not t or not up[server]:
                continue
            for other in range(servers):
                if other != server and plan[t, k, other] and not holders[other]:
                    gain[t - 1, i] += max(fetch_cost(prices, holders, up, other) - prices[server, other], 0.0)
    return held, gain, fetch


@kernel
def _list_once(loads: Bools, count: int) -> int:
    """Keep `loads[count]` unless it is already listed, and return the new count."""
    for other in range(count - 1, -1, -1):
        i = 0
        while i < loads.shape[1] and loads[other, i] == loads[count, i]:
            i += 1
        if i == loads.shape[1]:
            return count
    return count + 1


@kernel
def candidate_loads(held: Bools, gain: Floats, fetch: Floats, footprint: Floats, room: float) -> Bools:
    """Loads worth trying: none, those planned, and the best for spans of 1, 2, 4, … periods."""
    periods, services = held.shape
    loads = np.zeros((3 * periods + 66, services), np.bool_)
    sack, value = new_sack(services), np.empty(services)
    count = 1
    for t in range(periods):
        for i in range(services):
            loads[count, i] = held[t, i]
        count = _list_once(loads, count)
    span = 1
    while span < 2 * periods:
        for first in range(0, periods, span):
            for i in range(services):
                loads[count, i] = False
                value[i] = 0.0 if first and held[first - 1, i] else -fetch[first, i]
                for t in range(first, min(first + span, periods)):
                    value[i] += gain[t, i]
            choose(sack, value, footprint, room, loads[count])
            count = _list_once(loads, count)
        span *= 2
    return loads[:count]


@kernel
def best_sequence(
    loads: Bools, gain: Floats, fetch: Floats, up: Bools, penalty: Floats
) -> tuple[Ints, float]:
    """Which of `loads` to hold in each period, and what that gains, less a `penalty` by period and load.

    The first load is the empty one.
    """
    periods, count = len(gain), len(loads)
    value = np.full((periods + 1, count), -np.inf)
    value[0, 0] = 0.0
    came_from = np.zeros((periods, count), np.int64)
    members = np.empty(loads.shape[1], np.int64)
    leader = 0
    for t in range(periods):
        for load in range(count if up[t] else 1):
            size, gained = 0, 0.0
            for i in range(loads.shape[1]):
                if loads[load, i]:
                    members[size] = i
                    size += 1
                    gained += gain[t, i]
            best = -np.inf
            # Trying the leader first rules out most others at a glance.
            for turn in range(-1, count):
                before = leader if turn < 0 else turn
                reached = value[t, before]
                if reached > best:
                    for place in range(size):
                        reached -= 0.0 if loads[before, members[place]] else fetch[t, members[place]]
                    if reached > best:
                        best, came_from[t, load] = reached, before
            value[t + 1, load] = best + gained - penalty[t, load]
        for load in range(count):
            leader = load if value[t + 1, load] > value[t + 1, leader] else leader
    sequence, best = np.empty(periods, np.int64), value[periods, leader]
    for t in range(periods - 1, -1, -1):
        sequence[t], leader = leader, came_from[t, leader]
    return sequence, best


@kernel
def planned_gain(held: Bools, gain: Floats, fetch: Floats) -> tuple[float, float]:
    """What the server's present sequence gains, and the size of the figures, to judge rounding by."""
    now = scale = 0.0
    for t in range(held.shape[0]):
        for i in range(held.shape[1]):
            now += held[t, i] * (gain[t, i] - (0.0 if t and held[t - 1, i] else fetch[t, i]))
            scale += abs(gain[t, i]) + fetch[t, i]
    return now, scale


@kernel
def descend(horizon: Horizon, plan: Bools, kind: int, services: Ints) -> None:
    """Replan each server's copies of these `services`, all of one kind, until no server changes."""
    periods, _, servers = plan.shape
    footprint = np.array([horizon.footprint[k] for k in services])
    settled = server = 0
    while settled < servers:
        held, gain, fetch = margins(horizon, plan, server, services)
        now, scale = planned_gain(held, gain, fetch)
        loads = candidate_loads(held, gain, fetch, footprint, horizon.room[kind, server])
        no_penalty = np.zeros((periods, len(loads)))
        sequence, best = best_sequence(loads, gain, fetch, horizon.up[:, server], no_penalty)
        settled += 1
        if best > now + NOISE * scale:
            settled = 1
            for t in range(periods):
                for i, k in enumerate(services):
                    plan[t, k, server] = loads[sequence[t], i]
        server = (server + 1) % servers


@kernel
def deliver(lp: Simplex, way_cost: Floats, demand: Floats, placement: Bools, basis: Basis) -> float:
    """The joules of a feasible delivery: the least, but for rounding."""
    return solve(lp, way_cost, demand, placement, basis, np.inf)[1]


@kernel
def deliver_and_toll(horizon: Horizon, lp: Simplex, bases: Basis, t: int, placement: Bools) -> float:
    """`deliver` in one period. It keeps that period's basis, and its tolls in `horizon.route_cost`."""
    way_cost = horizon.way_cost[at(horizon, t)]
    joules = deliver(lp, way_cost, horizon.demand[t], placement, Basis(bases.toll[t], bases.splits[t]))
    add_tolls(lp.limits, way_cost, bases.toll[t], horizon.route_cost[t])
    return joules


@kernel
def deliver_plan(horizon: Horizon, lp: Simplex, bases: Basis, plan: Bools) -> Floats:
    """`deliver_and_toll` in each period, (T,)."""
    return np.array([deliver_and_toll(horizon, lp, bases, t, plan[t]) for t in range(len(plan))])


@kernel
def try_delivery(horizon: Horizon, lp: Simplex, bases: Basis, t: int, trial: Bools, scratch: Basis) -> float:
    """`deliver` in one period, from its basis, which stays as it is."""
    copy_basis(Basis(bases.toll[t], bases.splits[t]), scratch)
    return deliver(lp, horizon.way_cost[at(horizon, t)], horizon.demand[t], trial, scratch)


def delivery_noise(instance: Instance, lp: Simplex, redrawn: Floats, placement: Bools) -> float:
    """How much more a period costs to deliver than its (N, K, U) `redrawn` requests do on average.

    The period's cost less this has the same expectation, and far less variance.
    """
    lp, basis = lp.within(instance.limits), Basis.cold(len(lp.load))
    demands = np.concatenate([redrawn, instance.requests[None]]) * instance.size_bits[:, None]
    *others, own = (deliver(lp, instance.costs.way_cost, demand, placement, basis) for demand in demands)
    return own - sum(others) / len(others)


@kernel
def replan_server(
    horizon: Horizon, lp: Simplex, bases: Basis, delivery: Floats, plan: Bools, server: int, kind: int
) -> bool:
    """Give one server its best sequence of loads of one kind, and say whether that changed the plan.

    `bases`, `delivery` and `horizon.route_cost` belong to `plan`, and are kept so. At those tolls every
    change looks at least as good as it is. So an LP is solved only for the steps of the best-looking
    sequence, until that sequence has no step left unchecked.
    """
    periods = len(plan)
    services: Ints = np.flatnonzero(horizon.kind == kind)
    held, gain, fetch = margins(horizon, plan, server, services)
    now, scale = planned_gain(held, gain, fetch)
    loads = candidate_loads(held, gain, fetch, horizon.footprint[services], horizon.room[kind, server])
    overrated, checked = np.zeros((periods, len(loads))), np.zeros((periods, len(loads)), np.bool_)
    trial, basis = np.empty_like(plan[0]), Basis(np.empty_like(bases.toll[0]), np.empty_like(bases.splits[0]))
    unchecked, cheapest = True, np.empty(horizon.demand.shape[2])
    while unchecked:
        sequence, best = best_sequence(loads, gain, fetch, horizon.up[:, server], overrated)
        if best <= now + NOISE * scale:
            return False
        unchecked = False
        for t, load in enumerate(sequence):
            if not checked[t, load] and with_load(plan[t], server, services, loads[load], trial):
                promised = 0.0
                for k in services:
                    promised += delivery_cost(horizon, t, k, plan[t, k], cheapest)
                    promised -= delivery_cost(horizon, t, k, trial[k], cheapest)
                saved = delivery[t] - try_delivery(horizon, lp, bases, t, trial, basis)
                overrated[t, load] = promised - saved
                unchecked |= overrated[t, load] > NOISE * scale
            checked[t, load] = True
    for t, load in enumerate(sequence):
        if with_load(plan[t], server, services, loads[load], trial):
            with_load(trial, server, services, loads[load], plan[t])
            delivery[t] = deliver_and_toll(horizon, lp, bases, t, trial)
    return True


@kernel
def with_load(placement: Bools, server: int, services: Ints, load: Bools, changed: Bools) -> bool:
    """Write `placement` with this load at `server` into `changed`, and say whether they differ."""
    differs = False
    for k in range(placement.shape[0]):
        for other in range(placement.shape[1]):
            changed[k, other] = placement[k, other]
    for i, k in enumerate(services):
        differs |= placement[k, server] != load[i]
        changed[k, server] = load[i]
    return differs


@kernel
def descend_within_limits(horizon: Horizon, lp: Simplex, bases: Basis, plan: Bools, most_sweeps: int) -> None:
    """Replan one server and kind after another, until none changes. Overwrites `horizon.route_cost`."""
    servers, delivery = plan.shape[2], deliver_plan(horizon, lp, bases, plan)
    settled = 0
    for turn in range(2 * servers * most_sweeps):
        server, kind = turn // 2 % servers, turn % 2
        changed = kind in horizon.kind and replan_server(horizon, lp, bases, delivery, plan, server, kind)
        settled = 1 if changed else settled + 1
        if settled == 2 * servers:
            break
