"""The solvers that give no bound: three that never look at costs, greedy and local search."""

import numpy as np

from sdncc_baselines.solvers.interface import MustStop, SolverInput, SolverResult
from sdncc_baselines.solvers.moves import (
    NOISE,
    add_greedily,
    apply_independent,
    greedy_placement,
    improving_moves,
)
from sdncc_baselines.solvers.priced_search import PricedSearch
from sdncc_baselines.solvers.problem import CostEvaluator, Problem, link_free_cost
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Ints

_MOST_KICKS_PER_ROUND = 64
_WORTHWHILE_SAVING = 0.002


def fill(instance: Instance, queues: Ints) -> Bools:
    """Each server takes what fits from its column of `queues`, a (K, S) array of services."""
    placement, room = instance.empty_placement(), instance.room()
    servers, kind = np.arange(queues.shape[1]), instance.kind
    for services in queues:
        fits = instance.footprint[services] <= room[kind[services], servers]
        placement[services, servers] = fits
        room[kind[services], servers] -= fits * instance.footprint[services]
    return placement


def origin(inputs: SolverInput) -> SolverResult:
    """No copies: the paper's traditional network."""
    return SolverResult(inputs.instance.empty_placement())


def random(inputs: SolverInput) -> SolverResult:
    """Each server fills up in a random order."""
    order = np.random.default_rng(inputs.seed).random(inputs.instance.setting.shape[:2])
    return SolverResult(fill(inputs.instance, np.argsort(order, axis=0)))


def popularity(inputs: SolverInput) -> SolverResult:
    """Each server fills up with the most requested services."""
    instance = inputs.instance
    requests = instance.requests.sum(axis=1)
    ranking = np.argsort(-requests, kind="stable")[: np.count_nonzero(requests)]
    return SolverResult(fill(instance, np.repeat(ranking[:, None], len(instance.cache_bits), axis=1)))


def descend(evaluator: CostEvaluator, start: Bools, must_stop: MustStop) -> Bools:
    """Add, drop, move and swap until nothing improves."""
    problem, placement = evaluator.problem, start.copy()
    if problem.limited:
        search = PricedSearch(evaluator, start, must_stop)
        search.descend()
        return search.now.placement
    noise = NOISE * abs(link_free_cost(problem, placement))
    while not must_stop():
        moves, _ = improving_moves(problem, placement, noise)
        if not len(moves):
            break
        apply_independent(problem, placement, moves)
    return placement


def _build(evaluator: CostEvaluator, inputs: SolverInput) -> Bools:
    placement = inputs.instance.empty_placement()
    if evaluator.problem.limited:
        search = PricedSearch(evaluator, placement, inputs.must_stop)
        while search.add_best():
            inputs.show(f"{search.now.placement.sum()} copies placed")
        placement = search.now.placement
        if not inputs.must_stop():
            return placement
    add_greedily(evaluator.problem.tolled(evaluator.basis.toll), placement)
    return placement


def greedy(inputs: SolverInput) -> SolverResult:
    """Adds the copy that saves most, until none saves anything."""
    return SolverResult(_build(CostEvaluator(Problem.of(inputs.instance), inputs.instance), inputs))


def _iterate(search: PricedSearch, inputs: SolverInput) -> None:
    """Kick the placement out of its local optimum, in rounds, until a round saves little."""
    generator, before = np.random.default_rng(inputs.seed), np.inf
    kicks = min(2 * search.now.placement.shape[1], _MOST_KICKS_PER_ROUND)
    while search.now.cost < before * (1 - _WORTHWHILE_SAVING):
        before = search.now.cost
        for _ in range(kicks):
            if inputs.must_stop():
                return
            search.kick(generator)
            inputs.report(search.now.cost, 0.0)


def local_search(inputs: SolverInput) -> SolverResult:
    """Starts from greedy, then adds, drops, moves and swaps copies."""
    evaluator = CostEvaluator(Problem.of(inputs.instance), inputs.instance)
    placement = _build(evaluator, inputs)
    if not evaluator.problem.limited:
        return SolverResult(descend(evaluator, placement, inputs.must_stop))
    search = PricedSearch(evaluator, placement, inputs.must_stop)
    search.descend()
    _iterate(search, inputs)
    return SolverResult(search.now.placement)


def analytic(inputs: SolverInput) -> SolverResult:
    """The paper's copy counts, placed greedily."""
    problem = Problem.of(inputs.instance, inputs.counts)
    placement = greedy_placement(problem, inputs.start)
    if placement is not inputs.start:
        return SolverResult(placement)
    inputs.notes.append("greedy left no room for some copies, so they were packed first and then moved")
    return SolverResult(descend(CostEvaluator(problem, inputs.instance), inputs.start, inputs.must_stop))
