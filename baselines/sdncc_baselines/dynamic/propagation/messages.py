from sdncc_baselines.dynamic.propagation.layers import *  # noqa: F403
