"""The compiled rules of Online: from an action to a placement that fits, and the parts of its cost."""

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, inner_kernel, kernel
from sdncc_env.dynamic.day import fetch_cost
from sdncc_env.envs.dynamic.rules import DayState, Memory
from sdncc_env.model.capacity import usable
from sdncc_env.model.cheapest import find_cheapest, saving
from sdncc_env.model.cost import Costs, copy_cost
from sdncc_env.scenarios.sampler import Draws


@inner_kernel
def is_denser(worth: Array, size: Array, k: int, other: int) -> bool:
    """Whether a copy saves more for its size than another. Sizes may be 0."""
    return bool(worth[k] * size[other] > worth[other] * size[k])


@inner_kernel
def keep_what_fits(
    wanted: Bools, rank: Array, worth: Array, size: Array, room: float, undecided: Bools
) -> None:
    """Fill one server's room by rank, and within a rank by worth for size. `wanted` loses what finds none.

    Only the `undecided` services take part. All arrays are (K,).
    """
    while True:
        best = -1
        for k in range(len(wanted)):
            if undecided[k] and (
                best < 0
                or rank[k] > rank[best]
                or (rank[k] == rank[best] and is_denser(worth, size, k, best))
            ):
                best = k
        if best < 0:
            return
        undecided[best] = False
        wanted[best] = size[best] <= room
        room -= size[best] if wanted[best] else 0.0


THRESHOLD = 0.5
"""A score above this asks for a copy, and one below its negative evicts it."""


@kernel
def change(costs: Costs, draws: Draws, state: DayState, memory: Memory, scores: Array, rows: Ints) -> None:
    """Write each row's `held` from its (K, S) scores."""
    services, servers = scores.shape[1:]
    rank, worth = np.empty(services), np.empty(services)
    undecided, cheapest = np.zeros(services, np.bool_), np.empty(costs.way_cost.shape[1])
    for row in rows:
        held, committed, size = state.held[row], state.committed[row], state.footprint[row]
        for k in range(services):
            for server in range(servers):
                score = scores[row, k, server]
                held[k, server] = score >= -THRESHOLD if committed[k, server] else score > THRESHOLD
        for server in range(servers):
            up = state.up[row, state.period[row], server]
            for kind in range(2):
                capacity = draws.compute_units if kind else draws.cache_bits
                room = usable(up * capacity[row, server])
                left = room
                for k in range(services):
                    undecided[k] = held[k, server] and costs.is_compute[k] == kind
                    left -= size[k] * undecided[k]
                if left >= 0:
                    continue
                for k in range(services):
                    if not undecided[k]:
                        continue
                    size_bits, demand = draws.size_bits[row, k], memory.averages[row, 0, k]
                    route_cost = costs.route_cost[costs.class_of[k]]
                    find_cheapest(route_cost, committed[k], server, cheapest)
                    saved = saving(demand, cheapest, route_cost[server])
                    worth[k] = saved * size_bits - copy_cost(costs, k, server, size_bits)
                    rank[k] = 0.0 if committed[k, server] else scores[row, k, server]
                keep_what_fits(held[:, server], rank, worth, size, room, undecided)


@kernel
def split_reward(
    costs: Costs, draws: Draws, state: DayState, home: Ints, rows: Ints, by_service: Floats, by_server: Floats
) -> None:
    """Share out the period that has been served but not settled. `home` is each user's server, or −1."""
    for row in rows:
        t, unit = state.period[row], state.reward_unit[row]
        by_service[row], by_server[row] = 0.0, 0.0
        for k in range(by_service.shape[1]):
            size_bits, committed = draws.size_bits[row, k], state.committed[row, k]
            for server in np.flatnonzero(state.held[row, k]):
                joules = copy_cost(costs, k, int(server), size_bits)
                if not committed[server]:
                    joules += fetch_cost(
                        state.migration_prices[row, k], committed, state.up[row, t], int(server)
                    )
                by_service[row, k] -= joules / unit
                by_server[row, server] -= joules / unit
            for u in range(len(home)):
                work = state.requests[row, t, k, u] * draws.workload_units[row, k] * costs.is_compute[k]
                joules = work * costs.work_cost + state.delivery[row, k, u]
                by_service[row, k] -= joules / unit
                if home[u] >= 0:
                    by_server[row, home[u]] -= joules / unit
