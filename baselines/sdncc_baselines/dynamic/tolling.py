"""Controllers for `selection="tolls"`. Each leaves the placement to another, and then sets the tolls."""

from dataclasses import dataclass, replace

from sdncc_baselines.dynamic.controllers import Controller
from sdncc_baselines.dynamic.smoothing import Smoothing
from sdncc_env import Instance
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Situation
from sdncc_env.envs.joint.rules import TEMPERATURE
from sdncc_env.model.selection import Selector, best_tolls


@dataclass(frozen=True)
class LastPrices:
    """The selection LP's prices for the last period's demand, under the new placement and failures."""

    placer: Controller

    def decide(self, situation: Situation) -> Bools:
        return self.placer.decide(situation)

    def tolls(self, situation: Situation, placement: Bools) -> Floats:
        selector = Selector(situation.instance)
        selector.select(placement)
        return selector.toll


@dataclass(frozen=True)
class ForecastPrices(LastPrices):
    """The best tolls for `mpc`'s forecast, times a `margin` that leaves room for its error."""

    margin: float = 1.5
    """Chosen on validation days of `backbone`. More turns away traffic that would have fitted."""

    def tolls(self, situation: Situation, placement: Bools) -> Floats:
        requests = self.margin * Smoothing().forecast(situation)[0]
        return self.best_for(replace(situation.instance, requests=requests), placement)

    @staticmethod
    def best_for(instance: Instance, placement: Bools) -> Floats:
        return best_tolls(instance, placement, TEMPERATURE * instance.costs.unit)
