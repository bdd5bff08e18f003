"""Model-predictive control: forecast some periods, plan them with migration, and commit the first."""

from dataclasses import dataclass

import numpy as np

from sdncc_baselines.dynamic.controllers import copy_costs
from sdncc_baselines.dynamic.descent import NOISE, deliver_and_toll, saving_at, try_delivery, with_load
from sdncc_baselines.dynamic.horizon import Horizon
from sdncc_baselines.dynamic.planner import Effort, Planner
from sdncc_baselines.dynamic.smoothing import SLOW_HALF_LIFE, Smoothing
from sdncc_baselines.solvers.knapsack import choose, new_sack
from sdncc_env.arrays import Bools, Floats, kernel
from sdncc_env.dynamic import Situation
from sdncc_env.model.simplex import Basis, Simplex

_MOST_SWEEPS = 4
_MOST_TRIALS = 4  # for one server and kind


@dataclass(frozen=True)
class ModelPredictive(Smoothing):
    """Plans the periods of a `Smoothing` forecast, whose arguments come first.

    The defaults are what benchmarks/dynamic_tuning.py finds on validation days of `small`.

    Args:
        migration_weight: A factor on migration. Under 1, it credits a new copy with the periods past the
            horizon.
        rounds: How often the planner repairs its relaxed plan.
        steps: Of its prices, in each round.
        sweeps: Under link limits, the most passes over the servers that improve the final plan.
        factor: On the forecast that is planned for.
    """

    migration_weight: float = 0.35
    rounds: int = 3
    steps: int = 20
    sweeps: int = 0
    factor: float = 1.0

    def forecast(self, situation: Situation) -> Floats:
        """The requests of the periods to plan, (at most `horizon`, K, U)."""
        return self.factor * super().forecast(situation)

    def decide(self, situation: Situation) -> Bools:
        demand = self.forecast(situation) * situation.instance.size_bits[:, None]
        planner = Planner(situation.instance, Horizon.ahead(situation, demand, self.migration_weight))
        first: Bools = planner.search(Effort(self.rounds, self.steps, 0.005, self.sweeps))[0]
        return first


@dataclass(frozen=True)
class RobustModelPredictive(ModelPredictive):
    """Plans for a forecast with a margin, `factor`, then improves the first placement on sampled futures.

    Each future is the coming period's forecast, off by as much as that of one recent period was. Without
    shared resources cost is linear in demand, so futures would change nothing, and none are sampled.
    """

    samples: int = 16
    spread: float = 1.0
    """A factor on the errors."""
    floor: float = 0.5
    """Errors are relative to the forecast plus this share of the mean demand."""
    hedged_migration_weight: float = 0.25
    """The share of its migration that a new copy must save in the futures."""
    margin: float = 1.0
    """A factor on the futures."""

    def futures(self, situation: Situation) -> Floats:
        """The coming period's bits, (at most `samples`, K, U)."""
        past = self.recent(situation, extra=self.samples)
        cycle, periods = self._cycle(situation, past), len(past)
        level = past * situation.instance.size_bits[:, None] / cycle[:periods]
        expected = _expectations(level, 0.5 ** (1 / self._half_lives(situation)), self.reversion)
        scale = expected + max(self.floor * level.mean(), 1e-300)
        errors = ((level[1:] - expected[:-1]) / scale[:-1])[-self.samples :]
        levels = self.margin * expected[-1] + self.spread * errors * scale[-1]
        return np.asarray(np.maximum(levels, 0) * cycle[periods])

    def decide(self, situation: Situation) -> Bools:
        instance, planned = situation.instance, super().decide(situation).copy()
        has_futures = self.samples and situation.past[1:].size
        if not (instance.setting.resource_count and has_futures and planned.size):
            return planned
        futures = Horizon.ahead(situation, self.futures(situation), migration_weight=0)
        futures.copy_cost[0] = copy_costs(situation, self.hedged_migration_weight)
        bases = Basis.cold(instance.setting.resource_count, len(futures.demand))
        hedge(futures, Simplex.of(instance.setting).within(instance.limits), bases, planned)
        return planned


@kernel
def _expectations(level: Floats, memory: Floats, reversion: float) -> Floats:
    """The forecast of the next period that was made after each one. `memory` is by service."""
    periods, services, users = level.shape
    expected, slow_memory = np.empty_like(level), 0.5 ** (1 / SLOW_HALF_LIFE)
    for k in range(services):
        for u in range(users):
            fast = slow = fast_weight = slow_weight = 0.0
            for t in range(periods):
                fast_weight = fast_weight * memory[k] + 1
                slow_weight = slow_weight * slow_memory + 1
                fast += (level[t, k, u] - fast) / fast_weight
                slow += (level[t, k, u] - slow) / slow_weight
                expected[t, k, u] = fast + reversion * (slow - fast)
    return expected


@kernel
def _other_loads(held: Bools, value: Floats, footprint: Floats, room: float) -> tuple[Bools, Floats]:
    """The best packing, and every load one addition, eviction or swap away, with what each seems to gain."""
    count = len(held)
    loads = np.zeros(((count + 1) ** 2 + 1, count), np.bool_)
    promise = np.zeros(len(loads))
    choose(new_sack(count), value, footprint, room, loads[0])
    free = room
    for i in range(count):
        free -= footprint[i] if held[i] else 0.0
    listed = 1
    for evicted in range(-1, count):
        if evicted < 0 or held[evicted]:
            freed = free + (footprint[evicted] if evicted >= 0 else 0.0)
            for added in range(-1, count):
                if added < 0 or (not held[added] and footprint[added] <= freed):
                    new = False
                    for i in range(count):
                        loads[listed, i] = i == added or (held[i] and i != evicted)
                        new |= loads[listed, i] != loads[0, i]
                    listed += new
    for load in range(listed):
        for i in range(count):
            promise[load] += value[i] * (int(loads[load, i]) - int(held[i]))
    return loads[:listed], promise[:listed]


@kernel
def _improve_server(
    futures: Horizon, lp: Simplex, bases: Basis, delivery: Floats, placement: Bools, server: int, kind: int
) -> bool:
    """Adopt the first load that lowers the mean cost. Tolls bound a load's gain, so most need no LP."""
    services, samples = np.flatnonzero(futures.kind == kind), len(futures.demand)
    saving, cheapest = np.empty((samples, len(services))), np.empty(futures.demand.shape[2])
    held, value = np.empty(len(services), np.bool_), np.empty(len(services))
    for i, k in enumerate(services):
        for m in range(samples):
            saving[m, i] = saving_at(futures, m, int(k), placement[k], server, cheapest)
        held[i], value[i] = placement[k, server], saving[:, i].mean() - futures.copy_cost[0, k, server]
    loads, promise = _other_loads(held, value, futures.footprint[services], futures.room[kind, server])
    trial, least = np.empty_like(placement), NOISE * delivery.mean()
    basis = Basis(np.empty_like(bases.toll[0]), np.empty_like(bases.splits[0]))
    for _ in range(_MOST_TRIALS):
        load = promise.argmax()
        gain, promise[load] = promise[load], 0.0
        with_load(placement, server, services, loads[load], trial)
        for m in range(samples):
            if gain <= least:
                break
            saved = delivery[m] - try_delivery(futures, lp, bases, m, trial, basis)
            for i in range(len(services)):
                saved -= saving[m, i] * (int(loads[load, i]) - int(held[i]))
            gain += saved / samples
        if gain > least:
            with_load(trial, server, services, loads[load], placement)
            for m in range(samples):
                delivery[m] = deliver_and_toll(futures, lp, bases, m, placement)
            return True
    return False


@kernel
def hedge(futures: Horizon, lp: Simplex, bases: Basis, placement: Bools) -> None:
    """Lower the mean cost of `placement` over the futures, in place, one server at a time."""
    delivery = np.array([deliver_and_toll(futures, lp, bases, m, placement) for m in range(len(futures.up))])
    turns, settled = 2 * placement.shape[1], 0
    for turn in range(turns * _MOST_SWEEPS):
        improved = _improve_server(futures, lp, bases, delivery, placement, turn % turns // 2, turn % 2)
        settled = 0 if improved else settled + 1
        if settled == turns:
            break
