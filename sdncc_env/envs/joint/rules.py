"""The compiled rules of Joint: how any action becomes a solution that meets C1–C3."""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, kernel
from sdncc_env.envs.observation import InstanceView, empty_room, footprint_of, show, write_demand
from sdncc_env.model.capacity import Limits, shed_overflow
from sdncc_env.model.cost import TERM_COUNT, Costs, charge, first_way
from sdncc_env.model.selection import Entries, list_open_ways, nearest_ways, softmin_selection
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, solve
from sdncc_env.scenarios.sampler import Draws

DEAD_ZONE = 0.5
"""A selection entry diverts nothing up to here, so that noise around 0 still means the nearest copy."""

# These two are in the unit of the observation's `route_cost`.
TEMPERATURE = 0.02
"""The softmin's. Lower is nearer the optimum with the best tolls, and less forgiving of any others."""
HALFWAY_TOLL = 0.25
"""The toll of an entry of ½. An entry `a` gives `HALFWAY_TOLL × a / (1 − a)`: fine steps, and no limit."""
_LARGEST_ENTRY = 1 - 1e-7


class JointState(NamedTuple):
    """The episodes' state, with a leading batch axis."""

    action: Annotated[Floats, "entries"]  # the last
    room: Annotated[Floats, 2, "S"]  # with no copies
    origin_cost: Floats  # of the period with the origin alone, on unlimited resources
    terms: Annotated[Floats, TERM_COUNT]
    cost: Floats


def entry_for_toll(toll: Array) -> Array:
    """The entries that set these tolls, which are in the unit of the observation's `route_cost`."""
    return toll / (toll + HALFWAY_TOLL)


def entry_for(share: Array) -> Array:
    """The selection entries that divert these shares."""
    return np.where(share > 0, DEAD_ZONE + share * (1 - DEAD_ZONE), 0)


@kernel
def decode_placement(costs: Costs, draws: Draws, row: int, action: Floats) -> Bools:
    """Each server takes the services with a positive score, highest first, if they fit."""
    services, servers = draws.size_bits.shape[1], draws.cache_bits.shape[1]
    placement, room = np.zeros((services, servers), np.bool_), np.empty((2, servers))
    empty_room(draws, row, room)
    queue = np.empty(services, np.int64)
    for server in range(servers):
        waiting = 0
        for k in range(services):
            score = action[k * servers + server]
            if score > 0:
                place = waiting
                while place and action[queue[place - 1] * servers + server] < score:
                    queue[place] = queue[place - 1]
                    place -= 1
                queue[place] = k
                waiting += 1
        for place in range(waiting):
            k = queue[place]
            kind = 1 if costs.is_compute[k] else 0
            needed = footprint_of(costs, draws, row, k)
            if needed <= room[kind, server]:
                room[kind, server] -= needed
                placement[k, server] = True
    return placement


@kernel
def decode_selection(costs: Costs, placement: Bools, entries: Floats) -> Entries:
    """`entries` (K × U × W, or empty) divert shares to ways; the nearest copy serves the rest."""
    services, servers = placement.shape
    users, ways = costs.way_cost.shape[1], len(costs.way_cost) // len(costs.route_cost)
    nearest = nearest_ways(costs, placement)
    most = users * ((placement.sum() + 3 * services) * (ways // (servers + 2)) if len(entries) else services)
    index, share, count = np.empty((3, most), np.int64), np.empty(most), 0
    open_ways = np.empty(ways if len(entries) else 0, np.int64)
    for k in range(services):
        offered = list_open_ways(placement[k], open_ways)
        for u in range(users):
            first, diverted = count, 0.0
            for i in range(offered):
                entry = min(entries[(k * users + u) * ways + open_ways[i]], 1.0)
                if entry > DEAD_ZONE:
                    index[0, count], index[1, count], index[2, count] = k, u, open_ways[i]
                    share[count] = (entry - DEAD_ZONE) / (1 - DEAD_ZONE)
                    diverted += share[count]
                    count += 1
            if diverted < 1:
                index[0, count], index[1, count], index[2, count] = k, u, nearest[k, u]
                share[count] = 1 - diverted
                count += 1
            else:
                for i in range(first, count):
                    share[i] /= diverted
    return index[0, :count], index[1, :count], index[2, :count], share[:count]


@kernel
def decode_tolls(costs: Costs, limits: Limits, placement: Bools, entries: Floats) -> Entries:
    """`entries` (L,) set the resources' tolls, and requests follow a softmin of the tolled costs."""
    toll = np.empty(len(entries))
    for link in range(len(entries)):
        entry = min(max(entries[link], 0.0), _LARGEST_ENTRY)
        toll[link] = costs.unit * HALFWAY_TOLL * entry / (1 - entry)
    return softmin_selection(costs, limits, placement, toll, TEMPERATURE * costs.unit)


@kernel
def _charge(
    costs: Costs, limits: Limits, draws: Draws, row: int, placement: Bools, chosen: Entries, terms: Floats
) -> float:
    """Write the terms of f for a placement and its selection, and return f. What overloads is unserved."""
    service, user, way, share = chosen
    size_bits, requests = draws.size_bits[row], draws.requests[row]
    flow, load = np.zeros(costs.way_cost.shape), np.empty(len(limits.capacity_bits))
    for i in range(len(share)):
        k, u = service[i], user[i]
        flow[costs.class_of[k] * limits.ways + way[i], u] += share[i] * (requests[k, u] * size_bits[k])
    shed_overflow(limits, flow, load)
    asked = size_bits, draws.workload_units[row], requests
    return charge(costs, limits, asked, placement, flow, load, terms)


# One kernel for each way to select, so that an environment compiles only its own.


@kernel
def charge_diverted(costs: Costs, limits: Limits, draws: Draws, state: JointState, rows: Ints) -> None:
    """Cost each row's action, whose entries after the scores, if any, divert from the nearest copy."""
    for row in rows:
        placement = decode_placement(costs, draws, row, state.action[row])
        selection = decode_selection(costs, placement, state.action[row, max(placement.size, 1) :])
        state.cost[row] = _charge(costs, limits, draws, row, placement, selection, state.terms[row])


@kernel
def charge_tolled(costs: Costs, limits: Limits, draws: Draws, state: JointState, rows: Ints) -> None:
    """Cost each row's action, whose entries after the scores are tolls."""
    for row in rows:
        placement = decode_placement(costs, draws, row, state.action[row])
        entries = state.action[row, max(placement.size, 1) :]
        selection = decode_tolls(costs, limits, placement, entries)
        state.cost[row] = _charge(costs, limits, draws, row, placement, selection, state.terms[row])


@kernel
def charge_optimal(
    costs: Costs, lp: Simplex, basis: Basis, draws: Draws, state: JointState, rows: Ints
) -> Bools:
    """Cost each row's scores with the LP's selection. Returns which of `rows` are in doubt."""
    demand_bits, in_doubt = np.empty(lp.key_bits.shape), np.empty(len(rows), np.bool_)
    for i, row in enumerate(rows):
        placement = decode_placement(costs, draws, row, state.action[row])
        write_demand(draws.requests[row], draws.size_bits[row], demand_bits)
        basis.toll[:] = 0.0  # a row must owe nothing to its neighbour
        in_doubt[i] = solve(lp, costs.way_cost, demand_bits, placement, basis, np.inf)[0] != OPTIMAL
        asked = draws.size_bits[row], draws.workload_units[row], draws.requests[row]
        state.cost[row] = charge(costs, lp.limits, asked, placement, lp.flow, lp.load, state.terms[row])
    return in_doubt


@kernel
def start(
    costs: Costs, limits: Limits, draws: Draws, view: InstanceView, state: JointState, rows: Ints
) -> None:
    """Begin a period on each of `rows`."""
    (services, users), origin = draws.requests.shape[1:], state.room.shape[2]
    no_copies, no_load, terms = np.empty((services, 0), np.bool_), np.empty(0), np.empty(TERM_COUNT)
    for row in rows:
        show(costs, limits.capacity_bits, draws, row, view)
        empty_room(draws, row, state.room[row])
        size_bits, requests = draws.size_bits[row], draws.requests[row]
        flow = np.zeros(costs.way_cost.shape)
        for k in range(services):
            for u in range(users):
                flow[first_way(costs, k) + origin, u] += requests[k, u] * size_bits[k]
        asked = size_bits, draws.workload_units[row], requests
        state.origin_cost[row] = charge(costs, limits, asked, no_copies, flow, no_load, terms)
