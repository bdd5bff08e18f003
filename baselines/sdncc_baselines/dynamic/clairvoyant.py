"""The reference: the best plan found for a day whose demand is known, and a bound on every plan."""

import math
from typing import NamedTuple

from sdncc_baselines.dynamic.horizon import Horizon
from sdncc_baselines.dynamic.planner import Effort, Planner
from sdncc_baselines.solvers.interface import checked_bound
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Day

EFFORT = Effort(rounds=20, steps=50, last_step=5e-4)
LIMITED = Effort(rounds=30, steps=80, last_step=5e-4, sweeps=10)
"""Under link limits, where splicing many repairs does most for the plan."""
FEWER_REPAIRS = Effort(rounds=8, steps=110, last_step=5e-4, sweeps=10)
"""Past `_MANY_COPIES` services × servers, repairs take most of the time."""
_MANY_COPIES = 1000


class Hindsight(NamedTuple):
    plan: Bools  # (T, K, S)
    costs: Floats  # (T,) scored by the model, migration included
    lower_bound: float

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


def clairvoyant(day: Day, time_limit: float = math.inf) -> Hindsight:
    """Plan the whole day, knowing its demand and failures. No policy can cost less than `lower_bound`."""
    nothing = day.base.empty_placement()
    planner = Planner(day.base, Horizon.of_day(day))
    effort = LIMITED if day.base.setting.resource_count else EFFORT
    plan = planner.search(FEWER_REPAIRS if nothing.size > _MANY_COPIES else effort, time_limit)
    costs = day.costs(plan).sum(axis=1)
    bound = planner.bound + day.instance(0, day.requests.sum(axis=0)).fixed_cost
    return Hindsight(plan, costs, checked_bound(bound, float(costs.sum())))
