"""`greedy` and `local-search`. Under link limits, tolls propose each step and the selection LP decides."""

from collections.abc import Callable

import numpy as np

from sdncc_baselines.solvers.appraiser import Appraiser
from sdncc_baselines.solvers.job import Answer, Job
from sdncc_baselines.solvers.moves import NOISE, add_greedily, apply_independent, improving_moves
from sdncc_baselines.solvers.problem import Problem, link_free_cost
from sdncc_env.arrays import Bools, Ints

MustStop = Callable[[], bool]


def _flipped(placement: Bools, move: Ints) -> Bools:
    flipped = placement.copy()
    flipped.flat[move[move >= 0]] ^= True
    return flipped


def _step(appraiser: Appraiser, placement: Bools, must_stop: MustStop, *, greedy: bool) -> Bools | None:
    """The best add if `greedy`, or else the first improving move. None if there is none.

    A move saves no more than it does at the current tolls, which rules most of them out with no LP.
    """
    cost = appraiser.cost(placement)
    moves, most_saved = improving_moves(appraiser.tolled, placement, NOISE * cost)
    if greedy:
        adds = (moves[:, 1] < 0) & ~placement.flat[moves[:, 0]]
        moves, most_saved = moves[adds], most_saved[adds]
    best, cutoff = None, cost * (1 - 1e3 * NOISE)
    for move in np.argsort(-most_saved, kind="stable"):
        if cost - most_saved[move] >= cutoff or must_stop():
            break
        candidate = _flipped(placement, moves[move])
        if (candidate_cost := appraiser.cost_if_below(candidate, cutoff)) < cutoff:
            best, cutoff = candidate, candidate_cost
            if not greedy:
                break
    return best


def descend(appraiser: Appraiser, start: Bools, must_stop: MustStop) -> Bools:
    """Add, drop, move and swap until nothing improves."""
    problem, placement = appraiser.problem, start.copy()
    if problem.limited:
        while (better := _step(appraiser, placement, must_stop, greedy=False)) is not None:
            placement = better
        return placement
    noise = NOISE * abs(link_free_cost(problem, placement))
    while not must_stop():
        moves, savings = improving_moves(problem, placement, noise)
        if not len(moves):
            break
        apply_independent(problem, placement, moves[np.argsort(-savings, kind="stable")])
    return placement


def _build(appraiser: Appraiser, job: Job) -> Bools:
    placement = job.instance.empty_placement()
    if appraiser.problem.limited:
        while (larger := _step(appraiser, placement, job.must_stop, greedy=True)) is not None:
            placement = larger
            job.show(f"{placement.sum()} copies placed")
        if not job.must_stop():
            return placement
    add_greedily(appraiser.tolled, placement)
    return placement


def greedy(job: Job) -> Answer:
    """Adds the copy that saves most, until none saves anything."""
    return Answer(_build(Appraiser(Problem.of(job.instance), job.instance), job))


def local_search(job: Job) -> Answer:
    """Starts from greedy, then adds, drops, moves and swaps copies."""
    appraiser = Appraiser(Problem.of(job.instance), job.instance)
    return Answer(descend(appraiser, _build(appraiser, job), job.must_stop))


def analytic(job: Job) -> Answer:
    """The paper's copy counts, placed greedily."""
    problem, placement = Problem.of(job.instance, job.counts), job.instance.empty_placement()
    add_greedily(problem, placement)
    if (placement.sum(axis=1) == problem.counts).all():
        return Answer(placement)
    job.notes.append("greedy left no room for some copies, so they were packed first and then moved")
    return Answer(descend(Appraiser(problem, job.instance), job.start, job.must_stop))
