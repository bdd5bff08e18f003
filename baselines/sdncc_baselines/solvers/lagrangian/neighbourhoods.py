"""Neighbourhood search: decide a few neighbouring servers, or a few services, all over again.

Under link limits, each attempt is followed by a few of the local search's kicks.
"""

import numpy as np

from sdncc_baselines.solvers.lagrangian.search import Search
from sdncc_baselines.solvers.lagrangian.tree import Tree
from sdncc_baselines.solvers.priced_search import PricedSearch
from sdncc_baselines.solvers.problem import FREE, IN, OUT, CostEvaluator
from sdncc_env.arrays import Bools, Ints

_NODES = 10
_MOST_KICKS = 3


class Neighbourhoods:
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
            Tree(inner).explore(_NODES)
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
