"""What limited links add to the layers.

The risk of overflow at each bottleneck sets what it costs a service to have no copy in a cover. Prices on
single links steer the traffic that has a choice of sources.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.dynamic.propagation import coefficients as index
from sdncc_baselines.dynamic.propagation.graph import LONG_RUN, NEXT, UPPER, Graph, PeriodView
from sdncc_env.arrays import Array, inlined_kernel, simd_kernel

_ZERO, _ONE = np.float32(0), np.float32(1)
_TINY = np.float32(1e-6)
_NEGLIGIBLE = np.float32(0.003)  # an overflow
_MOST_USED = np.float32(100)


class Risks(NamedTuple):
    """The demand that cannot get round the bottlenecks."""

    uncovered: Array  # (K, Q) whether the cover has no copy, averaged over the layers
    uncovered_now: Array  # (Q,) likewise for one service, in this layer
    mean: Array  # (K, G) of each group's demand
    variance: Array  # (K, G)
    exposed: Array  # (K, G) its cover's `uncovered`
    excess: Array  # (B,) the mean load less the limit
    risk: Array  # (B,) its variance
    overflow: Array  # (B,)
    share: Array  # (B,) of the unserved cost, that its overflow is charged
    importance: Array  # (G,) the unserved cost, weighted by the group's `log_sizes`
    group_excess: Array  # (G,) this and the rest are scratch space
    group_risk: Array
    group_price: Array
    added: Array


class LinkTraffic(NamedTuple):
    """What the users' best offers would put on each link."""

    demand: Array  # (K, U) what pays for a route's cost
    bandwidth: Array  # (K, U) what loads its links, and pays their prices
    toll: Array  # ((S + 1) × U,) of each route
    flow: Array  # likewise
    load: Array  # (L,) averaged over the layers
    price: Array  # (L,)


@simd_kernel
def _usual_demand(period: PeriodView, kind: int) -> np.float32:
    """The mean over one kind of service, which sets the size of a surge that nothing foretells."""
    total = count = _ZERO
    for k, long_run in enumerate(period.forecast[LONG_RUN]):
        if period.kind[k] == kind:
            for demand in long_run:
                total += demand
                count += _ONE
    return total / count


@simd_kernel
def read_forecast(graph: Graph, period: PeriodView, kinds: Array, risks: Risks) -> None:
    """Set the mean and variance of each group's demand for each service."""
    _, services, users = period.forecast.shape
    tails = risks.added
    for k in range(services):
        weight, mean, variance = kinds[period.kind[k]], risks.mean[k], risks.variance[k]
        surge = weight[index.SURGE_VARIANCE] * _usual_demand(period, period.kind[k]) ** 2
        mean[:] = variance[:] = tails[:] = _ZERO
        for u in range(users):
            coming, members = period.forecast[NEXT, k, u], graph.members[u]
            tail = max(period.forecast[UPPER, k, u] - coming, _ZERO)
            load = weight[index.LOAD_NEXT] * coming + weight[index.LOAD_TAIL] * tail
            load += weight[index.LOAD_LONG_RUN] * period.forecast[LONG_RUN, k, u]
            own_variance = weight[index.TAIL_VARIANCE] * tail**2 + weight[index.MEAN_VARIANCE] * coming**2
            for g in range(len(mean)):
                mean[g] += members[g] * load
                variance[g] += members[g] * (own_variance + surge)
                tails[g] += members[g] * tail
        for g in range(len(mean)):
            variance[g] += weight[index.SHARED_VARIANCE] * tails[g] ** 2


@simd_kernel
def weigh_groups(graph: Graph, prices: Array, importance: Array) -> None:
    for g, log_sizes in enumerate(graph.log_sizes):
        exponent = _ZERO
        for i in range(len(log_sizes)):
            exponent += log_sizes[i] * np.log(prices[index.SIZE_EXPONENT + i])
        importance[g] = graph.unserved_cost * np.exp(exponent)


@simd_kernel
def update_covers(graph: Graph, margin: Array, rate: np.float32, risks: Risks) -> None:
    """Move `uncovered` towards what the margins say."""
    uncovered_now = risks.uncovered_now
    for k in range(len(risks.uncovered)):
        uncovered = risks.uncovered[k]
        uncovered_now[:] = _ONE
        for server in range(len(margin)):
            if margin[server, k] > 0:
                for q in range(len(uncovered_now)):
                    uncovered_now[q] *= _ONE - graph.covers[server, q]
        for q in range(len(uncovered_now)):
            uncovered[q] += rate * (uncovered_now[q] - uncovered[q])
        for g, cover in enumerate(graph.cover):
            risks.exposed[k, g] = uncovered[cover]


@inlined_kernel
def _overflow(excess: float, variance: float, height: float, decay: float) -> float:
    """The mean overflow of a load that exceeds its limit by `excess` on average, and has a heavy tail."""
    spread = np.sqrt(np.maximum(variance, _TINY))
    near = spread / (spread + decay * abs(excess))
    overflow: float = np.maximum(excess, _ZERO) + height * spread * (near * near) * (near * near)
    return overflow


@simd_kernel
def load_bottlenecks(graph: Graph, limit: Array, risks: Risks) -> None:
    mean, variance = risks.group_excess, risks.group_risk
    mean[:] = variance[:] = _ZERO
    for k in range(len(risks.exposed)):
        for g in range(len(mean)):
            mean[g] += risks.exposed[k, g] * risks.mean[k, g]
            variance[g] += risks.exposed[k, g] * risks.variance[k, g]
    for b in range(len(limit)):
        risks.excess[b] = -limit[b]
        risks.risk[b] = _ZERO
    for g, b in enumerate(graph.bottleneck):
        risks.excess[b] += mean[g]
        risks.risk[b] += variance[g]


@simd_kernel
def weigh_bottlenecks(graph: Graph, prices: Array, risks: Risks) -> None:
    """Bottlenecks that share links would count one overflow twice, so each holds the others' prices down."""
    overflow, height, decay = risks.overflow, prices[index.TAIL_HEIGHT], prices[index.TAIL_DECAY]
    for b in range(len(overflow)):
        overflow[b] = _overflow(risks.excess[b], risks.risk[b], height, decay)
    for b in range(len(overflow)):
        others = _ZERO
        for other in range(len(overflow)):
            others += graph.overlap[b, other] * overflow[other]
        share, own = prices[index.SHARE + graph.link_count[b] - 1], overflow[b] + _NEGLIGIBLE
        share += (prices[index.SEVERE_SHARE] - share) * own / (own + prices[index.SEVERE_OVERFLOW])
        risks.share[b] = share * own / (own + prices[index.OVERLAP_WEIGHT] * others)


@simd_kernel
def price_covers(graph: Graph, prices: Array, layer: Array, risks: Risks, fallback: Array) -> None:
    """A service pays for the overflow that a cover's groups add to the others'.

    With a `DIFFERENCE_STEP` of 1 that is the whole difference, which is what adding or evicting a copy needs.
    Near 0 it is the slope, which is the same for every service, and so is fair to rivals for a copy's room.
    """
    height, decay, step = prices[index.TAIL_HEIGHT], prices[index.TAIL_DECAY], layer[index.DIFFERENCE_STEP]
    excess, risk, price, added = risks.group_excess, risks.group_risk, risks.group_price, risks.added
    for g, b in enumerate(graph.bottleneck):
        excess[g] = risks.excess[b]
        risk[g] = risks.risk[b]
        price[g] = layer[index.PRICE] / step * risks.share[b] * risks.importance[g]
    shift = layer[index.SHIFT]
    for k in range(len(fallback)):
        exposed, mean, variance = risks.exposed[k], risks.mean[k], risks.variance[k]
        for g in range(len(added)):
            low = excess[g] - (step * exposed[g] + shift * (_ONE - exposed[g])) * mean[g]
            low_risk = risk[g] - step * exposed[g] * variance[g]
            high = _overflow(low + step * mean[g], low_risk + step * variance[g], height, decay)
            added[g] = price[g] * (high - _overflow(low, low_risk, height, decay))
        paid = fallback[k, len(graph.members) :]
        paid[:] = _ZERO
        for g, cover in enumerate(graph.cover):
            paid[cover] += added[g]


@simd_kernel
def price_routes(graph: Graph, traffic: LinkTraffic, delivery: Array) -> None:
    """What each source would cost each user. No route costs more than going unserved."""
    sources, users = graph.route_cost.shape
    toll = traffic.toll
    toll[:] = 0
    for i in range(len(graph.crossing_route)):
        toll[graph.crossing_route[i]] += traffic.price[graph.crossing_link[i]] * graph.crossing_share[i]
    for source in range(sources):
        for u in range(users):
            cost = graph.route_cost[source, u]
            paid = min(toll[source * users + u], max(np.float32(graph.unserved_cost) - cost, 0))
            for k in range(len(traffic.demand)):
                delivery[source, k, u] = traffic.demand[k, u] * cost + traffic.bandwidth[k, u] * paid


@simd_kernel
def update_loads(graph: Graph, delivery: Array, ask: Array, rate: float, traffic: LinkTraffic) -> None:
    """Move `load` towards that of each user's best offers."""
    (services, users), origin = traffic.demand.shape, len(ask)
    flow, load = traffic.flow, traffic.load
    flow[:] = 0
    for k in range(services):
        for u in range(users):
            best, source = delivery[origin, k, u], origin
            for server in range(origin):
                offer = delivery[server, k, u] + ask[server, k, u]
                source = server if offer < best else source
                best = min(offer, best)
            flow[source * users + u] += traffic.bandwidth[k, u]
    for link in range(len(load)):
        load[link] *= 1 - rate
    for i in range(len(graph.crossing_route)):
        load[graph.crossing_link[i]] += rate * flow[graph.crossing_route[i]] * graph.crossing_share[i]


@simd_kernel
def price_links(unserved_cost: float, capacity: Array, prices: Array, traffic: LinkTraffic) -> None:
    height = np.float32(unserved_cost) * prices[index.STEP_HEIGHT]
    for link in range(len(capacity)):
        used = min((traffic.load[link] + _TINY) / (capacity[link] + _TINY), _MOST_USED)
        rise = (used / prices[index.STEP_UTILISATION]) ** 8
        traffic.price[link] = height * rise / (_ONE + rise) + prices[index.PARABOLA] * used * used
