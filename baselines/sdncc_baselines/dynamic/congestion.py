from sdncc_baselines.dynamic.descent import *  # noqa: F403
