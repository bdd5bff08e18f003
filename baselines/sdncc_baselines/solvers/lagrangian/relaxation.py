"""The relaxation, whose bound the volume algorithm (Barahona and Anbil) raises along averaged subgradients.

Each user pays a price per bit instead of having to be served (C1), links charge tolls instead of having
limits (C4), and copy counts are priced too. What is left is one knapsack per server and kind, and its
value is a lower bound whatever the multipliers are.

A toll pays off only if every price that is set by a route across its link rises with it. Moved one at a time,
the multipliers would creep along that ridge. So each price is tied to an *anchor*, the source that sets it,
and moves with the tolls on the anchor's route. This is a change of variables: every point is still a bound.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.knapsack import Sack, empty_sack, offer, pack
from sdncc_baselines.solvers.problem import ANY_COUNT, FREE, IN, OUT, Problem, net_saving
from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, inner_kernel, simd_kernel
from sdncc_env.model.capacity import earnings, keep_cheapest_ways, load_cheapest_ways, supply, toll_ways

ROUNDING = 1e-14
_LEAST_USAGE = 0.05  # of an anchor
FIRST_STRIDE = 0.02
_PRICE_POWER = 1.5


class Relaxation(NamedTuple):
    """Working arrays. `point` and `slope` are flat, and the next six fields are views of them."""

    point: Floats
    slope: Floats  # a subgradient at `point`
    price: Floats  # (K, U)
    toll: Floats  # (L,)
    count_price: Floats  # (K,)
    price_slope: Floats
    toll_slope: Floats
    count_slope: Floats
    decided: Array  # (K, S)
    room: Floats  # (2, S) after the cells that are IN
    route_cost: Floats  # (C, S + 2, U) with tolls
    ceiling: Floats  # (K, U) the cost per bit of the cheapest source that is sure to exist
    sure_source: Ints  # (K, U)
    value: Floats  # (K, S) what a copy earns
    chosen: Bools  # (K, S)
    flat_chosen: Bools  # a view of it. Without this field, `optimal` was a fifth slower on an AMD EPYC
    uncontested: Bools  # (K,) counted services whose copies fit whatever else is chosen
    sack: Sack

    @classmethod
    def of(cls, problem: Problem) -> "Relaxation":
        cells, pairs = problem.copy_cost.shape, problem.demand.shape
        prices = problem.demand.size
        tolls = prices + len(problem.limits.capacity_bits)
        point, slope = np.zeros((2, tolls + len(problem.demand)))
        chosen = np.empty(cells, np.bool_)
        return cls(
            point=point,
            slope=slope,
            price=point[:prices].reshape(pairs),
            toll=point[prices:tolls],
            count_price=point[tolls:],
            price_slope=slope[:prices].reshape(pairs),
            toll_slope=slope[prices:tolls],
            count_slope=slope[tolls:],
            decided=np.empty(cells, np.int8),
            room=np.empty(problem.room.shape),
            route_cost=problem.route_cost.copy(),
            ceiling=np.empty(pairs),
            sure_source=np.empty(pairs, np.int64),
            value=np.zeros(cells),
            chosen=chosen,
            flat_chosen=chosen.reshape(-1),
            uncontested=np.zeros(len(problem.demand), np.bool_),
            sack=empty_sack(max(cells)),
        )

    def restrict(self, problem: Problem, decided: Array) -> None:
        """Take on what has been `decided`, and mark OUT in it the cells that no longer fit."""
        self.room[:] = problem.room_left(decided == IN)
        decided[(problem.footprint[:, None] > self.room[problem.kind]) & (decided == FREE)] = OUT
        self.decided[:] = decided
        if problem.counted:
            contested = (problem.room_left(decided != OUT)[problem.kind] < 0) & (decided == FREE)
            self.uncontested[:] = (problem.counts != ANY_COUNT) & ~contested.any(axis=1)


@inner_kernel
def _find_ceiling(problem: Problem, state: Relaxation) -> None:
    services, servers = state.decided.shape
    for k in range(services):
        route_cost = state.route_cost[problem.class_of[k]]
        for u in range(problem.demand.shape[1]):
            state.ceiling[k, u], state.sure_source[k, u] = problem.fallback[k, u], servers + 1
        for source in range(servers + 2):
            if source >= servers or state.decided[k, source] == IN:
                for u in range(problem.demand.shape[1]):
                    if route_cost[source, u] < state.ceiling[k, u]:
                        state.ceiling[k, u], state.sure_source[k, u] = route_cost[source, u], source


@simd_kernel
def _value_copies(problem: Problem, state: Relaxation) -> float:
    """Cap the prices and value each copy at them. Returns what users pay, and the copies that are IN."""
    paid = 0.0
    for k in range(state.decided.shape[0]):
        for u in range(problem.demand.shape[1]):
            state.price[k, u] = min(state.price[k, u], state.ceiling[k, u])
            paid += problem.demand[k, u] * state.price[k, u]
        for server in range(state.decided.shape[1]):
            if state.decided[k, server] == FREE:
                state.value[k, server] = net_saving(problem, state.route_cost, state.price, k, server)
            elif state.decided[k, server] == IN:
                paid += problem.copy_cost[k, server]
    return paid


@inlined_kernel
def _price_count(problem: Problem, state: Relaxation, k: int) -> float:
    """Charge a service's copies its count price, and return that price × the copies still due.

    Where no capacity binds, the best price is known: between the last copy wanted and the next.
    """
    servers, due, ranked = state.decided.shape[1], problem.counts[k], 0
    for server in range(servers):
        due -= state.decided[k, server] == IN
    if state.uncontested[k]:
        for server in range(servers):
            if state.decided[k, server] == FREE:
                ranked = offer(state.sack, min(ranked, max(due, 0) + 1), server, state.value[k, server], 1.0)
        if ranked:
            last, following = state.sack.value[max(due - 1, 0)], state.sack.value[min(due, ranked - 1)]
            state.count_price[k] = (last + following) / 2
    for server in range(servers):
        state.value[k, server] -= state.count_price[k]
    rebate: float = state.count_price[k] * due
    return rebate


@inlined_kernel
def _fill_sack(problem: Problem, state: Relaxation, kind: int, server: int) -> int:
    count = 0
    for k in range(len(problem.kind)):
        if state.value[k, server] > 0 and state.decided[k, server] == FREE and problem.kind[k] == kind:
            count = offer(state.sack, count, k, state.value[k, server], problem.footprint[k])
    return count


@simd_kernel
def _find_slope(problem: Problem, state: Relaxation) -> None:
    """How far the `chosen` copies are from serving each user once, and from each count."""
    demand, users = problem.demand, problem.demand.shape[1]
    for k in range(len(demand)):
        copies, route_cost = 0, state.route_cost[problem.class_of[k]]
        for u in range(users):
            state.price_slope[k, u] = demand[k, u]
        for server in range(state.chosen.shape[1]):
            copies += state.chosen[k, server]
            if state.chosen[k, server] and state.decided[k, server] == FREE:
                for u in range(users):
                    sent = demand[k, u] if route_cost[server, u] < state.price[k, u] else 0.0
                    state.price_slope[k, u] -= sent
        for u in range(users):
            if state.price[k, u] >= state.ceiling[k, u] and state.price_slope[k, u] > 0:
                state.price_slope[k, u] = 0.0
        priced = problem.counts[k] != ANY_COUNT and not state.uncontested[k]
        state.count_slope[k] = copies - problem.counts[k] if priced else 0.0


@inner_kernel
def relax(problem: Problem, state: Relaxation, rerouted: bool, earned: float) -> float:
    """The lower bound at `state.point`. Sets `chosen`, and `slope` but for the tolls'.

    Args:
        rerouted: Whether `route_cost` or `decided` has changed since the last call.
        earned: What the shared resources earn at the tolls.
    """
    services, servers = state.decided.shape
    rebates = 0.0
    if rerouted:
        _find_ceiling(problem, state)
    paid = problem.constant + _value_copies(problem, state)
    for k in range(services):
        if problem.counts[k] != ANY_COUNT:
            rebates += _price_count(problem, state, k)
        for server in range(servers):
            state.chosen[k, server] = state.decided[k, server] == IN
    for kind in range(2):
        for server in range(servers):
            count = _fill_sack(problem, state, kind, server)
            earned += pack(state.sack, count, state.room[kind, server], -1)
            for i in range(count):
                state.chosen[state.sack.item[i], server] = state.sack.taken[i]
    _find_slope(problem, state)
    # Extreme multipliers make huge terms that cancel, and their rounding must not pass for a bound.
    return paid - rebates - earned - ROUNDING * (abs(paid) + abs(rebates) + earned)


@inner_kernel
def find_penalties(problem: Problem, state: Relaxation, penalty: Floats) -> None:
    """After `relax`: at least how much the bound rises if a FREE cell is forced against `chosen`."""
    services, servers = state.decided.shape
    sack, value = state.sack, state.value
    for kind in range(2):
        for server in range(servers):
            count, room = _fill_sack(problem, state, kind, server), state.room[kind, server]
            best = pack(sack, count, room, -1)
            for k in range(services):
                if state.decided[k, server] == FREE and problem.kind[k] == kind:
                    place = -1
                    for i in range(count):
                        place = i if sack.item[i] == k else place
                    if state.chosen[k, server]:
                        forced = pack(sack, count, room, place)
                    else:
                        forced = pack(sack, count, room - problem.footprint[k], place) + value[k, server]
                    penalty[k, server] = max(best - forced, 0.0)


class Tolling(NamedTuple):
    anchor: Array  # (K, U)
    route_cost: Floats  # (C, S + 2, U) with the tolls of the point that steps are taken from
    way_cost: Floats  # (C × W, U) with the tolls of the latest point
    flow: Floats  # (C, S + 2, U) scratch space
    by_user: Floats  # (U,) scratch space

    @classmethod
    def of(cls, problem: Problem) -> "Tolling":
        return cls(
            anchor=np.zeros(problem.demand.shape, np.uint32),
            route_cost=np.zeros(problem.route_cost.shape),
            way_cost=np.zeros(problem.way_cost.shape),
            flow=np.zeros(problem.route_cost.shape),
            by_user=np.zeros(problem.demand.shape[1]),
        )


@inner_kernel
def charge_tolls(problem: Problem, state: Relaxation, tolling: Tolling, stepped: bool) -> float:
    """Put the tolls on the routes, and if they have `stepped`, on the prices. Returns what resources earn."""
    for link in range(len(state.toll)):
        state.toll[link] = max(state.toll[link], problem.limits.slopes[link, 0])
    toll_ways(problem.limits, problem.way_cost, state.toll, tolling.way_cost)
    keep_cheapest_ways(tolling.way_cost, state.route_cost)
    if stepped:
        for k, c in enumerate(problem.class_of):
            for u in range(state.price.shape[1]):
                source = tolling.anchor[k, u]
                state.price[k, u] += state.route_cost[c, source, u] - tolling.route_cost[c, source, u]
    return earnings(problem.limits, state.toll)


@inner_kernel
def drop_anchors(class_of: Ints, state: Relaxation, usage: Floats, tolling: Tolling) -> None:
    """At a new point to step from: tie each price to the source in use whose cost is nearest to it."""
    services, users = state.price.shape
    servers, distance = state.decided.shape[1], tolling.by_user
    for route in range(state.route_cost.size):
        tolling.route_cost.flat[route] = state.route_cost.flat[route]
    for k in range(services):
        route_cost = state.route_cost[class_of[k]]
        for u in range(users):
            tolling.anchor[k, u] = state.sure_source[k, u]
            distance[u] = state.ceiling[k, u] - state.price[k, u]
        for server in range(servers):
            if state.decided[k, server] == FREE and usage[k, server] > _LEAST_USAGE:
                for u in range(users):
                    apart = abs(route_cost[server, u] - state.price[k, u])
                    tolling.anchor[k, u] = server if apart < distance[u] else tolling.anchor[k, u]
                    distance[u] = min(distance[u], apart)


@simd_kernel
def find_toll_slope(problem: Problem, state: Relaxation, tolling: Tolling) -> None:
    """Each link's overload, if the anchors make up for users whom the chosen copies miss or serve twice."""
    demand, missing = problem.demand, tolling.by_user
    services, users = demand.shape
    for route in range(tolling.flow.size):
        tolling.flow.flat[route] = 0.0
    for k in range(services):
        flow, route_cost = tolling.flow[problem.class_of[k]], state.route_cost[problem.class_of[k]]
        for u in range(users):
            missing[u] = demand[k, u]
        for server in range(state.chosen.shape[1]):
            if state.chosen[k, server] and state.decided[k, server] == FREE:
                for u in range(users):
                    sent = demand[k, u] * (route_cost[server, u] < state.price[k, u])
                    flow[server, u] += sent
                    missing[u] -= sent
        for u in range(users):
            capped = (state.price[k, u] >= state.ceiling[k, u]) & (missing[u] > 0)
            sure, anchor = state.sure_source[k, u], tolling.anchor[k, u]
            flow[np.uint32(sure) if capped else anchor, u] += missing[u]
    load_cheapest_ways(problem.limits, tolling.way_cost, tolling.flow, state.toll_slope)
    for link in range(len(state.toll)):
        state.toll_slope[link] -= supply(problem.limits, link, state.toll[link])


class Dual(NamedTuple):
    """Where an ascent stands. Passing it on continues the ascent."""

    multipliers: Floats  # prices, then tolls, then count prices
    direction: Floats
    usage: Floats  # (K, S) how often each copy was chosen lately: nearly a fractional solution
    chosen: Bools  # (K, S) at `multipliers`
    bound: float  # −∞ before the first step
    stride: float

    @classmethod
    def start(cls, problem: Problem, placement: Bools, price: Floats | None = None) -> "Dual":
        """By default, users are priced at what they pay under `placement`."""
        price = problem.cheapest_sources(placement) if price is None else price
        # Copies that have to be paid for anyway start out free.
        count_price = -problem.copy_cost.max(axis=1, initial=0) * (problem.counts != ANY_COUNT)
        toll = np.zeros_like(problem.limits.capacity_bits)
        multipliers = np.concatenate([price.ravel(), toll, count_price])
        direction = np.zeros_like(multipliers)
        return cls(multipliers, direction, placement.astype(np.float64), placement, -np.inf, FIRST_STRIDE)

    def restarted(self) -> "Dual":
        """Ready to climb again, after cells have been decided."""
        return self._replace(stride=FIRST_STRIDE)

    def resumed(self) -> "Dual":
        """Ready to climb on, after its steps have become too short."""
        return self._replace(stride=max(self.stride, 1e-3))

    def price(self, problem: Problem) -> Floats:
        return self.multipliers[: problem.demand.size].reshape(problem.demand.shape)

    def toll(self, problem: Problem) -> Floats:
        return self.multipliers[problem.demand.size : -len(problem.demand)]


def step_weights(problem: Problem) -> Floats:
    """Scales that make every multiplier move by about the same cost per bit."""
    demand = problem.demand
    per_price = np.divide(1, demand, out=np.zeros_like(demand), where=demand > 0)
    typical = demand.sum() / max(len(demand), 1) or 1
    per_toll = 3 / np.maximum(problem.limits.capacity_bits, typical)
    # A service that nobody asks for still has to bid for room.
    per_count = 0.3 * np.maximum(demand.sum(axis=1), 0.1 * typical) / np.maximum(problem.counts, 1) ** 2
    return np.concatenate([per_price.ravel(), per_toll, per_count])


@simd_kernel
def _weighted_dot(weight: Floats, a: Floats, b: Floats) -> float:
    dot = 0.0
    for i in range(len(a)):
        dot += weight[i] * a[i] * b[i]
    return dot


@simd_kernel
def _blend_in(average: Array, newest: Array, blend: float) -> None:
    for i in range(len(average)):
        average[i] = (1 - blend) * average[i] + blend * newest[i]


@inner_kernel
def _ascend(
    problem: Problem,
    state: Relaxation,
    tolling: Tolling | None,
    weights: Floats,
    dual: Dual,
    cutoff: float,
    steps: int,
    blend: float,
) -> tuple[float, float]:
    """Moves the arrays of `dual`, and returns its bound and stride.

    `weights` has the step weights twice: the first row is worked on. With `tolling` None, numba leaves the
    links' code out.
    """
    centre, direction, _, _, bound, stride = dual
    # Loops over one dimension compile to vector instructions.
    usage, chosen, now_chosen = dual.usage.reshape(-1), dual.chosen.reshape(-1), state.flat_chosen
    weight, first_toll = weights[0], problem.demand.size
    failures = 0
    step = 0.0
    for taken in range(steps + 1):
        for i in range(len(centre)):
            state.point[i] = centre[i] + step * weight[i] * direction[i]
        earned = 0.0
        if tolling is not None:
            earned = charge_tolls(problem, state, tolling, taken > 0)
        reached = relax(problem, state, taken == 0 or len(state.toll) > 0, earned)
        if tolling is not None:
            if taken == 0 or reached > bound:
                drop_anchors(problem.class_of, state, dual.usage, tolling)
            find_toll_slope(problem, state, tolling)
        if taken == 0:
            if bound == -np.inf:  # there is no average yet
                _blend_in(direction, state.slope, 1.0)
        else:
            agrees = _weighted_dot(weight, direction, state.slope) >= 0
            _blend_in(direction, state.slope, blend)
            _blend_in(usage, now_chosen, blend)
            if reached > bound:
                failures = 0
                stride = min(stride * 1.1, 2.0) if agrees else stride
            else:
                failures += 1
                if failures * blend >= 1:
                    failures = 0
                    stride *= 0.66
        if taken == 0 or reached > bound:
            bound = reached
            for i in range(len(centre)):
                centre[i] = state.point[i]
            for cell in range(len(chosen)):
                chosen[cell] = now_chosen[cell]
        for link in range(first_toll, first_toll + len(state.toll)):
            # A free link with room to spare stays put, but its average keeps the memory of that room.
            is_free = centre[link] <= problem.limits.slopes[link - first_toll, 0]
            weight[link] = 0.0 if is_free and direction[link] < 0 else weights[1, link]
        length = _weighted_dot(weight, direction, direction)
        if bound >= cutoff or not length > 0 or stride < 1e-7:
            break
        step = stride * max(cutoff - bound, 1e-5 * abs(cutoff)) / length
    return bound, stride


class Ascent:
    """Climbs one problem's dual, from any point and under any decisions."""

    def __init__(self, problem: Problem, *, moving_tolls: bool = True) -> None:
        self._problem = problem
        self._state = Relaxation.of(problem)
        self._tolling = Tolling.of(problem) if problem.limited else None
        self._weights = np.tile(step_weights(problem), (2, 1))
        if not moving_tolls:
            self._weights[:, problem.demand.size : -len(problem.demand)] = 0

    def scale_steps_to(self, dual: Dual) -> None:
        """Let the multipliers that are far above the usual price move faster."""
        problem, price = self._problem, dual.price(self._problem)
        by_user = price.mean(axis=0)
        if price.size and (usual := np.median(by_user)) > 0:
            of_prices = np.tile(np.maximum(by_user / usual, 1) ** _PRICE_POWER, len(price))
            of_tolls = np.maximum(dual.toll(problem) / usual, 1)
            pace = np.concatenate([of_prices, of_tolls, np.ones(len(price))])
            self._weights[:] = step_weights(problem) * pace

    def climb(self, decided: Array, dual: Dual, cutoff: float, steps: int, blend: float) -> Dual:
        """Take up to `steps` steps, stopping once the bound reaches `cutoff`.

        `blend` is the newest subgradient's share of the direction: less is slower, and ends closer.
        Cells that no longer fit are marked OUT in `decided`.
        """
        self._state.restrict(self._problem, decided)
        arrays = [part.copy() for part in (dual.multipliers, dual.direction, dual.usage, dual.chosen)]
        moved = Dual._make([*arrays, dual.bound, dual.stride])
        work = self._problem, self._state, self._tolling, self._weights
        bound, stride = _ascend(*work, moved, cutoff, steps, blend)
        return moved._replace(bound=bound, stride=stride)

    def penalties(self, decided: Array, dual: Dual) -> tuple[float, Bools, Floats]:
        """The bound, the copies chosen, and how much forcing each FREE cell the other way adds to it."""
        here = self.climb(decided, dual, np.inf, 0, 0.0)
        penalty = np.zeros(decided.shape)
        find_penalties(self._problem, self._state, penalty)
        return here.bound, here.chosen, penalty
