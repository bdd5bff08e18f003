"""The instances that a batch is working on, and how they are shown to an agent.

Observations use three units, so that figures are about 1 and still comparable: the mean demand of a
service at a user, the mean cost of a bit from the origin, and the mean capacity of each kind.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Floats, Floats32, Ints, inner_kernel, zeros
from sdncc_env.model.capacity import Limits, footprint, too_large_for, usable
from sdncc_env.model.cost import ANYWHERE, Costs, copy_cost, sum_of
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.sampler import Draws

CEILING = 1e6
"""Observed figures are clipped here, so that their space is bounded."""

COMPACT_SCENARIOS = ("medium-congested", "us64-congested")
"""The scenarios whose IDs set `compact`."""
_SIGNED = ("saving", "gain")


class InstanceView(NamedTuple):
    """The part of the observation that a new instance changes. It has a leading batch axis."""

    demand: Annotated[Floats32, "K", "U"]
    copy_cost: Annotated[Floats32, "K"]  # in units of serving a mean service from the origin
    size: Annotated[Floats32, "K"]  # a copy's footprint
    capacity: Annotated[Floats32, 2, "S"]  # cache, then compute
    link_capacity: Annotated[Floats32, "L"]  # in units of a mean service's demand

    @classmethod
    def zeros(cls, setting: Setting, count: int) -> "InstanceView":
        return zeros(cls, setting.sizes, count)


def cost_unit(setting: Setting) -> float:
    return setting.compiler.unpriced.unit


def route_tables(setting: Setting) -> dict[str, Array]:
    """The entries that a compact observation leaves out, without a batch axis.

    For each route, the limited links that it crosses, as (index + 1) / L, and its share on each of them.
    Both are padded with zeros.
    """
    _, servers, users = setting.shape
    limits = setting.limits
    lengths = np.diff(limits.start)[: (servers + 1) * users]
    filled = np.arange(lengths.max(initial=1)) < lengths[:, None]
    links, shares = np.zeros(filled.shape), np.zeros(filled.shape)
    links[filled], shares[filled] = (limits.resource + 1) / len(limits.capacity_bits), limits.share
    return {"route_links": links.astype(np.float32), "route_shares": shares.astype(np.float32)}


def limits_of_tables(route_links: Array, route_shares: Array, links: int, servers: int) -> Limits:
    """The crossings that `route_tables` shows. Capacities are left at 0."""
    filled = route_links > 0
    start = np.concatenate([[0], filled.sum(axis=1).cumsum()])
    link = np.rint(route_links[filled] * links).astype(np.int64) - 1
    return Limits.of_links(np.zeros(links), start, link, route_shares[filled].astype(np.float64), servers)


def instance_observation(setting: Setting, view: InstanceView, compact: bool = False) -> dict[str, Array]:
    """The observation's entries that describe the instance. They share `view`'s memory.

    With edge parts, an `EdgeView` shows the costs and the shared resources instead.
    """
    route_cost = setting.coefficients.route_cost / cost_unit(setting)
    fixed = {"is_compute": setting.coefficients.is_compute, "route_cost": route_cost[:-1]}
    drawn = view._asdict()
    if not setting.compiler.is_plain:
        del fixed["route_cost"], drawn["copy_cost"], drawn["link_capacity"]
    elif len(setting.limited_arcs):
        fixed["unserved_cost"] = route_cost[-1].max(initial=0, keepdims=True)
        fixed |= {} if compact else route_tables(setting)
    else:
        del drawn["link_capacity"]
    for name, value in fixed.items():
        drawn[name] = np.repeat(np.minimum(value, CEILING)[None].astype(np.float32), len(view.demand), axis=0)
    return drawn


def observation_bytes(setting: Setting, compact: bool = False) -> int:
    """Roughly what one environment's state and observation take."""
    services, servers, users = setting.shape
    compiler, routes = setting.compiler, math.prod(setting.compiler.shape)
    longest_route = 0 if compact else int(np.diff(setting.limits.start).max(initial=0))
    return 32 * services * (users + servers) + 8 * routes * (2 + longest_route + 7 * compiler.priced)


def space_of(observation: dict[str, Array]) -> spaces.Dict:
    """The space of one row of a batch's observation."""
    return spaces.Dict(
        {
            name: spaces.MultiBinary(value.shape[1])
            if value.dtype == np.int8
            else spaces.Box(-CEILING if name in _SIGNED else 0, CEILING, value.shape[1:], np.float32)
            for name, value in observation.items()
        }
    )


@inner_kernel
def store(source: Draws, rows: Ints, target: Draws) -> None:
    """Copy the instances of `source` to these `rows` of `target`."""
    _, services, users = source.requests.shape
    for i in range(len(rows)):
        row = rows[i]
        for k in range(services):
            target.size_bits[row, k] = source.size_bits[i, k]
            target.workload_units[row, k] = source.workload_units[i, k]
            for u in range(users):
                target.requests[row, k, u] = source.requests[i, k, u]
        for server in range(source.cache_bits.shape[1]):
            target.cache_bits[row, server] = source.cache_bits[i, server]
            target.compute_units[row, server] = source.compute_units[i, server]


@inner_kernel
def empty_room(draws: Draws, row: int, room: Floats) -> None:
    for server in range(room.shape[1]):
        room[0, server] = usable(draws.cache_bits[row, server])
        room[1, server] = usable(draws.compute_units[row, server])


@inner_kernel
def footprint_of(costs: Costs, draws: Draws, row: int, k: int) -> float:
    if costs.is_origin_only[k]:
        return too_large_for(draws.compute_units[row] if costs.is_compute[k] else draws.cache_bits[row])
    return footprint(costs.is_compute[k], draws.size_bits[row, k], draws.workload_units[row, k])


@inner_kernel
def write_demand(requests: Floats, size_bits: Floats, demand_bits: Floats) -> None:
    for k in range(demand_bits.shape[0]):
        for u in range(demand_bits.shape[1]):
            demand_bits[k, u] = requests[k, u] * size_bits[k]


@inner_kernel
def demand_sum(draws: Draws, row: int) -> float:
    """The bits that all users want of all services."""
    bits = 0.0
    for k in range(draws.requests.shape[1]):
        bits += sum_of(draws.requests[row, k]) * draws.size_bits[row, k]
    return bits


@inner_kernel
def per_mean(amount: float, count: int) -> float:
    """The factor that makes `count` figures, which add up to `amount`, average 1."""
    return count / amount if amount > 0 else 1.0


@inner_kernel
def show(
    costs: Costs, link_bits: Floats, unit_cost: float, draws: Draws, row: int, view: InstanceView
) -> tuple[float, float]:
    """Write the row's instance into `view`. Returns the factors that scale cache and compute."""
    _, services, users = draws.requests.shape
    servers = draws.cache_bits.shape[1]
    bits = demand_sum(draws, row)
    per_bit, per_service = per_mean(bits, services * users), per_mean(bits, services)
    per_capacity = (
        per_mean(sum_of(draws.cache_bits[row]), servers),
        per_mean(sum_of(draws.compute_units[row]), servers),
    )
    for k in range(services):
        size_bits = draws.size_bits[row, k]
        for u in range(users):
            view.demand[row, k, u] = min(draws.requests[row, k, u] * (size_bits * per_bit), CEILING)
        view.copy_cost[row, k] = min(
            copy_cost(costs, k, ANYWHERE, size_bits) * per_service / unit_cost, CEILING
        )
        scale = per_capacity[1] if costs.is_compute[k] else per_capacity[0]
        view.size[row, k] = min(footprint_of(costs, draws, row, k) * scale, CEILING)
    for server in range(servers):
        view.capacity[row, 0, server] = draws.cache_bits[row, server] * per_capacity[0]
        view.capacity[row, 1, server] = draws.compute_units[row, server] * per_capacity[1]
    for link in range(len(link_bits)):
        view.link_capacity[row, link] = min(link_bits[link] * per_service, CEILING)
    return per_capacity
