"""Selection by tolls: each user splits its requests by a softmin of its sources' tolled costs."""

import math

import numpy as np

from sdncc_env.arrays import Bools, Floats, kernel
from sdncc_env.model.capacity import Limits, earnings, supply, toll_ways
from sdncc_env.model.cost import Costs, first_way
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Entries, Selection, list_open_ways, load_of, rows_of
from sdncc_env.model.selection_lp import Selector

_NEGLIGIBLE = 30.0  # temperatures above the cheapest source: a share of 1e-13
_HEADROOM = 1e-5  # of each link's capacity: an overflow by rounding would cost far more than this does


@kernel
def softmin_selection(
    costs: Costs, limits: Limits, placement: Bools, toll: Floats, temperature: float
) -> Entries:
    """Nobody is a source too, so high tolls turn traffic away.

    `toll` and `temperature` are in joules per bit.
    """
    (services, servers), users = placement.shape, costs.way_cost.shape[1]
    tolled, ways = np.empty(costs.way_cost.shape), np.empty(limits.ways, np.int64)
    toll_ways(limits, costs.way_cost, toll, tolled)
    most = users * (placement.sum() + 2 * services) * (limits.ways // (servers + 2))
    index, share, count = np.empty((3, most), np.int64), np.empty(most), 0
    for k in range(services):
        offered, own = list_open_ways(placement[k], ways), tolled[first_way(costs, k) :]
        for u in range(users):
            cheapest = np.inf
            for i in range(offered):
                cheapest = min(cheapest, own[ways[i], u])
            first, weight = count, 0.0
            for i in range(offered):
                excess = (own[ways[i], u] - cheapest) / temperature
                if excess < _NEGLIGIBLE:
                    index[0, count], index[1, count], index[2, count] = k, u, ways[i]
                    share[count] = math.exp(-excess)
                    weight += share[count]
                    count += 1
            for i in range(first, count):
                share[i] /= weight
    return index[0, :count], index[1, :count], index[2, :count], share[:count]


def best_tolls(instance: Instance, placement: Bools, temperature: float) -> Floats:
    """The tolls under which the softmin keeps within the links' capacities at the least cost.

    They maximise the dual of the selection LP with an entropy term, which is smooth. The LP's own tolls
    are only a start: they leave sources tied, and a softmin splits a tie evenly, whatever the capacity.
    """
    from scipy.optimize import minimize  # slow to import

    costs, limits = instance.costs, instance.limits
    placement, demand = np.array(placement, np.bool_, order="C"), instance.demand_bits
    spare = limits.capacity_bits * _HEADROOM
    if not demand.any():
        return np.zeros_like(spare)
    bit_unit = demand.sum(axis=0).mean()

    def negative_dual(scaled_toll: Floats) -> tuple[float, Floats]:
        toll = scaled_toll * temperature
        selection = Selection(*softmin_selection(costs, limits, placement, toll, temperature))
        service, user, _, share = selection
        load = load_of(instance, selection)
        per_bit = costs.way_cost[rows_of(instance, selection), user] / temperature + np.log(share)
        dual = (share * demand[service, user]) @ per_bit + scaled_toll @ (load + spare)
        dual -= earnings(limits, toll) / temperature
        sold = np.array([supply(limits, resource, price) for resource, price in enumerate(toll.tolist())])
        return -dual / bit_unit, (sold - spare - load) / bit_unit

    selector = Selector(instance)
    selector.select(placement)
    options = {"ftol": 0, "gtol": 1e-7, "maxiter": 1000}
    bounds = [(0, None)] * len(spare)
    start = selector.toll / temperature
    found = minimize(negative_dual, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(found.x * temperature, np.float64)
