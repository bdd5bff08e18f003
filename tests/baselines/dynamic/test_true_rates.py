from dataclasses import replace

import numpy as np
import pytest

from sdncc_baselines import evaluate
from sdncc_baselines.dynamic.catalogue import true_rates
from sdncc_env import InputError
from sdncc_env.dynamic import Replay
from sdncc_env.registration import TASKS
from support import make


@pytest.mark.parametrize("name", ["Dynamic-Small", "Online-Congested"])
def test_its_forecast_is_the_coming_demand_without_its_noise(name):
    def forecast_and_demand(**demand):
        env = make(name, periods=12, demand=demand)
        env.reset(seed=0)
        return true_rates(env).forecast(replace(env.situation, periods_left=5)), env.day.requests[7:]

    forecast, noiseless = forecast_and_demand(burst_spread=0, poisson=False)
    assert forecast == pytest.approx(noiseless)
    forecast, noisy = forecast_and_demand()
    assert forecast == pytest.approx(noiseless)
    assert forecast != pytest.approx(noisy, rel=0.1)


@pytest.mark.parametrize(("name", "fair"), [("Small", "mpc"), ("Congested", "belief-propagation")])
def test_knowing_the_rates_beats_the_same_controller_on_its_own_forecast(name, fair):
    told, own = evaluate(["true-rates", fair], f"sdncc/Online-{name}-v0", episodes=1).policies.values()
    assert 0 < told.mean_gap < 0.8 * own.mean_gap


def test_it_runs_only_on_request_and_only_where_the_rates_are_known():
    for task in (TASKS["Dynamic"], TASKS["Online"]):
        assert {"true-rates", "clairvoyant"} <= set(task.baselines) - set(task.default_baselines)
    with pytest.raises(InputError, match="drawn by DailyDemand, not by Replay"):
        evaluate("true-rates", "sdncc/Online-Tiny-v0", 1, demand=Replay(np.ones((4, 3, 11))))
