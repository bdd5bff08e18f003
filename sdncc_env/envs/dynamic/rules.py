"""The compiled rules of a day: edit a placement, settle a period, and show the next."""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Floats32, Ints, Mask, inlined_kernel, inner_kernel, kernel
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.dynamic.demand import DAY_S
from sdncc_env.envs.observation import (
    CEILING,
    InstanceView,
    demand_sum,
    footprint_of,
    per_mean,
    show,
    write_demand,
)
from sdncc_env.model.capacity import Limits, binds, charged_per_bit, usable
from sdncc_env.model.cost import TERM_COUNT, Costs, charge, first_way, total
from sdncc_env.model.metrics import OF_REQUESTS
from sdncc_env.model.selection import find_nearest_ways
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, solve
from sdncc_env.model.simplex.state import SERVICE, SOURCE, USER
from sdncc_env.scenarios.sampler import Draws

RECENT_PERIODS = 3
HALF_LIVES = (2.0, 8.0, 32.0)
"""Of the averages, in periods."""
AVERAGES = len(HALF_LIVES)
FIGURES = len(OF_REQUESTS) + 1


class Clock(NamedTuple):
    period_s: float
    offsets_s: Floats  # (U,)
    start_s: Floats  # (size,)


class DayView(NamedTuple):
    """What the observation has besides an `InstanceView`, in its units."""

    history: Annotated[Floats32, RECENT_PERIODS - 1 + AVERAGES, "K", "U"]
    """The two periods before `demand`, then the averages."""
    request_size: Annotated[Floats32, "K"]  # the demand of one request
    migration_cost: Annotated[Floats32, "K", "S"]  # of a new copy, in the units of `copy_cost`
    placement: Annotated[Floats32, "K", "S"]
    committed: Annotated[Floats32, "K", "S"]
    room: Annotated[Floats32, 2, "S"]
    local_time: Annotated[Floats32, "U"]  # as a fraction of a day
    progress: Annotated[Floats32, 1]  # the fraction of the episode that is over
    action_mask: Annotated[Mask, "actions"]


class Memory(NamedTuple):
    """In requests, with a leading batch axis."""

    recent: Annotated[Floats, RECENT_PERIODS, "K", "U"]  # latest first
    averages: Annotated[Floats, AVERAGES, "K", "U"]
    weights: Annotated[Floats, AVERAGES]  # what each average's terms weigh in all


@inner_kernel
def remember(memory: Memory, row: int, periods: Floats) -> None:
    """Take in the requests of some periods, oldest first."""
    recent, averages, weights = memory.recent[row], memory.averages[row], memory.weights[row]
    for t in range(len(periods)):
        for i, half_life in enumerate(HALF_LIVES):
            weights[i] = weights[i] * 0.5 ** (1 / half_life) + 1
        # Loops over whole rows of one dimension compile to vector instructions.
        latest = periods[t].reshape(-1)
        for age in range(RECENT_PERIODS - 1, -1, -1):
            newer, older = recent[age - 1].reshape(-1), recent[age].reshape(-1)
            for cell in range(len(latest)):
                older[cell] = newer[cell] if age else latest[cell]
        for i in range(len(weights)):
            average, weight = averages[i].reshape(-1), weights[i]
            for cell in range(len(latest)):
                average[cell] += (latest[cell] - average[cell]) / weight


@inlined_kernel
def _show_scaled(requests: Floats, size_bits: Floats, per_bit: float, shown: Array) -> None:
    for k in range(requests.shape[0]):
        per_request = size_bits[k] * per_bit
        for u in range(requests.shape[1]):
            shown[k, u] = min(requests[k, u] * per_request, CEILING)


@inner_kernel
def show_demand(draws: Draws, memory: Memory, view: InstanceView, seen: DayView, row: int) -> float:
    """Show the remembered demand in units of the slowest average's mean. Returns the units per bit."""
    services, users = draws.requests.shape[1:]
    per_bit = per_mean(demand_sum(draws, row), services * users)
    size_bits, history = draws.size_bits[row], seen.history[row]
    for k in range(services):
        seen.request_size[row, k] = min(size_bits[k] * per_bit, CEILING)
    _show_scaled(memory.recent[row, 0], size_bits, per_bit, view.demand[row])
    for age in range(1, RECENT_PERIODS):
        _show_scaled(memory.recent[row, age], size_bits, per_bit, history[age - 1])
    for i in range(AVERAGES):
        _show_scaled(memory.averages[row, i], size_bits, per_bit, history[RECENT_PERIODS - 1 + i])
    return per_bit


@inlined_kernel
def show_fetch_costs(prices: Floats, holders: Bools, per_joule: float, shown: Array) -> None:
    """One service's `fetch_cost` at every server. It passes over the holders once, and they are all up."""
    servers = len(holders)
    for server in range(servers):
        shown[server] = min(prices[servers, server] * per_joule, CEILING)
    for source in range(servers):
        if holders[source]:
            own = shown[source]
            for server in range(servers):
                shown[server] = min(prices[source, server] * per_joule, shown[server])
            shown[source] = own


@inner_kernel
def show_time(clock: Clock, period: int, periods: int, seen: DayView, row: int) -> None:
    time_s = clock.start_s[row] + period * clock.period_s
    for u in range(len(clock.offsets_s)):
        seen.local_time[row, u] = (time_s + clock.offsets_s[u]) / DAY_S % 1
    seen.progress[row, 0] = period / periods


class DayState(NamedTuple):
    """The episodes' state, with a leading batch axis."""

    requests: Annotated[Floats, "T", "K", "U"]  # this and the next two are those of the row's `Day`
    up: Annotated[Bools, "T", "S"]
    migration_prices: Annotated[Floats, "K", "S + 1", "S"]  # at the coming period's energy prices
    footprint: Annotated[Floats, "K"]
    period: Ints  # how many have been committed
    steps: Ints  # in this period
    held: Annotated[Bools, "K", "S"]  # with this period's edits
    committed: Annotated[Bools, "K", "S"]  # without them
    plan: Annotated[Bools, "T", "K", "S"]  # the placements that have been charged
    room: Annotated[Floats, 2, "S"]  # what `held` leaves
    room_scale: Annotated[Floats, 2]  # from room to its observation
    period_terms: Annotated[Floats, TERM_COUNT]  # of the period being settled
    link_bits: Annotated[Floats, "L"]  # likewise
    binding: Bools  # likewise, whether the selection LP was needed
    delivery: Annotated[Floats, "itemised", "U"]  # likewise, each demand's joules, for all services or none
    toll: Annotated[Floats, "L"]  # this and the next are the `Basis` of the last selection LP
    splits: Annotated[Ints, "L", 4]
    terms: Annotated[Floats, TERM_COUNT]  # this and the next two are the day's so far
    migration: Floats
    cost: Floats
    reward_unit: Floats
    reward: Floats
    terminated: Bools


@inlined_kernel
def _offer(
    is_compute: Bools, draws: Draws, state: DayState, seen: DayView, row: int, first: int, end: int
) -> None:
    """Show some servers' copies, room and legal edits. Room is added up afresh, so rounding cannot build."""
    held, committed = state.held[row, :, first:end], state.committed[row, :, first:end]
    room, up = state.room[row, :, first:end], state.up[row, min(state.period[row], state.up.shape[1] - 1)]
    for i, server in enumerate(range(first, end)):
        room[0, i] = usable(up[server] * draws.cache_bits[row, server])
        room[1, i] = usable(up[server] * draws.compute_units[row, server])
    for k in range(len(held)):
        needed, left = state.footprint[row, k], room[int(is_compute[k])]
        for i in range(len(left)):
            left[i] -= held[k, i] * needed
    for kind in range(2):
        for i, server in enumerate(range(first, end)):
            seen.room[row, kind, server] = max(room[kind, i], 0.0) * state.room_scale[row, kind]
    for k in range(len(held)):
        needed, left = state.footprint[row, k], room[int(is_compute[k])]
        shown, mask = seen.placement[row, k, first:], seen.action_mask[row, k * len(up) + first :]
        for i in range(len(left)):
            shown[i] = held[k, i]
            mask[i] = (held[k, i] | (needed <= left[i])) & (held[k, i] == committed[k, i])


@inner_kernel
def edit(
    is_compute: Bools, draws: Draws, state: DayState, seen: DayView, actions: Ints, rows: Ints, due: Ints
) -> int:
    """Apply the actions, list in `due` the rows that commit, and return how many they are.

    If an action is out of range, do nothing and return −1 − its row.
    """
    servers, commit = state.held.shape[2], seen.action_mask.shape[1] - 1
    for row in rows:
        if not 0 <= actions[row] <= commit:
            return int(-1 - row)
    count = 0
    for row in rows:
        action = actions[row]
        state.reward[row] = 0.0
        if state.terminated[row]:
            continue
        state.steps[row] += 1
        if action < commit and seen.action_mask[row, action]:
            k, server = action // servers, action % servers
            state.held[row, k, server] = not state.held[row, k, server]
            _offer(is_compute, draws, state, seen, row, server, server + 1)
        if action == commit or state.steps[row] > commit:
            due[count] = row
            count += 1
    return count


class Counts(NamedTuple):
    """What `signals` counts of the period being served. A kernel that is given None compiles none of it."""

    per_request: Floats  # (C × W, U, figures)
    sums: Floats  # (size, K, figures)


@inlined_kernel
def count_requests(counts: Counts, row: int, k: int, way: int, u: int, requests: float) -> None:
    for figure in range(FIGURES):
        counts.sums[row, k, figure] += requests * counts.per_request[way, u, figure]


@inlined_kernel
def charge_period(
    costs: Costs, limits: Limits, draws: Draws, state: DayState, flow: Floats, row: int
) -> None:
    asked = draws.size_bits[row], draws.workload_units[row], state.requests[row, state.period[row]]
    charge(costs, limits, asked, state.held[row], flow, state.link_bits[row], state.period_terms[row])


@inner_kernel
def serve(
    costs: Costs,
    limits: Limits,
    draws: Draws,
    state: DayState,
    rows: Ints,
    nearest: Ints,
    flow: Floats,
    counts: Counts | None,
) -> None:
    """Write whether a resource binds under nearest-copy selection, and if none does, the `period_terms`.

    `nearest`, (K, U), and `flow`, (C × W, U), are scratch space.
    """
    for row in rows:
        requests, size_bits = state.requests[row, state.period[row]], draws.size_bits[row]
        find_nearest_ways(costs, state.held[row], nearest)
        for route in range(flow.size):
            flow.flat[route] = 0.0
        for k in range(requests.shape[0]):
            first = first_way(costs, k)
            for u in range(requests.shape[1]):
                flow[first + nearest[k, u], u] += requests[k, u] * size_bits[k]
            if state.delivery.shape[1]:
                for u in range(requests.shape[1]):
                    per_bit = costs.way_cost[first + nearest[k, u], u]
                    state.delivery[row, k, u] = requests[k, u] * size_bits[k] * per_bit
            if counts is not None:
                counts.sums[row, k] = 0.0
                for u in range(requests.shape[1]):
                    count_requests(counts, row, k, first + nearest[k, u], u, requests[k, u])
        state.binding[row] = binds(limits, flow, state.link_bits[row])
        if not state.binding[row]:
            charge_period(costs, limits, draws, state, flow, row)


@kernel
def reroute(
    costs: Costs, lp: Simplex, draws: Draws, state: DayState, rows: Ints, counts: Counts | None
) -> Bools:
    """Charge each row's delivery by the selection LP instead, and say where its answer is in doubt."""
    in_doubt = np.zeros(len(rows), np.bool_)
    demand_bits = np.empty(state.requests.shape[2:])
    for i, row in enumerate(rows):
        write_demand(state.requests[row, state.period[row]], draws.size_bits[row], demand_bits)
        basis = Basis(state.toll[row], state.splits[row])
        in_doubt[i] = solve(lp, costs.way_cost, demand_bits, state.held[row], basis, np.inf)[0] != OPTIMAL
        for link in range(len(lp.load)):
            state.link_bits[row, link] = lp.load[link]
        charge_period(costs, lp.limits, draws, state, lp.flow, row)
        if state.delivery.shape[1]:
            _itemise(lp, costs.way_cost, state.delivery[row])
        if counts is not None:
            _recount(lp, draws.size_bits[row], counts, row)
    return in_doubt


@inner_kernel
def _recount(lp: Simplex, size_bits: Floats, counts: Counts, row: int) -> None:
    """Count under the last solve's selection. Requests that have no bits stay with the nearest copy."""
    for k in range(len(size_bits)):
        if size_bits[k] > 0:
            counts.sums[row, k] = 0.0
            for u in range(lp.key.shape[1]):
                count_requests(counts, row, k, lp.key[k, u], u, lp.key_bits[k, u] / size_bits[k])
    for position in range(len(lp.value)):
        k, u, way = lp.basic[position, SERVICE], lp.basic[position, USER], lp.basic[position, SOURCE]
        if k >= 0 and lp.value[position] > 0:
            count_requests(counts, row, k, way, u, lp.value[position] / size_bits[k])


@inner_kernel
def _itemise(lp: Simplex, way_cost: Floats, delivery: Floats) -> None:
    """Write the joules of each demand under the last solve's selection."""
    for k in range(delivery.shape[0]):
        for u in range(delivery.shape[1]):
            per_bit = charged_per_bit(lp.limits, way_cost, lp.load, lp.key[k, u], u)
            delivery[k, u] = lp.key_bits[k, u] * per_bit
    for position in range(len(lp.value)):
        k, u, way = lp.basic[position, SERVICE], lp.basic[position, USER], lp.basic[position, SOURCE]
        if k >= 0:
            delivery[k, u] += lp.value[position] * charged_per_bit(lp.limits, way_cost, lp.load, way, u)


@inner_kernel
def settle(state: DayState, memory: Memory, foresight: int, rows: Ints) -> None:
    """Pay for each row's period, and reveal one more period's demand."""
    for row in rows:
        t = state.period[row]
        moved = migration_cost(
            state.migration_prices[row], state.committed[row], state.held[row], state.up[row, t]
        )
        for term in range(TERM_COUNT):
            state.terms[row, term] += state.period_terms[row, term]
        held, planned = state.held[row], state.plan[row, t]
        for cell in range(held.size):
            planned.flat[cell] = held.flat[cell]
        state.migration[row] += moved
        state.cost[row] = total(state.terms[row]) + state.migration[row]
        state.reward[row] = -(total(state.period_terms[row]) + moved) / state.reward_unit[row]
        state.period[row] += 1
        state.terminated[row] = t + 1 == state.up.shape[1]
        remember(memory, row, state.requests[row, t + foresight : t + foresight + 1])


@inlined_kernel
def _open_period(
    costs: Costs, draws: Draws, state: DayState, seen: DayView, per_joule: float, row: int
) -> None:
    """Take away the copies of servers that have failed, and offer every edit."""
    services, servers = state.held.shape[1:]
    up = state.up[row, min(state.period[row], state.up.shape[1] - 1)]
    state.steps[row] = 0
    held, committed, shown = state.held[row], state.committed[row], seen.committed[row]
    for server in range(servers):
        if not up[server]:
            held[:, server] = False
    for cell in range(held.size):
        shown.flat[cell] = committed.flat[cell] = held.flat[cell]
    for k in range(services):
        state.footprint[row, k] = footprint_of(costs, draws, row, k)
        show_fetch_costs(state.migration_prices[row, k], held[k], per_joule, seen.migration_cost[row, k])
    _offer(costs.is_compute, draws, state, seen, row, 0, servers)


@inner_kernel
def begin(
    costs: Costs,
    link_bits: Floats,
    draws: Draws,
    state: DayState,
    memory: Memory,
    view: InstanceView,
    seen: DayView,
    clock: Clock,
    rows: Ints,
) -> None:
    """Start each row's next period, and write its observation."""
    users, periods = draws.requests.shape[2], state.up.shape[1]
    for row in rows:
        # The units come from the slowest average, so they are steady and give nothing away.
        requests, slowest = draws.requests[row], memory.averages[row, -1]
        for pair in range(requests.size):
            requests.flat[pair] = slowest.flat[pair]
        state.room_scale[row, 0], state.room_scale[row, 1] = show(costs, link_bits, draws, row, view)
        per_bit = show_demand(draws, memory, view, seen, row)
        _open_period(costs, draws, state, seen, per_bit / max(users, 1) / costs.unit, row)
        t = state.period[row]
        for server in range(state.up.shape[2]):
            if not state.up[row, min(t, periods - 1), server]:
                view.capacity[row, 0, server] = view.capacity[row, 1, server] = 0.0
        show_time(clock, t, periods, seen, row)
