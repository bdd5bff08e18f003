"""What each part of the edge model means, as costs on copies and ways and as shared resources.

This is the only module that knows of deadlines, throughput, queues, airtime, failed links and own terms.
A new rule is one more entry from one of its three lists. Every solver, bound and environment then honours it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, frozen
from sdncc_env.model.cost import UNSERVED, USAGE
from sdncc_env.model.description import SettingSpec
from sdncc_env.model.edge import OwnResource, RouteFilter

QUEUE_KNOTS = 1 - 0.7 ** np.arange(10)
"""The utilisations at which `queue_length` is exact. A queue may not be loaded past the last."""


class OnWays(NamedTuple):
    """An amount for each bit of some services."""

    services: Bools  # (K,)
    amount: Array  # (W, U)


class WayCost(NamedTuple):
    term: int  # USAGE or UNSERVED
    joules: OnWays
    """Infinite where the way is forbidden."""


class Resource(NamedTuple):
    """Its load is in any unit, over one period."""

    kind: str  # "link", "server", "station" or "resource"
    name: str
    capacity: float
    knots: Floats
    """Where each segment ends."""
    slopes: Floats
    """The joules of a unit in each segment. They never fall."""
    uses: Sequence[OnWays] = ()
    """A link's are those of the routes that cross it. A server's are then multiplied by work per bit."""
    node: int = -1
    """A server's or a station's."""


def queue_length(utilisation: Array) -> Floats:
    """Φ: the mean number of requests in a processor-sharing queue, ρ ÷ (1 − ρ), straight between knots."""
    return np.asarray(np.interp(utilisation, QUEUE_KNOTS, QUEUE_KNOTS / (1 - QUEUE_KNOTS)))


def _named(ids: Sequence[str], names: Sequence[str] | None) -> Bools:
    return np.array([names is None or name in names for name in ids], np.bool_)


def _on_routes(setting: SettingSpec, routes: RouteFilter, amount: float) -> OnWays:
    network = setting.network
    sources = np.append(_named(network.node_ids, routes.source), False)[network.source_of_ways()]
    chosen = sources & _named(network.user_ids, routes.user)
    return OnWays(_named(setting.service_ids, routes.service), amount * chosen)


def late_ways(setting: SettingSpec) -> Iterator[OnWays]:
    """For each deadline, whether a way misses it."""
    deadlines = setting.edge.deadline_s
    of_services = np.array([deadlines.get(name, np.inf) for name in setting.service_ids])
    for deadline_s in sorted(set(deadlines.values())):
        # Latencies that add up to the deadline meet it, whatever the rounding.
        yield OnWays(of_services == deadline_s, setting.network.ways().latency_s > deadline_s * (1 + 1e-12))


def cut_ways(setting: SettingSpec) -> Bools:
    """Whether a way crosses a link that is down, (W, U)."""
    network, down = setting.network, np.array(setting.edge.links_down or (), np.int64)
    cut = np.zeros((network.way_count, len(network.users)), np.bool_)
    cut.flat[network.crossings(frozen(np.append(2 * down, 2 * down + 1)))[0]] = True
    return cut


def copy_costs(setting: SettingSpec) -> Iterator[Floats]:
    """Joules for each copy, (K, S), besides its energy."""
    for extra in setting.edge.extra_copy_costs:
        cells = _named(setting.service_ids, extra.service), _named(setting.network.server_ids, extra.node)
        yield np.where(np.outer(*cells), extra.cost_per_s * setting.duration_s, 0.0)


def way_costs(setting: SettingSpec) -> Iterator[WayCost]:
    """Joules for each bit, besides those of its route."""
    late_cost = setting.edge.late_cost_per_bit
    for services, late in late_ways(setting):
        joules = np.where(late, np.inf if late_cost is None else late_cost, 0.0)
        yield WayCost(UNSERVED, OnWays(services, joules))
    for extra in setting.edge.extra_route_costs:
        yield WayCost(USAGE, _on_routes(setting, extra, extra.cost_per_bit))
    if setting.edge.links_down:
        everything = np.ones(len(setting.service_ids), np.bool_)
        yield WayCost(UNSERVED, OnWays(everything, np.where(cut_ways(setting), np.inf, 0.0)))


def _queued(setting: SettingSpec, kind: str, name: str, per_s: float, *uses: OnWays) -> Resource:
    capacity, queue_cost = per_s * setting.duration_s, setting.edge.queue_cost_per_s
    if queue_cost is None or not capacity:
        return Resource(kind, name, capacity, np.array([capacity]), np.zeros(1), uses)
    slopes = queue_cost * np.diff(queue_length(QUEUE_KNOTS)) / np.diff(QUEUE_KNOTS) / per_s
    return Resource(kind, name, capacity, capacity * QUEUE_KNOTS[1:], slopes, uses)


def _own(setting: SettingSpec, own: OwnResource) -> Resource:
    tiers = [tier for tier in own.tiers if tier.from_per_s < own.capacity_per_s]
    knots = np.array([*(tier.from_per_s for tier in tiers), own.capacity_per_s]) * setting.duration_s
    slopes = np.array([0.0, *(tier.cost_per_unit for tier in tiers)])
    uses = [_on_routes(setting, use, use.units_per_bit) for use in own.uses]
    return Resource("resource", repr(own.id), knots[-1], knots, slopes, uses)


def resources(setting: SettingSpec) -> Iterator[Resource]:
    """The links come first, in the order of `setting.limited_arcs`."""
    network, names = setting.network, setting.network.node_ids
    for arc in setting.limited_arcs:
        tail, head = (names[network.arcs.head[end]] for end in (arc ^ 1, arc))
        yield _queued(setting, "link", f"from {tail!r} to {head!r}", network.arc_capacity_bps[arc])
    computations = np.array(setting.is_compute, np.bool_)
    for node in dict.fromkeys(network.sources.tolist()):
        if (work_per_s := setting.edge.work_per_s.get(names[node])) is not None:
            answered = (network.source_of_ways() == node) * np.ones(len(network.users))
            work = OnWays(computations, answered)
            yield _queued(setting, "server", repr(names[node]), work_per_s, work)._replace(node=node)
    if network.radio:
        airtime_s, ends = network.ways().airtime_s, network.end_of_ways()
        for node in sorted({link.station for link in network.radio}):
            sent = OnWays(np.ones_like(computations), airtime_s * (ends == node))
            yield _queued(setting, "station", repr(names[node]), 1.0, sent)._replace(node=node)
    for own in setting.edge.resources:
        yield _own(setting, own)
