"""The built-in scenarios. What they draw is pinned: a change here needs new environment IDs.

The maps and figures of `edge`, `wireless` and `green` are made up, but for Abilene's.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sdncc_env.model.cost import Energy
from sdncc_env.model.edge import Edge, Position, great_circle_km
from sdncc_env.scenarios.edge_changes import with_prices
from sdncc_env.scenarios.nab import nab_files
from sdncc_env.scenarios.networks import (
    FIBRE_KM_PER_S,
    Map,
    RadioCells,
    network_on,
    setting_on,
    topohub_map,
    us64_map,
)
from sdncc_env.scenarios.prices import CARBON, Hourly, PriceSeries
from sdncc_env.scenarios.sampler import ZipfSampler
from sdncc_env.scenarios.scenario import Scenario

_KM_PER_DEGREE = 111.2
_SWITCHING_KM = 0.25e-3 * FIBRE_KM_PER_S  # each link's equipment adds a quarter of a millisecond

_FLASH_REACH_S = 0.2e-3  # a crowd is a quarter as large one link away


class _Grid(NamedTuple):
    """A made-up power grid."""

    g_per_kwh: float
    """At night, in a usual wind."""
    solar_share: float
    """Of that, what the sun takes off at noon."""
    wind_spread: float
    longitude: float

    def year(self, seed: int) -> Hourly:
        random, hours = np.random.RandomState(seed), np.arange(365 * 24)
        daylight = np.maximum(np.cos(2 * np.pi / 24 * (hours + 0.5 + self.longitude / 15 - 12)), 0)
        clear = random.uniform(0.6, 1, 366)[((hours + self.longitude / 15) // 24).astype(np.int64)]
        turns = np.arange(0, len(hours) + 12, 12)  # the wind changes twice a day
        wind = np.exp(self.wind_spread * np.interp(hours, turns, random.standard_normal(len(turns))))
        return Hourly(0, (self.g_per_kwh * wind * (1 - self.solar_share * clear * daylight)).round(), CARBON)


_GRIDS = {
    _Grid(300, 0.75, 0.10, -120): ("Seattle", "Sunnyvale", "Los Angeles"),
    _Grid(380, 0.35, 0.35, -100): ("Denver", "Kansas City", "Houston"),
    _Grid(480, 0.10, 0.15, -87): ("Chicago", "Indianapolis", "origin"),
    _Grid(340, 0.40, 0.10, -78): ("Atlanta", "Washington DC", "New York"),
}


def _city(names: list[str], places_km: list[Position], pairs: list[tuple[int, int]]) -> Map:
    """On the equator, where a degree is as long in both directions."""
    places = [(round(x / _KM_PER_DEGREE, 5), round(y / _KM_PER_DEGREE, 5)) for x, y in places_km]
    spans = [(a, b, round(great_circle_km(places[a], places[b]), 2) + _SWITCHING_KM) for a, b in pairs]
    return Map(names, places, spans)


def _metro_map() -> Map:
    """A ring of four hubs. Each two neighbours are also joined by a chain of two access sites."""
    polar = [(10, 90 * hub) for hub in range(4)] + [(25, 22.5 + 45 * site) for site in range(8)]
    places = [(km * math.cos(math.radians(angle)), km * math.sin(math.radians(angle))) for km, angle in polar]
    pairs = []
    for hub in range(4):
        site, following = 4 + 2 * hub, (hub + 1) % 4
        pairs += [(hub, following), (hub, site), (site, site + 1), (site + 1, following)]
    return _city([*(f"hub{n}" for n in range(4)), *(f"site{n}" for n in range(8))], places, pairs)


def _cells_map() -> Map:
    """Nine stations, three by three and 1.5 km apart. Each is wired to its neighbours."""
    places = [(1.5 * (n % 3), 1.5 * (n // 3)) for n in range(9)]
    pairs = [(n, n + 1) for n in range(9) if n % 3 < 2] + [(n, n + 3) for n in range(6)]
    return _city([f"station{n}" for n in range(9)], places, pairs)


def _with_deadlines(scenario: Scenario) -> Scenario:
    """The tightest deadline reaches a site's neighbours, the next two links, and the third the whole city."""
    edge = Edge(
        deadline_s={"compute0": 0.0005, "compute1": 0.0008, "compute2": 0.002},
        work_per_s={name: 400.0 if "hub" in name else 200.0 for name in scenario.setting.network.server_ids},
        queue_cost_per_s=10.0,
    )
    return replace(scenario, setting=replace(scenario.setting, edge=edge), flash_reach_s=_FLASH_REACH_S)


def _with_cells(scenario: Scenario) -> Scenario:
    """Backhaul between two stations passes four routers, so it pays to keep copies near."""
    network = scenario.setting.network
    backhaul = tuple(link._replace(hops=4) for link in network.links[:-1])
    wired = replace(scenario.setting, network=replace(network, links=(*backhaul, network.links[-1])))
    return replace(scenario, setting=RadioCells(zones=30).added_to(wired), flash_reach_s=_FLASH_REACH_S)


def _with_carbon(scenario: Scenario) -> Scenario:
    """A unit of work takes a joule, as in neural inference, so that it can pay to send it far."""
    heavy = replace(scenario, setting=replace(scenario.setting, energy=Energy(vm_active_j_per_unit=1.0)))
    years = {grid: grid.year(seed) for seed, grid in enumerate(_GRIDS)}
    by_node = {node: years[grid] for grid in _GRIDS for node in _GRIDS[grid]}
    return with_prices(heavy, PriceSeries.of(by_node, is_made_up=True))


def _with_routing(scenario: Scenario) -> Scenario:
    setting = replace(scenario.setting, network=replace(scenario.setting.network, paths=3))
    return replace(scenario, setting=setting, link_failures=True)


class Blueprint(NamedTuple):
    """The defaults are those of `small`, but for the test size."""

    description: str
    places: Callable[[], Map] = partial(topohub_map, "topozoo/Abilene")
    gateway: str = "Chicago"
    contents: int = 8
    computations: int = 4
    servers: tuple[str, ...] | None = None
    capacity_bps: float = math.inf
    test_size: int = 20
    sampler: ZipfSampler = ZipfSampler()
    add_parts: Callable[[Scenario], Scenario] | None = None

    def congested(self, description: str, capacity_bps: float) -> "Blueprint":
        return self._replace(description=description, capacity_bps=capacity_bps, sampler=_SERVABLE)


# Narrower spreads and more room: no content is too big for every cache, so all can be served.
_SERVABLE = ZipfSampler(size_spread=0.25, user_spread=0.25, cache_bits=(12e9, 24e9), compute_units=(3, 6))
_SMALL = Blueprint("Abilene: cache and compute capacities bind", test_size=100)
_CONGESTED = _SMALL.congested("Abilene with link limits: the nearest copy is not always best", 0.8e9)
_MEDIUM = Blueprint("Geant2012: a plain MILP is slow", partial(topohub_map, "topozoo/Geant2012"), "DE", 24, 8)
_US64 = Blueprint("64 US cities: a stand-in for the paper's unpublished graph", us64_map, "Chicago", 48, 16)

BUILTIN = {
    "tiny": _SMALL._replace(
        description="Abilene with 5 servers: every placement can be listed",
        contents=2,
        computations=1,
        servers=("New York", "Sunnyvale", "Denver", "Houston", "Indianapolis"),
    ),
    "small": _SMALL,
    "congested": _CONGESTED,
    "medium": _MEDIUM._replace(test_size=100),
    "us64": _US64,
    "large": Blueprint(
        "A synthetic Gabriel graph of 200 nodes", partial(topohub_map, "gabriel/200/0"), "R0", 160, 40
    ),
    "medium-congested": _MEDIUM.congested("Geant2012 with link limits", 1.5e9),
    "us64-congested": _US64.congested("The 64 US cities with link limits", 1.5e9),
    "edge": Blueprint(
        "A metro network with deadlines, server throughput and queues",
        _metro_map,
        "hub0",
        capacity_bps=2.5e9,
        sampler=_SERVABLE,
        add_parts=_with_deadlines,
    ),
    "wireless": Blueprint(
        "9 base stations whose airtime 30 zones share",
        _cells_map,
        "station4",
        sampler=ZipfSampler(content_bps_per_user=0.12e9, compute_bps_per_user=0.08e9),
        add_parts=_with_cells,
    ),
    "green": Blueprint("Abilene with carbon prices by region and hour", add_parts=_with_carbon),
    "backbone": Blueprint(
        "SNDlib's nobel-us with link limits, 3 paths and failing links",
        partial(topohub_map, "sndlib/nobel-us"),
        "Urbana-Champaign",
        capacity_bps=0.6e9,
        sampler=_SERVABLE,
        add_parts=_with_routing,
    ),
    "bursty": _CONGESTED._replace(
        description="Days of congested under measured series, from the Numenta Anomaly Benchmark",
        test_size=10,
        add_parts=partial(replace, series=nab_files),
    ),
}


@cache
def builtin_scenario(name: str) -> Scenario:
    plan = BUILTIN[name]
    places = plan.places()
    servers = [places.names.index(server) for server in plan.servers or places.names]
    network = network_on(places, places.names.index(plan.gateway), servers, plan.capacity_bps)
    setting = setting_on(network, plan.contents, plan.computations)
    scenario = Scenario(name, setting, plan.sampler, description=plan.description, test_size=plan.test_size)
    return plan.add_parts(scenario) if plan.add_parts else scenario
