"""The dual simplex method's start, its pivots, and the check of its answer."""

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, inner_kernel, simd_kernel
from sdncc_env.model.capacity import earnings, load_cost, load_resources, segment_at, shed_overflow, toll_ways
from sdncc_env.model.simplex.inverse import add_product, multiply, pivot, reset, store_row
from sdncc_env.model.simplex.pricing import choose_keys, extra_cost, find_lowest_costs, list_offers
from sdncc_env.model.simplex.ratio_test import SMALLEST_PIVOT, add_detour, long_step
from sdncc_env.model.simplex.state import (
    ARTIFICIAL,
    KEY,
    SERVICE,
    SLACK,
    SOURCE,
    USER,
    Basis,
    Inverse,
    Simplex,
)

OPTIMAL, ABOVE_CUTOFF, IN_DOUBT = range(3)

MAX_GAP = 5e-10
"""An answer is optimal if its cost is within this share of the bound that its tolls prove."""
_BITS_TOLERANCE = 2e-14  # of all demand
_ROUNDS = 12  # each inverts the basis afresh
_COLD_ROUND = 6  # this one forgets the tolls, which may be so large that they drown the costs


@inner_kernel
def copy_basis(source: Basis, target: Basis) -> None:
    """Save or restore a warm start."""
    for link in range(len(source.toll)):
        target.toll[link] = source.toll[link]
        for column in range(source.splits.shape[1]):
            target.splits[link, column] = source.splits[link, column]


@simd_kernel
def _dot(a: Floats, b: Floats) -> float:
    product = 0.0
    for i in range(a.size):
        product += a.flat[i] * b.flat[i]
    return product


@simd_kernel
def _sum(values: Floats) -> float:
    amount = 0.0
    for i in range(values.size):
        amount += values.flat[i]
    return amount


@inlined_kernel
def _key_flow(key: Array, flow: Floats, key_bits: Floats) -> None:
    for route in range(flow.size):
        flow.flat[route] = 0.0
    for k in range(key_bits.shape[0]):
        for u in range(key_bits.shape[1]):
            flow[key[k, u], u] += key_bits[k, u]


@inlined_kernel
def _record(basic: Ints, split_count: Array, position: int, k: int, u: int, source: int) -> None:
    """Note what has entered: a split, or a slack if `k` is SLACK."""
    basic[position, SERVICE] = k
    basic[position, USER] = u
    if k != SLACK:
        basic[position, SOURCE] = source
        split_count[k, u] += 1


@inlined_kernel
def _invert(lp: Simplex, demand_bits: Floats, placement: Bools, basis: Basis) -> None:
    """Pin every toll with an artificial variable, then replace those by the splits that still tie."""
    users, servers = demand_bits.shape[1], placement.shape[1]
    _key_flow(lp.key, lp.flow, demand_bits)
    load_resources(lp.limits, lp.flow, lp.load)
    reset(lp.inverse)
    for link in range(len(lp.load)):
        lp.segment[link] = segment = segment_at(lp.limits, link, basis.toll[link])
        lp.value[link] = lp.limits.knots[link, segment] - lp.load[link]
        lp.basic[link, SERVICE], lp.basic[link, USER] = SLACK, link
        if basis.toll[link] > lp.limits.slopes[link, segment] and store_row(lp.inverse, link):
            lp.basic[link, SERVICE] = ARTIFICIAL
    for old in range(len(lp.load)):
        k, u = basis.splits[old, SERVICE], basis.splits[old, USER]
        if k < 0 or demand_bits[k, u] == 0:
            continue
        key, source = lp.key[k, u], basis.splits[old, SOURCE]
        source = basis.splits[old, KEY] if source == key else source
        rounding = 1e-14 * lp.cheapest[k, u] + 1e-3 * lp.jitter
        ties = extra_cost(lp.offers, lp.tolled, k, u, source, key) <= rounding
        holder = (source - np.int64(lp.offers.first[k])) % (servers + 2)
        if not ties or (holder < servers and not placement[k, holder]):
            continue
        add_detour(lp.limits, key * users + u, source * users + u, 1.0, lp.by_link)
        multiply(lp.inverse, lp.by_link, lp.entering)
        best, largest = -1, SMALLEST_PIVOT
        for slot in range(lp.inverse.size[0]):
            position = lp.inverse.link[slot]
            if lp.basic[position, SERVICE] == ARTIFICIAL and abs(lp.entering[position]) > largest:
                best, largest = position, abs(lp.entering[position])
        if best >= 0:
            pivot(lp.inverse, best, lp.entering, lp.value)
            _record(lp.basic, lp.split_count, best, k, u, source)


@inlined_kernel
def is_split_of(basic: Ints, position: int, k: int, u: int) -> bool:
    return bool(basic[position, SERVICE] == k and basic[position, USER] == u)


@inlined_kernel
def _left_to_key(basic: Ints, value: Floats, split_count: Array, demand_bits: Floats, position: int) -> float:
    """The bits that the key serves of the demand that is split at `position`."""
    k, u = basic[position, SERVICE], basic[position, USER]
    left: float = demand_bits[k, u] - value[position]
    if split_count[k, u] > 1:
        for other in range(len(value)):
            if other != position and is_split_of(basic, other, k, u):
                left -= value[other]
    return left


@inlined_kernel
def _swap_with_key(inverse: Inverse, basic: Ints, key: Array, split_count: Array, position: int) -> None:
    """Make a split's source the key, and the key a split, so that the old key can leave."""
    k, u = basic[position, SERVICE], basic[position, USER]
    columns = inverse.columns
    key[k, u], basic[position, SOURCE] = basic[position, SOURCE], key[k, u]
    if split_count[k, u] > 1:
        for other in range(len(basic)):
            if other != position and is_split_of(basic, other, k, u):
                for slot in range(inverse.size[0]):
                    columns[slot, position] += columns[slot, other]
    norm = 0.0
    for slot in range(inverse.size[0]):
        columns[slot, position] *= -1
        norm += columns[slot, position] ** 2
    inverse.row_norm[position] = norm


@inlined_kernel
def past_width(lp: Simplex, position: int) -> float:
    """By how much the slack at `position` is wider than its segment. A link's first has no such limit."""
    link = lp.basic[position, USER]
    segment, knots = lp.segment[link], lp.limits.knots
    return lp.value[position] - (knots[link, segment] - knots[link, segment - 1]) if segment > 0 else 0.0


@inlined_kernel
def _choose_leaving(lp: Simplex, demand_bits: Floats, tolerance: float) -> int:
    """The position that is furthest out of bounds along the steepest edge, or −1 at the optimum."""
    leaving, steepest = -1, 0.0
    for position in range(len(lp.value)):
        held, excess = lp.basic[position, SERVICE], -lp.value[position]
        if held == ARTIFICIAL:
            excess = abs(excess)
        elif held == SLACK:
            excess = max(excess, past_width(lp, position))
        else:
            excess = max(excess, -_left_to_key(lp.basic, lp.value, lp.split_count, demand_bits, position))
        if excess > tolerance:
            steepness = excess * excess / max(lp.inverse.row_norm[position], 1e-6)
            if steepness > steepest:
                leaving, steepest = position, steepness
    if leaving >= 0 and lp.basic[leaving, SERVICE] == SLACK and lp.value[leaving] > 0:
        lp.value[leaving] = past_width(lp, leaving)
        lp.segment[lp.basic[leaving, USER]] -= 1
        lp.basic[leaving, SERVICE] = ARTIFICIAL
    elif leaving >= 0 and lp.basic[leaving, SERVICE] >= 0:
        if lp.value[leaving] >= -tolerance:
            lp.value[leaving] = _left_to_key(lp.basic, lp.value, lp.split_count, demand_bits, leaving)
            _swap_with_key(lp.inverse, lp.basic, lp.key, lp.split_count, leaving)
        lp.split_count[lp.basic[leaving, SERVICE], lp.basic[leaving, USER]] -= 1
        lp.basic[leaving, SERVICE] = ARTIFICIAL
    return leaving


@inlined_kernel
def _iterate(lp: Simplex, demand_bits: Floats, toll: Floats, tolerance: float, wanted_rise: float) -> None:
    """Pivot until the basis is optimal, the bound has risen as wanted, or it is time to invert afresh."""
    users = demand_bits.shape[1]
    for _ in range(100 + 8 * len(toll)):
        position = _choose_leaving(lp, demand_bits, tolerance) if wanted_rise > 0 else -1
        if position < 0 or not store_row(lp.inverse, position):
            return
        k, index, rise = long_step(lp, demand_bits, toll, position, tolerance)
        wanted_rise -= rise
        add_product(lp.inverse, lp.by_link, lp.value)
        if index < 0:
            return
        source = 0
        if k == SLACK:
            lp.by_link[index] = 1.0
        else:
            source = lp.ray.successor[k, index]
            add_detour(lp.limits, lp.key[k, index] * users + index, source * users + index, 1.0, lp.by_link)
        multiply(lp.inverse, lp.by_link, lp.entering)
        if abs(lp.entering[position]) < SMALLEST_PIVOT / 2:
            return
        pivot(lp.inverse, position, lp.entering, lp.value)
        _record(lp.basic, lp.split_count, position, k, index, source)


@inlined_kernel
def _read_off(lp: Simplex, way_cost: Floats, demand_bits: Floats, basis: Basis, tolerance: float) -> float:
    """Save the basis, turn it into a feasible `flow` whether it is optimal or not, and return its cost."""
    for demand in range(demand_bits.size):
        lp.key_bits.flat[demand] = demand_bits.flat[demand]
    for position in range(len(lp.value)):
        k, u = lp.basic[position, SERVICE], lp.basic[position, USER]
        basis.splits[position, SERVICE] = k
        if k >= 0:
            basis.splits[position, USER] = u
            basis.splits[position, SOURCE] = lp.basic[position, SOURCE]
            basis.splits[position, KEY] = lp.key[k, u]
            lp.split_count[k, u] = 0
            if not lp.value[position] > tolerance:
                lp.value[position] = 0.0
            elif lp.value[position] > lp.key_bits[k, u] - tolerance:
                lp.value[position] = lp.key_bits[k, u]
            lp.key_bits[k, u] -= lp.value[position]
    _key_flow(lp.key, lp.flow, lp.key_bits)
    for position in range(len(lp.value)):
        if lp.basic[position, SERVICE] >= 0:
            lp.flow[lp.basic[position, SOURCE], lp.basic[position, USER]] += lp.value[position]
    shed_overflow(lp.limits, lp.flow, lp.load)
    cost = _dot(lp.flow, way_cost)
    for link in range(len(lp.load)):
        cost += load_cost(lp.limits, link, lp.load[link])
    return cost


@inner_kernel
def solve(
    lp: Simplex, way_cost: Floats, demand_bits: Floats, placement: Bools, basis: Basis, cutoff: float
) -> tuple[int, float, float]:
    """Select optimally, starting from `basis` and leaving the new one there. Results are also left in `lp`.

    The answer depends on the arguments alone, not on what `lp` was used for before.

    Args:
        lp: The setting's constants and scratch space.
        way_cost: (C × W, U), read-only.
        demand_bits: (K, U).
        placement: (K, S).
        basis: From any earlier solve in this setting, or cold.
        cutoff: Stop once delivery is proven to cost at least this many joules. Infinity never stops.

    Returns:
        OPTIMAL, ABOVE_CUTOFF or IN_DOUBT; the joules of delivering `lp.flow`, which is feasible in every
        case; and the lower bound on them that `basis.toll` proves.
    """
    list_offers(lp.offers, placement)
    bits = _sum(demand_bits)
    tolerance = _BITS_TOLERANCE * bits
    cost = bound = 0.0
    for attempt in range(_ROUNDS):
        for link in range(len(basis.toll)):
            kept = 0.0 if attempt == _COLD_ROUND else basis.toll[link]
            basis.toll[link] = max(kept, lp.limits.slopes[link, 0])
        toll_ways(lp.limits, way_cost, basis.toll, lp.tolled)
        choose_keys(lp.offers, lp.tolled, lp.key, lp.cheapest)
        bound = _dot(demand_bits, lp.cheapest) - earnings(lp.limits, basis.toll) - 4 * lp.jitter * bits
        _invert(lp, demand_bits, placement, basis)
        _iterate(lp, demand_bits, basis.toll, tolerance, cutoff - bound)
        cost = _read_off(lp, way_cost, demand_bits, basis, tolerance)
        # The check owes nothing to the pivots' arithmetic: any tolls prove a bound, and the flow is feasible.
        toll_ways(lp.limits, way_cost, basis.toll, lp.tolled)
        find_lowest_costs(lp.offers, lp.tolled, lp.cheapest)
        bound = max(_dot(demand_bits, lp.cheapest) - earnings(lp.limits, basis.toll), 0.0)
        if abs(cost - bound) <= MAX_GAP * cost:
            return OPTIMAL, cost, min(bound, cost)
        if bound >= cutoff:
            return ABOVE_CUTOFF, cost, bound
    return IN_DOUBT, cost, bound
