"""What it costs to select before the demand is known: the planner's placements, under each rule for tolls.

python -m benchmarks.toll_results [--write]
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Table
from sdncc_agents import load_agent
from sdncc_baselines.dynamic.planner import Hindsight
from sdncc_baselines.dynamic.tolling import ForecastPrices, LastPrices
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import DEFAULT_SECONDS
from sdncc_baselines.evaluation.statistics import estimate

ENV_ID, DAYS = "sdncc/Online-Backbone-v0", range(20)


@dataclass(frozen=True)
class KnownPrices(ForecastPrices):
    """No fair policy. With foresight, a situation's instance has the coming demand."""

    def tolls(self, situation, placement):
        return self.best_for(situation.instance, placement)


RULES = {
    "The LP, which knows the demand": (lambda placer: placer, {}),
    "Tolls for the true demand": (KnownPrices, {"selection": "tolls", "foresight": True}),
    "Tolls for the forecast": (ForecastPrices, {"selection": "tolls"}),
    "The last period's LP prices": (LastPrices, {"selection": "tolls"}),
    "No tolls": (lambda placer: placer, {"selection": "tolls"}),
}


def planned(seed, env, agent):
    observation, ended = env.reset(seed=seed)[0], False
    while not ended:
        observation, _, ended, *_ = env.step(agent.predict(observation)[0])
    return Hindsight(env.batch.plan(0).copy(), 0.0, 0.0)


def main():
    env, evaluator = open_evaluator(ENV_ID, graph=True)
    agent = load_agent("planner")
    plans = [planned(seed, env, agent) for seed in DAYS]
    bounds = np.array([evaluator.reference(seed, DEFAULT_SECONDS).value for seed in DAYS])
    table = Table(["Selection", "Gap", "95% interval", "Unserved bits"])
    for name, (rule, arguments) in RULES.items():
        _, evaluator = open_evaluator(ENV_ID, **arguments)
        days = [evaluator.control(lambda: rule(plans[seed]), seed) for seed in DAYS]  # noqa: B023
        mean, (low, high) = estimate(np.array([day.cost for day in days]) / bounds - 1)
        unserved = np.mean([day.unserved_bits / day.demand_bits for day in days])
        table.add(name, f"{mean:.1%}", f"{low:.1%} to {high:.1%}", f"{unserved:.2%}")
    print(table.markdown())
    if "--write" in sys.argv:
        write_section("tolls", table.markdown(), ROOT / "docs/routes.md")


if __name__ == "__main__":
    main()
