"""The solvers that give no bound: three that never look at costs, greedy and local search.

Under link limits, link prices propose each move, and the selection LP decides. At any tolls, a placement's
tolled cost is at most its true cost (a Benders cut). The tolls that one move provoked usually condemn every
other move that would crowd the same links, which then needs no LP.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.interface import MustStop, SolverInput, SolverResult
from sdncc_baselines.solvers.moves import NOISE, add_greedily, greedy_placement, improve, improving_moves
from sdncc_baselines.solvers.problem import CostEvaluator, Problem, service_cost
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel
from sdncc_env.model.capacity import add_tolls, earnings
from sdncc_env.model.simplex import Basis

_MOST_TOLLS = 64
_MOST_ROUTE_COSTS = 4_000_000
_COPIES_PER_KICK = 3
_MOST_KICKS_PER_ROUND = 64
_WORTHWHILE_SAVING = 0.002


class _Prices(NamedTuple):
    """A ring of tolls: the nth that was added is in row n modulo their number."""

    placement: Bools  # (K, S) the current one
    route_cost: Floats  # (tolls, C, S + 2, U) with the tolls
    constant: Floats  # (tolls,) the problem's, less what the resources earn
    service_cost: Floats  # (tolls, K) under the placement
    cost: Floats  # (tolls,) its whole cost
    cheapest: Floats  # (K, U) scratch space
    decisive: Ints  # (K × S,) the row that last ruled out a move with this second cell, or else first


@inner_kernel
def _cost_services(problem: Problem, prices: _Prices, first: int, last: int, services: Ints) -> None:
    for row in range(first, last):
        route_cost, costs = prices.route_cost[row], prices.service_cost[row]
        for k in services:
            costs[k] = service_cost(problem, route_cost, prices.placement, k, prices.cheapest)


@inner_kernel
def _flip(placement: Bools, move: Ints) -> None:
    for cell in move:
        if cell >= 0:
            placement.flat[cell] ^= True


@inner_kernel
def _lowest(
    problem: Problem, prices: _Prices, added: int, moves: Ints, bound: Floats, seen: Ints, cutoff: float
) -> int:
    """`bound` is each move's under the first `seen` of all `added` tolls. It is raised only as needed."""
    placement, now = prices.placement, prices.cost
    lowest, servers = -1, placement.shape[1]
    for move in range(len(moves)):
        if bound[move] < cutoff and seen[move] < added:
            # A move changes at most two services: those of its first and last cells.
            first = last = moves[move, 0] // servers
            for part in range(1, 4):
                last = moves[move, part] // servers if moves[move, part] >= 0 else last
            cell = moves[move, 1] if moves[move, 1] >= 0 else moves[move, 0]
            _flip(placement, moves[move])
            seen[move] = max(seen[move], added - len(now))
            row = prices.decisive[cell]
            while True:
                cost = now[row]
                for k in (first, last):
                    cost += service_cost(problem, prices.route_cost[row], placement, k, prices.cheapest)
                    cost -= prices.service_cost[row, k]
                    if k == last:
                        break
                bound[move] = max(bound[move], cost)
                if bound[move] >= cutoff:
                    prices.decisive[cell] = row
                if bound[move] >= cutoff or seen[move] == added:
                    break
                row = seen[move] % len(now)
                seen[move] += 1
            _flip(placement, moves[move])
        if bound[move] < cutoff:
            lowest, cutoff = move, bound[move]
    return lowest


class TollPool:
    """Tolls from recent LPs, which bound the cost of moves from the placement that it was last given."""

    def __init__(self, problem: Problem, placement: Bools) -> None:
        self._problem = problem
        self._added = 0
        rows = min(max(_MOST_ROUTE_COSTS // max(problem.route_cost.size, 1), 1), _MOST_TOLLS)
        self._prices = _Prices(
            placement=placement.copy(),
            route_cost=np.empty((rows, *problem.route_cost.shape)),
            constant=np.zeros(rows),
            service_cost=np.zeros((rows, len(placement))),
            cost=np.zeros(rows),
            cheapest=np.empty(problem.demand.shape),
            decisive=np.zeros(placement.size, np.int64),
        )

    def add(self, toll: Floats) -> None:
        problem, prices = self._problem, self._prices
        row = self._added % len(prices.constant)
        self._added += 1
        add_tolls(problem.limits, problem.way_cost, toll, prices.route_cost[row])
        prices.constant[row] = problem.constant - earnings(problem.limits, toll)
        _cost_services(problem, prices, row, row + 1, np.arange(len(prices.placement)))

    def go_to(self, placement: Bools) -> None:
        changed = np.flatnonzero((placement != self._prices.placement).any(axis=1))
        self._prices.placement[:] = placement
        rows = min(self._added, len(self._prices.constant))
        _cost_services(self._problem, self._prices, 0, rows, changed)

    def pop_lowest(self, moves: Ints, bound: Floats, seen: Ints, cutoff: float) -> Ints | None:
        """The move whose bound is lowest, if that is below `cutoff`. It will not be returned again.

        `bound` and `seen` are kept between calls. They start as any lower bounds, and as zeros.
        """
        self._prices.cost[:] = self._prices.constant + self._prices.service_cost.sum(axis=1)
        lowest = _lowest(self._problem, self._prices, self._added, moves, bound, seen, cutoff)
        if lowest < 0:
            return None
        bound[lowest] = np.inf
        move: Ints = moves[lowest]
        return move


class Costed(NamedTuple):
    placement: Bools
    cost: float
    basis: Basis


class PricedSearch:
    """A placement that moves downhill."""

    def __init__(self, evaluator: CostEvaluator, start: Bools, must_stop: MustStop) -> None:
        self._evaluator, self._must_stop = evaluator, must_stop
        self._pool = TollPool(evaluator.problem, start)
        self.now = Costed(start, evaluator.cost(start), evaluator.basis)

    def _go_to(self, state: Costed) -> None:
        self.now = state
        self._pool.go_to(state.placement)

    def jump_to(self, placement: Bools) -> None:
        self._go_to(Costed(placement, self._evaluator.cost(placement, self.now.basis), self._evaluator.basis))

    def tolled(self) -> Problem:
        """The problem at the current placement's link prices."""
        return self._evaluator.problem.tolled(self.now.basis.toll)

    def _promising_moves(self) -> tuple[Ints, Floats]:
        """The moves that save at the current prices, and the most that they can truly save."""
        return improving_moves(self.tolled(), self.now.placement, NOISE * self.now.cost)

    def _take(self, moves: Ints, most_saved: Floats, *, best: bool) -> bool:
        """Make the `best` of the moves, or else the first that improves. False if none does."""
        evaluator, now = self._evaluator, self.now
        bound, seen = now.cost - most_saved, np.zeros(len(moves), np.int64)
        taken, cutoff = None, now.cost * (1 - 1e3 * NOISE)
        while True:
            move = self._pool.pop_lowest(moves, bound, seen, cutoff)
            if move is None or self._must_stop():
                break
            candidate = now.placement.copy()
            candidate.flat[move[move >= 0]] ^= True
            cost = evaluator.cost_if_below(candidate, cutoff, now.basis)
            self._pool.add(evaluator.basis.toll)
            if cost < cutoff:
                taken, cutoff = Costed(candidate, cost, evaluator.basis), cost
                if not best:
                    break
        if taken is not None:
            self._go_to(taken)
        return taken is not None

    def add_best(self) -> bool:
        """Add the copy that saves most. False if none saves."""
        moves, most_saved = self._promising_moves()
        adds = (moves[:, 1] < 0) & ~self.now.placement.flat[moves[:, 0]]
        return self._take(moves[adds], most_saved[adds], best=True)

    def descend(self, frozen: Bools | None = None) -> None:
        """Add, drop, move and swap until nothing improves, leaving the `frozen` cells as they are."""
        while True:
            moves, most_saved = self._promising_moves()
            if frozen is not None:
                allowed = ~(frozen.flat[moves] & (moves >= 0)).any(axis=1)
                moves, most_saved = moves[allowed], most_saved[allowed]
            if not self._take(moves, most_saved, best=False):
                return

    def kick(self, generator: np.random.Generator) -> bool:
        """Force a few copies in and descend. Stay there if that is better, and say whether it is.

        Relieving a full link often takes several changes, each of which alone would overload another.
        """
        before = self.now
        placement = _with_forced_copies(self.tolled(), before.placement, generator)
        self.jump_to(placement)
        self.descend(frozen=placement & ~before.placement)
        self.descend()
        if self.now.cost < before.cost * (1 - 1e3 * NOISE):
            return True
        self._go_to(before)
        return False


def _with_forced_copies(problem: Problem, start: Bools, generator: np.random.Generator) -> Bools:
    """Draw a user and services by what they pay, and put copies near that user, evicting at random."""
    placement, paid = start.copy(), problem.demand * problem.cheapest_sources(start)
    if not paid.any():
        return placement
    user = generator.choice(paid.shape[1], p=paid.sum(axis=0) / paid.sum())
    for k in generator.choice(len(paid), _COPIES_PER_KICK, p=paid[:, user] / paid[:, user].sum()):
        kind, needed = problem.kind[k], problem.footprint[k]
        nearest_first = np.argsort(problem.route_cost[problem.class_of[k], :-2, user], kind="stable")
        hosts = nearest_first[((needed <= problem.room[kind]) & ~placement[k])[nearest_first]]
        if len(hosts):
            server = hosts[min(generator.geometric(0.3), len(hosts)) - 1]
            for held in generator.permutation(np.flatnonzero(placement[:, server] & (problem.kind == kind))):
                placement[held, server] = problem.room_left(placement)[kind, server] >= needed
            placement[k, server] = True
    return placement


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
    if evaluator.problem.limited:
        search = PricedSearch(evaluator, start, must_stop)
        search.descend()
        return search.now.placement
    placement = start.copy()
    improve(evaluator.problem, placement, must_stop)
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
