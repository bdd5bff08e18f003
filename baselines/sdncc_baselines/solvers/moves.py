"""Compiled improvement of a placement, for problems without link limits."""

import numpy as np

from sdncc_baselines.solvers.knapsack import new_sack, offer, pack
from sdncc_baselines.solvers.problem import (
    ANY_COUNT,
    Problem,
    cheapest_sources,
    find_cheapest,
    find_savings,
    link_free_cost,
    room_left,
)
from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel, kernel, simd_kernel

NOISE = 1e-12
"""A saving below this share of the cost is rounding."""


@kernel
def add_greedily(problem: Problem, placement: Bools) -> None:
    """Keep adding the copy that saves most: while one saves anything, or until the counts are met."""
    services, servers = placement.shape
    room, cheapest = room_left(problem, placement), cheapest_sources(problem, placement)
    saving, best = np.empty((services, servers)), np.full(services, -1)
    stale = np.ones(services, np.bool_)
    while True:
        chosen = -1
        for k in range(services):
            kind, needed = problem.kind[k], problem.footprint[k]
            if stale[k] or (best[k] >= 0 and needed > room[kind, best[k]]):
                counted, best[k] = problem.counts[k] != ANY_COUNT, -1
                most = -np.inf if counted else 0.0
                for server in range(0 if counted and placement[k].sum() >= problem.counts[k] else servers):
                    if not placement[k, server] and needed <= room[kind, server]:
                        if stale[k]:
                            delivery = find_savings(problem.demand, cheapest, problem.route_cost, k, server)
                            saving[k, server] = delivery - problem.copy_cost[k, server]
                        if saving[k, server] > most:
                            most, best[k] = saving[k, server], server
                stale[k] = False
            if best[k] >= 0 and (chosen < 0 or saving[k, best[k]] > saving[chosen, best[chosen]]):
                chosen = k
        if chosen < 0:
            return
        placement[chosen, best[chosen]] = stale[chosen] = True
        room[problem.kind[chosen], best[chosen]] -= problem.footprint[chosen]
        find_cheapest(problem, placement[chosen], chosen, cheapest[chosen])


@kernel
def repack_servers(problem: Problem, placement: Bools) -> None:
    """Give each server in turn its best load, given all the others, until none changes. Ignores counts."""
    services, servers = placement.shape
    cheapest, sack = cheapest_sources(problem, placement), new_sack(services)
    noise = NOISE * abs(link_free_cost(problem, placement))
    settled, server = 0, 0
    while settled < servers:
        settled += 1
        for kind in range(2):
            count, before = 0, 0.0
            for k in range(services):
                if problem.kind[k] == kind and problem.footprint[k] <= problem.room[kind, server]:
                    held, placement[k, server] = placement[k, server], False
                    if held:
                        find_cheapest(problem, placement[k], k, cheapest[k])
                    value = find_savings(problem.demand, cheapest, problem.route_cost, k, server)
                    value -= problem.copy_cost[k, server]
                    before += value * held
                    if value > 0:
                        count = offer(sack, count, k, value, problem.footprint[k])
                        placement[k, server] = held
            pack(sack, count, problem.room[kind, server], -1)
            after = 0.0
            for i in range(count):
                after += sack.value[i] * sack.taken[i]
            better = after > before + noise
            settled = 1 if better else settled
            for i in range(count):
                k = sack.item[i]
                if better:
                    placement[k, server] = sack.taken[i]
                if placement[k, server]:
                    find_cheapest(problem, placement[k], k, cheapest[k])
        server = (server + 1) % servers


@simd_kernel
def _extra_cost(demand: Floats, before: Floats, after: Floats) -> float:
    extra = 0.0
    for u in range(len(demand)):
        extra += demand[u] * (after[u] - before[u])
    return extra


@inner_kernel
def _add_regained(saving: Floats, cost_from: Floats, demand: float, before: float, after: float) -> None:
    """A user's cost per bit has risen from `before` to `after`: add what each server would win back."""
    for server in range(len(saving)):
        saving[server] += demand * max(after - max(cost_from[server], before), 0.0)


@kernel
def _margins(problem: Problem, placement: Bools, copies: Ints) -> tuple[Floats, Floats]:
    """What flipping each cell saves, (K, S), and what moving each copy to each server saves, (copies, S)."""
    services, servers = placement.shape
    demand, route_cost, copy_cost = problem.demand, problem.route_cost, problem.copy_cost
    cheapest, without = cheapest_sources(problem, placement), np.empty_like(problem.demand)
    flip, shift = np.empty((services, servers)), np.full((len(copies), servers), -np.inf)
    cost_to_user = np.ascontiguousarray(route_cost.T)
    for server in range(servers):
        for k in range(services):
            flip[k, server] = find_savings(demand, cheapest, route_cost, k, server) - copy_cost[k, server]
    for copy in range(len(copies)):
        k, home = copies[copy] // servers, copies[copy] % servers
        placement[k, home] = False
        find_cheapest(problem, placement[k], k, without[k])
        placement[k, home] = True
        flip[k, home] = copy_cost[k, home] - _extra_cost(demand[k], cheapest[k], without[k])
        for server in range(servers):
            if not placement[k, server]:
                shift[copy, server] = flip[k, home] + flip[k, server]
        # Only the users of this copy value a new one more once it has gone.
        for u in range(demand.shape[1]):
            if without[k, u] > cheapest[k, u]:
                _add_regained(shift[copy], cost_to_user[u], demand[k, u], cheapest[k, u], without[k, u])
    return flip, shift


@kernel
def improving_moves(problem: Problem, placement: Bools, noise: float) -> tuple[Ints, Floats]:
    """Every add, drop, move and swap that fits and saves: (moves, 4) flat cells to flip or −1, and savings.

    A swap replaces a copy with another service's, or lets two copies trade servers.
    """
    services, servers = placement.shape
    copies = np.flatnonzero(placement)
    flip, shift = _margins(problem, placement, copies)
    room, kind, size = room_left(problem, placement), problem.kind, problem.footprint
    free = problem.counts == ANY_COUNT
    found = [(0.0, 0, 0, 0, 0)][:0]
    for k in range(services):
        for server in range(servers):
            allowed = free[k] and (placement[k, server] or size[k] <= room[kind[k], server])
            if allowed and flip[k, server] > noise:
                found.append((flip[k, server], k * servers + server, -1, -1, -1))
    for copy in range(len(copies)):
        cell = int(copies[copy])
        k, home = cell // servers, cell % servers
        vacated = room[kind[k], home] + size[k]
        for server in range(servers):
            if shift[copy, server] > noise and size[k] <= room[kind[k], server]:
                found.append((shift[copy, server], cell, k * servers + server, -1, -1))
        for j in range(services if free[k] else 0):
            saving = flip[k, home] + flip[j, home]
            if (
                saving > noise
                and free[j]
                and kind[j] == kind[k]
                and not placement[j, home]
                and size[j] <= vacated
            ):
                found.append((saving, cell, j * servers + home, -1, -1))
        for other in range(copy):
            j, away = copies[other] // servers, copies[other] % servers
            saving = shift[copy, away] + shift[other, home]
            fits = size[j] <= vacated and size[k] <= room[kind[k], away] + size[j]
            if saving > noise and kind[j] == kind[k] and fits:
                found.append((saving, cell, k * servers + away, copies[other], j * servers + home))
    moves, savings = np.empty((len(found), 4), np.int64), np.empty(len(found))
    for i, move in enumerate(found):
        savings[i], moves[i, 0], moves[i, 1], moves[i, 2], moves[i, 3] = move
    return moves, savings


@kernel
def apply_independent(problem: Problem, placement: Bools, moves: Ints) -> None:
    """Apply, in order, each move that shares no service and no capacity with an earlier one."""
    services, servers = placement.shape
    service_used, capacity_used = np.zeros(services, np.bool_), np.zeros((2, servers), np.bool_)
    for move in moves:
        clash = False
        for cell in move:
            if cell >= 0:
                k, server = cell // servers, cell % servers
                clash |= service_used[k] or capacity_used[problem.kind[k], server]
        for cell in move:
            if cell >= 0 and not clash:
                k, server = cell // servers, cell % servers
                placement[k, server] = not placement[k, server]
                service_used[k] = capacity_used[problem.kind[k], server] = True
