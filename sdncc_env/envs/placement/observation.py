"""What Placement shows of the limited links: their loads and, if asked, their prices."""

from typing import Annotated, NamedTuple

from sdncc_env.arrays import Floats, Floats32, inner_kernel
from sdncc_env.envs.observation import CEILING
from sdncc_env.model.cost import Costs
from sdncc_env.model.simplex import Simplex


class LinkView(NamedTuple):
    """With a leading batch axis."""

    link_load: Annotated[Floats32, "L"]  # as a share of capacity
    link_price: Annotated[Floats32, "L"]  # in the unit of `route_cost`
    route_price: Annotated[Floats32, "S + 1", "U"]  # the sum of the prices along each route


@inner_kernel
def show_links(lp: Simplex, costs: Costs, toll: Floats, row: int, view: LinkView) -> None:
    """Show the loads and the tolled costs that `lp` holds."""
    scale = 1 / costs.unit
    for link in range(len(toll)):
        view.link_load[row, link] = min(lp.load[link] / max(lp.limits.capacity_bits[link], 1e-300), 1.0)
        view.link_price[row, link] = min(toll[link] * scale, CEILING)
    for source in range(view.route_price.shape[1]):
        for u in range(view.route_price.shape[2]):
            price = lp.tolled[source, u] - costs.way_cost[source, u]
            view.route_price[row, source, u] = min(price * scale, CEILING)
