"""The baselines for a day by name, and the settings that benchmarks/dynamic_tuning.py finds for them."""

import math
from collections import ChainMap
from collections.abc import Callable
from typing import Any, NamedTuple

from sdncc_baselines.dynamic.controllers import (
    Controller,
    LeastFrequentlyUsed,
    LeastRecentlyUsed,
    Resolve,
    Static,
)
from sdncc_baselines.dynamic.mpc import ModelPredictive, RobustModelPredictive
from sdncc_baselines.dynamic.online_gradient import OnlineGradient
from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_baselines.dynamic.propagation.controller import BeliefPropagation
from sdncc_baselines.dynamic.tolling import ForecastPrices, LastPrices
from sdncc_env import InputError
from sdncc_env.dynamic import DailyDemand
from sdncc_env.envs.dynamic.env import DayEnv

_HEDGED = {"samples": 192, "hedged_migration_weight": 0.5}
_TOLLED = {"half_life": 1.0, "utilisation": 0.4}
SETTINGS: dict[Any, dict[str, dict[str, Any]]] = {
    RobustModelPredictive: {
        "small": {},
        "small, measured": {"factor": 0.9, "horizon": 12, "reversion": 0.35, "migration_weight": 0.2},
        # Tuned with failures, which leave most periods as they are without.
        "congested": _HEDGED | {"factor": 1.4, "margin": 1.3, "spread": 0.6},
        # Tuned on `bursty`.
        "congested, measured": _HEDGED
        | {"factor": 1.5, "margin": 1.3, "floor": 1.5, "horizon": 2, "rounds": 1}
        | {"reversion": 0.35, "follows_cycle": False},
        "edge": _HEDGED | {"factor": 1.8, "margin": 1.15},
        "backbone": _HEDGED | {"factor": 1.4, "margin": 1.3, "spread": 0.4},
    },
    OnlineGradient: {
        "small": {"step": 0.02, "half_life": 1.0},
        "congested": _TOLLED | {"migration_weight": 0.2, "toll_step": 0.3},
        "congested, failures": _TOLLED | {"migration_weight": 0.2, "step": 0.02},
        "congested, measured": _TOLLED | {"utilisation": 0.3},
        "nsfnet": _TOLLED | {"toll_step": 0.03},
    },
}
"""Where each differs from the class's defaults. For `BeliefPropagation`, nothing did better than those."""


def settings_for(controller: Any, env: DayEnv[Any]) -> dict[str, Any]:
    """Those of the likest case. An untuned scenario borrows from `small`, or with link limits `congested`."""
    calendar, known = env.batch.calendar, SETTINGS[controller]
    names = env.scenario.name, "congested" if calendar.setting.resource_count else "small"
    traits = [""]
    if calendar.failures is not None:
        traits.insert(0, ", failures")
    if not isinstance(calendar.demand, DailyDemand):
        traits.insert(0, ", measured")
    return next(known[name + trait] for trait in traits for name in names if name + trait in known)


def tuned(controller: Callable[..., Controller], env: DayEnv[Any]) -> Controller:
    return controller(**settings_for(controller, env))


def true_rates(env: DayEnv[Any]) -> Controller:
    """No fair policy: it is told the rates behind the demand of the day that `env` has been reset to.

    It does not see the noise around those rates, or coming failures. Its gap is an estimate, and no bound, of
    how much of the distance to the clairvoyant bound even a perfect forecast would leave.

    Without link limits cost is linear in demand, so the best plan for the rates is the best on average.
    With them a plan must hedge against the noise, which the layers do.
    """
    day, demand = env.day, env.batch.calendar.demand
    if not isinstance(demand, DailyDemand) or day.key is None:
        raise InputError(f"true-rates needs a day drawn by DailyDemand, not by {type(demand).__name__}")
    rates = demand.rates(day.base, day.periods, day.key)
    if day.base.setting.resource_count and day.base.setting.compiler.is_plain:
        return BeliefPropagation(rates=rates, spread=demand.burst_spread)
    return ModelPredictive(rates=rates, migration_weight=1.0, sweeps=2)


def _tolling(controller: type[LastPrices], env: DayEnv[Any]) -> Controller:
    if getattr(env.batch, "selection", None) != "tolls":
        raise InputError('a baseline that sets tolls needs an Online environment with selection="tolls"')
    return controller(tuned(RobustModelPredictive, env))


class Baseline(NamedTuple):
    new: Callable[[DayEnv[Any], int, float | None], Controller]
    """A controller for one day, from the environment once it is reset, a seed, and a solver's time limit."""
    description: str


CONTROLLERS = {
    "static": Baseline(lambda env, seed, limit: Static(limit), "The optimum for yesterday's mean, all day"),
    "lru": Baseline(lambda env, seed, limit: LeastRecentlyUsed(seed), "Each server keeps what was used last"),
    "lfu": Baseline(lambda *_: LeastFrequentlyUsed(), "Each server keeps what is used most"),
    "resolve": Baseline(lambda env, seed, limit: Resolve(limit), "The optimum for the last period's demand"),
    "mpc": Baseline(lambda *_: ModelPredictive(), "Plans some periods ahead on a forecast"),
    "robust-mpc": Baseline(
        lambda env, *_: tuned(RobustModelPredictive, env), "Plans against the spread of its own past errors"
    ),
    "online-gradient": Baseline(
        lambda env, *_: tuned(OnlineGradient, env), "Gradient ascent on a fractional placement, rounded"
    ),
    "belief-propagation": Baseline(
        lambda *_: BeliefPropagation(), "Hand-written message passing on mpc's forecast"
    ),
    "true-rates": Baseline(
        lambda env, *_: true_rates(env), "Not a fair policy: told the demand's true rates, but not its noise"
    ),
    "clairvoyant": Baseline(
        lambda env, seed, limit: clairvoyant(env.day, limit or math.inf),
        "Not a fair policy: the best known plan for a day that is known in full",
    ),
}
_ADMISSIONS = {
    "lce": "a copy in every cache",
    "lcd": "a copy one cache down",
    "probcache": "copies by chance",
}
ON_PATH = {
    f"{eviction}-{admission}": Baseline(
        CONTROLLERS[eviction].new,  # places the VMs
        f"No gap: {eviction.upper()} caches on the route, where each request leaves {leaves}",
    )
    for eviction in ("lru", "lfu")
    for admission, leaves in _ADMISSIONS.items()
}
TOLLING = {
    "last-prices": Baseline(
        lambda env, *_: _tolling(LastPrices, env), "robust-mpc, with the last period's LP prices as tolls"
    ),
    "forecast-prices": Baseline(
        lambda env, *_: _tolling(ForecastPrices, env), "robust-mpc, with the best tolls for a forecast"
    ),
}
BASELINES = ChainMap(CONTROLLERS, TOLLING, ON_PATH)
_ORACLES = ("true-rates", "clairvoyant")
"""Those that are told something of the future."""
DEFAULT_CONTROLLERS = tuple(name for name in CONTROLLERS if name not in _ORACLES)
