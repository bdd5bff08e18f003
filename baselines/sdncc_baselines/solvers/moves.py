"""Compiled improvement of a placement, for problems without shared resources.

Arrays are made outside the kernels: each numpy function inside one adds to the first run's compiling.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.interface import MustStop
from sdncc_baselines.solvers.knapsack import Sack, empty_sack, offer, pack
from sdncc_baselines.solvers.problem import ANY_COUNT, Problem, net_saving, serve
from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel
from sdncc_env.model.cheapest import saving as delivery_saving

NOISE = 1e-12
"""A saving below this share of the cost is rounding."""


@inner_kernel
def _add_greedily(
    problem: Problem, placement: Bools, room: Floats, cheapest: Floats, due: Ints, saving: Floats, best: Ints
) -> None:
    """`saving` has at least what each copy would save, and `best` each service's best server, or −1."""
    services, servers = placement.shape
    changed = -1  # the service whose savings are out of date: at first, all
    while True:
        chosen = -1
        for k in range(services):
            kind, needed = problem.kind[k], problem.footprint[k]
            stale = changed < 0 or changed == k
            if stale or (best[k] >= 0 and needed > room[kind, best[k]]):
                counted = problem.counts[k] != ANY_COUNT
                best[k], most = -1, -np.inf if counted else 0.0
                if counted and due[k] <= 0:
                    continue
                for server in range(servers):
                    # Savings only fall as copies are added, so one that was too small needs no new look.
                    may_lead = changed < 0 or saving[k, server] > most
                    if may_lead and not placement[k, server] and needed <= room[kind, server]:
                        saving[k, server] = net_saving(problem, problem.route_cost, cheapest, k, server)
                        if saving[k, server] > most:
                            best[k], most = server, saving[k, server]
            if best[k] >= 0 and (chosen < 0 or saving[k, best[k]] > saving[chosen, best[chosen]]):
                chosen = k
        if chosen < 0:
            return
        changed = chosen
        placement[chosen, best[chosen]] = True
        due[chosen] -= 1
        room[problem.kind[chosen], best[chosen]] -= problem.footprint[chosen]
        serve(problem, problem.route_cost, placement, chosen, cheapest)


def add_greedily(problem: Problem, placement: Bools) -> None:
    """Keep adding the copy that saves most: while one saves anything, or until the counts are met."""
    room, cheapest = problem.room_left(placement), problem.cheapest_sources(placement)
    due = problem.counts - placement.sum(axis=1)
    _add_greedily(problem, placement, room, cheapest, due, np.empty(placement.shape), np.empty_like(due))


def greedy_placement(problem: Problem, otherwise: Bools) -> Bools:
    """`add_greedily` from no copies. If that leaves no room to meet the counts, it gives `otherwise`."""
    placement = np.zeros_like(otherwise)
    add_greedily(problem, placement)
    return otherwise if problem.counted and (placement.sum(axis=1) != problem.counts).any() else placement


@inner_kernel
def _repack_servers(problem: Problem, placement: Bools, cheapest: Floats, sack: Sack, noise: float) -> None:
    services, servers = placement.shape
    settled = server = 0
    while settled < servers:
        settled += 1
        for kind in range(2):
            count, before = 0, 0.0
            for k in range(services):
                if problem.kind[k] == kind and problem.footprint[k] <= problem.room[kind, server]:
                    held = placement[k, server]
                    if held:
                        placement[k, server] = False
                        serve(problem, problem.route_cost, placement, k, cheapest)
                    value = net_saving(problem, problem.route_cost, cheapest, k, server)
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
                    serve(problem, problem.route_cost, placement, k, cheapest)
        server = (server + 1) % servers


def repack_servers(problem: Problem, placement: Bools) -> None:
    """Give each server in turn its best load, given all the others, until none changes. Ignores counts."""
    cheapest, noise = problem.cheapest_sources(placement), NOISE * abs(problem.link_free_cost(placement))
    _repack_servers(problem, placement, cheapest, empty_sack(len(placement)), noise)


class _Margins(NamedTuple):
    copies: Ints  # flat cells
    flip: Floats  # (K, S) what flipping each cell saves
    shift: Floats  # (copies, S) what moving each copy to each server saves


@inner_kernel
def _find_margins(
    problem: Problem, placement: Bools, cheapest: Floats, without: Floats, to_user: Floats, margins: _Margins
) -> None:
    """`to_user` is the route cost, (C, U, S + 2). `without` is scratch space."""
    services, servers = placement.shape
    demand, route_cost, copy_cost = problem.demand, problem.route_cost, problem.copy_cost
    copies, flip, shift = margins
    for server in range(servers):
        for k in range(services):
            flip[k, server] = net_saving(problem, route_cost, cheapest, k, server)
    for copy in range(len(copies)):
        k, home = copies[copy] // servers, copies[copy] % servers
        placement[k, home] = False
        serve(problem, route_cost, placement, k, without)
        placement[k, home] = True
        flip[k, home] = copy_cost[k, home] - delivery_saving(demand[k], without[k], cheapest[k])
        for server in range(servers):
            shift[copy, server] = -np.inf if placement[k, server] else flip[k, home] + flip[k, server]
        # Only the users of this copy value a new one more once it has gone.
        for u in range(demand.shape[1]):
            bits, before, after = demand[k, u], cheapest[k, u], without[k, u]
            if after > before:
                offered = to_user[problem.class_of[k], u]
                for server in range(servers):
                    shift[copy, server] += bits * max(after - max(offered[server], before), 0.0)


class _MoveList(NamedTuple):
    cells: Ints  # (rows, 4)
    savings: Floats  # (rows,)


@inner_kernel
def _note(moves: _MoveList, count: int, saving: float, cells: tuple[int, int, int, int]) -> int:
    if count < len(moves.savings):
        moves.savings[count] = saving
        for part in range(4):
            moves.cells[count, part] = cells[part]
    return count + 1


@inner_kernel
def _list_moves(
    problem: Problem, placement: Bools, room: Floats, margins: _Margins, noise: float, moves: _MoveList
) -> int:
    """Fill `moves` while it has rows, and return how many rows it takes."""
    services, servers = placement.shape
    copies, flip, shift = margins
    kind, size, counts = problem.kind, problem.footprint, problem.counts
    count = 0
    for k in range(services):
        if counts[k] == ANY_COUNT:
            for server in range(servers):
                if flip[k, server] > noise and (placement[k, server] or size[k] <= room[kind[k], server]):
                    count = _note(moves, count, flip[k, server], (k * servers + server, -1, -1, -1))
    for copy, cell in enumerate(copies):
        k, home = cell // servers, cell % servers
        vacated = room[kind[k], home] + size[k]
        for server in range(servers):
            if shift[copy, server] > noise and size[k] <= room[kind[k], server]:
                count = _note(moves, count, shift[copy, server], (cell, k * servers + server, -1, -1))
        for j in range(services):
            saving = flip[k, home] + flip[j, home]
            if saving <= noise or kind[j] != kind[k] or size[j] > vacated:
                continue
            if counts[k] == counts[j] == ANY_COUNT and not placement[j, home]:
                count = _note(moves, count, saving, (cell, j * servers + home, -1, -1))
        for other in range(copy):
            j, away = copies[other] // servers, copies[other] % servers
            saving = shift[copy, away] + shift[other, home]
            if saving <= noise or kind[j] != kind[k] or size[j] > vacated:
                continue
            if size[k] <= room[kind[k], away] + size[j]:
                cells = cell, k * servers + away, copies[other], j * servers + home
                count = _note(moves, count, saving, cells)
    return count


def improving_moves(problem: Problem, placement: Bools, noise: float) -> tuple[Ints, Floats]:
    """Every add, drop, move and swap that fits and saves: (moves, 4) flat cells to flip or −1, and savings.

    A swap replaces a copy with another service's, or lets two copies trade servers. The best come first.
    """
    copies, cheapest = placement.ravel().nonzero()[0], problem.cheapest_sources(placement)
    margins = _Margins(copies, np.empty(placement.shape), np.empty((len(copies), placement.shape[1])))
    to_user = problem.route_cost.transpose(0, 2, 1).copy()
    _find_margins(problem, placement, cheapest, np.empty_like(cheapest), to_user, margins)
    room, rows = problem.room_left(placement), placement.size
    while True:
        moves = _MoveList(np.empty((rows, 4), np.int64), np.empty(rows))
        count = _list_moves(problem, placement, room, margins, noise, moves)
        if count <= rows:
            order = np.argsort(-moves.savings[:count], kind="stable")
            return moves.cells[order], moves.savings[order]
        rows = count


@inner_kernel
def _apply_independent(
    kind: Ints, placement: Bools, moves: Ints, service_used: Bools, room_used: Bools
) -> None:
    """Apply, in order, each move that shares no service and no capacity with an earlier one."""
    servers = placement.shape[1]
    for move in moves:
        clash = False
        for cell in move:
            if cell >= 0 and not clash:
                clash = service_used[cell // servers] or room_used[kind[cell // servers], cell % servers]
        for cell in move:
            if cell >= 0 and not clash:
                k, server = cell // servers, cell % servers
                placement[k, server] = not placement[k, server]
                service_used[k] = room_used[kind[k], server] = True


def improve(problem: Problem, placement: Bools, must_stop: MustStop) -> None:
    """Add, drop, move and swap until nothing improves."""
    noise = NOISE * abs(problem.link_free_cost(placement))
    while not must_stop():
        moves, _ = improving_moves(problem, placement, noise)
        if not len(moves):
            break
        used = np.zeros(len(placement), np.bool_), np.zeros(problem.room.shape, np.bool_)
        _apply_independent(problem.kind, placement, moves, *used)
