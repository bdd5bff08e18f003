"""The planner's last word where resources are shared: the selection LP's cost on draws from its forecast."""

import math

import numpy as np

from sdncc_agents.planner.forecast import Forecast
from sdncc_agents.planner.search import Search
from sdncc_baselines.dynamic.horizon import Horizon
from sdncc_baselines.dynamic.mpc import hedge
from sdncc_env.arrays import Bools, Floats, Ints, kernel
from sdncc_env.model.alternatives import deliver_nearest, deliver_optimally, no_tolls
from sdncc_env.model.capacity import load_resources
from sdncc_env.model.simplex import Basis, Simplex, solve

# These were chosen on validation days. The first three grow with the effort.
_DRAWS = 24
_DRAWS_TO_DESCEND = 4
_ROUNDS = 2  # at most
_CANDIDATES = 12  # in each round
_TRUST = 0.8  # in the draws, and the rest in the network
_MOST_CLASSES = 4
_POOL = 8  # of this many draws, one is kept
_BUSY = 0.8  # of a resource's capacity
_BY_CHANCE = 0.3  # of the draws are kept whatever their load


class Check:
    """For one row, and placements near its `draft`."""

    def __init__(self, search: Search, forecast: Forecast, draft: Bools, effort: float) -> None:
        scene, row = search.scene, search.row
        # Each class of service can overflow by itself, so it takes more draws to meet every risk.
        classes = min(int(scene.class_of[row].max()) + 1, _MOST_CLASSES)
        effort *= classes
        self._search, self._program, self._rounds = search, scene.programs[row], math.ceil(effort * _ROUNDS)
        count, to_bits = math.ceil(effort * _DRAWS), scene.to_bits[row].double().numpy()
        mean = forecast.log_mean[row].exp().numpy() * to_bits
        pool = forecast.draws(row, _POOL * count, search.random) * to_bits
        kept, self._weights = mostly_the_busiest(_overloads(*self._program, mean, pool, draft), count)
        self._draws = pool[kept]
        # With one class, a descent on plain draws gained nothing.
        self._plain_draws = pool[: math.ceil(effort * _DRAWS_TO_DESCEND) if classes > 1 else 0]
        # What the draws have more than the mean is no error of the network's. The first outlook has no tolls.
        surplus = np.tensordot(self._weights, self._draws, 1) - mean
        self._guessed = np.array([search.problem.demand, search.bits_now])
        self._guessed.reshape(2, *mean.shape, -1)[1, ..., 0] += surplus

    def differences(self, options: Bools) -> Floats:
        """What each placement costs more than the first: the network's guess, less most of its error."""
        problem = self._search.problem
        guessed, drawn = np.empty((len(options), 2)), np.empty((len(options), len(self._draws)))
        deliver_nearest(problem.route_cost, problem.class_of, self._guessed, options, guessed)
        deliver_optimally(*self._program, self._draws, options, drawn)
        costs = guessed[:, 0] + (options * problem.copy_cost).sum(axis=(1, 2))
        errors = drawn @ self._weights - guessed[:, 1]
        # An error in the coming period will partly recur while the change lasts.
        weights = _TRUST * np.sqrt(self._search.life_of(options, options[0]))
        more: Floats = costs - costs[0] + weights * (errors - errors[0])
        return np.nan_to_num(more)  # where the LP is in doubt, nothing speaks for a change

    def _descended(self, draft: Bools) -> Bools:
        """Under heavy overload the network misjudges large moves, which the LP's own tolls can find."""
        problem, scene, row = self._search.problem, self._search.scene, self._search.row
        (lp, way_cost), (count, _, users) = self._program, self._plain_draws.shape
        upkeep_and_half_migration = (scene.upkeep[row] + scene.copy_cost[row]).double().numpy() / 2
        futures = Horizon(
            demand=self._plain_draws,
            class_of=problem.class_of,
            way_cost=way_cost[None],
            route_cost=np.empty((count, *problem.route_cost.shape[:2], users)),
            copy_cost=upkeep_and_half_migration[None],
            footprint=problem.footprint,
            kind=problem.kind,
            room=problem.room,
            up=np.ones((count, draft.shape[1]), np.bool_),
            migration_prices=np.zeros((1, 0, 0, 0)),
            start=draft,
        )
        placement = draft.copy()
        hedge(futures, lp, Basis.cold(len(lp.load), count), placement)
        return placement

    def best_near(self, draft: Bools, rival: Bools) -> Bools:
        """Make those close calls that turn out better, until none does. No change is tried twice."""
        if len(self._plain_draws):
            starts = np.array([draft, self._descended(draft), rival])
            draft = starts[self.differences(starts).argmin()]
        tried: set[bytes] = set()
        for number in range(1, self._rounds + 1):
            near, _ = self._search.close_calls(draft, _CANDIDATES * number)
            new = [one for one in (rival, *near) if (one ^ draft).tobytes() not in tried][:_CANDIDATES]
            tried |= {(one ^ draft).tobytes() for one in new}
            options = np.array([draft, *new])
            more, changes = self.differences(options), np.zeros_like(draft)
            for change in (options ^ draft)[np.argsort(more)[: (more < 0).sum()]]:
                # Changes that share no service and no server fit together, and seldom help the same users.
                if not any((change.any(axis) & changes.any(axis)).any() for axis in (0, 1)):
                    changes |= change
            draft = rival = draft ^ changes
            if not changes.any():
                break
        return draft


@kernel
def _overloads(lp: Simplex, way_cost: Floats, mean: Floats, pool: Floats, placement: Bools) -> Floats:
    """How far each draw would load the resources past `_BUSY`, on the ways that the mean demand takes."""
    solve(lp, way_cost, mean, placement, no_tolls(lp), np.inf)
    overloads, flow = np.zeros(len(pool)), lp.flow
    for m in range(len(pool)):
        flow[:] = 0.0
        for k in range(mean.shape[0]):
            for u in range(mean.shape[1]):
                flow[lp.key[k, u], u] += pool[m, k, u]
        load_resources(lp.limits, flow, lp.load)
        for resource, capacity in enumerate(lp.limits.capacity_bits):
            overloads[m] += max(lp.load[resource] / capacity - _BUSY, 0.0) if capacity else 0.0
    return overloads


def mostly_the_busiest(overloads: Floats, count: int) -> tuple[Ints, Floats]:
    """Importance sampling, since rare overflows decide the cost: which draws to keep, and their weights."""
    order = np.argsort(overloads, kind="stable")
    chance = overloads[order] ** 2 + 1e-18
    chance = _BY_CHANCE / len(chance) + (1 - _BY_CHANCE) * chance / chance.sum()
    evenly = (np.arange(count) + 0.5) / count
    places, times = np.unique(chance.cumsum().searchsorted(evenly), return_counts=True)
    weights = times / chance[places]
    return order[places], weights / weights.sum()
