from sdncc_baselines.dynamic.catalogue import *  # noqa: F403
