"""Online gradient ascent on a fractional placement, as in the caching literature.

After Paschos, Destounis and Iosifidis, "Online Convex Optimization for Caching Networks". Sizes, the cost of
a copy and tolls on limited links are additions, which this model needs.
"""

from dataclasses import dataclass, field

import numpy as np

from sdncc_baselines.dynamic.controllers import copy_costs
from sdncc_baselines.dynamic.smoothing import RunningAverage
from sdncc_baselines.solvers.knapsack import choose, new_sack
from sdncc_baselines.solvers.problem import Problem
from sdncc_env.arrays import Bools, Floats, Ints, kernel
from sdncc_env.dynamic import Situation
from sdncc_env.envs.observation import cost_unit
from sdncc_env.model.capacity import load_cheapest_ways, supply, toll_ways

_BISECTIONS = 20
_SCALE_RATE = 0.1


def project(wanted: Floats, share: Floats) -> Floats:
    """The nearest (K, S) fractions in which no server's `share`s add up to over 1, weighing by share."""
    low, high = np.zeros(wanted.shape[1]), wanted.max(axis=0, initial=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        overfull = (share * np.clip(wanted - middle, 0, 1)).sum(axis=0) > 1
        low, high = np.where(overfull, middle, low), np.where(overfull, high, middle)
    fractions: Floats = np.clip(wanted - high, 0, 1)
    return fractions


def fractional_delivery(fractions: Floats, route_cost: Floats, demand: Floats) -> tuple[Floats, Floats]:
    """Each demand takes its fraction of each copy, nearest first, until it is met.

    Returns a supergradient of the saving, (K, S), and the flow, (S + 2, U).
    """
    order = np.argsort(route_cost, axis=0, kind="stable")
    offered = np.pad(fractions, ((0, 0), (0, 2)), constant_values=1)
    met = np.minimum(offered[:, order].cumsum(axis=1), 1)  # (K, rank, U)
    users = np.arange(demand.shape[1])
    last_cost = route_cost[order[(met < 1).sum(axis=1), users], users]
    saving = np.einsum("ku,ksu->ks", demand, np.maximum(last_cost[:, None] - route_cost[:-2], 0))
    flow = np.empty_like(route_cost)
    flow[order, users] = np.einsum("ku,kru->ru", demand, np.diff(met, axis=1, prepend=0))
    return saving, flow


@kernel
def _whole_copy_values(problem: Problem, orders: Ints, fractions: Floats, server: int) -> Floats:
    """What a whole copy of each service at `server` saves over its cost, if others keep their fractions."""
    demand, value = problem.demand, np.zeros(len(fractions))
    for k, c in enumerate(problem.class_of):
        for u in range(demand.shape[1]):
            unmet, per_bit = 1.0, problem.route_cost[c, :, u]
            for source in orders[c, :, u]:
                if source != server:
                    taken = min(unmet, fractions[k, source]) if source < fractions.shape[1] else unmet
                    value[k] += taken * demand[k, u] * max(per_bit[source] - per_bit[server], 0.0)
                    unmet -= taken
                    if unmet <= 0:
                        break
        value[k] -= problem.copy_cost[k, server]
    return value


@kernel
def _round(problem: Problem, orders: Ints, fractions: Floats) -> None:
    """Make `fractions` whole, server by server: each keeps the copies that save most over their cost."""
    sack, of_kind = new_sack(len(fractions)), np.zeros(len(fractions))
    for server in range(fractions.shape[1]):
        value, held = _whole_copy_values(problem, orders, fractions, server), fractions[:, server]
        held[:] = 0.0
        for kind in range(2):
            for k in range(len(value)):
                of_kind[k] = value[k] if problem.kind[k] == kind else 0.0
            choose(sack, of_kind, problem.footprint, problem.room[kind, server], held)


@dataclass
class OnlineGradient:
    """One projected step for each observed period, then rounding that avoids needless moves."""

    step: float = 0.05
    """Along a gradient whose entries have been scaled to a root mean square of 1."""
    half_life: float = 2.0
    """Of the average demand that the rounding goes by."""
    migration_weight: float = 0.35
    """The share of its migration that a new copy must save in a period to be rounded up."""
    toll_step: float = 0.1
    """How fast a link's toll follows its overload, in mean costs of a bit from the origin."""
    utilisation: float = 0.6
    """The share of a link's capacity past which its toll rises."""
    _periods_seen: int = field(default=0, init=False)
    _average: RunningAverage = field(default_factory=RunningAverage, init=False, repr=False, compare=False)

    def decide(self, situation: Situation) -> Bools:
        instance, problem = situation.instance, Problem.of(situation.instance)
        if not self._periods_seen:
            self._fractions = np.zeros(situation.placement.shape)
            self._toll = np.zeros(instance.setting.resource_count)
            self._mean_square = np.zeros(2)
        for requests in situation.past[self._periods_seen :]:
            flow = self._ascend(problem.tolled(self._toll), requests * instance.size_bits[:, None])
            if problem.limited and requests.size:
                self._retoll(problem, flow, cost_unit(instance.setting))
            self._periods_seen += 1
        demand = self._average.of(situation, self.half_life) * instance.size_bits[:, None]
        copy_cost = copy_costs(situation, self.migration_weight)
        coming = problem.tolled(self._toll)._replace(demand=demand, copy_cost=copy_cost)
        rounded = self._fractions.copy()
        _round(coming, np.argsort(coming.route_cost, axis=1, kind="stable"), rounded)
        return rounded > 0

    def _ascend(self, tolled: Problem, demand: Floats) -> Floats:
        """Take a step, and return the flow of the fractions before it, (C, S + 2, U)."""
        room, footprint = tolled.room[tolled.kind], tolled.footprint[:, None]
        fits = footprint <= room
        fractions = self._fractions * fits
        saving, flow = np.zeros(fits.shape), np.zeros(tolled.route_cost.shape)
        for c, route_cost in enumerate(tolled.route_cost):
            own = tolled.class_of == c
            saving[own], flow[c] = fractional_delivery(fractions[own], route_cost, demand[own])
        share = np.divide(footprint, room, np.zeros_like(room), where=fits)
        # Per unit of footprint, to match the projection's weights.
        gradient = fits * (saving - tolled.copy_cost) / np.maximum(footprint, 1e-9)
        for kind in range(2):
            of_kind = tolled.kind == kind
            if fits[of_kind].any():
                square = np.mean(gradient[of_kind] ** 2)
                self._mean_square[kind] += _SCALE_RATE * (square - self._mean_square[kind])
                step = self.step / (np.sqrt(self._mean_square[kind]) or 1)
                self._fractions[of_kind] = project((fractions + step * gradient)[of_kind], share[of_kind])
        return flow

    def _retoll(self, problem: Problem, flow: Floats, unit_cost: float) -> None:
        limits, load, tolled = problem.limits, np.empty_like(self._toll), np.empty(problem.way_cost.shape)
        toll_ways(limits, problem.way_cost, self._toll, tolled)
        load_cheapest_ways(limits, tolled, flow, load)
        capacity = np.maximum(limits.capacity_bits, 1e-300)
        aim = np.full(len(load), self.utilisation)
        # A queue asks its price sooner.
        for link in np.flatnonzero(np.isfinite(limits.slopes[:, 1])).tolist():
            aim[link] = min(aim[link], supply(limits, link, self._toll[link]) / capacity[link])
        overload = np.minimum(load / capacity - aim, 1)
        self._toll = np.maximum(self._toll + self.toll_step * unit_cost * overload, 0)
