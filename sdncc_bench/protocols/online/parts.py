"""The shipped planner's forecast without the rest of what it learned, to show what each part earns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from sdncc_agents import load_agent
from sdncc_agents.planner.forecast import Forecast
from sdncc_agents.planner.network import PlannerNetwork
from sdncc_agents.planner.policy import PlannerAgent
from sdncc_agents.planner.scene import Scene
from sdncc_baselines.dynamic.catalogue import settings_for
from sdncc_baselines.dynamic.mpc import RobustModelPredictive
from sdncc_env.arrays import Floats
from sdncc_env.dynamic import Situation

with torch.random.fork_rng(devices=[]):
    torch.manual_seed(0)
    _NETWORK = PlannerNetwork()
_NETWORK.forecaster.load_state_dict(load_agent("planner").network.get_submodule("forecaster").state_dict())


@dataclass(frozen=True)
class _OnForecast(RobustModelPredictive):
    """Its plan starts from the learned mean, and its futures are drawn from the learned quantiles."""

    env: Any = field(default=None, kw_only=True)

    @torch.no_grad()
    def _learned(self) -> tuple[Forecast, Floats]:
        """With a request of each service in the forecast's unit."""
        scene = Scene(self.env.batch.observation)
        return _NETWORK.forecaster(scene), scene.arrays["request_size"][0, :, None].astype(float)

    def forecast(self, situation: Situation) -> Floats:
        own, (learned, request) = super().forecast(situation), self._learned()
        correction = self.factor * learned.log_mean[0].exp().numpy() / request - own[0]
        fading = (1 - self.reversion) ** np.arange(len(own))
        return np.asarray(np.maximum(own + fading[:, None, None] * correction, 0))

    def futures(self, situation: Situation) -> Floats:
        learned, request = self._learned()
        draws = learned.draws(0, self.samples, np.random.default_rng(situation.periods_left))
        return draws / request * situation.instance.size_bits[:, None]


class _RobustOnForecast(PlannerAgent):
    def for_env(self, env: Any) -> Any:
        return _OnForecast(**settings_for(RobustModelPredictive, env), env=env)


forecast_only = PlannerAgent(_NETWORK)
robust_mpc_on_forecast = _RobustOnForecast(_NETWORK)
