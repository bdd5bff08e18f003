"""The planner against the best controller on further test days, where the scoreboard's are too few to tell.

python -m benchmarks.online_more_days [COLUMN ...]
"""

import sys

import numpy as np

from benchmarks.sections import ROOT
from sdncc_agents import load_agent
from sdncc_baselines.evaluation.adapter import Player
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.statistics import estimate

COLUMNS = {
    "failures": ({"scenario": "congested", "failures": True}, "belief-propagation", range(30, 150)),
    "edge": ({"scenario": "edge"}, "robust-mpc", range(20, 50)),
    "bursty": ({"scenario": "bursty"}, "robust-mpc", range(10, 50)),
}


def compare(column):
    arguments, rival, seeds = COLUMNS[column]
    _, evaluator = open_evaluator("sdncc/Online-v0", **arguments)
    agents = [load_agent(ROOT / f"sdncc_bench/protocols/online/planner-{seed}") for seed in range(3)]
    *own, other = (
        np.array([episode.cost for episode in Player(policy, evaluator, None).play(seeds)])
        for policy in (*agents, rival)
    )
    more = 100 * (np.array(own) / other - 1)
    _, groups = np.unique([evaluator.group(seed) for seed in seeds], return_inverse=True)
    mean, (low, high) = estimate(more, groups)
    print(f"{column}: {mean:+.2f}% ({low:+.2f} to {high:+.2f}) of {rival}'s cost; by seed", more.mean(axis=1))


if __name__ == "__main__":
    for name in sys.argv[1:] or COLUMNS:
        compare(name)
