from sdncc_baselines.dynamic.propagation.risk import *  # noqa: F403
