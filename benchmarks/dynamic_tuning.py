"""Tune a controller on validation days of one row of the table, one setting at a time.

python -m benchmarks.dynamic_tuning CONTROLLER ROW [DAYS [SETTING ...]]

It starts from the settings in use, and moves each along its list for as long as that lowers the gap.
Where links have limits and demand is drawn, each period is costed on redraws, as the agent's training is.
"""

import inspect
import sys
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from benchmarks.dynamic_cases import ENV_ID, cases
from sdncc_baselines.dynamic.catalogue import SETTINGS, settings_for
from sdncc_baselines.dynamic.controllers import LeastFrequentlyUsed
from sdncc_baselines.dynamic.descent import delivery_noise
from sdncc_baselines.dynamic.mpc import ModelPredictive, RobustModelPredictive
from sdncc_baselines.dynamic.online_gradient import OnlineGradient
from sdncc_baselines.dynamic.propagation.controller import BeliefPropagation
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_env.dynamic import DailyDemand
from sdncc_env.model.simplex import Simplex
from sdncc_env.scenarios.keys import key_of

CONTROLLERS = {
    "lfu": LeastFrequentlyUsed,
    "mpc": ModelPredictive,
    "robust-mpc": RobustModelPredictive,
    "online-gradient": OnlineGradient,
    "belief-propagation": BeliefPropagation,
}
HALF_LIVES = [0.2, 0.4, 0.7, 1.0, 1.5, 2.0, 4.0, 8.0]
VALUES = {
    "margin": [0.7, 0.85, 1.0, 1.15, 1.3, 1.5, 1.8],
    "spread": [0.15, 0.25, 0.4, 0.6, 1.0, 1.4, 2.0],
    "factor": [0.8, 0.9, 1.0, 1.15, 1.3, 1.5, 1.8, 2.2],
    "samples": [0, 24, 48, 96, 192, 384],
    "floor": [0.15, 0.5, 1.5, 5.0],
    "hedged_migration_weight": [0.12, 0.25, 0.5, 1.0],
    "content_half_life": HALF_LIVES,
    "compute_half_life": HALF_LIVES,
    "reversion": [0.05, 0.1, 0.2, 0.35, 0.5],
    "migration_weight": [0.1, 0.2, 0.35, 0.5, 0.7, 1.0],
    "horizon": [1, 2, 4, 8, 12],
    "follows_cycle": [False, True],
    "rounds": [1, 3, 6],
    "sweeps": [0, 10],
    "utilisation": [0.1, 0.2, 0.3, 0.4, 0.6, 0.8],
    "toll_step": [0.003, 0.01, 0.03, 0.1, 0.3],
    "step": [0.005, 0.01, 0.02, 0.05, 0.1],
    "half_life": HALF_LIVES,
}
# A smaller share of the gap is within the noise of a few days.
WORTHWHILE = 0.01
REDRAWS = 32


def day_cost(evaluator, new_controller, seed):
    controller, plan = new_controller(), []

    def decide(situation):
        plan.append(controller.decide(situation).copy())
        return plan[-1]

    cost = evaluator.control(lambda: SimpleNamespace(decide=decide), seed).cost
    day, demand = evaluator.env.day, evaluator.env.batch.calendar.demand
    if day.base.setting.resource_count and isinstance(demand, DailyDemand):
        lp = Simplex.of(day.base.setting)
        redrawn = demand.redraw(day.base, range(day.periods), key_of(seed, "validation"), REDRAWS)
        cost -= sum(delivery_noise(day.instance(t), lp, redrawn[t], plan[t]) for t in range(day.periods))
    return cost


def tune(name, row, days=20, *settings):
    controller, seeds = CONTROLLERS[name], range(int(days))
    env, evaluator = open_evaluator(ENV_ID, "validation", **cases()[row])
    bounds = np.array([evaluator.reference(seed, 2.0).value for seed in seeds])

    @cache
    def mean_gap(**values):
        costs = [day_cost(evaluator, partial(controller, **values), seed) for seed in seeds]
        return np.mean(costs / bounds) - 1

    defaults = {key: one.default for key, one in inspect.signature(controller).parameters.items()}
    best = defaults | (settings_for(controller, env) if controller in SETTINGS else {})
    print(f"{mean_gap(**best):7.2%} as it is", flush=True)
    for setting in settings or [key for key in VALUES if key in best]:
        values, start = VALUES[setting], best[setting]
        above, below = [v for v in values if v > start], [v for v in reversed(values) if v < start]
        for direction in (above, below):
            for value in direction if best[setting] == start else ():
                trial = best | {setting: value}
                print(f"{mean_gap(**trial):7.2%} {setting}={value}", flush=True)
                if mean_gap(**trial) > mean_gap(**best) * (1 - WORTHWHILE):
                    break
                best = trial
    changed = {key: value for key, value in best.items() if value != defaults[key]}
    print(f"{mean_gap(**best):7.2%} {name} on {row}: {changed}")


if __name__ == "__main__":
    tune(*sys.argv[1:])
