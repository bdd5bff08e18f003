from sdncc_baselines.solvers.counts import *  # noqa: F403
