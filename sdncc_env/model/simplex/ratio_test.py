"""The long-step ratio test: move the tolls along a ray for as long as the lower bound rises."""

import numpy as np

from sdncc_env.arrays import Array, Floats, inlined_kernel
from sdncc_env.model.capacity import Limits, add_along_routes
from sdncc_env.model.simplex.inverse import ZERO
from sdncc_env.model.simplex.pricing import extra_cost
from sdncc_env.model.simplex.state import SLACK, Inverse, Offers, Simplex

SMALLEST_PIVOT = 1e-8


@inlined_kernel
def add_detour(limits: Limits, old: int, new: int, bits: float, by_link: Floats) -> None:
    """Add to `by_link` the change in load when `bits` move from the route `old` to the route `new`."""
    for entry in range(limits.start[old], limits.start[old + 1]):
        by_link[limits.resource[entry]] -= bits * limits.share[entry]
    for entry in range(limits.start[new], limits.start[new + 1]):
        by_link[limits.resource[entry]] += bits * limits.share[entry]


@inlined_kernel
def _service_and_user(demand: np.uint32, users: int) -> tuple[int, int]:
    k = np.int64(demand // np.uint32(users))  # several times as fast as a signed 64-bit division
    return k, demand - k * users  # type: ignore[return-value]


@inlined_kernel
def _next_breakpoint(
    offers: Offers, tolled: Floats, route_rate: Floats, k: int, u: int, key: int
) -> tuple[float, int]:
    """The step at which another source overtakes a demand's key, and that source."""
    earliest, successor = np.inf, key
    for i in range(offers.length[k]):
        source = offers.source[k, i]
        gain = route_rate[key, u] - route_rate[source, u]
        step = extra_cost(offers, tolled, k, u, source, key) / gain if gain > SMALLEST_PIVOT else np.inf
        successor = source if step < earliest else successor
        earliest = min(earliest, step)
    return earliest, successor


@inlined_kernel
def _sift_down(steps: Floats, demands: Array, at: int, size: int) -> None:
    step, demand = steps[at], demands[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += steps[min(child + 1, size - 1)] < steps[child]
        if steps[child] >= step:
            break
        steps[at], demands[at] = steps[child], demands[child]
        at = child
    steps[at], demands[at] = step, demand


@inlined_kernel
def _aim(lp: Simplex, toll: Floats, position: int, sign: float) -> tuple[float, int]:
    """Rate the routes along a row of the inverse. Returns the step that frees a link, and that link."""
    inverse, limit, freed = lp.inverse, np.inf, -1
    for slot in range(inverse.size[0]):
        rate, link = sign * inverse.columns[slot, position], inverse.link[slot]
        lp.ray.link_rate[link] = rate
        if abs(rate) > ZERO:
            add_along_routes(lp.limits, link, rate, lp.ray.route_rate)
            above_floor = toll[link] - lp.limits.slopes[link, 0]
            if rate < -SMALLEST_PIVOT and above_floor < -rate * limit:
                limit, freed = above_floor / -rate, link
    return limit, freed


@inlined_kernel
def _next_slope(lp: Simplex, toll: Floats, link: int) -> float:
    """The step at which a link's toll meets the slope of another of its segments, but for the first."""
    rate, segment = lp.ray.link_rate[link], lp.segment[link]
    if rate > SMALLEST_PIVOT:
        return float((lp.limits.slopes[link, segment + 1] - toll[link]) / rate)
    if rate < -SMALLEST_PIVOT and segment > 0:
        return float((lp.limits.slopes[link, segment] - toll[link]) / rate)
    return np.inf


@inlined_kernel
def _pass_segment(lp: Simplex, link: int, slope: float, tolerance: float) -> float:
    """A rising toll opens a link's next segment, and a falling one closes its last unless that one enters.

    Returns how fast the bound rises from here on.
    """
    rate, knots = lp.ray.link_rate[link], lp.limits.knots
    segment = lp.segment[link] + (rate > 0)
    width: float = knots[link, segment] - knots[link, segment - 1]
    slope -= abs(float(rate)) * width
    if rate > 0 or slope > tolerance:
        lp.segment[link] += 1 if rate > 0 else -1
        lp.by_link[link] += width if rate > 0 else -width
    return slope


@inlined_kernel
def _heap_breakpoints(lp: Simplex, demand_bits: Floats, toll: Floats, limit: float) -> int:
    """Heap each demand's and link's first breakpoint before `limit`, and return how many there are."""
    ray, (services, users), ways = lp.ray, demand_bits.shape, lp.limits.ways
    for c in range(len(ray.lowest_rate)):
        for u in range(users):
            ray.lowest_rate[c, u] = 0.0
        for source in range(c * ways, (c + 1) * ways):
            for u in range(users):
                ray.lowest_rate[c, u] = min(ray.lowest_rate[c, u], ray.route_rate[source, u])
    candidates = 0
    for k in range(services):
        c = lp.offers.first[k] // np.uint32(ways)
        for u in range(users):
            ray.demand[candidates] = k * users + u
            may_move = ray.route_rate[lp.key[k, u], u] > ray.lowest_rate[c, u] + SMALLEST_PIVOT
            candidates += may_move & (demand_bits[k, u] > 0)
    size = 0
    for i in range(candidates):
        demand = ray.demand[i]
        k, u = _service_and_user(demand, users)
        step, ray.successor[k, u] = _next_breakpoint(lp.offers, lp.tolled, ray.route_rate, k, u, lp.key[k, u])
        ray.step[size], ray.demand[size] = step, demand
        size += step < limit
        limit = min(limit, step if lp.split_count[k, u] else np.inf)
    if lp.limits.knots.shape[1] > 1:
        for slot in range(lp.inverse.size[0]):
            link = lp.inverse.link[slot]
            ray.step[size], ray.demand[size] = _next_slope(lp, toll, link), demand_bits.size + link
            size += ray.step[size] < limit
    for at in range(size // 2 - 1, -1, -1):
        _sift_down(ray.step, ray.demand, at, size)
    return size


@inlined_kernel
def _move_tolls(
    inverse: Inverse, tolled: Floats, route_rate: Floats, toll: Floats, position: int, signed_step: float
) -> None:
    for slot in range(inverse.size[0]):
        rate, link = inverse.columns[slot, position], inverse.link[slot]
        if abs(rate) > ZERO:
            toll[link] = max(toll[link] + signed_step * rate, 0.0)
    step = abs(signed_step)
    for route in range(tolled.size):
        tolled.flat[route] += step * route_rate.flat[route]
        route_rate.flat[route] = 0.0


@inlined_kernel
def long_step(
    lp: Simplex, demand_bits: Floats, toll: Floats, position: int, tolerance: float
) -> tuple[int, int, float]:
    """Move the tolls so that the variable at `position` can leave the basis.

    Demands that are passed on the way change their key, and links their segment. `lp.by_link` takes the
    capacity that this frees.

    Returns:
        What enters, as a service and user, or as SLACK and a link (−1 if nothing can); and the bound's rise.
    """
    ray, users = lp.ray, demand_bits.shape[1]
    sign, slope = -np.sign(lp.value[position]), abs(lp.value[position])
    limit, freed = _aim(lp, toll, position, sign)
    size = _heap_breakpoints(lp, demand_bits, toll, limit)
    service, index = SLACK, freed
    step = rise = 0.0
    while size and ray.step[0] < limit:
        rise += slope * max(ray.step[0] - step, 0.0)
        step = max(step, ray.step[0])
        if ray.demand[0] >= demand_bits.size:
            link = int(np.int64(ray.demand[0])) - demand_bits.size
            slope = _pass_segment(lp, link, slope, tolerance)
            if slope <= tolerance:
                index, limit = link, step
                break
            ray.step[0] = _next_slope(lp, toll, link)
            _sift_down(ray.step, ray.demand, 0, size)
            continue
        k, u = _service_and_user(ray.demand[0], users)
        key, successor = lp.key[k, u], ray.successor[k, u]
        slope -= demand_bits[k, u] * (ray.route_rate[key, u] - ray.route_rate[successor, u])
        if slope <= tolerance or lp.split_count[k, u]:
            service, index = k, u
            break
        add_detour(lp.limits, key * users + u, successor * users + u, -demand_bits[k, u], lp.by_link)
        lp.key[k, u] = successor
        ray.step[0], ray.successor[k, u] = _next_breakpoint(
            lp.offers, lp.tolled, ray.route_rate, k, u, successor
        )
        _sift_down(ray.step, ray.demand, 0, size)
    if service == SLACK and index >= 0:
        rise += slope * (limit - step)
        step = limit
    _move_tolls(lp.inverse, lp.tolled, ray.route_rate, toll, position, sign * step)
    if service == SLACK and index >= 0:
        toll[index] = lp.limits.slopes[index, lp.segment[index]]
    return service, index, rise
