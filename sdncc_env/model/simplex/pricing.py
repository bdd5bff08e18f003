"""What each demand pays at given tolls."""

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, inlined_kernel
from sdncc_env.model.simplex.state import Offers


@inlined_kernel
def list_offers(offers: Offers, placement: Bools) -> None:
    services, servers = placement.shape
    for k in range(services):
        count = 0
        for access in range(offers.first[k], offers.first[k] + offers.source.shape[1], servers + 2):
            for server in range(servers):
                offers.source[k, count] = access + server
                count += placement[k, server]
            offers.source[k, count] = access + servers
            count += 1
        offers.source[k, count] = offers.first[k] + servers + 1
        offers.length[k] = count + 1


@inlined_kernel
def _jitter(offers: Offers, k: int, source: int) -> float:
    return float(offers.source_jitter[k, np.uint32(source - offers.first[k])])


@inlined_kernel
def choose_keys(offers: Offers, tolled: Floats, key: Array, cheapest: Floats) -> None:
    """Give each demand its cheapest source, with jitter, which also enters `cheapest`."""
    services, users = key.shape
    for k in range(services):
        nobody = offers.source[k, offers.length[k] - 1]
        for u in range(users):
            key[k, u] = nobody
            cheapest[k, u] = tolled[nobody, u] + _jitter(offers, k, nobody) * offers.user_jitter[u]
        for i in range(offers.length[k] - 1):
            source = offers.source[k, i]
            jitter = _jitter(offers, k, source)
            for u in range(users):
                cost = tolled[source, u] + jitter * offers.user_jitter[u]
                best, lowest = key[k, u], cheapest[k, u]
                key[k, u] = source if cost < lowest else best
                cheapest[k, u] = cost if cost < lowest else lowest


@inlined_kernel
def find_lowest_costs(offers: Offers, tolled: Floats, cheapest: Floats) -> None:
    services, users = cheapest.shape
    for k in range(services):
        for u in range(users):
            cheapest[k, u] = tolled[offers.source[k, 0], u]
        for i in range(1, offers.length[k]):
            source = offers.source[k, i]
            for u in range(users):
                cheapest[k, u] = min(cheapest[k, u], tolled[source, u])


@inlined_kernel
def extra_cost(offers: Offers, tolled: Floats, k: int, u: int, source: int, key: int) -> float:
    """How much more a bit costs from `source` than from `key`, with tolls and jitter."""
    jitter = (_jitter(offers, k, source) - _jitter(offers, k, key)) * offers.user_jitter[u]
    return float(tolled[source, u] - tolled[key, u] + jitter)
