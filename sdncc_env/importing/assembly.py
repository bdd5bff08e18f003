"""A user's topology and tables, put together as a scenario or as one of its instances."""

import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdncc_env.errors import InputError, require_choice, require_integer
from sdncc_env.files import blame
from sdncc_env.importing.context import LOGGER, OF_DAYS, ImportContext, counted
from sdncc_env.importing.defaults import fitted_sampler
from sdncc_env.importing.demand.log import Users
from sdncc_env.importing.demand.period import DEFAULT_PERIOD_S, read_demand
from sdncc_env.importing.demand.services import Service, read_services
from sdncc_env.importing.demand.traffic import read_traffic, traffic_series
from sdncc_env.importing.names import Names, fold
from sdncc_env.importing.tables.columns import column_name
from sdncc_env.importing.topology.graph import RawGraph, weights_of
from sdncc_env.importing.topology.links import (
    connected_graph,
    estimate_places,
    link_by_geometry,
    merged_links,
)
from sdncc_env.importing.topology.reader import END_COLUMNS, read_graph
from sdncc_env.importing.topology.sites import SITE_LAYOUT, apply_nodes_table, name_sites
from sdncc_env.model.edge import Edge
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.model.network import Link
from sdncc_env.model.routing import Routing
from sdncc_env.progress import Progress, silent
from sdncc_env.scenarios.networks import ORIGIN_HOPS, ORIGIN_ID, ORIGIN_LATENCY_S, setting_on, with_origin
from sdncc_env.scenarios.sampler import Sampler, ZipfSampler, require_noise
from sdncc_env.scenarios.scenario import DemandModel, ImportRecord, Scenario, stated_keys
from sdncc_env.scenarios.units import positive_quantity, spell

Report = Callable[[str], object]

DEFAULT_CONTENTS = 8
DEFAULT_COMPUTATIONS = 4


def import_scenario(
    topology: Any,
    *,
    requests: Any = None,
    services: Any = None,
    nodes: Any = None,
    traffic: Any = None,
    origin: str | None = None,
    servers: Sequence[str] | None = None,
    largest_component: bool = False,
    sites: int | None = None,
    top: int | None = None,
    contents: int | None = None,
    computations: int | None = None,
    period: float | str | None = None,
    link_speed: float | str | None = None,
    routing: Routing = "latency",
    paths: int = 1,
    name: str | None = None,
    sampler: Sampler | None = None,
    demand: DemandModel | None = None,
    noise: float = 0.0,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Sequence[str] | None = None,
    column: Mapping[str, str] | None = None,
    progress: Progress = silent,
    report: Report = LOGGER.warning,
    files: str | None = None,
    skip_blank: bool = False,
    draws: str | None = None,
) -> Scenario:
    """Make a scenario that keeps what a topology and tables say, and draws the rest.

    A table is a path or a pandas DataFrame. The manual's page on importing has their layouts.

    Args:
        topology: A file, a topohub name, a networkx graph, or a DataFrame of links, sites or latencies.
        requests: A table of requests, or a list or folder of them.
        services: A table of the services' kinds, sizes and workloads.
        nodes: A table of the nodes' caches, compute, weights and coordinates.
        traffic: Traffic matrices, which weight the users and, in a day, shape demand over time.
        origin: The node where the origin attaches. By default, the one with most links.
        servers: The nodes that can hold copies. By default, those with a capacity, or else all.
        largest_component: Whether to keep the largest piece of a disconnected network.
        sites: How many to keep of a list of sites or of measured hosts.
        top: How many of the most requested objects to keep. The rest become requests that the origin serves.
        contents: How many to make up, if no table names the services. By default, 8.
        computations: Likewise. By default, 4.
        period: In seconds, or text such as "15 min". By default, what the log covers, or else an hour.
        link_speed: For links that have none, in bits per second or as text. By default, unlimited.
        routing: "latency", "hops" or "ecmp".
        paths: How many of the shortest paths from a source to a user the selection may use.
        name: The scenario's name. By default, that of the topology's file.
        sampler: Draws what the files leave out. By default, a `ZipfSampler` that is fitted to them.
        demand: A function of a seeded generator and the drawn instance, which returns other requests.
        noise: The standard deviation of the logarithm of a factor on each given count of requests.
        encoding: For files in neither Unicode nor Windows-1252.
        decimal: "point" or "comma", where 1,234 is in doubt.
        date_order: "dmy" or "mdy", where 01/02/2026 is in doubt.
        units: The unit of bare numbers by column, as in `{"latency": "ms"}`.
        columns: One table's titles by position, as in `["time", "service", "size"]`.
        column: The titles that columns go by, as in `{"service": "url"}`. "none" says that there is none.
        progress: Called with an activity, how much of it is done, and its total.
        report: Called with each thing that was repaired or assumed.
        files: "consecutive" or "simultaneous", where the times of several logs start alike.
        skip_blank: Whether to leave out the rows of a log that name no service.
        draws: "0.1.0" draws demand as that release did. It left most of it with users behind no slow link.

    Returns:
        The scenario.

    Raises:
        InputError: If a file cannot be read, or could be read in two ways.
    """
    options: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "date_order": date_order}
    options |= {"units": dict(units or {}), "files": files, "skip_blank": skip_blank}
    context = ImportContext(columns=columns or (), column=column or {}, progress=progress, **options)
    if draws is not None:
        require_choice("release for draws", draws, ["0.1.0"])
    period_s = None if period is None else positive_quantity("period", period, "time")
    link_bps = math.inf if link_speed is None else positive_quantity("link speed", link_speed, "rate")
    counts = {"top": top, "sites": sites, "contents": contents, "computations": computations}
    for what, count in counts.items():
        if count is not None:
            require_integer(what, count, 1 if what in ("top", "sites") else 0)
    require_noise(noise)
    if noise and requests is None:
        raise InputError("noise varies given requests, but there is no requests table")
    if top and requests is None:
        raise InputError("top keeps the most requested objects, but there is no requests table")
    if (contents, computations) != (None, None) and (services is not None or requests is not None):
        raise InputError("contents and computations count drawn services, but a table names the services")
    tables = {"requests": requests, "services": services, "nodes": nodes, "traffic": traffic}
    contexts = _contexts(context, [table for table in tables if tables[table] is not None])
    is_file = isinstance(topology, str | os.PathLike)

    graph = read_graph(topology, sites, contexts["topology"])
    if sites and sites < len(graph.sites):
        raise InputError("sites thins a list of sites or measured hosts, but this topology has its own links")
    names = name_sites(graph, context)
    if nodes is not None:
        names = apply_nodes_table(graph, nodes, names, contexts["nodes"])
    matrices = None if traffic is None else read_traffic(traffic, names, contexts["traffic"])
    if matrices:
        for site, weight in zip(graph.sites, matrices.traffic.mean(axis=0).tolist(), strict=True):
            site.weight = weight
    with blame(topology) if is_file else nullcontext():
        link_by_geometry(graph, context)
        graph = connected_graph(graph, largest_component, context)
        estimate_places(graph, context)
        links = merged_links(graph, link_bps, context)
    kept = {site.name: node for node, site in enumerate(graph.sites)}

    listed = None if services is None else read_services(services, bool(top), contexts["services"])
    logged = None
    possible_users = [site for site in graph.sites if not site.is_junction]
    users = [site.name for site in possible_users]
    weights = dict(zip(users, weights_of(possible_users), strict=True))
    if requests is not None:
        dealer = Users(names, np.array([weights.get(node, 0.0) for node in names.names]))
        logged = read_demand(requests, dealer, kept, listed, period_s, top, contexts["requests"])
        users, period_s = logged.users, logged.period_s
    else:  # a log to replay may yet have a use for these
        context.used.update(("service", "requests", "time", "date", "client", "volume", "operation"))
    context.require_columns_used()

    gateway = _gateway(graph, links, context) if origin is None else _find("origin", origin, names, kept)
    hosts = (
        _servers(graph, context) if servers is None else {_find("servers", s, names, kept) for s in servers}
    )
    if not hosts or not users:
        raise InputError("a network needs at least one server and one user")
    on_globe = any(site.place for site in graph.sites)
    positions = [site.place if on_globe else site.drawn_at for site in graph.sites]
    network = with_origin(
        list(kept),
        links,
        gateway,
        servers=tuple(sorted(hosts)),
        users=tuple(kept[user] for user in users),
        routing=routing,
        paths=paths,
        positions=(*positions, None) if any(positions) else None,
    )
    catalogue, rest = (logged.services, logged.rest) if logged else (listed, [])
    if catalogue is None:
        contents = DEFAULT_CONTENTS if contents is None else contents
        computations = DEFAULT_COMPUTATIONS if computations is None else computations
        numbered = setting_on(network, contents, computations)
        catalogue = list(map(Service, numbered.service_ids, numbered.is_compute))
        made_up = f"{counted(contents, 'content')} and {counted(computations, 'computation')}"
        context.note(f"made up {made_up} (--services)")
    named = {service.name for service in catalogue}
    setting = Setting(
        network,
        tuple(service.name for service in catalogue + rest),
        tuple(service.is_compute for service in catalogue + rest),
        period_s or DEFAULT_PERIOD_S,
        edge=_edge(graph, [one for one in listed or () if one.name in named]),
        origin_only=tuple(service.name for service in rest),
    )

    given = fitted_sampler(sampler or ZipfSampler(), setting, graph, catalogue, logged, not draws, context)
    given = replace(given, noise=noise)
    given.bind(setting)  # refuses bad weights now, rather than at the first draw
    context.note("used the energy figures and gamma of the built-in scenarios")

    record = ImportRecord(
        options | {"columns": tuple(contexts["requests"].columns), "column": dict(context.column)},
        user_weights=np.array([weights.get(user, 0.0) for user in users]),
        traffic=matrices and traffic_series(matrices, [names.find(user) for user in users], context),
        user_aliases=[(graph.sites[node].id, u) for u, node in enumerate(network.users)],
        are_sizes_logged=not listed or any(service.size_bits is None for service in listed),
        services=[service[:3] for service in listed] if listed and rest else (),
        has_timed_log=logged is not None and logged.has_times,
        nodes_left_out=[node for node in names.names if node not in kept],
    )
    for note in context.notes:
        report(note)
    # For counts that have no times, the period says how long they took, which sets a day's demand too.
    has_rates = logged.has_times if logged else isinstance(given.base, ZipfSampler)
    stated = stated_keys(getattr(sampler, "model_fields_set", ()), noise, period is not None and has_rates)
    name = name or (Path(topology).stem if is_file else "imported")
    return Scenario(name, setting, given, demand, imported=record, stated=stated)


def _edge(graph: RawGraph, services: list[Service]) -> Edge:
    deadlines = {one.name: one.deadline_s for one in services if one.deadline_s is not None}
    work_per_s = {site.name: site.work_per_s for site in graph.sites if site.work_per_s is not None}
    prices = {site.name: site.energy_price for site in graph.sites if site.energy_price is not None}
    return Edge(deadline_s=deadlines, work_per_s=work_per_s, energy_price=prices)


def import_instance(
    topology: Any, *, seed: int = 0, report: Report = LOGGER.warning, **options: Any
) -> Instance:
    """Make an instance from a topology and any tables.

    Args:
        topology: A file, a topohub name, a networkx graph, or a DataFrame of links, sites or latencies.
        seed: Draws what the files leave out.
        report: Called with each thing that was repaired or assumed.
        **options: Those of `import_scenario`.

    Returns:
        The instance.

    Raises:
        InputError: If a file cannot be read, or could be read in two ways.
    """
    require_integer("seed", seed, 0)
    notes: list[str] = []
    scenario = import_scenario(topology, report=notes.append, **options)
    instance = scenario.instance(seed)
    for note in notes:
        if not note.startswith(OF_DAYS):
            report(note)
    if scenario.imported and scenario.imported.has_series:
        report(
            "an instance holds only the mean over time, so Online and Dynamic play made-up days on it; "
            "for the measured days, write a scenario file (-o NAME.toml)"
        )
    report(f"used seed {seed} for whatever was drawn (--seed)")
    return instance


def _contexts(context: ImportContext, tables: Sequence[str]) -> dict[str, ImportContext]:
    """A context for each file, with shared notes. `columns` goes to the one file whose columns it names."""
    known = {**END_COLUMNS, **SITE_LAYOUT.columns}
    named = {column_name(title, known, {}) for title in context.columns}
    if "traffic" in tables and "demand" in map(fold, context.columns):
        titled = "traffic"
    elif named >= {"source", "target"}:
        titled = "topology"
    elif named >= {"latitude", "longitude"} and "service" not in map(fold, context.columns):
        titled = "nodes" if "nodes" in tables else "topology"
    else:
        titled = next(iter(tables), "requests")  # which may come later, to be replayed
    untitled = replace(context, columns=())
    files = "topology", "requests", "services", "nodes", "traffic"
    return {file: context if file == titled else untitled for file in files}


def _find(what: str, name: object, names: Names, kept: Mapping[str, int]) -> int:
    with blame(what):
        found = names.names[names.find(str(name))]
        if found not in kept:
            raise InputError(f"{found!r} is outside the largest piece")
    return kept[found]


def _gateway(graph: RawGraph, links: list[Link], context: ImportContext) -> int:
    """A node named like the origin, or else the one with most links."""
    degree = Counter(end for link in links for end in (link.source, link.target))
    ranks = [
        (fold(site.name) == ORIGIN_ID, not site.is_junction, degree[i]) for i, site in enumerate(graph.sites)
    ]
    gateway = ranks.index(max(ranks))
    context.note(
        f"attached the origin at {graph.sites[gateway].name!r}, "
        f"{spell(ORIGIN_LATENCY_S, 'time')} and {ORIGIN_HOPS} hops away (--origin)"
    )
    return gateway


def _servers(graph: RawGraph, context: ImportContext) -> list[int]:
    if junctions := sum(site.is_junction for site in graph.sites):
        context.note(f"kept {counted(junctions, 'hyperedge')} as junctions, which only forward traffic")
    sites = list(enumerate(graph.sites))
    equipped = [node for node, site in sites if (site.cache_bits, site.compute_units) != (None, None)]
    if equipped and len(equipped) < len(sites) - junctions:
        context.note(f"made servers of only the {counted(len(equipped), 'node')} with a cache or compute")
    return equipped or [node for node, site in sites if not site.is_junction]
