"""The OR-Library p-median problems (Beasley), solved as SD-NCC instances with a fixed copy count.

Usage: python benchmarks/pmed.py FOLDER, where FOLDER holds pmed1.txt, … and pmedopt.txt.
"""

import argparse
import math
import sys
import time
from pathlib import Path

from sdncc_baselines import solve
from sdncc_env import Instance, instance_from_dict

_ENERGIES = ("link_j_per_bit", "node_j_per_bit", "cache_w_per_bit", "vm_static_w", "vm_active_j_per_unit")


def pmed_instance(path: str | Path) -> tuple[Instance, int]:
    """The instance and p. With `copies=p`, its cost is the p-median's."""
    header, *edges = (line.split() for line in Path(path).read_text().splitlines() if line.strip())
    nodes = [str(node + 1) for node in range(int(header[0]))]
    # Of an edge that repeats, the last cost counts.
    costs = {tuple(sorted((a, b))): float(cost) for a, b, cost in edges if a != b}
    costs["origin", nodes[0]] = sum(costs.values()) + 1  # farther than any copy
    document = {
        "format": "sdncc-instance/1",
        "duration_s": 1,
        "gamma": 1,
        "energy": dict.fromkeys(_ENERGIES, 0),
        "origin": "origin",
        "nodes": [*({"id": node, "cache_bits": 1} for node in nodes), {"id": "origin"}],
        "links": [{"source": a, "target": b, "latency_s": cost} for (a, b), cost in costs.items()],
        "services": [{"id": "content", "kind": "content", "size_bits": 1}],
        "requests": {"content": dict.fromkeys(nodes, 1)},
    }
    return instance_from_dict(document), int(header[2])


def published_optima(folder: Path) -> dict[str, int]:
    """By name, for the problems whose file is in the folder."""
    rows = (line.split() for line in (folder / "pmedopt.txt").read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if row and (folder / f"{row[0]}.txt").is_file()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=7.0)
    arguments = parser.parse_args()
    optima, misses = published_optima(arguments.folder), 0
    for name in list(optima)[:2]:  # compiles
        instance, p = pmed_instance(arguments.folder / f"{name}.txt")
        solve(instance, copies=p, time_limit=math.inf)
    print("problem  nodes    p  published     cost    bound  CPU s")
    for name, published in optima.items():
        instance, p = pmed_instance(arguments.folder / f"{name}.txt")
        started = time.process_time()
        solution = solve(instance, copies=p, time_limit=arguments.time_limit)
        seconds = time.process_time() - started
        misses += not math.isclose(solution.cost, published)
        print(
            f"{name:7}  {len(instance.cache_bits):5}  {p:3}  {published:9}  "
            f"{solution.cost:7.0f}  {solution.lower_bound:7.1f}  {seconds:5.2f}",
            flush=True,
        )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
