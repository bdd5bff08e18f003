"""The instances that a batch is working on, and how they are shown to an agent.

Observations use three units, so that figures are about 1 and still comparable: the mean demand of a
service at a user, the mean cost of a bit from the origin, and the mean capacity of each kind.

A period with edge parts is shown as its compiled costs and prices, whatever parts made them.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Floats, Floats32, Ints, inlined_kernel, inner_kernel, kernel, zeros
from sdncc_env.model.capacity import Limits, add_tolls, footprint, too_large_for, usable
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, saving
from sdncc_env.model.cost import ANYWHERE, WAY_ACTIVE, Costs, copy_cost, sum_of
from sdncc_env.model.instance import Setting, cannot_honour_edge_parts
from sdncc_env.scenarios.sampler import Draws

CEILING = 1e6
"""Observed figures are clipped here, so that their space is bounded."""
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
    return spaces.Dict({name: _space_of_entry(name, value) for name, value in observation.items()})


def _space_of_entry(name: str, value: Array) -> spaces.Space[Any]:
    if value.dtype == np.int8:
        return spaces.MultiBinary(value.shape[1])
    if value.dtype == np.int64:  # indices, with −1 for none
        return spaces.Box(-1, int(CEILING), value.shape[1:], np.int64)
    return spaces.Box(-CEILING if name in _SIGNED else 0, CEILING, value.shape[1:], np.float32)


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
def show(costs: Costs, link_bits: Floats, draws: Draws, row: int, view: InstanceView) -> tuple[float, float]:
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
            copy_cost(costs, k, ANYWHERE, size_bits) * per_service / costs.unit, CEILING
        )
        scale = per_capacity[1] if costs.is_compute[k] else per_capacity[0]
        view.size[row, k] = min(footprint_of(costs, draws, row, k) * scale, CEILING)
    for server in range(servers):
        view.capacity[row, 0, server] = draws.cache_bits[row, server] * per_capacity[0]
        view.capacity[row, 1, server] = draws.compute_units[row, server] * per_capacity[1]
    for link in range(len(link_bits)):
        view.link_capacity[row, link] = min(link_bits[link] * per_service, CEILING)
    return per_capacity


def shows_edge_parts(entries: Mapping[str, Any]) -> bool:
    """Whether an observation, or its space's entries, is of a setting with edge parts."""
    return "service_class" in entries


def require_plain(entries: Mapping[str, Any], what: str) -> None:
    if shows_edge_parts(entries):
        raise cannot_honour_edge_parts(what)


class EdgeView(NamedTuple):
    """With a leading batch axis."""

    service_class: Annotated[Floats32, "K"]
    holding_cost: Annotated[Floats32, "K", "S"]  # in the unit of `copy_cost`
    delivery_cost: Annotated[Floats32, "C", "S + 1", "U"]  # as `route_cost`, up to that of not serving
    energy_price: Annotated[Floats32, "S + 1"]
    resource_capacity: Annotated[Floats32, "L"]  # in the unit of `link_capacity`
    resource_price: Annotated[Floats32, "L"]
    delivery_price: Annotated[Floats32, "C", "S + 1", "U"]  # what those prices add to `delivery_cost`

    @classmethod
    def of(cls, setting: Setting, count: int) -> "EdgeView | None":
        """None for the paper's model, whose entries stay as stored agents know them."""
        if setting.compiler.is_plain:
            return None
        view = zeros(cls, setting.sizes, count)
        view.service_class[:], view.energy_price[:] = setting.compiler.class_of, setting.energy_price
        return view

    def observation(self, setting: Setting, prices: bool = True) -> dict[str, Array]:
        entries = self._asdict()
        if not setting.compiler.priced:
            del entries["energy_price"]
        if not setting.resource_count:
            del entries["resource_capacity"]
        if not (prices and setting.resource_count):
            del entries["resource_price"], entries["delivery_price"]
        return entries


@inner_kernel
def show_costs(costs: Costs, limits: Limits, rows: Ints, draws: Draws, view: EdgeView) -> None:
    (services, servers), route_cost = view.holding_cost.shape[1:], costs.route_cost
    for row in rows:
        per_service = per_mean(demand_sum(draws, row), services)
        for k in range(services):
            for server in range(servers):
                joules = copy_cost(costs, k, server, draws.size_bits[row, k])
                view.holding_cost[row, k, server] = min(joules * per_service / costs.unit, CEILING)
        for c in range(len(route_cost)):
            for source in range(servers + 1):
                for u in range(route_cost.shape[2]):
                    joules = min(route_cost[c, source, u], route_cost[c, servers + 1, u])
                    view.delivery_cost[row, c, source, u] = min(joules / costs.unit, CEILING)
        for resource, capacity_bits in enumerate(limits.capacity_bits):
            view.resource_capacity[row, resource] = min(capacity_bits * per_service, CEILING)


@kernel
def show_prices(costs: Costs, limits: Limits, rows: Ints, toll: Floats, view: EdgeView) -> None:
    """`toll` has a batch axis."""
    route_cost, tolled = costs.route_cost, np.empty(costs.route_cost.shape)
    classes, nobody, users = view.delivery_price.shape[1:]
    for row in rows:
        add_tolls(limits, costs.way_cost, toll[row], tolled)
        for resource in range(toll.shape[1]):
            view.resource_price[row, resource] = min(toll[row, resource] / costs.unit, CEILING)
        for c in range(classes):
            for source in range(nobody):
                for u in range(users):
                    joules = min(tolled[c, source, u], route_cost[c, nobody, u]) - route_cost[c, source, u]
                    view.delivery_price[row, c, source, u] = min(max(joules, 0.0) / costs.unit, CEILING)


NO_SERVICE, EVERY_SERVICE = -1, -2
"""In place of the one service whose copies have changed."""


class SavingsView(NamedTuple):
    """`savings=True` in Placement and Joint. All but the scratch space have a leading batch axis."""

    saving: Annotated[Floats32, "K", "S"]
    saving_to_best: Annotated[Floats32, "K", "S"]
    size_to_room: Annotated[Floats32, "K", "S"]
    tolled: Floats  # (C, S + 2, U) scratch
    cheapest: Floats  # (U,) scratch

    @classmethod
    def of(cls, setting: Setting, count: int) -> "SavingsView":
        tolled, cheapest = setting.compiler.unpriced.route_cost.copy(), np.zeros(setting.sizes["U"])
        return zeros(cls, setting.sizes, count, tolled=tolled, cheapest=cheapest)

    def observation(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("saving", "saving_to_best", "size_to_room")}


@inlined_kernel
def _show_service(
    costs: Costs, draws: Draws, row: int, k: int, held: Array, scale: float, view: SavingsView
) -> None:
    tolled, cheapest, size_bits = view.tolled[costs.class_of[k]], view.cheapest, draws.size_bits[row, k]
    find_cheapest(tolled, held, NO_SERVER, cheapest)
    for server in range(len(held)):
        joules = size_bits * saving(draws.requests[row, k], cheapest, tolled[server])
        joules -= copy_cost(costs, k, server, size_bits)
        # An episode's first savings are hundreds of times its last. The root brings both near 1.
        view.saving[row, k, server] = math.copysign(min(math.sqrt(abs(joules) * scale), CEILING), joules)


@kernel
def show_savings(
    costs: Costs,
    limits: Limits,
    draws: Draws,
    placement: Array,
    room: Floats,
    toll: Floats,
    changed: Ints,
    rows: Ints,
    view: SavingsView,
) -> None:
    """Bring `rows` up to date. `placement`, `room`, `toll` and the `changed` service have a batch axis."""
    services, servers = placement.shape[1:]
    limited = toll.shape[1] > 0
    for row in rows:
        if changed[row] == NO_SERVICE:
            continue
        if limited or costs.way_terms.shape[2] > WAY_ACTIVE:  # or else the costs never change
            add_tolls(limits, costs.way_cost, toll[row], view.tolled)
        scale = per_mean(demand_sum(draws, row), services) / costs.unit
        best = 1e-30
        for k in range(services):
            if limited or changed[row] == k or changed[row] == EVERY_SERVICE:
                _show_service(costs, draws, row, k, placement[row, k], scale, view)
            needed = footprint_of(costs, draws, row, k)
            for server in range(servers):
                left = room[row, 1 if costs.is_compute[k] else 0, server]
                allowed = (needed <= left) & (placement[row, k, server] == 0)
                view.size_to_room[row, k, server] = needed / max(left, 1e-300) if allowed else 1.0
                view.saving[row, k, server] = view.saving[row, k, server] if allowed else 0.0
                best = max(best, view.saving[row, k, server])
        for k in range(services):
            for server in range(servers):
                view.saving_to_best[row, k, server] = (max(view.saving[row, k, server], 0.0) / best) ** 2
