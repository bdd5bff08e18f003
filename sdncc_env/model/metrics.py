"""The field's metrics, such as hit ratio and latency, from a tally of what was served.

`Tally.of_period` counts one period, tallies add up to a day, and `metrics_of` gives the figures by name.
docs/metrics.md defines each.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.model import parts
from sdncc_env.model.capacity import load_resources
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.model.network import Network

KINDS = ("content", "compute")
JOULES_PER_KWH = 3.6e6
# Sums of shares fall short by rounding: 19 requests in 20 have to count as 95%.
_PERCENTILE = 0.95 * (1 - 1e-12)


class Metric(NamedTuple):
    """How to show a metric.

    Attributes:
        label: Its name in words.
        unit: Such as "s". A ratio, which runs from 0 to 1, has the unit "".
        better: The direction that is better, or None if neither is.
    """

    label: str
    unit: str
    better: Literal["higher", "lower"] | None


_OF_SERVICES = {
    "hit_ratio": Metric("hit ratio", "", "higher"),
    "byte_hit_ratio": Metric("byte hit ratio", "", "higher"),
    "local_hit_ratio": Metric("local hit ratio", "", "higher"),
    "unserved_ratio": Metric("unserved requests", "", "lower"),
    "mean_latency_s": Metric("mean latency", "s", "lower"),
    "p95_latency_s": Metric("95th percentile of latency", "s", "lower"),
    "latency_fairness": Metric("Jain's index of latency", "", "higher"),
    "mean_hops": Metric("mean path length", "hops", "lower"),
    "energy_kwh": Metric("energy", "kWh", "lower"),
    "copies_held": Metric("copies held", "copies", None),
    "copies_added": Metric("copies added", "copies", "lower"),
    "late_ratio": Metric("late requests", "", "lower"),
}
_OF_RESOURCES = {
    "peak_link_utilisation": Metric("peak link utilisation", "", "lower"),
    "mean_link_utilisation": Metric("mean link utilisation", "", "lower"),
    "peak_link_load_bps": Metric("peak link load", "bit/s", "lower"),
    "cache_fill": Metric("cache fill", "", None),
    "compute_fill": Metric("compute fill", "", None),
    "mean_waiting_s": Metric("mean waiting", "s", "lower"),
    "peak_server_utilisation": Metric("peak server utilisation", "", "lower"),
    "peak_station_utilisation": Metric("peak station utilisation", "", "lower"),
    "mean_station_utilisation": Metric("mean station utilisation", "", "lower"),
    "co2_kg": Metric("carbon dioxide", "kg", "lower"),
}
METRICS: Mapping[str, Metric] = MappingProxyType(
    _OF_SERVICES
    | _OF_RESOURCES
    | {
        f"{kind}_{name}": metric._replace(label=f"{metric.label}, {noun}")
        for kind, noun in zip(KINDS, ("contents", "computations"), strict=True)
        for name, metric in _OF_SERVICES.items()
    }
)
"""Every metric by name: those of all services, those of links and servers, and those of each kind."""


class Deliveries(NamedTuple):
    """Who answered whom in one period, with an entry for each group of requests.

    Attributes:
        service: Each entry's service, from 0 to K − 1.
        source: Its source, or way: a server, S for the origin, or S + 1 for requests that went unserved.
        user: Its user, from 0 to U − 1.
        requests: How many requests it stands for.
    """

    service: Ints
    source: Ints
    user: Ints
    requests: Floats

    @classmethod
    def of_counts(cls, requests: Array) -> "Deliveries":
        """The entries of an array of requests by service, source and user, (K, S + 2, U)."""
        service, source, user = np.nonzero(requests)
        return cls(service, source, user, requests[service, source, user].astype(np.float64))

    def by_group(self, setting: Setting, group: Ints, groups: int, weight: Floats | None = None) -> Floats:
        """Add up the requests of the services in each group. Those that cannot arrive count as unserved.

        Args:
            setting: Gives the network.
            group: (K,) Each service's group.
            groups: How many there are.
            weight: (K,) What a request of each service counts for, such as its bits. The default is 1.

        Returns:
            The sums by group, way and user, (groups, W, U).
        """
        _, servers, users = setting.shape
        shape, compiler = (groups, setting.network.way_count, users), setting.compiler
        served = compiler.served[compiler.class_of[self.service], self.source, self.user]
        source = np.where(served, self.source, servers + 1)
        cell = (group[self.service] * shape[1] + source) * users + self.user
        amount = self.requests if weight is None else self.requests * weight[self.service]
        return np.bincount(cell, amount, math.prod(shape)).reshape(shape).astype(np.float64, copy=False)


class RouteFigures(NamedTuple):
    """What a request meets, by way and user, (W, U). Where it is not served, the others are 0."""

    served: Bools
    hit: Bools
    local_hit: Bools
    latency_s: Floats
    hops: Floats


def route_figures(network: Network) -> RouteFigures:
    served, hops, latency_s, airtime_s = network.ways()
    hit = served & (np.arange(len(hops)) % (len(network.servers) + 2) < len(network.servers))[:, None]
    return RouteFigures(served, hit, hit & (hops == 0), latency_s, hops + (airtime_s > 0))


OF_REQUESTS = (
    "requests",
    *("hit_ratio", "local_hit_ratio", "unserved_ratio", "late_ratio"),  # shares of all requests
    *("mean_latency_s", "mean_hops"),  # means over those served
)


def request_figures(setting: Setting) -> Floats:
    """What one request adds to the sum behind each of `OF_REQUESTS`, then to those served, (C × W, U, 8)."""
    compiler, routes = setting.compiler, route_figures(setting.network)
    late = sum(map(compiler.by_class, parts.late_ways(setting)))
    served = compiler.served
    figures = np.ones(served.shape), served * routes.hit, served * routes.local_hit, ~served, served * late
    table = np.stack([*figures, served * routes.latency_s, served * routes.hops, served], axis=-1)
    return np.concatenate(table, dtype=np.float64)


def co2_kg(setting: Setting, priced_j: float) -> float:
    """NaN if the setting has no carbon."""
    g_per_kwh = setting.edge.carbon_g_per_kwh
    return math.nan if g_per_kwh is None else priced_j / JOULES_PER_KWH * g_per_kwh / 1000


@dataclass(frozen=True, eq=False)
class Tally:
    """What was served in some periods. Add tallies with `+` or `sum`.

    A leading axis of 2 is the kind of service: contents, then computations.

    Attributes:
        setting: The network and the length of a period.
        periods: How many are counted.
        requests: By kind, way and user, (2, W, U). Way S + 1 holds the unserved ones.
        bits: Likewise.
        link_bits: What crossed each link forwards and backwards, (links, 2).
        peak_link_bits: The most that did so in one period, (links, 2).
        used: The cache and compute that copies took, added over servers and periods, (2,).
        capacity: What there was to take, likewise, (2,).
        energy_j: (2,) Caching, static, active and transport energy. A day's tally adds that of migration.
        copies_held: (2,) Added over periods.
        copies_added: (2,) Likewise.
        late: (2,) The requests that were served past their deadline.
        priced_j: All energy, each joule times the price where it was spent.
        utilisation: (L,) Of each shared resource, added over periods.
        peak_utilisation: (L,) The most in one period.
        waiting_s: The time that all requests spent in queues.
    """

    setting: Setting
    periods: int
    requests: Floats
    bits: Floats
    link_bits: Floats
    peak_link_bits: Floats
    used: Floats
    capacity: Floats
    energy_j: Floats
    copies_held: Floats
    copies_added: Floats
    late: Floats
    priced_j: float
    utilisation: Floats
    peak_utilisation: Floats
    waiting_s: float

    @classmethod
    def of_period(
        cls,
        instance: Instance,
        deliveries: Deliveries,
        copies_held: Array,
        copies_added: Array,
        link_bits: Floats | None = None,
        priced_j: float | None = None,
    ) -> "Tally":
        """Count one period.

        Args:
            instance: Gives the sizes, and the capacities of the servers that are up.
            deliveries: Every request of the period, the unserved ones too.
            copies_held: (K,) Each service's copies. If they change within the period, their mean over time.
            copies_added: (K,) Each service's new copies.
            link_bits: What crossed each link forwards and backwards, (links, 2). The default is what
                `deliveries` put on their routes.
            priced_j: The energy at its prices. The default has no prices.

        Returns:
            The period's tally.
        """
        setting, kind = instance.setting, instance.kind
        bits = deliveries.by_group(setting, kind, len(KINDS), instance.size_bits)
        if link_bits is None:
            link_bits = setting.network.arc_loads(bits.sum(axis=0))

        def by_kind(of_services: Array) -> Floats:
            return np.bincount(kind, of_services, len(KINDS)).astype(np.float64)

        work = instance.requests.sum(axis=1) * instance.workload_units * kind
        at_servers = copies_held * instance.copy_cost + work * setting.energy.vm_active_j_per_unit
        energy_j = by_kind(at_servers) + (bits * setting.coefficients.route_terms[..., 0]).sum(axis=(1, 2))
        service, way, user, requests = deliveries
        compiler, late = setting.compiler, np.zeros(len(KINDS))
        served = compiler.served[compiler.class_of[service], way, user]
        for services, missed in parts.late_ways(setting):
            late += np.bincount(kind[service], requests * services[service] * missed[way, user] * served, 2)
        flow = deliveries.by_group(setting, compiler.class_of, compiler.shape[0], instance.size_bits)
        load = np.empty(setting.resource_count)
        load_resources(instance.limits, flow.reshape(instance.costs.way_cost.shape), load)
        utilisation = compiler.utilisation(instance.limits, load)
        queues = [resource.kind != "resource" for resource in compiler.resources]
        return cls(
            setting=setting,
            periods=1,
            requests=deliveries.by_group(setting, kind, len(KINDS)),
            bits=bits,
            link_bits=link_bits,
            peak_link_bits=link_bits,
            used=by_kind(copies_held * instance.footprint),
            capacity=instance.capacity.sum(axis=1),
            energy_j=energy_j,
            copies_held=by_kind(copies_held),
            copies_added=by_kind(copies_added),
            late=late,
            priced_j=float(energy_j.sum()) if priced_j is None else priced_j,
            utilisation=utilisation,
            peak_utilisation=utilisation,
            # Little's law: the time spent in a queue is its mean length times the period.
            waiting_s=float(np.nansum(parts.queue_length(utilisation[queues]))) * setting.duration_s,
        )

    def __add__(self, other: "Tally") -> "Tally":
        if self.setting.compiler is not other.setting.compiler and not _alike(self.setting, other.setting):
            raise InputError("tallies can be added only if their network, services and period are the same")
        kept: dict[str, Any] = {
            "setting": self.setting,
            "peak_link_bits": np.maximum(self.peak_link_bits, other.peak_link_bits),
            "peak_utilisation": np.maximum(self.peak_utilisation, other.peak_utilisation),
        }
        added = {name: part + getattr(other, name) for name, part in vars(self).items() if name not in kept}
        return Tally(**(added | kept))

    def __radd__(self, other: int) -> "Tally":
        """`sum` starts from 0."""
        return self if other == 0 else NotImplemented


def _alike(one: Setting, other: Setting) -> bool:
    """Equal but for their energy prices and failed links, which change within a day."""
    first, second = (setting._with_edge(energy_price=None, links_down=None) for setting in (one, other))
    return first == second


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else math.nan


def _p95(values: Floats, weights: Floats) -> float:
    """The least value that 95% of the weight does not exceed."""
    values, weights = values[weights > 0], weights[weights > 0]
    if not len(values):
        return math.nan
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, _PERCENTILE * reached[-1])]])


def _jain_index(values: Floats) -> float:
    """1 if all values are equal, 0 included, and 1 / n if only one of n is above 0."""
    if not values.any():
        return 1.0 if len(values) else math.nan
    return float(values.sum() ** 2 / (len(values) * (values @ values)))


def _of_services(tally: Tally, routes: RouteFigures, kinds: slice) -> dict[str, float]:
    requests, bits = tally.requests[kinds].sum(axis=0), tally.bits[kinds].sum(axis=0)
    served, asked = requests * routes.served, requests.sum()
    served_by_user, waited_s = served.sum(axis=0), (served * routes.latency_s).sum(axis=0)
    active = served_by_user > 0
    return {
        "hit_ratio": _ratio((requests * routes.hit).sum(), asked),
        "byte_hit_ratio": _ratio((bits * routes.hit).sum(), bits.sum()),
        "local_hit_ratio": _ratio((requests * routes.local_hit).sum(), asked),
        "unserved_ratio": _ratio((requests * ~routes.served).sum(), asked),
        "mean_latency_s": _ratio(waited_s.sum(), served_by_user.sum()),
        "p95_latency_s": _p95(routes.latency_s, served),
        "latency_fairness": _jain_index(waited_s[active] / served_by_user[active]),
        "mean_hops": _ratio((served * routes.hops).sum(), served_by_user.sum()),
        "energy_kwh": float(tally.energy_j[kinds].sum() / JOULES_PER_KWH),
        "copies_held": float(tally.copies_held[kinds].sum() / tally.periods),
        "copies_added": float(tally.copies_added[kinds].sum()),
        "late_ratio": _ratio(tally.late[kinds].sum(), asked) if tally.setting.edge.deadline_s else math.nan,
    }


def link_utilisation(setting: Setting, link_bits: Floats) -> Floats:
    """One period's (links, 2) bits as shares of capacity. NaN where a link has no limit, or one of 0."""
    capacity_bits = setting.network.arc_capacity_bps.reshape(-1, 2) * setting.duration_s
    return link_bits / np.where((capacity_bits > 0) & np.isfinite(capacity_bits), capacity_bits, np.nan)


def _of_resources(tally: Tally) -> dict[str, float]:
    peak = link_utilisation(tally.setting, tally.peak_link_bits)
    mean = link_utilisation(tally.setting, tally.link_bits / tally.periods)
    limited = ~np.isnan(peak)
    return {
        "peak_link_utilisation": float(max(peak[limited], default=math.nan)),
        "mean_link_utilisation": _ratio(mean[limited].sum(), limited.sum()),
        "peak_link_load_bps": float(tally.peak_link_bits.max(initial=0) / tally.setting.duration_s),
        "cache_fill": _ratio(tally.used[0], tally.capacity[0]),
        "compute_fill": _ratio(tally.used[1], tally.capacity[1]),
    }


def _of_edge(tally: Tally, routes: RouteFigures) -> dict[str, float]:
    """Each is NaN where the setting lacks its part."""
    edge, resources = tally.setting.edge, tally.setting.compiler.resources
    servers, stations = (
        np.array([one.kind == kind and one.capacity > 0 for one in resources], np.bool_)
        for kind in ("server", "station")
    )
    served = 0 if edge.queue_cost_per_s is None else (tally.requests * routes.served).sum()
    return {
        "mean_waiting_s": _ratio(tally.waiting_s, served),
        "peak_server_utilisation": float(max(tally.peak_utilisation[servers], default=math.nan)),
        "peak_station_utilisation": float(max(tally.peak_utilisation[stations], default=math.nan)),
        "mean_station_utilisation": _ratio(tally.utilisation[stations].sum(), stations.sum() * tally.periods),
        "co2_kg": co2_kg(tally.setting, tally.priced_j),
    }


def metrics_of(tally: Tally) -> dict[str, float]:
    """Work out every metric.

    Args:
        tally: What was served, in one period or in many.

    Returns:
        The values, by the names in `METRICS`. One that is undefined, such as the latency of no requests, is
        NaN.
    """
    routes = route_figures(tally.setting.network)
    found = _of_services(tally, routes, slice(None)) | _of_resources(tally) | _of_edge(tally, routes)
    for row, kind in enumerate(KINDS):
        of_kind = _of_services(tally, routes, slice(row, row + 1))
        found |= {f"{kind}_{name}": value for name, value in of_kind.items()}
    return found


def metrics_as_json(metrics: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN, so an undefined value is null there."""
    return {name: float(value) if math.isfinite(value) else None for name, value in metrics.items()}


def metrics_from_json(stored: Mapping[str, float | None]) -> dict[str, float]:
    return {name: math.nan if value is None else value for name, value in stored.items()}
