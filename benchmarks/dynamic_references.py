"""Make the shipped references of days on the slower scenarios, at a fixed effort and with no time limit.

python -m benchmarks.dynamic_references [FOLDER]

Each day is saved as it is done, and a second call does only what is missing.
"""

import math
import sys
from pathlib import Path

from benchmarks.dynamic_cases import ENV_ID, cases
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import SHIPPED, read_references, write_references

DAYS, EDGE_DAYS, BURSTY_DAYS, SCOREBOARD_DAYS = range(30), range(20), range(10), range(1000, 1030)


def fill(path, days, env_id=ENV_ID, **arguments):
    _, evaluator = open_evaluator(env_id, **arguments)
    references = read_references(path)
    for seed in days:
        if evaluator.fingerprint(seed) not in references:
            references |= evaluator.fresh_references(seed, math.inf)
            write_references(path, references)
    gaps = [one.cost / one.lower_bound - 1 for one in references.values()]
    print(
        f"{path.name}: plans are {sum(gaps) / len(gaps):.2%} above the bound, at most {max(gaps):.2%}",
        flush=True,
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else SHIPPED
    for scenario in ("congested", "medium"):
        fill(folder / f"dynamic-{scenario}.json", DAYS, scenario=scenario)
        fill(folder / f"dynamic-{scenario}-failures.json", DAYS, scenario=scenario, failures=True)
    for scenario in ("edge", "wireless", "green", "backbone"):
        fill(folder / f"dynamic-{scenario}.json", EDGE_DAYS, scenario=scenario)
    fill(folder / "dynamic-topology-zoo.json", DAYS, "sdncc/Online-Zoo-v0")
    fill(folder / "dynamic-bursty.json", BURSTY_DAYS, scenario="bursty")
    for name in ("small", "congested", "nsfnet"):
        fill(folder / f"dynamic-{name}-from-1000.json", SCOREBOARD_DAYS, **cases()[name])
