"""An instance, or a part of one, as the plain arrays that searches work on, and what its placements cost."""

from typing import NamedTuple

import numpy as np

from sdncc_env import Instance
from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_simd_kernel, inner_kernel
from sdncc_env.model import simplex
from sdncc_env.model.capacity import NO_LIMITS, Limits, add_tolls, earnings
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, paid, saving
from sdncc_env.model.cost import total
from sdncc_env.model.selection import drop_overflow, solve_with_highs
from sdncc_env.model.simplex import Basis
from sdncc_env.model.solution import terms_of

ANY_COUNT = -1

# What a search has decided about a cell, that is, one service at one server.
OUT, FREE, IN = -1, 0, 1


class Problem(NamedTuple):
    demand: Floats  # (K, U) bits
    class_of: Ints  # (K,)
    route_cost: Floats  # (C, S + 2, U) joules per bit
    fallback: Floats  # (K, U) joules per bit from copies that lie outside this problem
    copy_cost: Floats  # (K, S)
    footprint: Floats  # (K,)
    kind: Ints  # (K,) the row of `room` that a service takes from
    room: Floats  # (2, S)
    counts: Ints  # (K,) exactly this many copies, or ANY_COUNT
    constant: float  # joules that no decision changes
    limits: Limits = NO_LIMITS
    way_cost: Floats = NO_LIMITS.knots
    """(C × W, U), read-only. It matters only with `limits`."""

    @classmethod
    def of(cls, instance: Instance, counts: Ints | None = None) -> "Problem":
        costs = instance.costs
        # Writable copies, like those that `tolled` and `part` make, so that each kernel is compiled once.
        return cls(
            demand=instance.demand_bits,
            class_of=costs.class_of.copy(),
            route_cost=costs.route_cost.copy(),
            fallback=costs.route_cost[costs.class_of, -1],
            copy_cost=instance.holding_cost.copy(),
            footprint=instance.footprint.copy(),
            kind=instance.kind,
            room=instance.room().astype(np.float64),
            counts=np.full(len(costs.class_of), ANY_COUNT) if counts is None else counts,
            constant=instance.fixed_cost,
            limits=instance.limits,
            way_cost=costs.way_cost,
        )

    @property
    def limited(self) -> bool:
        return len(self.limits.capacity_bits) > 0

    @property
    def counted(self) -> bool:
        return bool((self.counts != ANY_COUNT).any())

    def undecided(self) -> Array:
        """Every cell FREE, but for those that can never fit."""
        return np.where(self.footprint[:, None] <= self.room[self.kind], FREE, OUT).astype(np.int8)

    def room_left(self, placement: Bools) -> Floats:
        room = self.room.copy()
        _take_room(room, self.kind, self.footprint, placement)
        return room

    def cheapest_sources(self, placement: Bools) -> Floats:
        """What a bit of each service costs each user from the cheapest source, (K, U)."""
        cheapest = np.empty(self.demand.shape)
        _serve_from_cheapest(self, placement, cheapest)
        return cheapest

    def link_free_cost(self, placement: Bools) -> float:
        """The cost if every user can have the cheapest source."""
        return _serve_from_cheapest(self, placement, np.empty(self.demand.shape))

    def overfull(self, placement: Bools) -> Bools:
        """The copies that share a cache or a processor which cannot hold them all."""
        return placement & (self.room_left(placement)[self.kind] < 0)

    def tolled(self, toll: Floats) -> "Problem":
        """Prices in place of the shared resources. For any placement, its cost is at most the true one."""
        if not self.limited:
            return self
        route_cost = np.empty_like(self.route_cost)
        add_tolls(self.limits, self.way_cost, toll, route_cost)
        constant = self.constant - earnings(self.limits, toll)
        return self._replace(route_cost=route_cost, constant=constant, limits=NO_LIMITS)

    def part(self, placement: Bools, services: Ints, servers: Ints) -> tuple["Problem", Ints]:
        """The problem of deciding these cells again while all others stay, and the users that it affects.

        It has no shared resources, and leaves out the costs that it cannot change.
        """
        kept = placement.copy()
        kept[np.ix_(services, servers)] = False
        fallback = self.cheapest_sources(kept)[services]
        classes, class_of = np.unique(self.class_of[services], return_inverse=True)
        route_cost = self.route_cost[classes[:, None], np.append(servers, [-2, -1])]
        users = np.flatnonzero(
            (route_cost[:, :-2].min(axis=1, initial=np.inf)[class_of] < fallback).any(axis=0)
        )
        counts = self.counts[services]
        part = Problem(
            demand=self.demand[np.ix_(services, users)],
            class_of=class_of,
            route_cost=route_cost.take(users, axis=2),
            fallback=np.ascontiguousarray(fallback[:, users]),
            copy_cost=self.copy_cost[np.ix_(services, servers)],
            footprint=self.footprint[services],
            kind=self.kind[services],
            room=np.ascontiguousarray(self.room_left(kept)[:, servers]),
            counts=np.where(counts == ANY_COUNT, ANY_COUNT, counts - kept[services].sum(axis=1)),
            constant=0.0,
        )
        return part, users


@inlined_simd_kernel
def serve(problem: Problem, route_cost: Floats, placement: Bools, k: int, cheapest: Floats) -> None:
    """Write into row `k` of `cheapest` what a bit of that service costs each user."""
    find_cheapest(route_cost[problem.class_of[k]], placement[k], NO_SERVER, cheapest[k])
    for u in range(cheapest.shape[1]):
        cheapest[k, u] = min(cheapest[k, u], problem.fallback[k, u])


@inlined_simd_kernel
def net_saving(problem: Problem, route_cost: Floats, price: Floats, k: int, server: int) -> float:
    """What a copy at `server` saves the users of service `k`, who otherwise pay `price`, less its cost."""
    saved = saving(problem.demand[k], price[k], route_cost[problem.class_of[k], server])
    return float(saved - problem.copy_cost[k, server])


@inlined_simd_kernel
def service_cost(problem: Problem, route_cost: Floats, placement: Bools, k: int, cheapest: Floats) -> float:
    """`serve`, which also returns the cost of that service's copies and delivery."""
    serve(problem, route_cost, placement, k, cheapest)
    cost = paid(problem.demand[k], cheapest[k])
    for server in range(placement.shape[1]):
        cost += problem.copy_cost[k, server] * placement[k, server]
    return cost


@inner_kernel
def _serve_from_cheapest(problem: Problem, placement: Bools, cheapest: Floats) -> float:
    cost = problem.constant
    for k in range(len(cheapest)):
        cost += service_cost(problem, problem.route_cost, placement, k, cheapest)
    return cost


@inner_kernel
def _take_room(room: Floats, kind: Ints, footprint: Floats, placement: Bools) -> None:
    for k in range(placement.shape[0]):
        for server in range(placement.shape[1]):
            if placement[k, server]:
                room[kind[k], server] -= footprint[k]


class CostEvaluator:
    """The true cost of many placements, each selection LP starting from the last.

    It needs the `instance` behind `problem` only where resources are shared.
    """

    def __init__(self, problem: Problem, instance: Instance | None = None) -> None:
        self.problem, self._instance = problem, instance
        self._lp = None
        if problem.limited and instance is not None:
            self._lp = simplex.Simplex.of(instance.setting).within(problem.limits)
        self.basis = self._last_accepted = Basis.cold(len(problem.limits.capacity_bits))
        """The last LP's. Its tolls cost no placement too high, and are exact for one that was not cut off."""

    def cost(self, placement: Bools, start: Basis | None = None) -> float:
        return self.cost_if_below(placement, np.inf, start)

    def cost_if_below(self, placement: Bools, cutoff: float, start: Basis | None = None) -> float:
        """The cost, or infinity if tolls show on the way that it is `cutoff` or more.

        The LP sets out from `start`, or else from the basis of the last placement that was below its cutoff.
        """
        problem = self.problem
        if self._lp is None or self._instance is None:
            return problem.link_free_cost(placement)
        start = start or self._last_accepted
        self.basis = Basis(start.toll.copy(), start.splits.copy())
        fixed = problem.constant + float(problem.copy_cost[placement].sum())
        period = self._lp, problem.way_cost, problem.demand
        status, delivery, _ = simplex.solve(*period, placement, self.basis, cutoff - fixed)
        if status == simplex.ABOVE_CUTOFF:
            return np.inf
        if status == simplex.IN_DOUBT:
            selection, self.basis.toll[:] = solve_with_highs(self._instance, placement)
            return total(terms_of(self._instance, placement, drop_overflow(self._instance, selection)))
        if fixed + delivery < cutoff:
            self._last_accepted = self.basis
        return fixed + delivery
