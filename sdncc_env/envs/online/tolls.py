"""`selection="tolls"`: the agent prices each shared resource before the demand comes, and users choose."""

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, kernel
from sdncc_env.envs.dynamic.rules import Counts, DayState, charge_period, count_requests
from sdncc_env.envs.joint.rules import decode_tolls
from sdncc_env.model.capacity import Limits, carried_shares, charged_per_bit, shed_overflow
from sdncc_env.model.cost import Costs, first_way
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Selection
from sdncc_env.model.solution import Solution, score
from sdncc_env.scenarios.sampler import Draws


def score_period(instance: Instance, placement: Bools, entries: Floats | None) -> Solution:
    """As it was charged: under an action's (L,) entries for tolls, or else by the best selection."""
    if entries is None:
        return score(instance, placement)
    chosen = decode_tolls(instance.costs, instance.limits, placement.copy(), entries.copy())
    return score(instance, placement, Selection(*chosen))


@kernel
def serve_tolled(
    costs: Costs,
    limits: Limits,
    draws: Draws,
    state: DayState,
    entries: Floats,
    rows: Ints,
    counts: Counts | None,
) -> None:
    """Write each row's `period_terms` under its `entries`, (size, T, L). What does not fit is unserved."""
    for row in rows:
        requests, size_bits = state.requests[row, state.period[row]], draws.size_bits[row]
        service, user, way, share = decode_tolls(
            costs, limits, state.held[row], entries[row, state.period[row]]
        )
        flow, load = np.zeros(costs.way_cost.shape), state.link_bits[row]
        for i, k in enumerate(service):
            flow[first_way(costs, k) + way[i], user[i]] += share[i] * requests[k, user[i]] * size_bits[k]
        carried = carried_shares(limits, flow)
        shed_overflow(limits, flow, load)
        charge_period(costs, limits, draws, state, flow, row)
        state.delivery[row] = 0.0
        if counts is not None:
            counts.sums[row] = 0.0
        elif not state.delivery.shape[1]:
            continue
        for i, k in enumerate(service):
            u, first = user[i], first_way(costs, k)
            arrived = carried[first + way[i], u]
            for taken, part in ((first + way[i], arrived), (first + limits.nobody, 1 - arrived)):
                amount = part * share[i] * requests[k, u]
                if counts is not None:
                    count_requests(counts, row, k, taken, u, amount)
                if state.delivery.shape[1]:
                    per_bit = charged_per_bit(limits, costs.way_cost, load, taken, u)
                    state.delivery[row, k, u] += amount * size_bits[k] * per_bit
