"""Steps on `backbone` with three paths, beside the same with one."""

from functools import partial

import gymnasium as gym

from benchmarks.days import day_rollout, random_changes
from benchmarks.rollouts import Rollout, steps_per_second
from benchmarks.sections import Options, Table
from benchmarks.stepping import batch_rollout, race, single_rollout
from sdncc_env import Scenario
from sdncc_env.scenarios.variation import vary_scenario

_BATCH = 64


def _online(scenario: Scenario, link_failures: bool) -> Rollout:
    envs = gym.make_vec("sdncc/Online-v0", _BATCH, scenario=scenario, link_failures=link_failures)
    return day_rollout(envs, list(random_changes(*envs.action_space.shape)), _BATCH)


def paths(options: Options) -> Table:
    table = Table(("Steps/s", "1 path", "3 paths"))
    scenarios = {str(count): vary_scenario("backbone", {"paths": count}) for count in (1, 3)}
    for label, rollout in {
        "One Placement": lambda one: single_rollout(gym.make("sdncc/Placement-v0", scenario=one), 500),
        f"{_BATCH} × Placement": lambda one: batch_rollout(
            gym.make_vec("sdncc/Placement-v0", _BATCH, scenario=one), 40
        ),
        f"{_BATCH} × Online": partial(_online, link_failures=False),
        f"{_BATCH} × Online, failing links": partial(_online, link_failures=True),
    }.items():
        meters = {name: partial(steps_per_second, rollout(one)) for name, one in scenarios.items()}
        rate = race(meters, options, 5)[1]
        table.add(label, *(f"{float(f'{rate[name]:.3g}'):,.0f}" for name in scenarios))
        slower = rate["1"] / rate["3"]
        table.check(f"{label}: 3 paths take at most 3 times as long", f"{slower:.2f}×", slower <= 3)
    return table
