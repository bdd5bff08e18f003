from sdncc_baselines.solvers.problem import *  # noqa: F403
