"""One problem's best placement and bound, improved by rounding, diving, branching and neighbourhoods."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from sdncc_baselines.solvers.heuristics import PricedSearch, descend
from sdncc_baselines.solvers.interface import MustStop, checked_bound
from sdncc_baselines.solvers.lagrangian.relaxation import Ascent, Dual
from sdncc_baselines.solvers.moves import add_greedily, repack_servers
from sdncc_baselines.solvers.problem import FREE, IN, OUT, CostEvaluator
from sdncc_env.arrays import Array, Bools, Floats, Ints

SLACK = 2e-7
"""Placements that would save less than this share of the cost are not looked for."""
FIRST_CLIMBS = (150, 0.2), (300, 0.1), (600, 0.03)
"""The steps and blend of each climb from a fresh start."""

# Compiled code returns about this often, in multiplications, so that time limits hold.
_WORK_PER_CALL = 3e8
# What a step costs besides its multiplications, in multiplications.
_STEP_OVERHEAD = 1e4

_STEPS_PER_NODE = 80
_MOST_BYTES = 400e6  # of a tree

_NODES_PER_NEIGHBOURHOOD = 10
_MOST_KICKS = 3


class Search:
    def __init__(
        self, evaluator: CostEvaluator, start: Bools, must_stop: MustStop, price: Floats | None = None
    ):
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.must_stop = must_stop
        self.best, self.cost = start, evaluator.cost(start)
        self.bound = 0.0 if start.size else self.cost
        self.decided = self.problem.undecided()
        """What holds for every placement that is better than `best`."""
        self.dual = Dual.start(self.problem, start, price)
        self._counted = self.problem.counted
        self.ascent = Ascent(self.problem)
        self._step_effort = start.size * self.problem.demand.shape[1] + _STEP_OVERHEAD
        self._steps_per_call = math.ceil(_WORK_PER_CALL / self._step_effort)
        self.effort = self._step_effort
        """The work so far, in multiplications. It stands in for time, so that a run can be repeated."""
        self._seen: set[int] = set()

    @property
    def cutoff(self) -> float:
        return self.cost * (1 - SLACK)

    @property
    def proven(self) -> bool:
        return self.bound >= self.cutoff

    def prove(self, bound: float, decided: Array) -> None:
        """Note a bound on the placements that `decided` allows. The others are not below the cutoff."""
        if ((decided == FREE) | (self.best == (decided == IN))).all():
            bound = checked_bound(bound, self.cost)
        self.bound = max(self.bound, min(bound, self.cutoff))

    def offer(self, placement: Bools) -> None:
        if self._counted and (placement.sum(axis=1) != self.problem.counts).any():
            return
        cost = self.evaluator.cost_if_below(placement, self.cost)
        # A branch can force in a copy that the penalties of a knapsack cut short failed to rule out.
        if cost < self.cost and not self.problem.overfull(placement).any():
            self.best, self.cost = placement, cost

    def offer_rounded(self, dual: Dual, *, thorough: bool = False) -> None:
        """Turn the relaxation's choice into a good placement, at its tolls."""
        placement = dual.chosen.copy()
        key = hash((placement.tobytes(), thorough))
        if key in self._seen:
            return
        self._seen.add(key)
        exactly = thorough and self.problem.limited  # at fixed tolls, moves would overload links
        tolled = self.problem.tolled(dual.toll(self.problem))
        if self._counted:
            rank = np.argsort(np.argsort(-(placement + dual.usage), axis=1, kind="stable"), axis=1)
            placement &= rank < self.problem.counts[:, None]
            add_greedily(tolled, placement)
        elif not exactly:
            repack_servers(tolled, placement)
        if exactly:
            self.offer(descend(self.evaluator, placement, self.must_stop))
            return
        if thorough or self._counted:
            placement = descend(CostEvaluator(tolled), placement, self.must_stop)
        if tolled.link_free_cost(placement) < self.cost:
            self.offer(placement)

    def polish(self) -> None:
        self.offer(descend(self.evaluator, self.best, self.must_stop))

    def climb(
        self, decided: Array, dual: Dual, steps: int, blend: float, ascent: Ascent | None = None
    ) -> Dual:
        """Ascend, until the bound reaches the cutoff."""
        while True:
            now = min(steps, self._steps_per_call)
            dual = (ascent or self.ascent).climb(decided, dual, self.cutoff, now, blend)
            steps -= now
            self.effort += now * self._step_effort
            if not steps or dual.bound >= self.cutoff or self.must_stop():
                return dual

    def raise_bound(self, steps: int, blend: float) -> None:
        if self.proven:
            return
        self.dual = self.climb(self.decided, self.dual.resumed(), steps, blend)
        self.prove(self.dual.bound, self.decided)
        if not self.proven:
            self.offer_rounded(self.dual, thorough=True)

    def restart_at_best(self) -> Iterator[None]:
        """Climb again from the best placement's own tolls, with longer steps for users who pay far more.

        Where some users cannot all be served, their prices and the tolls on the way to them belong near the
        unserved price, tens of times higher than others. Common steps take too long to get there.
        """
        self.evaluator.cost(self.best)
        toll = self.evaluator.basis.toll
        price = self.problem.tolled(toll).cheapest_sources(self.best)
        dual = Dual.start(self.problem, self.best, price)
        dual.toll(self.problem)[:] = toll
        self.ascent.scale_steps_to(dual)
        for steps, blend in FIRST_CLIMBS:
            dual = self.climb(self.decided, dual.resumed(), steps, blend)
            self.dual = max(self.dual, dual, key=lambda one: one.bound)
            self.prove(dual.bound, self.decided)
            yield

    def fix_by_penalty(self, decided: Array, dual: Dual) -> None:
        """Decide each cell whose other value would lift the bound past the cutoff."""
        bound, chosen, penalty = self.ascent.penalties(decided, dual)
        fixed = (decided == FREE) & (bound + penalty >= self.cutoff)
        decided[fixed] = np.where(chosen[fixed], IN, OUT)

    def counts_possible(self, decided: Array) -> bool:
        """Whether the counts can still be met. Services that have all their copies get no more."""
        if not self._counted:
            return True
        due = self.problem.counts - (decided == IN).sum(axis=1)
        decided[(due == 0)[:, None] & (decided == FREE)] = OUT
        return bool(((due >= 0) & (due <= (decided == FREE).sum(axis=1))).all())

    def dive(self, rounds: int, steps: int) -> None:
        """Fix the copies that the relaxation is surest of, let the multipliers settle, and repeat."""
        problem, dual = self.problem, self.dual
        decided = self.decided.copy()
        each_round = math.ceil((dual.usage * (dual.usage < 0.99)).sum() / rounds)
        while self.counts_possible(decided) and not self.must_stop():
            usage = np.where(decided == FREE, dual.usage, 0).ravel()
            ranked = np.argsort(-usage, kind="stable")[: np.count_nonzero(usage > 0.99) + max(each_round, 1)]
            ranked = ranked[usage[ranked] > 0.05]
            if not len(ranked):
                break
            room = problem.room_left(decided == IN)
            for k, server in zip(*np.unravel_index(ranked, decided.shape), strict=True):
                wanted = not self._counted or (decided[k] == IN).sum() < problem.counts[k]
                if wanted and problem.footprint[k] <= room[problem.kind[k], server]:
                    decided[k, server] = IN
                    room[problem.kind[k], server] -= problem.footprint[k]
                else:
                    decided[k, server] = OUT
            if not self.counts_possible(decided):
                break
            dual = self.climb(decided, dual.restarted(), steps, 0.1)
            if dual.bound >= self.cutoff:
                break
        self.offer_rounded(dual, thorough=True)


class Tree:
    """Branch and bound on single copies, lowest bound first."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.visited = 0
        self._order = itertools.count()
        self._open = [(search.bound, next(self._order), search.decided.copy(), search.dual)]
        self._most_open = _MOST_BYTES / (1000 + 16 * len(search.dual.multipliers) + 10 * search.decided.size)

    @property
    def full(self) -> bool:
        return len(self._open) > self._most_open

    def explore(self, nodes: int) -> None:
        search = self.search
        for _ in range(nodes):
            if not self._open or self._open[0][0] >= search.cutoff or self.full or search.must_stop():
                break
            bound, _, decided, dual = heapq.heappop(self._open)
            self.visited += 1
            self._expand(bound, decided, dual)
        lowest_open = self._open[0][0] if self._open else np.inf
        search.bound = max(search.bound, min(lowest_open, search.cutoff))  # closed nodes reach the cutoff

    def _expand(self, bound: float, decided: Array, dual: Dual) -> None:
        search = self.search
        if not search.counts_possible(decided):
            return
        dual = search.climb(decided, dual.restarted(), _STEPS_PER_NODE, 0.1)
        if dual.bound >= search.cutoff:
            return
        search.offer_rounded(dual)
        search.fix_by_penalty(decided, dual)
        if not (decided == FREE).any():
            search.offer(decided == IN)
            return
        cell = self._branching_cell(decided, dual)
        for value in (IN, OUT):
            child = decided.copy()
            child.flat[cell] = value
            heapq.heappush(self._open, (max(bound, dual.bound), next(self._order), child, dual))

    def _branching_cell(self, decided: Array, dual: Dual) -> int:
        """The cell that the relaxation is least sure of, weighted by the demand that a copy serves."""
        doubt = dual.usage * (1 - dual.usage) + 1e-6
        stake = self.search.problem.demand.sum(axis=1) / (dual.usage.sum(axis=1) + 0.5)
        return int(np.where(decided == FREE, doubt * stake[:, None], -1).argmax())


class Neighbourhoods:
    """Decides a few neighbouring servers, or a few services, all over again.

    Under link limits, each attempt is followed by a few of the local search's kicks.
    """

    def __init__(self, search: Search, seed: int) -> None:
        self.search = search
        self._random = np.random.default_rng(seed)
        self.failures = 0
        """Attempts since the last improvement. Neighbourhoods grow with it."""
        kickable = search.problem.limited and not search.problem.counted
        self._kicked = PricedSearch(search.evaluator, search.best, search.must_stop) if kickable else None

    def _nearby_servers(self, count: int) -> Ints:
        route_cost = self.search.problem.route_cost[:, :-2].min(axis=0)
        if not route_cost.size:  # no users
            return np.arange(len(route_cost))
        from_centre = route_cost[:, self._random.integers(route_cost.shape[1])]
        return np.sort(np.argsort(from_centre * self._random.uniform(1, 1.5, len(from_centre)))[:count])

    def _related_services(self, count: int) -> Ints:
        """Services that compete for the same servers, in the best placement or in the relaxation."""
        search = self.search
        presence = search.best + search.dual.usage
        presence /= presence.sum(axis=1, keepdims=True) ** 0.5 + 1e-9
        chosen = [int(self._random.integers(len(presence)))]
        while len(chosen) < min(count, len(presence)):
            overlap = presence @ presence[chosen].sum(axis=0) + 0.01
            overlap[chosen] = 0
            chosen.append(int(self._random.choice(len(overlap), p=overlap / overlap.sum())))
        return np.sort(chosen)

    def _choose(self) -> tuple[Ints, Ints]:
        services = len(self.search.best)
        growth = min(1 + self.failures / 30, 3) * self._random.uniform(0.7, 1.3)
        if self._random.random() < 0.5:
            return np.arange(services), self._nearby_servers(round(12 * growth))
        return self._related_services(round(8 * growth)), self._nearby_servers(round(60 * growth))

    def _solve_part(self, services: Ints, servers: Ints) -> Bools:
        search, cells = self.search, np.ix_(services, servers)
        part, users = search.problem.part(search.best, services, servers)
        price = search.dual.price(search.problem)[np.ix_(services, users)]
        inner = Search(CostEvaluator(part), search.best[cells], search.must_stop, price)
        inner.decided[(search.decided[cells] == OUT) & ~inner.best] = OUT
        self._run(inner)
        placement = search.best.copy()
        placement[cells] = inner.best
        return placement

    def _solve_in_place(self, services: Ints, servers: Ints) -> Bools:
        """Through the links, the cells affect every user and service. So all of them stay in the problem."""
        search = self.search
        free = np.zeros_like(search.best)
        free[np.ix_(services, servers)] = True
        inner = Search(search.evaluator, search.best, search.must_stop)
        inner.decided = np.where(search.best, IN, OUT).astype(np.int8)
        inner.decided[free & (search.best | (search.decided != OUT))] = FREE
        inner.dual, inner.ascent = search.dual.restarted(), search.ascent
        self._run(inner)
        return inner.best

    def _run(self, inner: Search) -> None:
        inner.raise_bound(150, 0.1)
        if not inner.proven:
            inner.dive(rounds=8, steps=40)
            Tree(inner).explore(_NODES_PER_NEIGHBOURHOOD)
        self.search.effort += inner.effort

    def try_one(self) -> None:
        search, before = self.search, self.search.cost
        solve_again = self._solve_in_place if search.problem.limited else self._solve_part
        search.offer(solve_again(*self._choose()))
        if self._kicked is not None:
            self._kicked.jump_to(search.best)
            for _ in range(min(1 + search.best.shape[1] // 16, _MOST_KICKS)):
                self._kicked.kick(self._random)
            search.offer(self._kicked.now.placement)
        self.failures = 0 if search.cost < before * (1 - 1e-9) else self.failures + 1
