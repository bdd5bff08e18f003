"""How much `signals` slows a batch."""

from functools import partial

import gymnasium as gym

from benchmarks.days import day_rollout, random_changes
from benchmarks.rollouts import BATCH, steps_per_second
from benchmarks.sections import Options, Table
from benchmarks.stepping import race
from sdncc_env.wrappers import PairedDays

_EVERYWHERE = ["mean_latency_s", "unserved_bits", "hit_ratio", "energy_kwh", "migration_energy_kwh"]
_CASES = {"Small": (BATCH, []), "Congested": (BATCH, []), "Edge": (64, ["late_ratio"])}


def signals(options: Options) -> Table:
    """A step counts every signal, however few are named. Days are paired, or drawing them would hide that."""
    table = Table(("Online", "Steps/s", "With signals", "Time ratio"))
    for name, (size, more) in _CASES.items():
        meters = {}
        for label, names in (("without", None), ("with", _EVERYWHERE + more)):
            envs = gym.make_vec(f"sdncc/Online-{name}-v0", size, signals=names)
            rollout = day_rollout(PairedDays(envs), list(random_changes(*envs.action_space.shape)), size)
            meters[label] = partial(steps_per_second, rollout)
        rates, rate = race(meters, options, 7)
        ratio = rate["without"] / rate["with"]
        table.add(f"{size} × `{name.lower()}`", *(figure for _, figure in rates.rows), f"{ratio:.2f}")
        table.check(f"Signals slow {name} by at most a third", f"{ratio:.2f}×", ratio <= 4 / 3)
    return table
