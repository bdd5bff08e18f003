"""`lagrangian` and `optimal`: the order in which the searches run."""

from collections.abc import Callable, Iterator

import numpy as np

from sdncc_baselines.solvers.interface import SolverInput, SolverResult, checked_bound
from sdncc_baselines.solvers.lagrangian.relaxation import Ascent
from sdncc_baselines.solvers.lagrangian.search import FIRST_CLIMBS, Neighbourhoods, Search, Tree
from sdncc_baselines.solvers.milp import count_flows, run_milp
from sdncc_baselines.solvers.moves import greedy_placement
from sdncc_baselines.solvers.problem import OUT, CostEvaluator, Problem
from sdncc_env.arrays import Bools, Ints

Plan = Callable[[Search, SolverInput], Iterator[None]]
"""Works on a search, and yields whenever it may be paused or stopped."""

_MOST_FLOWS_FOR_HIGHS = 100_000
_FEW_FLOWS = 5_000
_FAR = 1.015


def _dive(search: Search) -> None:
    search.fix_by_penalty(search.decided, search.dual)
    search.dive(rounds=20, steps=60)
    search.polish()


def _opening(search: Search) -> Iterator[None]:
    problem = search.problem
    if problem.limited:
        search.polish()  # steps are aimed at the best cost, which overloaded links inflate
        prices_only = Ascent(problem, moving_tolls=False)
        search.dual = search.climb(search.decided, search.dual, 100, 0.2, prices_only).restarted()
    for steps, blend in FIRST_CLIMBS:
        search.raise_bound(steps, blend)
        yield
    if problem.limited:
        _dive(search)
        yield
        yield from search.restart_at_best()
    if problem.limited or problem.counted:  # tolls and count prices settle more slowly
        search.raise_bound(1500, 0.02)
        yield
    _dive(search)
    yield


def _heuristic_plan(search: Search, inputs: SolverInput) -> Iterator[None]:
    yield from _opening(search)
    neighbourhoods = Neighbourhoods(search, inputs.seed)
    # Under link limits an attempt takes ten times as long, and does more.
    cells = search.best.size
    most_failures = min(cells / 60, 15) if search.problem.limited else min(cells / 30, 100)
    while neighbourhoods.failures < most_failures:
        neighbourhoods.try_one()
        yield


def _hand_to_highs(search: Search, inputs: SolverInput) -> None:
    """HiGHS searches what the penalties leave undecided, starting from the best placement."""
    search.fix_by_penalty(search.decided, search.dual)
    decided = np.where(search.best == (search.decided > 0), search.decided, np.int8(0))
    if count_flows(search.problem, decided) <= _MOST_FLOWS_FOR_HIGHS:
        share = 0.97 if _is_far(search) else 0.7
        placement, bound = run_milp(search.problem, decided, inputs, search.cost, search.best, share)
        if placement is not None:
            search.offer(placement)
            search.prove(bound, decided)


def _is_small(search: Search) -> bool:
    return count_flows(search.problem, search.decided) <= 4 * _FEW_FLOWS


def _is_far(search: Search) -> bool:
    """Whether slivers of copies, spread to avoid queues or limits, leave a gap that needs HiGHS's cuts."""
    return search.problem.limited and _is_small(search) and search.cost > _FAR * search.bound


def _patience(search: Search) -> float:
    """How many nodes the tree gets before HiGHS has its turn.

    The knapsack bound beats HiGHS's, but HiGHS finds exact tolls, and settles ties that stall the ascent.
    """
    problem = search.problem
    if _is_far(search):
        return 0
    if not problem.overfull(search.decided != OUT).any():  # then the two bounds are the same
        return 30
    return 300 if problem.limited and count_flows(search.problem, search.decided) <= _FEW_FLOWS else 20_000


def _nodes_between_attempts(search: Search, failures: int) -> int:
    """The tree gets a growing share of the work while the neighbourhoods find nothing."""
    if not search.problem.limited:
        return 2 + min(failures // 5, 50)
    return 150 if count_flows(search.problem, search.decided) <= _FEW_FLOWS else 16 + 3 * min(failures, 50)


def _alternate(search: Search, neighbourhoods: Neighbourhoods) -> Iterator[None]:
    """Improve the placement and the root's bound in turn. On a large problem, that beats early branching."""
    stalls = 0
    while stalls < 3:
        gap = search.cost - search.bound
        for _ in range(4):
            neighbourhoods.try_one()
            yield
        search.ascent.scale_steps_to(search.dual)
        search.dual = search.dual.restarted()
        search.raise_bound(1500, 0.02)
        yield from search.restart_at_best()
        search.dive(rounds=40, steps=40)
        yield
        stalls = stalls + 1 if search.cost - search.bound > 0.99 * gap else 0


def _proving_plan(search: Search, inputs: SolverInput) -> Iterator[None]:
    yield from _opening(search)
    neighbourhoods = Neighbourhoods(search, inputs.seed)
    if search.problem.limited and not _is_small(search):
        yield from _alternate(search, neighbourhoods)
    tree = Tree(search)
    patience = _patience(search)
    while True:
        if patience:
            for _ in range(_nodes_between_attempts(search, neighbourhoods.failures)):
                tree.explore(1)
                yield
        neighbourhoods.try_one()
        yield
        if tree.visited >= patience or (tree.full and np.isfinite(patience)):
            patience = np.inf
            _hand_to_highs(search, inputs)
            yield


def _begin(problem: Problem, allowed: Bools, inputs: SolverInput) -> Search:
    start = greedy_placement(problem, allowed)
    return Search(CostEvaluator(problem, inputs.instance), start, inputs.must_stop)


def _independent_parts(inputs: SolverInput) -> tuple[list[tuple[Ints, Search]], float]:
    """The searches, each with its services, and the cost that none of them covers.

    Contents and computations meet only on links, so without link limits each kind is a problem of its own.
    """
    problem, start = Problem.of(inputs.instance, inputs.counts), inputs.start
    if problem.limited:
        return [(np.arange(len(start)), _begin(problem, start, inputs))], 0.0
    parts, unaffected = [], problem.demand.copy()
    for kind in np.unique(problem.kind):
        services = np.flatnonzero(problem.kind == kind)
        part, users = problem.part(start, services, np.arange(start.shape[1]))
        unaffected[np.ix_(services, users)] = 0
        parts.append((services, _begin(part, start[services], inputs)))
    return parts, problem._replace(demand=unaffected).link_free_cost(np.zeros_like(start))


def _floor(problem: Problem) -> float:
    """A bound for a search that was stopped before its ascent got anywhere: copies are free and all fit."""
    cheapest = np.minimum(problem.route_cost.min(axis=1)[problem.class_of], problem.fallback)
    return problem.constant + float((problem.demand * cheapest).sum())


def _run(inputs: SolverInput, plan: Plan) -> SolverResult:
    parts, rest = _independent_parts(inputs)
    searches = [search for _, search in parts]
    plans = {search: plan(search, inputs) for search in searches}
    while True:
        cost = rest + sum(search.cost for search in searches)
        bound = rest + sum(search.bound for search in searches)
        unfinished = [search for search in plans if not search.proven]
        if not unfinished or cost <= bound * (1 + inputs.target_gap) or inputs.must_stop():
            break
        inputs.report(cost, bound)
        # Effort goes to the parts in proportion to their gaps.
        search = max(unfinished, key=lambda search: (search.cost - search.bound) / search.effort)
        if next(plans[search], "finished") == "finished":
            del plans[search]
    placement = inputs.start.copy()
    for services, search in parts:
        placement[services] = search.best
    bounds = (max(checked_bound(one.bound, one.cost), _floor(one.problem)) for one in searches)
    return SolverResult(placement, rest + sum(bounds))


def lagrangian(inputs: SolverInput) -> SolverResult:
    """A bound from the Lagrangian, and placements from rounding it and from neighbourhood search."""
    return _run(inputs, _heuristic_plan)


def optimal(inputs: SolverInput) -> SolverResult:
    """The Lagrangian, then branch and bound, neighbourhood search and HiGHS until there is a proof."""
    return _run(inputs, _proving_plan)
