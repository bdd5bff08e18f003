"""One problem's best placement and bound, and the ways in which multipliers improve them."""

import math
from collections.abc import Iterator

import numpy as np

from sdncc_baselines.solvers.heuristics import descend
from sdncc_baselines.solvers.interface import MustStop, checked_bound
from sdncc_baselines.solvers.lagrangian.ascent import Ascent, Dual
from sdncc_baselines.solvers.moves import add_greedily, repack_servers
from sdncc_baselines.solvers.problem import (
    FREE,
    IN,
    OUT,
    CostEvaluator,
    cheapest_sources,
    link_free_cost,
    room_left,
)
from sdncc_env.arrays import Array, Bools, Floats

SLACK = 2e-7
"""Placements that would save less than this share of the cost are not looked for."""
FIRST_CLIMBS = (150, 0.2), (300, 0.1), (600, 0.03)
"""The steps and blend of each climb from a fresh start."""

# Compiled code returns about this often, in multiplications, so that time limits hold.
_WORK_PER_CALL = 3e8
# What a step costs besides its multiplications, in multiplications.
_STEP_OVERHEAD = 1e4


class Search:
    def __init__(
        self, evaluator: CostEvaluator, start: Bools, must_stop: MustStop, price: Floats | None = None
    ):
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.must_stop = must_stop
        self.best, self.cost = start, evaluator.cost(start)
        self.bound = 0.0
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
        if not start.size:
            self.bound = self.cost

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
        if (key := hash((placement.tobytes(), thorough))) in self._seen:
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
        if link_free_cost(tolled, placement) < self.cost:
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
        price = cheapest_sources(self.problem.tolled(toll), self.best)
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
            room = room_left(problem, decided == IN)
            for k, server in zip(*np.unravel_index(ranked, decided.shape), strict=True):
                wanted = not self._counted or (decided[k] == IN).sum() < problem.counts[k]
                fits = wanted and problem.footprint[k] <= room[problem.kind[k], server]
                decided[k, server] = IN if fits else OUT
                room[problem.kind[k], server] -= problem.footprint[k] * fits
            if not self.counts_possible(decided):
                break
            dual = self.climb(decided, dual.restarted(), steps, 0.1)
            if dual.bound >= self.cutoff:
                break
        self.offer_rounded(dual, thorough=True)
