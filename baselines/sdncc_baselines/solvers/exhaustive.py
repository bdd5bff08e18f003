"""`exhaustive` and `paper`: visit every allowed placement (equations 22–24)."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.heuristics import descend
from sdncc_baselines.solvers.interface import SolverInput, SolverResult
from sdncc_baselines.solvers.moves import NOISE
from sdncc_baselines.solvers.problem import ANY_COUNT, FREE, CostEvaluator, Problem
from sdncc_env import InputError
from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel, simd_kernel

MAX_PLACEMENTS = 2 * 10**9
MAX_PLACEMENTS_WITH_LINK_LIMITS = 2 * 10**7
_MOST_LOADS_LISTED = 2**14
_STEPS_PER_CALL = 2_000_000

_DEPTH, _NEXT_CELL, _VISITED = range(3)
_WINNER, _PAUSED, _FINISHED = range(3)


def _count_loads(footprints: Floats, room: float) -> int:
    """How many subsets fit. Past `_MOST_LOADS_LISTED`, at most how many."""
    sums, candidates = np.zeros(1), np.sort(footprints[footprints <= room])
    for done, footprint in enumerate(candidates):
        if len(sums) > _MOST_LOADS_LISTED:
            most_held = int((np.cumsum(candidates) <= room).sum())
            small_enough = sum(math.comb(len(candidates), held) for held in range(most_held + 1))
            return min(len(sums) << (len(candidates) - done), small_enough)
        sums = np.concatenate([sums, sums[sums + footprint <= room] + footprint])
    return len(sums)


def count_placements(problem: Problem) -> int:
    """At most how many placements there are to visit. With copy counts, the paper's Q."""
    if problem.counted:
        hosts = (problem.undecided() == FREE).sum(axis=1)
        return math.prod(map(math.comb, hosts.tolist(), problem.counts.tolist()))
    return math.prod(
        _count_loads(problem.footprint[problem.kind == kind], room)
        for kind in (0, 1)
        for room in problem.room[kind]
    )


class Walk(NamedTuple):
    """A depth-first walk that adds cells in ascending order. Level d holds the state after d copies."""

    position: Ints  # by _DEPTH, _NEXT_CELL and _VISITED
    cell: Ints  # (levels,) the copy added last
    cost: Floats  # (levels,) with tolls in place of the shared resources
    room_before: Floats  # (levels,)
    cheapest: Floats  # (levels, U) for the service of `cell`
    without_copies: Floats  # (K, U)
    room: Floats  # (2, S)
    due: Ints  # (levels,) with counts: the service that the next copy belongs to
    last_server: Ints  # (levels,) with counts: the last server that leaves enough for its other copies


@simd_kernel
def _add_source(demand: Floats, before: Floats, route_cost: Floats, after: Floats) -> float:
    """Write the users' new costs per bit, and return the change in what they pay."""
    paid = 0.0
    for u in range(len(demand)):
        after[u] = min(before[u], route_cost[u])
        paid += demand[u] * (after[u] - before[u])
    return paid


@inner_kernel
def _walk_on(problem: Problem, walk: Walk, counted: bool, cutoff: float) -> int:
    """Walk until a placement's tolled cost is below `cutoff`, or for a while."""
    services, servers = problem.copy_cost.shape
    depth, cell, visited = walk.position[_DEPTH], walk.position[_NEXT_CELL], walk.position[_VISITED]
    k, server = cell // servers, cell % servers
    full = len(walk.due) - 1
    outcome = _PAUSED
    for _ in range(_STEPS_PER_CALL):
        if server == servers:
            k, server = k + 1, 0
        if counted and depth < full and k < walk.due[depth]:
            k, server = walk.due[depth], 0
        if k >= services or (
            counted and (depth == full or k > walk.due[depth] or server > walk.last_server[depth])
        ):
            if depth == 0:
                outcome = _FINISHED
                break
            k, server = walk.cell[depth] // servers, walk.cell[depth] % servers
            walk.room[problem.kind[k], server] = walk.room_before[depth]
            depth -= 1
        elif problem.footprint[k] <= walk.room[problem.kind[k], server]:
            same_service = walk.cell[depth] >= k * servers
            before = walk.cheapest[depth] if same_service else walk.without_copies[k]
            depth += 1
            offered = problem.route_cost[problem.class_of[k], server]
            change = _add_source(problem.demand[k], before, offered, walk.cheapest[depth])
            walk.cost[depth] = walk.cost[depth - 1] + problem.copy_cost[k, server] + change
            walk.cell[depth] = k * servers + server
            walk.room_before[depth] = walk.room[problem.kind[k], server]
            walk.room[problem.kind[k], server] -= problem.footprint[k]
            if not counted or depth == full:
                visited += 1
                outcome = _WINNER if walk.cost[depth] < cutoff else _PAUSED
        server += 1
        if outcome == _WINNER:
            break
    walk.position[_DEPTH], walk.position[_VISITED] = depth, visited
    walk.position[_NEXT_CELL] = k * servers + server
    return outcome


def _begin(problem: Problem) -> Walk:
    empty = np.zeros(problem.copy_cost.shape, np.bool_)
    counts = np.where(problem.counts == ANY_COUNT, (problem.undecided() == FREE).sum(axis=1), problem.counts)
    due = np.repeat(np.arange(len(counts)), counts)
    still_due = np.cumsum(counts)[due] - np.arange(len(due))
    levels = len(due) + 1
    return Walk(
        position=np.array([0, 0, int(not (problem.counted and len(due)))]),
        cell=np.full(levels, -1),
        cost=np.full(levels, problem.link_free_cost(empty)),
        room_before=np.zeros(levels),
        cheapest=np.zeros((levels, problem.demand.shape[1])),
        without_copies=problem.cheapest_sources(empty),
        room=problem.room.copy(),
        due=np.append(due, 0),
        last_server=np.append(problem.copy_cost.shape[1] - still_due, 0),
    )


def _refuse_if_too_many(problem: Problem) -> int:
    count = count_placements(problem)
    limit = MAX_PLACEMENTS_WITH_LINK_LIMITS if problem.limited else MAX_PLACEMENTS
    if count > limit:
        instead = "'optimal' with the same copies" if problem.counted else "'optimal'"
        raise InputError(
            f"there are up to {Decimal(count):.2e} placements to enumerate, past the limit of "
            f"{Decimal(limit):.0e}; use the solver {instead}, which searches them without listing them"
        )
    return count


def _never() -> bool:
    return False


def _best_bound(problem: Problem, toll: Floats, good: Bools) -> Problem:
    """The problem at a share of a `good` placement's tolls, so that few others look worth their LP."""
    tolled = [problem.tolled(share * toll) for share in (0, 0.1, 0.25, 0.5, 1)]
    return max(tolled, key=lambda one: one.link_free_cost(descend(CostEvaluator(one), good, _never)))


def exhaustive(inputs: SolverInput) -> SolverResult:
    """Visits every placement."""
    problem = Problem.of(inputs.instance, inputs.counts)
    count = _refuse_if_too_many(problem)
    evaluator = CostEvaluator(problem, inputs.instance)
    best = descend(evaluator, inputs.start, _never) if problem.limited else inputs.start
    least = evaluator.cost(best)
    if problem.limited:
        problem = _best_bound(problem, evaluator.basis.toll, best)
    walk = _begin(problem)
    # The walk's running sum starts at the cost of no copies, and keeps that figure's rounding.
    rounding = 1e-14 * (abs(walk.cost[0]) + abs(problem.constant))
    while best.size:
        # Ties stay in compiled code: there can be as many as there are placements.
        outcome = _walk_on(problem, walk, problem.counted, least * (1 - NOISE) + rounding)
        if outcome == _FINISHED:
            break
        if outcome == _WINNER:
            placement = inputs.instance.empty_placement()
            placement.flat[walk.cell[1 : walk.position[_DEPTH] + 1]] = True
            if (cost := evaluator.cost_if_below(placement, least)) < least:
                best, least = placement, cost
        inputs.progress("visiting placements", float(walk.position[_VISITED]), count)
        if (inputs.time_limit is not None or inputs.interrupted) and inputs.must_stop():
            return SolverResult(best)
    inputs.notes.append(f"visited {walk.position[_VISITED]:,} placements")
    return SolverResult(best, least)
