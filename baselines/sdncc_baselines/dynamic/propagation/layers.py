"""The layers: belief propagation between clients and copies, unrolled to a fixed depth.

In each layer, server by server:

1. each client *bids* for each copy what it would save against its best other offer;
2. a copy's *margin* is its bids, less its cost, less what its room is worth to its rivals;
3. a copy that cannot count on its margin *asks* a surcharge of each client, which others then undercut.

A cover is a client too. Only its own servers can serve it, and going without costs it the risk of overflow,
which is worked out afresh for each layer. So are the prices of links.
"""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.dynamic.propagation import coefficients as index
from sdncc_baselines.dynamic.propagation import risk
from sdncc_baselines.dynamic.propagation.coefficients import Coefficients
from sdncc_baselines.dynamic.propagation.graph import LONG_RUN, NEXT, UPPER, Graph, Observation, PeriodView
from sdncc_baselines.dynamic.propagation.risk import LinkTraffic, Risks
from sdncc_baselines.solvers.heuristics import fill
from sdncc_env.arrays import Array, Bools, Ints, inner_kernel, simd_kernel
from sdncc_env.dynamic import Situation

NO_ROOM = -1e6
"""The margin of a copy that its server cannot hold."""
_ROUNDING = 1 + 1e-5  # sizes are observed in float32
_ZERO, _ONE = np.float32(0), np.float32(1)
_HELD = np.float32(1e-6)  # the first margin of a copy that is there
_OUT_OF_REACH = np.float32(1e20)

_AS_OBSERVED = "size", "copy_cost", "capacity", "migration_cost", "committed"


class Messages(NamedTuple):
    """A service's *clients* are its users and then the covers, C = U + Q of them."""

    delivery: Array  # (S + 1, K, C) what each source would cost the client
    ask: Array  # (S, K, C)
    later_offer: Array  # (S, K, C) the best from the servers after this one, or the origin
    best_offer: Array  # (K, C) from those before it, or the origin
    bid: Array  # (K, C)
    cost: Array  # (S, K) of each copy
    margin: Array  # (S, K)
    value: Array  # (K,) at one server
    queue: Ints  # (2, K) its worthwhile copies of each kind, by value per size


def new_state(services: int, graph: Graph) -> tuple[Messages, Risks, LinkTraffic]:
    servers, covers = graph.covers.shape
    users, groups = graph.members.shape
    bottlenecks, links = graph.links.shape
    clients = services, users + covers

    def zeros(*shape: int) -> Array:
        return np.zeros(shape, np.float32)

    messages = Messages(
        delivery=zeros(servers + 1, *clients),
        ask=zeros(servers, *clients),
        later_offer=zeros(servers, *clients),
        best_offer=zeros(*clients),
        bid=zeros(*clients),
        cost=zeros(servers, services),
        margin=zeros(servers, services),
        value=zeros(services),
        queue=np.zeros((2, services), np.int64),
    )
    by_cover = zeros(services, covers), zeros(covers)
    risks = Risks._make([*by_cover, *zeros(3, services, groups), *zeros(4, bottlenecks), *zeros(5, groups)])
    by_route = zeros(2, graph.route_cost.size)
    return messages, risks, LinkTraffic._make([*zeros(2, services, users), *by_route, *zeros(2, links)])


@simd_kernel
def _start(graph: Graph, period: PeriodView, kinds: Array, messages: Messages, traffic: LinkTraffic) -> None:
    _, services, users = period.forecast.shape
    for k in range(services):
        weight = kinds[period.kind[k]]
        for u in range(users):
            mean, long_run = period.forecast[NEXT, k, u], period.forecast[LONG_RUN, k, u]
            tail = max(period.forecast[UPPER, k, u] - mean, _ZERO)
            traffic.demand[k, u] = weight[index.NEXT_WEIGHT] * mean + weight[index.LONG_RUN_WEIGHT] * long_run
            traffic.bandwidth[k, u] = weight[index.LINK_NEXT] * mean + weight[index.LINK_TAIL] * tail
        for server, inside in enumerate(graph.covers):
            absent = 1 - period.committed[k, server]
            moving = absent * period.migration_cost[k, server] * weight[index.MIGRATION_SHARE]
            messages.cost[server, k] = users * (weight[index.HOLDING] * period.copy_cost[k] + moving)
            messages.margin[server, k] = _HELD * period.committed[k, server]
            messages.ask[server, k] = absent * weight[index.FIRST_ASK]
            for q in range(len(inside)):
                messages.delivery[server, k, users + q] = _ZERO if inside[q] else _OUT_OF_REACH
    traffic.load[:] = traffic.price[:] = 0


@simd_kernel
def _gather_offers(delivery: Array, ask: Array, later: Array, best: Array) -> None:
    origin = len(ask)
    for k in range(len(best)):
        for c in range(best.shape[1]):
            best[k, c] = later[origin - 1, k, c] = delivery[origin, k, c]
    for server in range(origin - 1, 0, -1):
        known, extended = later[server], later[server - 1]
        for k in range(len(best)):
            for c in range(best.shape[1]):
                extended[k, c] = min(known[k, c], delivery[server, k, c] + ask[server, k, c])


@simd_kernel
def _bid(delivery: Array, earlier_offer: Array, later_offer: Array, bid: Array, total: Array) -> None:
    for k in range(len(total)):
        bids = _ZERO
        for c in range(bid.shape[1]):
            bid[k, c] = max(min(earlier_offer[k, c], later_offer[k, c]) - delivery[k, c], _ZERO)
            bids += bid[k, c]
        total[k] = bids


@simd_kernel
def _displaced(rivals: Ints, size: Array, value: Array, k: int, room: np.float32) -> np.float32:
    """What copy `k`'s rivals would lose to it. They take room in turn, unless one alone is worth more."""
    beside = room - size[k]
    left, left_beside = room, beside
    worth = worth_beside = top = top_beside = _ZERO
    for rival in rivals:
        if rival != k:
            fits = np.float32(size[rival] <= left)
            left -= fits * size[rival]
            worth += fits * value[rival]
            fits = np.float32(size[rival] <= left_beside)
            left_beside -= fits * size[rival]
            worth_beside += fits * value[rival]
            top = max(top, value[rival])
            top_beside = max(top_beside, value[rival] * np.float32(size[rival] <= beside))
    return max(max(worth, top) - max(worth_beside, top_beside), _ZERO)


@simd_kernel
def _contend(kinds: Ints, size: Array, capacity: Array, value: Array, queue: Ints, margin: Array) -> None:
    """From the values of one server's copies to their margins."""
    for kind in range(2):
        room = np.float32(capacity[kind] * _ROUNDING) if capacity[kind] > 0 else np.float32(-1)
        rivals, count = queue[kind], 0
        for k in range(len(kinds)):
            if kinds[k] == kind and value[k] > 0 and size[k] <= room:
                place = count
                while place and value[rivals[place - 1]] * size[k] < value[k] * size[rivals[place - 1]]:
                    rivals[place] = rivals[place - 1]
                    place -= 1
                rivals[place] = k
                count += 1
        for k in range(len(kinds)):
            if kinds[k] == kind and size[k] <= room:
                margin[k] = value[k] - _displaced(rivals[:count], size, value, k, room)
            elif kinds[k] == kind:
                margin[k] = NO_ROOM


@simd_kernel
def _ask(layer: Array, margin: Array, bid: Array, delivery: Array, ask: Array, best_offer: Array) -> None:
    own, rate = layer[index.OWN_BID], layer[index.ASK_RATE]
    for k in range(len(margin)):
        weight = layer[index.POSITIVE_MARGIN_WEIGHT if margin[k] > 0 else index.NEGATIVE_MARGIN_WEIGHT]
        reserve = margin[k] * weight
        for c in range(bid.shape[1]):
            ask[k, c] += rate * (max(own * bid[k, c] - reserve, _ZERO) - ask[k, c])
    for k in range(len(margin)):
        for c in range(bid.shape[1]):
            best_offer[k, c] = min(best_offer[k, c], delivery[k, c] + ask[k, c])


@inner_kernel
def pass_messages(
    graph: Graph,
    period: PeriodView,
    coefficients: Coefficients,
    messages: Messages,
    risks: Risks,
    traffic: LinkTraffic,
) -> None:
    """Run every layer, and leave each copy's margin in `messages.margin`."""
    delivery, ask, bid, value = messages.delivery, messages.ask, messages.bid, messages.value
    best, limited = messages.best_offer, len(traffic.load) > 0
    _start(graph, period, coefficients.kinds, messages, traffic)
    if limited:
        risk.read_forecast(graph, period, coefficients.kinds, risks)
        risk.weigh_groups(graph, coefficients.prices, risks.importance)
    for depth, layer in enumerate(coefficients.layers):
        if limited or not depth:
            risk.price_routes(graph, traffic, delivery)
        if limited:
            risk.update_covers(graph, messages.margin, layer[index.COVER_RATE] if depth else _ONE, risks)
            risk.load_bottlenecks(graph, period.limit, risks)
            risk.weigh_bottlenecks(graph, coefficients.prices, risks)
            risk.price_covers(graph, coefficients.prices, layer, risks, delivery[-1])
        _gather_offers(delivery, ask, messages.later_offer, best)
        for server in range(len(ask)):
            margin = messages.margin[server]
            _bid(delivery[server], best, messages.later_offer[server], bid, value)
            for k in range(len(value)):
                value[k] += layer[index.MOMENTUM] * max(margin[k], _ZERO) - messages.cost[server, k]
            _contend(period.kind, period.size, period.capacity[:, server], value, messages.queue, margin)
            _ask(layer, margin, bid, delivery[server], ask[server], best)
        if limited:
            risk.update_loads(graph, delivery, ask, max(layer[index.LOAD_RATE], 1 / (depth + 1)), traffic)
            risk.price_links(graph.unserved_cost, period.link_capacity, coefficients.prices, traffic)


def period_of(observation: Observation, graph: Graph, forecast: Array) -> PeriodView:
    """What the layers read. `forecast` is (3, K, U), in the units of the observation's demand."""
    link_capacity = forecast.shape[2] * observation.get("link_capacity", np.zeros(0, np.float32))
    return PeriodView(
        forecast=np.ascontiguousarray(forecast, np.float32),
        kind=observation["is_compute"].astype(np.int64),
        link_capacity=link_capacity,
        limit=graph.links @ link_capacity,
        **{name: np.array(observation[name], np.float32, order="C") for name in _AS_OBSERVED},
    )


def margins_of(graph: Graph, period: PeriodView, coefficients: Coefficients) -> Array:
    """What each copy is worth in the placement to commit, (K, S). Those above 0 belong in it."""
    messages, risks, traffic = new_state(len(period.kind), graph)
    pass_messages(graph, period, coefficients, messages, risks, traffic)
    return messages.margin.T


def placement_of(situation: Situation, margins: Array) -> Bools:
    """Keep the held copies whose margin is above 0, then add the others above 0 that fit, best first."""
    wanted = margins > 0
    priority = np.where(wanted & situation.placement, np.inf, margins)
    placement: Bools = fill(situation.instance, np.argsort(-priority, axis=0, kind="stable")) & wanted
    return placement
