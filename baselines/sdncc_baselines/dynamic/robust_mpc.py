from sdncc_baselines.dynamic.mpc import *  # noqa: F403
