"""The built-in scenarios with edge parts. Their maps and figures are made up, but for Abilene's."""

import math
from dataclasses import replace

from sdncc_env.model.cost import Energy
from sdncc_env.model.edge import Edge
from sdncc_env.model.radio import Position, great_circle_km
from sdncc_env.scenarios.cells import Cells
from sdncc_env.scenarios.edge_changes import with_prices
from sdncc_env.scenarios.networks import FIBRE_KM_PER_S, Map
from sdncc_env.scenarios.prices import Grid, PriceSeries
from sdncc_env.scenarios.scenario import Scenario

_KM_PER_DEGREE = 111.2
_SWITCHING_KM = 0.25e-3 * FIBRE_KM_PER_S  # each link's equipment adds a quarter of a millisecond

_FLASH_REACH_S = 0.2e-3  # a crowd is a quarter as large one link away

_GRIDS = {
    Grid(300, 0.75, 0.10, -120): ("Seattle", "Sunnyvale", "Los Angeles"),
    Grid(380, 0.35, 0.35, -100): ("Denver", "Kansas City", "Houston"),
    Grid(480, 0.10, 0.15, -87): ("Chicago", "Indianapolis", "origin"),
    Grid(340, 0.40, 0.10, -78): ("Atlanta", "Washington DC", "New York"),
}


def _city(names: list[str], places_km: list[Position], pairs: list[tuple[int, int]]) -> Map:
    """On the equator, where a degree is as long in both directions."""
    places = [(round(x / _KM_PER_DEGREE, 5), round(y / _KM_PER_DEGREE, 5)) for x, y in places_km]
    spans = [(a, b, round(great_circle_km(places[a], places[b]), 2) + _SWITCHING_KM) for a, b in pairs]
    return Map(names, places, spans)


def metro_map() -> Map:
    """A ring of four hubs. Each two neighbours are also joined by a chain of two access sites."""
    polar = [(10, 90 * hub) for hub in range(4)] + [(25, 22.5 + 45 * site) for site in range(8)]
    places = [(km * math.cos(math.radians(angle)), km * math.sin(math.radians(angle))) for km, angle in polar]
    pairs = []
    for hub in range(4):
        site, following = 4 + 2 * hub, (hub + 1) % 4
        pairs += [(hub, following), (hub, site), (site, site + 1), (site + 1, following)]
    return _city([*(f"hub{n}" for n in range(4)), *(f"site{n}" for n in range(8))], places, pairs)


def cells_map() -> Map:
    """Nine stations, three by three and 1.5 km apart. Each is wired to its neighbours."""
    places = [(1.5 * (n % 3), 1.5 * (n // 3)) for n in range(9)]
    pairs = [(n, n + 1) for n in range(9) if n % 3 < 2] + [(n, n + 3) for n in range(6)]
    return _city([f"station{n}" for n in range(9)], places, pairs)


def with_deadlines(scenario: Scenario) -> Scenario:
    """The tightest deadline reaches a site's neighbours, the next two links, and the third the whole city."""
    edge = Edge(
        deadline_s={"compute0": 0.0005, "compute1": 0.0008, "compute2": 0.002},
        work_per_s={name: 400.0 if "hub" in name else 200.0 for name in scenario.setting.network.server_ids},
        queue_cost_per_s=10.0,
    )
    return replace(scenario, setting=replace(scenario.setting, edge=edge), flash_reach_s=_FLASH_REACH_S)


def with_cells(scenario: Scenario) -> Scenario:
    """Backhaul between two stations passes four routers, so it pays to keep copies near."""
    network = scenario.setting.network
    backhaul = tuple(link._replace(hops=4) for link in network.links[:-1])
    wired = replace(scenario.setting, network=replace(network, links=(*backhaul, network.links[-1])))
    return replace(scenario, setting=Cells(zones=30).added_to(wired), flash_reach_s=_FLASH_REACH_S)


def with_carbon(scenario: Scenario) -> Scenario:
    """A unit of work takes a joule, as in neural inference, so that it can pay to send it far."""
    heavy = replace(scenario, setting=replace(scenario.setting, energy=Energy(vm_active_j_per_unit=1.0)))
    years = {grid: grid.year(seed) for seed, grid in enumerate(_GRIDS)}
    by_node = {node: years[grid] for grid in _GRIDS for node in _GRIDS[grid]}
    return with_prices(heavy, PriceSeries.of(by_node, is_made_up=True))
