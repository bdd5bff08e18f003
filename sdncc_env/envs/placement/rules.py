"""The compiled rules of Placement. A step touches one service's row and one server's column."""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Bools, Floats, Floats32, Ints, Ints16, Mask, inlined_kernel, inner_kernel, kernel
from sdncc_env.envs.observation import (
    CEILING,
    EVERY_SERVICE,
    NO_SERVICE,
    InstanceView,
    empty_room,
    footprint_of,
    show,
    write_demand,
)
from sdncc_env.model.cost import (
    TERM_COUNT,
    Costs,
    charge,
    charge_delivery,
    charge_service,
    copy_cost,
    first_way,
    sum_of,
    total,
)
from sdncc_env.model.selection import last_resort, prefer_if_nearer
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, solve
from sdncc_env.scenarios.sampler import Draws


class LinkView(NamedTuple):
    """With a leading batch axis."""

    link_load: Annotated[Floats32, "L"]  # as a share of capacity
    link_price: Annotated[Floats32, "L"]  # in the unit of `route_cost`
    route_price: Annotated[Floats32, "S + 1", "U"]  # the sum of the prices along each route


@inner_kernel
def show_links(lp: Simplex, costs: Costs, toll: Floats, row: int, view: LinkView) -> None:
    """Show the loads and the tolled costs that `lp` holds."""
    scale = 1 / costs.unit
    for link in range(len(toll)):
        view.link_load[row, link] = min(lp.load[link] / max(lp.limits.capacity_bits[link], 1e-300), 1.0)
        view.link_price[row, link] = min(toll[link] * scale, CEILING)
    for source in range(view.route_price.shape[1]):
        for u in range(view.route_price.shape[2]):
            price = lp.tolled[source, u] - costs.way_cost[source, u]
            view.route_price[row, source, u] = min(price * scale, CEILING)


class PlacementState(NamedTuple):
    """The episodes' state, with a leading batch axis."""

    room: Annotated[Floats, 2, "S"]
    room_scale: Annotated[Floats, 2]  # from room to its observation
    kept: Annotated[Floats, "K"]  # the joules of each service's copies
    nearest: Annotated[Ints16, "K", "U"]  # small, so that a batch stays in the processor's cache
    service_terms: Annotated[Floats, "K", TERM_COUNT]  # with nearest-copy selection
    terms: Annotated[Floats, TERM_COUNT]
    cost: Floats
    paid: Floats  # the cost that the rewards so far add up to
    reward_unit: Floats
    reward: Floats
    steps: Ints
    changed: Ints  # the service that the last step added a copy of
    terminated: Bools
    truncated: Bools
    placement: Annotated[Floats32, "K", "S"]  # this and the next two are observed as they are
    room_seen: Annotated[Floats32, 2, "S"]
    action_mask: Annotated[Mask, "actions"]


@inlined_kernel
def _charge(costs: Costs, draws: Draws, state: PlacementState, row: int, k: int) -> None:
    """Cost one service afresh. Subtracting its old cost instead would let rounding build up."""
    terms, requests = state.service_terms[row, k], draws.requests[row, k]
    size_bits, way_terms = draws.size_bits[row, k], costs.way_terms[first_way(costs, k) :]
    terms[:] = 0.0
    charge_service(costs, k, state.kept[row, k], sum_of(requests) * draws.workload_units[row, k], terms)
    for u in range(len(requests)):
        charge_delivery(way_terms, state.nearest[row, k, u], u, requests[u] * size_bits, terms)


@inlined_kernel
def _add_up(state: PlacementState, row: int) -> None:
    for term in range(TERM_COUNT):
        amount = 0.0
        for k in range(state.service_terms.shape[1]):
            amount += state.service_terms[row, k, term]
        state.terms[row, term] = amount
    state.cost[row] = total(state.terms[row])


@inlined_kernel
def _show_room(state: PlacementState, row: int, kind: int, server: int) -> None:
    state.room_seen[row, kind, server] = max(state.room[row, kind, server], 0.0) * state.room_scale[row, kind]


@inner_kernel
def start(
    costs: Costs,
    link_bits: Floats,
    relative: bool,
    rows: Ints,
    draws: Draws,
    view: InstanceView,
    state: PlacementState,
) -> None:
    """Begin an episode on each of `rows`, with their `draws` and no copies."""
    services, servers = state.placement.shape[1:]
    for row in rows:
        state.room_scale[row, 0], state.room_scale[row, 1] = show(costs, link_bits, draws, row, view)
        empty_room(draws, row, state.room[row])
        for server in range(servers):
            _show_room(state, row, 0, server)
            _show_room(state, row, 1, server)
        for k in range(services):
            needed = footprint_of(costs, draws, row, k)
            room = state.room[row, 1 if costs.is_compute[k] else 0]
            for server in range(servers):
                state.placement[row, k, server] = 0
                state.action_mask[row, k * servers + server] = needed <= room[server]
            route_cost, nearest = costs.route_cost[costs.class_of[k]], state.nearest[row]
            as_before = k > 0 and costs.class_of[k] == costs.class_of[k - 1]
            for u in range(nearest.shape[1]):
                nearest[k, u] = nearest[k - 1, u] if as_before else last_resort(route_cost, u)
            state.kept[row, k] = 0.0
            _charge(costs, draws, state, row, k)
        _add_up(state, row)
        state.reward_unit[row] = state.cost[row] if relative and state.cost[row] > 0 else 1.0
        state.paid[row] = state.reward[row] = state.steps[row] = 0
        state.terminated[row] = state.truncated[row] = False
        state.changed[row] = EVERY_SERVICE


@inlined_kernel
def _add_copy(costs: Costs, draws: Draws, state: PlacementState, row: int, k: int, server: int) -> None:
    services, servers = state.placement.shape[1:]
    kind = 1 if costs.is_compute[k] else 0
    state.placement[row, k, server] = 1
    state.kept[row, k] += copy_cost(costs, k, server, draws.size_bits[row, k])
    state.changed[row] = k
    state.action_mask[row, k * servers + server] = 0
    state.room[row, kind, server] -= footprint_of(costs, draws, row, k)
    _show_room(state, row, kind, server)
    room = state.room[row, kind, server]
    for other in range(services):
        too_big = footprint_of(costs, draws, row, other) > room
        crowded_out = too_big & (costs.is_compute[other] == costs.is_compute[k])
        state.action_mask[row, other * servers + server] &= not crowded_out
    prefer_if_nearer(costs.route_cost[costs.class_of[k]], server, state.nearest[row, k])
    _charge(costs, draws, state, row, k)
    _add_up(state, row)


@inner_kernel
def pay(state: PlacementState, rows: Ints) -> None:
    """Reward each row with what its cost has fallen by. The first step also pays the starting cost."""
    for row in rows:
        state.reward[row] = (state.paid[row] - state.cost[row]) / state.reward_unit[row]
        state.paid[row] = state.cost[row]


@inner_kernel
def play(costs: Costs, draws: Draws, state: PlacementState, actions: Ints, rows: Ints, and_pay: bool) -> int:
    """Apply the actions, costed at the nearest copy. If one is out of range, return its row instead of −1."""
    servers, stop = state.placement.shape[2], state.action_mask.shape[1] - 1
    for row in rows:
        if not 0 <= actions[row] <= stop:
            return row  # type: ignore[no-any-return]
    for row in rows:
        action = actions[row]
        state.changed[row] = NO_SERVICE
        if state.terminated[row] or state.truncated[row]:
            continue
        if action < stop and state.action_mask[row, action]:
            _add_copy(costs, draws, state, row, action // servers, action % servers)
        state.steps[row] += 1
        state.terminated[row] = action == stop
        state.truncated[row] = action != stop and state.steps[row] > stop
    if and_pay:
        pay(state, rows)
    return -1


@kernel
def select_optimally(
    lp: Simplex, costs: Costs, draws: Draws, state: PlacementState, bases: Basis, rows: Ints, view: LinkView
) -> int:
    """Charge and show the LP's selection in the rows that have changed.

    Returns how many of `rows` are done: it stops at one whose answer is in doubt.
    """
    services, servers = state.placement.shape[1:]
    demand_bits, held = np.empty(lp.key_bits.shape), np.empty((services, servers), np.bool_)
    for done, row in enumerate(rows):
        if state.changed[row] == NO_SERVICE:
            continue
        write_demand(draws.requests[row], draws.size_bits[row], demand_bits)
        for k in range(services):
            for server in range(servers):
                held[k, server] = state.placement[row, k, server] > 0
        basis = Basis(bases.toll[row], bases.splits[row])
        if solve(lp, costs.way_cost, demand_bits, held, basis, np.inf)[0] != OPTIMAL:
            return done
        asked = draws.size_bits[row], draws.workload_units[row], draws.requests[row]
        state.cost[row] = charge(costs, lp.limits, asked, held, lp.flow, lp.load, state.terms[row])
        show_links(lp, costs, basis.toll, row, view)
    return len(rows)
