"""Iterated local search, for problems without shared resources.

Its move is that of `repack_servers`: one server takes its best load, given all the others. A *kick* forces
one copy in or out, and then only the servers that this concerns move again.
"""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_baselines.solvers.knapsack import Sack, new_sack, offer, pack
from sdncc_baselines.solvers.problem import Problem
from sdncc_env.arrays import Array, Bools, Floats, inlined_kernel, inlined_simd_kernel, inner_kernel, kernel
from sdncc_env.model.cheapest import find_two_cheapest, paid, saving

_NOBODY = -1
_NOISE = 1e-9  # of the cost


class _Margins(NamedTuple):
    placement: Annotated[Bools, "K", "S"]
    worth: Annotated[Floats, "K", "S"]  # what each copy saves beside the others, less its cost
    cost: Annotated[Floats, "K"]


class _Search(NamedTuple):
    now: _Margins
    kept: _Margins  # before the kick
    urge: Floats  # (2, S) above 0 where a server may have a better load
    is_changed: Bools  # (K,) since `kept`
    offers: Floats  # (2, U) scratch
    sack: Sack


@inlined_simd_kernel
def _revalue(problem: Problem, search: _Search, k: int) -> None:
    """Bring one service's margins up to date, and note the servers that may want to move."""
    route_cost, held, worth = (
        problem.route_cost[problem.class_of[k]],
        search.now.placement[k],
        search.now.worth[k],
    )
    first, second, urge = search.offers[0], search.offers[1], search.urge[problem.kind[k]]
    find_two_cheapest(route_cost, held, first, second)
    cost = paid(problem.demand[k], first)
    for server in range(len(held)):
        if problem.footprint[k] <= problem.room[problem.kind[k], server]:
            saved = saving(problem.demand[k], second if held[server] else first, route_cost[server])
            before, worth[server] = worth[server], saved - problem.copy_cost[k, server]
            if held[server]:
                cost += problem.copy_cost[k, server]
                urge[server] = max(urge[server], -worth[server], 1e-30 * (worth[server] < before))
            elif worth[server] > before:
                urge[server] = max(urge[server], worth[server])
    search.now.cost[k], search.is_changed[k] = cost, True


@inner_kernel
def _repack(problem: Problem, search: _Search, kind: int, server: int, pinned: int, noise: float) -> None:
    """Give a server its best load of one kind, around the `pinned` service's cell."""
    placement, worth, sack = search.now.placement, search.now.worth, search.sack
    room = left = problem.room[kind, server]
    count, before, is_open = 0, 0.0, False
    for k in range(len(placement)):
        if problem.kind[k] == kind:
            held = placement[k, server]
            left -= problem.footprint[k] if held else 0.0
            if k == pinned:
                room -= problem.footprint[k] if held else 0.0
            else:
                before += worth[k, server] if held else 0.0
                is_open |= held != (worth[k, server] > 0)
                if worth[k, server] > 0:
                    count = offer(sack, count, k, worth[k, server], problem.footprint[k])
    if (is_open or left < 0) and (pack(sack, count, room, -1) > before + noise or left < 0 <= room):
        for k in range(len(placement)):
            if problem.kind[k] == kind and k != pinned:
                wanted = False
                for i in range(count):
                    wanted |= (sack.item[i] == k) & sack.taken[i]
                if wanted != placement[k, server]:
                    placement[k, server] = wanted
                    _revalue(problem, search, k)
    search.urge[kind, server] = 0.0


@inner_kernel
def _settle(problem: Problem, search: _Search, kind: int, k: int, server: int, noise: float) -> None:
    """Repack the most urgent server again and again, while the copy of `k` at `server` stays as it is."""
    urge = search.urge[kind]
    for _ in range(20 * len(urge)):  # a packing that was cut short could undo a better one for ever
        next_server = 0
        for other in range(len(urge)):
            next_server = other if urge[other] > urge[next_server] else next_server
        if urge[next_server] == 0:
            return
        _repack(problem, search, kind, next_server, k if next_server == server else _NOBODY, noise)


@inlined_kernel
def _copy_changes(search: _Search, source: _Margins, target: _Margins) -> None:
    for k in range(len(source.cost)):
        if search.is_changed[k]:
            search.is_changed[k], target.cost[k] = False, source.cost[k]
            for server in range(source.worth.shape[1]):
                target.placement[k, server] = source.placement[k, server]
                target.worth[k, server] = source.worth[k, server]
    search.urge[:] = 0.0


@inner_kernel
def _kick(problem: Problem, search: _Search, luck: Array, repairs: bool, noise: float) -> float:
    """Evict a copy, or add the better of two. Returns what that costs, or infinity if it cannot be done."""
    placement, worth = search.now.placement, search.now.worth
    services, servers = placement.shape
    k, server, rival = int(luck[0] * services), int(luck[1] * servers), int(luck[2] * servers)
    if luck[3] < 0.5:
        for _ in range(servers - 1):
            server = server if placement[k, server] else (server + 1) % servers
    elif worth[k, rival] > worth[k, server] and not placement[k, rival]:
        server = rival
    kind = problem.kind[k]
    if problem.footprint[k] > problem.room[kind, server]:
        return np.inf
    placement[k, server] = not placement[k, server]
    _revalue(problem, search, k)
    _repack(problem, search, kind, server, k, noise)
    if repairs:
        _settle(problem, search, kind, k, server, noise)
    more = 0.0
    for other in range(services):
        more += search.now.cost[other] - search.kept.cost[other]
    return more


@kernel
def _started(problem: Problem, placement: Bools) -> _Search:
    services, servers = placement.shape
    now = _Margins(placement, np.full((services, servers), -np.inf), np.zeros(services))
    urge, is_changed = np.zeros((2, servers)), np.zeros(services, np.bool_)
    scratch = urge, is_changed, np.empty((2, problem.demand.shape[1])), new_sack(services)
    for k in range(services):
        _revalue(problem, _Search(now, now, *scratch), k)
    return _Search(now, _Margins(placement.copy(), now.worth.copy(), now.cost.copy()), *scratch)


@kernel
def improve_by_kicks(problem: Problem, placement: Bools, luck: Array) -> None:
    """Improve `placement` in place, with one kick for each row of `luck`: four numbers from 0 to under 1."""
    search = _started(problem, placement)
    noise = _NOISE * np.abs(search.now.cost).sum()
    for kick in range(-1, len(luck)):
        if kick < 0 or _kick(problem, search, luck[kick], True, noise) < -noise:
            for kind in range(2):
                search.urge[kind] += 1e-30  # the kicked server is free again
                _settle(problem, search, kind, _NOBODY, _NOBODY, noise)
            _copy_changes(search, search.now, search.kept)
        else:
            _copy_changes(search, search.kept, search.now)


@kernel
def neighbours(problem: Problem, placement: Bools, luck: Array) -> tuple[Bools, Floats]:
    """Where each kick leads from `placement`, and what that costs more. Every second is not repaired."""
    search = _started(problem, placement.copy())
    noise = _NOISE * np.abs(search.now.cost).sum()
    search.urge[:] = 0.0
    found, more = np.empty((len(luck), *placement.shape), np.bool_), np.empty(len(luck))
    for kick in range(len(luck)):
        more[kick] = _kick(problem, search, luck[kick], kick % 2 == 0, noise)
        for cell in range(placement.size):
            found[kick].flat[cell] = search.now.placement.flat[cell]
        _copy_changes(search, search.kept, search.now)
    return found, more
