"""How a period with edge parts is observed: as its compiled costs and prices, whatever parts made them."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Floats, Floats32, Ints, inner_kernel, kernel, zeros
from sdncc_env.envs.observation import CEILING, demand_sum, per_mean
from sdncc_env.model.capacity import Limits, add_tolls
from sdncc_env.model.cost import Costs, copy_cost
from sdncc_env.model.instance import Setting, cannot_honour_edge_parts
from sdncc_env.scenarios.sampler import Draws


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
