"""A batch of several scenarios, beside a batch of each alone."""

from collections import Counter
from functools import partial
from typing import Any

import gymnasium as gym

from benchmarks.rollouts import BATCH, steps_per_second
from benchmarks.sections import Options, Table
from benchmarks.stepping import batch_rollout, race

# A task, its scenarios, the environments and the calls in a rollout.
_CASES = (
    ("Online", "topology-zoo", 47, 96),
    ("Online", ["small", "congested"], BATCH, 96),
    ("Dynamic", ["small", "congested"], BATCH, 300),
    ("Joint", ["small", "congested"], BATCH, 16),
    ("Placement", ["small", "congested"], BATCH, 100),
    ("Placement", ["small", "medium"], BATCH, 300),
    ("Placement", ["tiny", "small"], BATCH, 300),
)


class _Counting(gym.vector.VectorWrapper):
    """Counts the environments that play each scenario, over all calls."""

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        self.played: Counter[int] = Counter()

    def step(self, actions: Any) -> Any:
        outcome = self.env.step(actions)
        self.played.update(outcome[-1]["scenario"].tolist())
        return outcome


def _rates(task: str, scenario: str | list[str], size: int, calls: int, options: Options) -> list[float]:
    """Alone, a scenario has as many environments as play it in the mix: more, if its episodes are long."""
    make = partial(gym.make_vec, f"sdncc/{task}-v0")
    envs = make(size, scenario=scenario)
    batch_rollout(counting := _Counting(envs), calls)
    alone = [
        batch_rollout(make(round(count / calls), scenario=envs.batch.scenario.scenarios[place]), calls)
        for place, count in counting.played.items()
    ]
    rollouts = {"mixed": batch_rollout(envs, calls), "alone": lambda: sum(rollout() for rollout in alone)}
    meters = {label: partial(steps_per_second, rollout) for label, rollout in rollouts.items()}
    return list(race(meters, options, 3)[1].values())


def mixed(options: Options) -> Table:
    table, ratios = Table(("Task", "Scenarios", "Environments", "Steps/s", "Against each alone")), []
    for task, scenario, size, calls in _CASES:
        together, alone = _rates(task, scenario, size, calls, options)
        names = scenario if isinstance(scenario, str) else "`, `".join(scenario)
        ratios.append(together / alone)
        table.add(task, f"`{names}`", size, f"{float(f'{together:.3g}'):,.0f}", f"{ratios[-1]:.2f}×")
    table.check("Half as fast as each alone, or more", f"{min(ratios):.2f}× at least", min(ratios) >= 0.5)
    return table
