from sdncc_baselines.dynamic.propagation.graph import *  # noqa: F403
