from sdncc_baselines.dynamic.planner import *  # noqa: F403
