"""The cost f (equations 7–12). Every environment and solver is charged by these functions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, frozen_as, inlined_kernel, inner_kernel
from sdncc_env.errors import InputError
from sdncc_env.model.capacity import Limits, load_cost
from sdncc_env.model.network import Network

MAX_UNSERVED_FACTOR = 1e13
DEFAULT_UNSERVED_FACTOR = 10


@dataclass(frozen=True)
class Energy:
    """The paper's constants, but for p_active, which it does not give."""

    link_j_per_bit: float = 1.5e-9  # p_tr,link
    node_j_per_bit: float = 2e-8  # p_tr,node
    cache_w_per_bit: float = 2.5e-9  # p_ca
    vm_static_w: float = 50.0  # p_static
    vm_active_j_per_unit: float = 0.02  # p_active


class Breakdown(NamedTuple):
    """The terms of f, in joules."""

    caching: float
    static: float
    active: float
    transport: float
    usage: float  # γ·f_tr, waiting, and the user's own costs of routes and resources
    unserved: float  # with lateness


# An array called `terms` holds the terms above, then the unserved bits.
CACHING, STATIC, ACTIVE, TRANSPORT, USAGE, UNSERVED, UNSERVED_BITS = range(7)
TERM_COUNT = 7


class CostCoefficients(NamedTuple):
    """What the paper's model charges for a bit. `period` adds the edge parts to these."""

    is_compute: Bools  # (K,)
    route_terms: Floats  # (W, U, 4) the terms from TRANSPORT on, for one bit
    route_cost: Floats  # (W, U) joules per bit


class Costs(NamedTuple):
    """What each decision of one period costs, with every part of the model counted in."""

    is_compute: Bools  # (K,)
    class_of: Ints  # (K,)
    copy_terms: Floats  # (K, S + 1, 2) joules for each bit of its size, and besides. See ANYWHERE
    work_cost: float  # joules for a unit of work, where that is the same on every way
    way_terms: Floats  # (C × W, U, 4 or 5) one bit's terms from TRANSPORT on, then any ACTIVE
    way_cost: Floats  # (C × W, U) joules per bit
    route_cost: Floats  # (C, S + 2, U) by each source's cheapest way
    is_origin_only: Bools  # (K,)
    unit: float  # joules: the mean cost of a bit from the origin in the paper's model, or else 1

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy stays read-only. Writable arrays would compile every kernel once more."""
        return frozen_as, (Costs, *self)


ANYWHERE = -1
"""In place of a server: what a copy costs before any price or extra cost of a site."""
LOST, WAY_ACTIVE = UNSERVED_BITS - TRANSPORT, TERM_COUNT - TRANSPORT
"""In `way_terms`. The first is 1 where a bit counts as unserved."""


def price_routes(
    network: Network,
    energy: Energy,
    gamma: float,
    unserved_cost_per_bit: float | None,
    transmit_w: Floats | float = 0.0,
) -> Floats:
    """`CostCoefficients.route_terms`. Bits from a server that is cut off count as unserved.

    `transmit_w` is the power of the station on each way, (W, U).
    """
    connected, hops, latency_s, airtime_s = network.ways()
    transport = connected * (energy.link_j_per_bit * hops + energy.node_j_per_bit * (hops + 1))
    transport += transmit_w * airtime_s
    usage = gamma * latency_s
    # Of the first paths, so that more paths can only lower a cost.
    dearest = float((transport + usage)[: network.way_count // network.paths].max(initial=0))
    price = DEFAULT_UNSERVED_FACTOR * dearest if unserved_cost_per_bit is None else unserved_cost_per_bit
    if price < dearest * (1 - 1e-12):
        raise InputError(
            f"unserved_cost_per_bit: {price:g} is below the dearest route's {dearest:g} per bit, "
            "so dropping traffic would beat serving it"
        )
    if price > MAX_UNSERVED_FACTOR * dearest > 0:
        raise InputError(
            f"unserved_cost_per_bit: {price:g} is over {MAX_UNSERVED_FACTOR:g} times the dearest route's "
            f"{dearest:g} per bit, so rounding would hide every other cost"
        )
    return np.stack([transport, usage, price * ~connected, ~connected], axis=-1, dtype=np.float64)


@inner_kernel
def sum_of(values: Array) -> float:
    """`values.sum()`, which takes several times as long to compile."""
    amount = 0.0
    for i in range(len(values)):
        amount += values[i]
    return amount


@inlined_kernel
def first_way(costs: Costs, service: int) -> int:
    """The row at which a service's class starts in tables by way."""
    return int(costs.class_of[service] * (len(costs.way_cost) // len(costs.route_cost)))


@inlined_kernel
def copy_cost(costs: Costs, service: int, server: int, size_bits: float) -> float:
    """Keeping one copy for the period: equation 7 for a content, 9 for a VM."""
    return float(size_bits * costs.copy_terms[service, server, 0] + costs.copy_terms[service, server, 1])


@inlined_kernel
def charge_service(costs: Costs, service: int, kept: float, work: float, terms: Floats) -> None:
    """Add the joules of the copies that are `kept`, and the units of `work` of the requests (equation 8)."""
    if costs.is_compute[service]:
        terms[STATIC] += kept
        terms[ACTIVE] += work * costs.work_cost
    else:
        terms[CACHING] += kept


@inlined_kernel
def charge_delivery(way_terms: Floats, row: int, user: int, bits: float, terms: Floats) -> None:
    per_bit = way_terms[np.uint64(row), np.uint64(user)]  # unsigned, which spares a test for negative indices
    for term in range(WAY_ACTIVE):
        terms[TRANSPORT + term] += bits * per_bit[term]
    if len(per_bit) > WAY_ACTIVE:
        terms[ACTIVE] += bits * per_bit[WAY_ACTIVE]


@inner_kernel
def charge_flow(way_terms: Floats, flow: Floats, terms: Floats) -> None:
    """Add the delivery of `flow`, the (C × W, U) bits on each way to each user."""
    for row in range(flow.shape[0]):
        for user in range(flow.shape[1]):
            if flow[row, user] > 0:
                charge_delivery(way_terms, row, user, flow[row, user], terms)


@inner_kernel
def total(terms: Floats) -> float:
    """f."""
    cost = 0.0
    for term in range(UNSERVED_BITS):
        cost += terms[term]
    return cost


@inner_kernel
def charge(
    costs: Costs,
    limits: Limits,
    services: tuple[Floats, Floats, Floats],
    placement: Bools,
    flow: Floats,
    load: Floats,
    terms: Floats,
) -> float:
    """Write a period's terms, and return f. `services` has their sizes, workloads and requests."""
    size_bits, workload_units, requests = services
    for term in range(TERM_COUNT):
        terms[term] = 0.0
    for k in range(len(size_bits)):
        kept = 0.0
        for server in range(placement.shape[1]):
            kept += placement[k, server] * copy_cost(costs, k, server, size_bits[k])
        charge_service(costs, k, kept, sum_of(requests[k]) * workload_units[k], terms)
    charge_flow(costs.way_terms, flow, terms)
    for resource in range(len(load)):
        terms[USAGE] += load_cost(limits, resource, load[resource])
    return total(terms)
