"""What a picture and a text both show: how full the servers and the links are."""

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.solution import Solution


def server_fill(solution: Solution) -> Floats:
    """The share of each server's cache and compute that is taken, (2, S). NaN where it has none."""
    capacity = solution.instance.capacity
    return solution.instance.used(solution.placement) / np.where(capacity > 0, capacity, np.nan)


def link_loads(solution: Solution) -> tuple[Floats, Floats]:
    """Each link's busier direction, in bit/s and as a share of its capacity. NaN where it has no limit."""
    setting = solution.instance.setting
    bps = solution.link_bits.max(axis=1) / setting.duration_s
    capacity = setting.network.arc_capacity_bps[::2]
    share = np.divide(bps, capacity, out=np.ones_like(bps), where=capacity > 0)
    return bps, np.where(np.isfinite(capacity), share, np.nan)
