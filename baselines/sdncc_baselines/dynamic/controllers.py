"""Controllers choose each period's placement from what has been observed. Each serves one day."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sdncc_baselines.dynamic.smoothing import RunningAverage
from sdncc_baselines.evaluation.references import solve_uninterrupted
from sdncc_baselines.solvers.heuristics import fill
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Situation

# Past this many cells, or with link limits, a proof for every period would take hours a day.
_MOST_CELLS_PROVED = 200


class Controller(Protocol):
    def decide(self, situation: Situation) -> Bools:
        """The (K, S) placement for the coming period."""


def best_placement(instance: Instance, time_limit: float | None = None) -> Bools:
    """One period's optimum: proved where that is quick, and otherwise the Lagrangian solver's."""
    services, servers, _ = instance.setting.shape
    quick = services * servers <= _MOST_CELLS_PROVED and not instance.setting.resource_count
    solver = "optimal" if quick else "lagrangian"
    return solve_uninterrupted(instance, solver, time_limit=time_limit).placement


def fetch_costs(situation: Situation) -> Floats:
    """The joules of migration that each copy would cost in the coming period, (K, S). 0 for a held one."""
    held = situation.placement
    sources = np.pad(held, ((0, 0), (0, 1)), constant_values=True)
    costs: Floats = np.where(sources[..., None], situation.migration_prices, np.inf).min(axis=1) * ~held
    return costs


def copy_costs(situation: Situation, migration_weight: float) -> Floats:
    """The joules of each copy in the coming period, with this share of a new one's migration, (K, S)."""
    costs: Floats = situation.instance.holding_cost + migration_weight * fetch_costs(situation)
    return costs


@dataclass
class Resolve:
    """The optimum for the last period's demand, whatever it costs to get there."""

    time_limit: float | None = None

    def decide(self, situation: Situation) -> Bools:
        return best_placement(situation.instance, self.time_limit)


@dataclass
class Static:
    """The optimum for the mean demand before the day, kept all day and restored after failures."""

    time_limit: float | None = None
    _placement: Bools | None = None

    def decide(self, situation: Situation) -> Bools:
        instance = situation.instance
        if self._placement is None:
            if not situation.past.any():
                return situation.placement
            mean_period = replace(instance, requests=situation.past.mean(axis=0))
            self._placement = best_placement(mean_period, self.time_limit)
        return self._placement & (instance.capacity > 0)[instance.kind]


def _local_requests(instance: Instance, requests: Floats) -> Floats:
    """From (..., U) to (..., S): each user asks the nearest server that offers the service's kind."""
    costs, servers = instance.costs, instance.capacity.shape[1]
    local = np.zeros((*requests.shape[:-1], servers))
    for kind, c in set(zip(instance.kind.tolist(), costs.class_of.tolist(), strict=True)):
        open_servers = np.flatnonzero(instance.capacity[kind])
        if len(open_servers):
            home = open_servers[costs.route_cost[c, open_servers].argmin(axis=0)]
            alike = (instance.kind == kind) & (costs.class_of == c)
            local[alike] = requests[alike] @ np.eye(servers)[home]
    return local


def _keep_highest(instance: Instance, priority: Floats) -> Bools:
    """Each server holds what fits, in order of its (K, S) priority. Priority 0 is never held."""
    return fill(instance, np.argsort(-priority, axis=0, kind="stable")) & (priority > 0)


class LeastFrequentlyUsed:
    """Each server holds what its users have asked for most, with older requests fading."""

    def __init__(self, half_life: float = 2.0) -> None:
        self.half_life = half_life
        self._average = RunningAverage()

    def decide(self, situation: Situation) -> Bools:
        counts = _local_requests(situation.instance, self._average.of(situation, self.half_life))
        return _keep_highest(situation.instance, counts)


class LeastRecentlyUsed:
    """Each server holds what its users asked for last. Requests fall at random times within their period."""

    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._periods_seen = 0
        self._last_use: Floats | float = 0.0

    def decide(self, situation: Situation) -> Bools:
        instance = situation.instance
        for requests in situation.past[self._periods_seen :]:
            counts = _local_requests(instance, requests)
            # The latest of n uniform times is distributed as the nth root of one.
            latest = self._random.random(counts.shape) ** (1 / np.maximum(counts, 1e-9))
            self._periods_seen += 1
            self._last_use = np.where(counts > 0, self._periods_seen + latest, self._last_use)
        return _keep_highest(instance, np.broadcast_to(self._last_use, situation.placement.shape))
