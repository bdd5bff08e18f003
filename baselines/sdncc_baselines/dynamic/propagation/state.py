from sdncc_baselines.dynamic.propagation.graph import *  # noqa: F403
from sdncc_baselines.dynamic.propagation.layers import *  # noqa: F403
