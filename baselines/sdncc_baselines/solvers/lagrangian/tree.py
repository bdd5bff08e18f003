"""Branch and bound on single copies, lowest bound first."""

import heapq
from itertools import count

import numpy as np

from sdncc_baselines.solvers.lagrangian.ascent import Dual
from sdncc_baselines.solvers.lagrangian.search import Search
from sdncc_baselines.solvers.problem import FREE, IN, OUT
from sdncc_env.arrays import Array

_STEPS_PER_NODE = 80
_MOST_BYTES = 400e6


class Tree:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.visited = 0
        self._order = count()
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
