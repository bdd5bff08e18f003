"""How many placements `what_if` costs in a second, beside `score`."""

import gymnasium as gym
import numpy as np

from benchmarks.meters import timed
from benchmarks.sections import Options, Table
from sdncc_baselines import solve
from sdncc_env import Instance, score
from sdncc_env.arrays import Bools

_DAYS, _PLACEMENTS = 32, 64
_TARGETS = {"small": 500_000, "congested": 150_000, "edge": None, "medium": None}


def _near(instance: Instance, random: np.random.Generator) -> Bools:
    """A good placement, and others that each change one copy, and evict until it fits."""
    placements = np.repeat(solve(instance, "greedy").placement[None], _PLACEMENTS, axis=0)
    for placement in placements[1:]:
        k, server = random.integers(placement.shape)
        placement[k, server] ^= True
        while instance.room(placement)[instance.kind[k], server] < 0:
            placement[random.choice(np.flatnonzero(instance.kind == instance.kind[k])), server] = False
    return placements


def what_if(options: Options) -> Table:
    table, random = Table(("Placements/s", "`what_if`", "`score`")), np.random.default_rng(0)
    for name, target in _TARGETS.items():
        envs = gym.make_vec("sdncc/Online-v0", _DAYS, scenario=name).unwrapped
        envs.reset(seed=0)
        count = seconds = slow_seconds = 0.0
        for period in range(96):
            if period % (48 if options.quick else 12) == 6:
                instances = [envs.batch.instance(row) for row in range(_DAYS)]
                placements = np.array([_near(instance, random) for instance in instances])
                seconds += min(timed(envs.what_if, placements)[1] for _ in range(3))
                slow_seconds += sum(
                    timed(score, *one)[1] for one in zip(instances, placements[:, 1], strict=True)
                )
                count += _DAYS
            envs.step(np.zeros(envs.action_space.shape, np.int8))
        rate = count * _PLACEMENTS / seconds
        table.add(f"`{name}`", f"{round(rate, -3):,.0f}", f"{round(count / slow_seconds, -2):,.0f}")
        if target:
            table.check(f"what_if on {name}: {target:,} placements a second", f"{rate:,.0f}", rate >= target)
    return table
