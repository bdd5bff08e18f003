"""The cheapest source, and the saving of a copy, for one service. Every search is built on these two.

`route_cost` is that of the service's class, (S + 2, U), with any tolls in it. The other arrays are (U,).
"""

from sdncc_env.arrays import Array, Floats, inlined_simd_kernel

NO_SERVER = -1


@inlined_simd_kernel
def find_cheapest(route_cost: Floats, held: Array, skipped: int, cheapest: Floats) -> None:
    """Write what a bit costs each user, with copies at the servers `held` other than `skipped`."""
    servers = len(held)
    for u in range(len(cheapest)):
        cheapest[u] = min(route_cost[servers, u], route_cost[servers + 1, u])
    for server in range(servers):
        if held[server] and server != skipped:
            for u in range(len(cheapest)):
                cheapest[u] = min(cheapest[u], route_cost[server, u])


@inlined_simd_kernel
def find_two_cheapest(route_cost: Floats, held: Array, first: Floats, second: Floats) -> None:
    """`find_cheapest`, and what a bit would cost each user if its own copy went."""
    servers = len(held)
    for u in range(len(first)):
        first[u] = second[u] = min(route_cost[servers, u], route_cost[servers + 1, u])
    for server in range(servers):
        if held[server]:
            for u in range(len(first)):
                second[u] = min(second[u], max(first[u], route_cost[server, u]))
                first[u] = min(first[u], route_cost[server, u])


@inlined_simd_kernel
def saving(demand: Floats, price: Floats, offered: Floats) -> float:
    """What a copy that is `offered` at these costs saves users who otherwise pay `price` for a bit."""
    saved = 0.0
    for u in range(len(demand)):
        saved += demand[u] * max(price[u] - offered[u], 0.0)
    return saved


@inlined_simd_kernel
def paid(demand: Floats, price: Floats) -> float:
    cost = 0.0
    for u in range(len(demand)):
        cost += demand[u] * price[u]
    return cost
