"""Plan several periods at once: relax, repair by descent, and splice the best stretches together.

For a day whose demand is known, that gives the reference: the best plan found, and a bound on every plan.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from sdncc_baselines.dynamic.descent import deliver_plan, descend, descend_within_limits
from sdncc_baselines.dynamic.horizon import Horizon, holding_costs, migration_costs, running_costs
from sdncc_baselines.dynamic.relaxation import DayRelaxation, relax, reprice
from sdncc_baselines.solvers.interface import checked_bound
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats, kernel
from sdncc_env.dynamic import Day, Situation
from sdncc_env.model.simplex import Basis, Simplex

_FIRST_STEP = 0.15


class Effort(NamedTuple):
    rounds: int
    """Each ends by repairing the relaxed plan."""
    steps: int
    """Of the prices, in each round."""
    last_step: float
    sweeps: int = 0
    """Under link limits, the most passes over the servers at the true cost that end a repair."""


EFFORT = Effort(rounds=20, steps=50, last_step=5e-4)
LIMITED = Effort(rounds=30, steps=80, last_step=5e-4, sweeps=10)
"""Under link limits, where splicing many repairs does most for the plan."""
FEWER_REPAIRS = Effort(rounds=8, steps=110, last_step=5e-4, sweeps=10)
"""Past `_MANY_COPIES` services × servers, repairs take most of the time."""
_MANY_COPIES = 1000


@kernel
def _switches(running: Floats, moving: Floats) -> Bools:
    """When to follow the second of two plans, given costs by (plan, T) and by (plan left, plan, T)."""
    periods = running.shape[1]
    came_from = np.zeros((periods, 2), np.bool_)
    first = second = 0.0
    for t in range(periods):
        stay, back = first + moving[0, 0, t], second + moving[1, 0, t]
        over, keep = first + moving[0, 1, t], second + moving[1, 1, t]
        came_from[t, 0], came_from[t, 1] = back < stay, keep < over
        first, second = min(stay, back) + running[0, t], min(over, keep) + running[1, t]
    chosen, last = np.zeros(periods, np.bool_), second < first
    for t in range(periods - 1, -1, -1):
        chosen[t], last = last, came_from[t, int(last)]
    return chosen


class Planner:
    """`placements` is the best plan found. No plan's copies, delivery and migration cost under `bound`."""

    def __init__(self, base: Instance, horizon: Horizon) -> None:
        self._horizon, self._limits = horizon, base.limits
        self._kinds = [np.flatnonzero(horizon.kind == kind) for kind in (0, 1)]
        self._limited = len(self._limits.capacity_bits) > 0
        if self._limited:
            self._simplex = Simplex.of(base.setting).within(base.limits)
            self._bases = Basis.cold(len(self._limits.capacity_bits), len(horizon.demand))
            self._at_lp_tolls = horizon._replace(route_cost=np.empty_like(horizon.route_cost))
        self.bound = 0.0
        self.placements = horizon.start & np.logical_and.accumulate(horizon.up)[:, None]
        self._running = self._running_costs(self.placements)

    def search(self, effort: Effort, time_limit: float = math.inf) -> Bools:
        horizon, limits = self._horizon, self._limits
        if not (horizon.start.size and horizon.demand.size):
            self.placements[:] = False
            self.bound = float(self._running_costs(self.placements).sum())
            return self.placements
        self.consider(self.placements.copy())
        state, untolled = DayRelaxation.of(horizon, limits), horizon.route_cost
        first = untolled[:, :, :-1].min(axis=2) + _FIRST_STEP * untolled[:, :, -2]
        state.prices.delivery[:] = np.minimum(first, untolled[:, :, -2:].min(axis=2))[:, horizon.class_of]
        self.bound = max(self.bound, relax(horizon, limits, state))
        reprice(horizon, limits, state, _FIRST_STEP)
        planned, done = effort.rounds * effort.steps, 1
        started = time.monotonic()  # after any compilation
        # A time limit shrinks the steps sooner, rather than stopping while they are still long.
        while (progress := max(done / planned, (time.monotonic() - started) / time_limit)) < 1:
            self.bound = max(self.bound, relax(horizon, limits, state))
            step = _FIRST_STEP * (effort.last_step / _FIRST_STEP) ** progress
            reprice(horizon, limits, state, step)
            done += 1
            if done % effort.steps == 0 and done < planned and progress < 1.5 * done / planned:
                self.consider(state.plan.copy(), effort.sweeps)
        self.consider(state.plan, effort.sweeps)
        self.consider(self.placements.copy(), effort.sweeps)
        return self.placements

    def consider(self, plan: Bools, sweeps: int = 0) -> None:
        """Improve `plan` in place, and adopt those stretches of it that lower the cost."""
        for kind, services in enumerate(self._kinds):
            if len(services):
                descend(self._horizon, plan, kind, services)
        if self._limited and sweeps:
            # The relaxation's tolls only approximate the true cost, which has the last word.
            descend_within_limits(self._at_lp_tolls, self._simplex, self._bases, plan, sweeps)
        self.splice(plan)

    def splice(self, plan: Bools) -> None:
        plans, running = (self.placements, plan), np.stack([self._running, self._running_costs(plan)])
        moving = np.array([[migration_costs(self._horizon, left, to) for to in plans] for left in plans])
        # Contents and computations meet only on links.
        for services in [np.arange(plan.shape[1])] if self._limited else self._kinds:
            costs = (np.ascontiguousarray(part[..., services].sum(axis=-1)) for part in (running, moving))
            cells = np.flatnonzero(_switches(*costs))[:, None], services
            self.placements[cells], self._running[cells] = plan[cells], running[1][cells]

    def _running_costs(self, plan: Bools) -> Floats:
        """(T, K). With link limits only the sum over services has a meaning."""
        if not self._limited:
            return running_costs(self._horizon, plan)
        costs = holding_costs(self._horizon, plan)
        costs[:, :1] += deliver_plan(self._at_lp_tolls, self._simplex, self._bases, plan)[:, None]
        return costs


class Hindsight(NamedTuple):
    plan: Bools  # (T, K, S)
    cost: float  # scored by the model, migration included
    lower_bound: float

    def decide(self, situation: Situation) -> Bools:
        return np.asarray(self.plan[-situation.periods_left])


def clairvoyant(day: Day, time_limit: float = math.inf) -> Hindsight:
    """Plan the whole day, knowing its demand and failures. No policy can cost less than `lower_bound`."""
    planner = Planner(day.base, Horizon.of_day(day))
    effort = LIMITED if day.base.setting.resource_count else EFFORT
    is_large = day.base.empty_placement().size > _MANY_COPIES
    plan = planner.search(FEWER_REPAIRS if is_large else effort, time_limit)
    cost = float(day.costs(plan).sum(axis=1).sum())
    bound = planner.bound + day.instance(0, day.requests.sum(axis=0)).fixed_cost
    return Hindsight(plan, cost, checked_bound(bound, cost))
