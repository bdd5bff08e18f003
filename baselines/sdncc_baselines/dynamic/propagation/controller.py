"""The controller `belief-propagation`: the layers under `mpc`'s forecast, with nothing trained."""

from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from sdncc_baselines.dynamic.controllers import fetch_costs
from sdncc_baselines.dynamic.propagation.coefficients import COUNT, coefficients_of
from sdncc_baselines.dynamic.propagation.graph import QUANTILE, Graph, Observation, discounted_mean, graph_of
from sdncc_baselines.dynamic.propagation.layers import margins_of, period_of, placement_of
from sdncc_baselines.dynamic.smoothing import SLOW_HALF_LIFE, Smoothing, faded
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Situation
from sdncc_env.envs.observation import CEILING, InstanceView, cost_unit, instance_observation, per_mean, show
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.sampler import Draws

_QUANTILE_DEVIATIONS = NormalDist().inv_cdf(QUANTILE)


@dataclass(frozen=True)
class BeliefPropagation(Smoothing):
    """Passes messages between users, copies and bottlenecks, and holds the copies that come out worthwhile.

    The forecast and its arguments are those of `Smoothing`.

    Args:
        factor: On the forecast.
        spread: The standard deviation of the next period's demand, as a share of its forecast. The noise
            of whole counts comes on top.
        layers: How many rounds of messages to pass.
    """

    factor: float = 1.0
    spread: float = 0.4
    layers: int = 24

    def decide(self, situation: Situation) -> Bools:
        instance = situation.instance
        instance.setting.require_plain("belief-propagation")
        if not (situation.placement.size and instance.requests.size):
            return instance.empty_placement()
        observation, graph = self._observe(situation), _graph_of(instance.setting)
        forecast = np.minimum(self._outlook(situation) * observation["request_size"][:, None], CEILING)
        coefficients = coefficients_of(np.zeros(COUNT), self.layers)
        margins = margins_of(graph, period_of(observation, graph, forecast), coefficients)
        return placement_of(situation, margins)

    def _outlook(self, situation: Situation) -> Floats:
        """In requests: the next period's mean, its upper quantile, and a discounted mean of those ahead."""
        coming = self.factor * self.forecast(situation)
        mean = coming[0]
        upper = mean + _QUANTILE_DEVIATIONS * np.sqrt((self.spread * mean) ** 2 + mean)
        return np.stack([mean, upper, discounted_mean(coming)])

    def _observe(self, situation: Situation) -> Observation:
        """The coefficients are set for the observation's units, which follow a slow average of demand."""
        usual = replace(situation.instance, requests=faded(self.recent(situation), SLOW_HALF_LIFE))
        setting, view = usual.setting, InstanceView.zeros(usual.setting, 1)
        unit_cost = cost_unit(setting)
        show(usual.costs, setting.limits.capacity_bits, Draws.of([usual]), 0, view)
        per_bit = per_mean(usual.demand_bits.sum(), usual.requests.size)
        per_joule = per_bit / usual.requests.shape[1] / unit_cost
        return {name: value[0] for name, value in view._asdict().items()} | {
            "is_compute": usual.kind,
            "request_size": usual.size_bits * per_bit,
            "migration_cost": np.minimum(fetch_costs(situation) * per_joule, CEILING),
            "committed": situation.placement,
        }


@lru_cache(maxsize=2)
def _graph_of(setting: Setting) -> Graph:
    view, capacity = InstanceView.zeros(setting, 1), setting.limits.capacity_bits
    view.link_capacity[:] = capacity / (capacity.max(initial=0) or 1)
    return graph_of({name: value[0] for name, value in instance_observation(setting, view).items()})
