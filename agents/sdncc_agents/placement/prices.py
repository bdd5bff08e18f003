"""Prices on the limited links, which the agent works out from the observation and its own beliefs.

Between layers, traffic is routed to the believed copies by cost plus prices. A link's price rises while it
is nearly full, and falls otherwise. The next layer's messages count the prices as part of each route's cost.
"""

import numpy as np

from sdncc_agents.placement.cells import CandidateCells
from sdncc_agents.placement.messages import Features, find_nearest
from sdncc_env.arrays import Array, inner_kernel, kernel, simd_kernel

ROUNDS = 8
TARGET_FILL = 0.92
"""Below 1, since an unserved bit costs far more than a spare margin does."""
PACE = 1.5
LARGEST_EXCESS = 0.2
# In the unit of `route_cost`. A price moves by a factor, after the offset lifts it clear of 0.
PRICE_OFFSET = 0.03
HIGHEST = 3.0


@simd_kernel
def _load_links(priced: Features, b: int, chance: Array, left: Array, load: Array) -> None:
    """Each user takes from the cheapest sources first, and from each at most its `chance`, (S + 1, K)."""
    demand, cost, order = priced.demand[b], priced.route_cost[b], priced.by_distance[b]
    links, shares = priced.route_links[b], priced.route_shares[b]
    users, origin = order.shape
    load[:] = 0
    for u in range(users):
        left[:] = 1
        for rank in range(origin + 1):
            is_server = rank < origin and cost[order[u, rank], u] < cost[origin, u]
            source = order[u, rank] if is_server else origin
            sent = unsent = np.float32(0)
            for k in range(len(left)):
                taken = min(left[k], chance[source, k])
                left[k] -= taken
                sent += taken * demand[u, k]
                unsent += left[k]
            route = source * users + u
            for hop in range(links.shape[1]):
                if not links[route, hop]:
                    break
                load[links[route, hop] - 1] += sent * shares[route, hop]
            if not is_server or not unsent:
                break


@inner_kernel
def _charge_routes(plain_cost: Array, links: Array, shares: Array, price: Array, cost: Array) -> None:
    sources, users = cost.shape
    for source in range(sources):
        for u in range(users):
            route = source * users + u
            total = plain_cost[source, u]
            for hop in range(links.shape[1]):
                if not links[route, hop]:
                    break
                total += price[links[route, hop] - 1] * shares[route, hop]
            cost[source, u] = total


@inner_kernel
def _sort_again(cost: Array, order: Array) -> None:
    """By insertion, since a round changes each user's order little."""
    for u in range(len(order)):
        for rank in range(1, order.shape[1]):
            server = order[u, rank]
            place = rank
            while place and cost[order[u, place - 1], u] > cost[server, u]:
                order[u, place] = order[u, place - 1]
                place -= 1
            order[u, place] = server


@kernel
def adjust_prices(plain_cost: Array, priced: Features, chance: Array, price: Array) -> None:
    """Move `price`, (B, L), for `ROUNDS`. Writes `priced`'s route costs and their order."""
    batch, users, services = priced.demand.shape
    left = np.empty(services, np.float32)
    load = np.empty(price.shape[1], np.float32)
    for b in range(batch):
        for _ in range(ROUNDS):
            _load_links(priced, b, chance[b], left, load)
            for link in range(price.shape[1]):
                fill = load[link] / (users * priced.link_capacity[b, link] + 1e-9)
                excess = min(max(fill - TARGET_FILL, -LARGEST_EXCESS), LARGEST_EXCESS)
                moved = (price[b, link] + PRICE_OFFSET) * np.exp(PACE * excess) - PRICE_OFFSET
                price[b, link] = min(max(moved, 0.0), HIGHEST)
            cost = priced.route_cost[b]
            _charge_routes(plain_cost[b], priced.route_links[b], priced.route_shares[b], price[b], cost)
            _sort_again(cost, priced.by_distance[b])


class LinkPrices:
    """The prices of one pass through the network. They start at 0."""

    def __init__(self, cells: CandidateCells) -> None:
        plain = cells.features
        self._plain_cost = plain.route_cost
        changing = "route_cost", "by_distance", "cost_now", "source_now"
        priced = plain._replace(**{name: getattr(plain, name).copy() for name in changing})
        self.cells = cells._replace(features=priced)
        """The same cells, with the prices in their routes' costs."""
        self.price = np.zeros_like(plain.link_capacity)

    def adjust(self, beliefs: Array) -> None:
        """Move the prices towards those that suit these beliefs, one for each cell."""
        cells, priced = self.cells, self.cells.features
        batch, services, servers = cells.placement.shape
        chance = np.ones((batch, servers + 1, services), np.float32)
        chance[:, :-1] = cells.placement.transpose(0, 2, 1)
        chance[cells.observation, cells.server, cells.service] = beliefs
        adjust_prices(self._plain_cost, priced, chance, self.price)
        find_nearest(priced.route_cost, cells.placement, priced.cost_now, priced.source_now)
