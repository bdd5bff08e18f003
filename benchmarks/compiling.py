"""What the first use of each part spends in numba, with an empty cache and then with a full one."""

import gymnasium as gym

from benchmarks.meters import COMPILER
from benchmarks.sections import Options, Table, duration, in_new_process
from benchmarks.stepping import single_rollout
from sdncc_baselines import solve
from sdncc_env import get_scenario


def _first_uses() -> dict[str, float]:
    def stepped(name: str) -> object:
        return single_rollout(gym.make(f"sdncc/{name}-v0"), 5)

    def solved(name: str, solver: str) -> object:
        return solve(get_scenario(name).instance(0, "validation"), solver)

    uses = {
        "`Placement-Small`": lambda: stepped("Placement-Small"),
        "then `Joint-Small`": lambda: stepped("Joint-Small"),
        "then `Placement-Congested`": lambda: stepped("Placement-Congested"),
        "then `optimal`": lambda: solved("small", "optimal"),
        "then `exhaustive`": lambda: solved("tiny", "exhaustive"),
    }
    spent = {}
    for label, use in uses.items():
        before = COMPILER.seconds
        use()
        spent[label] = COMPILER.seconds - before
    return spent | {"All": sum(spent.values())}


def compilation(_: Options) -> Table:
    """Expects `NUMBA_CACHE_DIR` to name an empty folder, and fills it."""
    cold, cached = in_new_process(_first_uses), in_new_process(_first_uses)
    table = Table(("First use of", "Compiling, once", "Loading, in each later process"))
    for label in cold:
        table.add(label, duration(cold[label]), duration(cached[label]))
    return table
