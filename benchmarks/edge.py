"""The scenarios with edge parts: steps beside `congested`, and the time to a certificate."""

from functools import partial
from statistics import median

import gymnasium as gym

from benchmarks.days import day_rollout, random_changes
from benchmarks.meters import timed
from benchmarks.rollouts import Rollout, steps_per_second
from benchmarks.sections import Options, Table, duration, percent
from benchmarks.stepping import batch_rollout, race, single_rollout
from benchmarks.warehouses import Warehouses
from sdncc_baselines import solve
from sdncc_env import get_scenario

_NAMES = "Congested", "Edge", "Wireless", "Green"
_BATCH = 64


def _online(name: str) -> Rollout:
    envs = gym.make_vec(f"sdncc/Online-{name}-v0", _BATCH)
    return day_rollout(envs, list(random_changes(*envs.action_space.shape)), _BATCH)


def edge_stepping(options: Options) -> Table:
    table = Table(("Steps/s", *(f"`{name.lower()}`" for name in _NAMES)))
    for label, rollout in {
        "One Placement": lambda name: single_rollout(gym.make(f"sdncc/Placement-{name}-v0"), 500),
        f"{_BATCH} × Placement": lambda name: batch_rollout(
            gym.make_vec(f"sdncc/Placement-{name}-v0", _BATCH), 40
        ),
        f"{_BATCH} × Online": _online,
    }.items():
        rate = race({name: partial(steps_per_second, rollout(name)) for name in _NAMES}, options, 5)[1]
        share = {name: rate[name] / rate["Congested"] for name in _NAMES}
        table.add(label, *(f"{float(f'{rate[name]:.3g}'):,.0f}" for name in _NAMES))
        for name in _NAMES[1:]:
            table.check(
                f"{label} on {name}: a third of Congested", f"{share[name]:.2f}", share[name] >= 1 / 3
            )
    return table


def edge_certifying(options: Options) -> Table:
    count = 2 if options.quick else 20
    families = {
        f"`{name}`, to 0.5%": (
            [get_scenario(name).instance(seed, "test") for seed in range(count)],
            0.005,
            10,
        )
        for name in ("edge", "wireless", "green", "backbone")
    }
    # The sizes, capacities and fixed costs of OR-Library's cap41 to cap124.
    shapes = [(16, 5000), (16, 15_000), (25, 5000), (25, 15_000), (50, 5000), (50, 15_000)]
    families["Warehouses, to a proof"] = (
        [
            Warehouses.draw(seed, sites, 50, capacity, fixed_cost).instance()
            for seed, (sites, capacity) in enumerate(shapes[:count])
            for fixed_cost in (7500, 12_500, 17_500, 25_000)
        ],
        0.0,
        2,
    )
    table = Table(("Problems", "Count", "Widest certified gap", "Median time", "Longest"))
    for label, (instances, target_gap, seconds) in families.items():
        solve(instances[0], "milp", time_limit=0.1)  # importing must not count
        solutions, times = zip(
            *(timed(solve, one, time_limit=10, target_gap=target_gap) for one in instances), strict=True
        )
        widest = max(solution.gap for solution in solutions)
        table.add(label, len(times), percent(widest), duration(median(times)), duration(max(times)))
        met = widest <= max(target_gap, 1e-6) and max(times) <= seconds
        table.check(f"{label} in {seconds} s", f"{percent(widest)} in {duration(max(times))}", met)
    return table
