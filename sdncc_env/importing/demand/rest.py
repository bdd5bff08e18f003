"""The objects past `--top`, as one service of each kind that only the origin serves."""

import math
from statistics import fmean

from sdncc_env.importing.demand.services import Service
from sdncc_env.scenarios.sampler import Sampler, ZipfSampler


def with_mean_figures(rest: Service, base: Sampler) -> Service:
    """Where no file gives a size or workload, the mean of those that would be drawn."""
    zipf = base if isinstance(base, ZipfSampler) else ZipfSampler()
    if not rest.is_compute:
        mean_bits = zipf.content_size_bits * math.exp(zipf.size_spread**2 / 2)
        return rest._replace(size_bits=rest.size_bits or mean_bits or 1)
    return rest._replace(
        size_bits=rest.size_bits or zipf.compute_size_bits,
        workload_units=rest.workload_units or fmean(zipf.workload_units) or 1,
    )
