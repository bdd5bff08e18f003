"""The one place where HiGHS is started, and where flows are scaled for it.

HiGHS is imported on first use, so that environments load fast.
"""

from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Ints
from sdncc_env.model.capacity import Limits


class ScaledFlows(NamedTuple):
    """Flows and the resources that they share (C4), scaled so that no column or entry is above 1.

    HiGHS's tolerances are absolute. In one common unit, a computation of a few bits would be lost in them
    beside a content, and so would the server that it fills.
    """

    share: Floats  # (F,) of its demand, that a flow's column serves at 1
    cost: Floats  # joules, for the flows' columns and then for those of the segments that cost
    matrix: Any  # (L, columns)
    upper: Floats  # (L,)
    row_bits: Floats  # (L,) the bits that 1 stands for in each row


def _part_within(allowed: Floats | float, whole: Floats) -> Floats:
    return np.asarray(np.divide(allowed, whole, out=np.ones(len(whole)), where=whole > allowed))


def scale_flows(limits: Limits, route: Ints, bits: Floats, joules: Floats, known_cost: float) -> ScaledFlows:
    """Let each column end where it alone would fill a resource, or cost far more than a known solution.

    Args:
        limits: The shared resources.
        route: Each flow's route.
        bits: The whole demand that each flow could serve.
        joules: What serving all of that on its route costs.
        known_cost: No solution that costs this or less is cut off.
    """
    from scipy import sparse  # slow to import

    budget, resources = 2 * known_cost, len(limits.capacity_bits)
    free, owner, width, slope = limits.segments()
    used = sparse.coo_array(limits.matrix()[route] if resources else (len(route), 0))
    load = used.data * bits[used.row]
    most_load = np.bincount(used.col, load, resources)
    width = np.minimum(width * _part_within(budget, width * slope), most_load[owner])
    row_bits = np.minimum(free + np.bincount(owner, width, resources), most_load)
    share = _part_within(budget, joules)
    np.minimum.at(share, used.row, _part_within(row_bits[used.col], load))
    row_bits[row_bits == 0] = 1.0
    row, column = np.append(used.col, owner), np.append(used.row, len(route) + np.arange(len(owner)))
    entries = np.append(load * share[used.row], -width) / row_bits[row]
    cost = np.append(joules * share, width * slope)
    matrix = sparse.csr_array((entries, (row, column)), (resources, len(cost)))
    return ScaledFlows(share, cost, matrix, free / row_bits, row_bits)


def new_highs(**options: bool | int | float | str) -> Any:
    """A silent solver on one thread, which also keeps a later fork safe."""
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        # HiGHS answers a bad option with a status, and carries on.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name}={value!r}")
    return highs


def run(highs: Any) -> str:
    """Solve, and return the name of the model's status, such as `kOptimal`."""
    if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
        # Other code in this process has fixed HiGHS's thread count, so take it as it is.
        highs.setOptionValue("threads", 0)
        highs.run()
    return str(highs.getModelStatus().name)
