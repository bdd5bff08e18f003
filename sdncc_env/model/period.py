"""The compile step: from a setting and its parts to the `Costs` and `Limits` of one period.

Environments, solvers, bounds and controllers read those two, and nothing of energy, hops or latency.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, frozen, frozen_parts
from sdncc_env.errors import InputError
from sdncc_env.model import parts
from sdncc_env.model.capacity import Limits
from sdncc_env.model.cost import LOST, TRANSPORT, Costs
from sdncc_env.model.description import SettingSpec
from sdncc_env.model.network import require_within
from sdncc_env.model.parts import OnWays, Resource

MAX_ROUTES = 20_000_000


def _classes(marks: Sequence[Any], services: int) -> tuple[Ints, Ints]:
    """Each service's class, and each class's first service. Services with equal marks share a class."""
    seen: dict[tuple[Any, ...], int] = {}
    class_of = np.array(
        [seen.setdefault(tuple(mark[k] for mark in marks), len(seen)) for k in range(services)]
    )
    return class_of.astype(np.int64), np.unique(class_of, return_index=True)[1]


def _segments(resources: Sequence[Resource], scales: Floats) -> tuple[Floats, Floats]:
    """`Limits.knots` and `slopes`, without empty segments or equal slopes, which would stall the simplex."""
    most = max((len(resource.knots) for resource in resources), default=1)
    knots, slopes = np.empty((len(resources), most)), np.full((len(resources), most + 1), np.inf)
    for row, resource in enumerate(resources):
        own_knots, own_slopes = resource.knots, resource.slopes
        if len(own_knots) > 1:
            kept = (np.diff(own_knots, prepend=0) > 0) & (np.diff(own_slopes, append=np.inf) > 0)
            own_knots, own_slopes = own_knots[kept], own_slopes[kept]
        knots[row] = resource.knots[-1]
        knots[row, : len(own_knots)], slopes[row, : len(own_slopes)] = own_knots, own_slopes
    return knots / scales[:, None], slopes * scales[:, None]


class Compiler:
    """Holds what a setting's periods share. `costs` and `limits` add what depends on an instance.

    Attributes:
        resources: The shared resources, in the order of `Limits`, without their `uses`.
        is_plain: Whether this is the paper's model, with no edge part, and one route that never fails.
        links_down: The links that have failed, or None if none ever does.
        priced: Whether energy has prices. Active energy then depends on the source.
        varies: Whether `costs` and `limits` depend on their arguments.
    """

    def __init__(self, setting: SettingSpec) -> None:
        self._setting, (services, servers, users) = setting, setting.shape
        self._resources = tuple(parts.resources(setting))
        self.resources = tuple(frozen_parts(one._replace(uses=())) for one in self._resources)
        self._way_costs, extras = tuple(parts.way_costs(setting)), tuple(parts.copy_costs(setting))
        self._extra_copy_cost = np.pad(sum(extras, np.zeros((services, servers))), ((0, 0), (0, 1)))
        self._is_throughput = np.array([resource.kind == "server" for resource in self.resources], np.bool_)
        self.priced = bool(setting.edge.energy_price)
        self.varies = self.priced or bool(self._is_throughput.any())
        only_links = all(one.kind == "link" and len(one.knots) == 1 for one in self.resources)
        self.links_down = setting.edge.links_down
        fixed_routes = setting.network.paths == 1 and self.links_down is None
        self.is_plain = only_links and fixed_routes and not (self._way_costs or extras or self.priced)

        marks: list[Any] = [cost.joules.services for cost in self._way_costs]
        marks += [use.services for resource in self._resources for use in resource.uses]
        if self.varies:  # a bit of each computation stands for its own amount of work
            marks.append(np.where(setting.is_compute, np.arange(services), -1))
        class_of, self._members = _classes(marks, services)
        self.class_of = frozen(class_of)
        self.shape = max(len(self._members), 1), setting.network.way_count, users
        """C, W and U."""
        require_within("classes of service × ways × users", int(np.prod(self.shape)), MAX_ROUTES)
        from_origin = setting.coefficients.route_cost[servers]
        self._unit = float(from_origin.mean()) if from_origin.any() else 1.0
        self._latest: dict[str, tuple[Hashable, Any]] = {}

    def by_class(self, amounts: OnWays) -> Floats:
        """(C, W, U)."""
        return np.where(self._of_classes(amounts.services)[:, None, None], amounts.amount, 0.0)

    def _of_classes(self, of_services: Any) -> Any:
        return of_services[self._members] if len(self._members) else np.zeros(1, of_services.dtype)

    @cached_property
    def _way_terms(self) -> Floats:
        """(C, W, U, 4). A way that is forbidden costs and counts as leaving its bits unserved."""
        plain = self._setting.coefficients.route_terms
        if self.shape[0] == 1 and not self._way_costs:
            return plain[None]
        terms = np.repeat(plain[None], self.shape[0], axis=0)
        for term, joules in self._way_costs:
            terms[..., term - TRANSPORT] += self.by_class(joules)
        lost = np.isinf(terms).any(axis=-1) | (terms[..., LOST] > 0)
        return frozen(np.where(lost[..., None], plain[-1], terms))

    @cached_property
    def served(self) -> Bools:
        """Whether a bit on each way arrives, (C, W, U)."""
        return frozen(self._way_terms[..., LOST] == 0)

    def _work_per_bit(self, size_bits: Floats, workload_units: Floats) -> Floats:
        """(C,)."""
        work = workload_units * self._setting.coefficients.is_compute
        if (weightless := (work > 0) & (size_bits == 0)).any():
            name = self._setting.service_ids[weightless.argmax()]
            raise InputError(
                f"the computation {name!r} needs size_bits above 0: with work_per_s "
                "or energy_price it matters where its requests go, and they are routed by their bits"
            )
        per_bit: Floats = self._of_classes(work / np.where(size_bits > 0, size_bits, 1))
        return per_bit

    def _remembered(self, name: str, key: Hashable, make: Callable[[], Any]) -> Any:
        """A day's periods, and paired days, ask for the same again and again."""
        latest = self._latest.get(name)
        if latest is None or latest[0] != key:
            latest = self._latest[name] = key, make()
        return latest[1]

    def costs(self, size_bits: Floats, workload_units: Floats, energy_price: Floats) -> Costs:
        """`energy_price` is by source, (S + 1,)."""
        if not self.priced:
            return self.unpriced
        key = size_bits.tobytes(), workload_units.tobytes(), energy_price.tobytes()
        costs: Costs = self._remembered(
            "costs", key, lambda: self._priced(self._work_per_bit(size_bits, workload_units), energy_price)
        )
        return costs

    @cached_property
    def unpriced(self) -> Costs:
        """The costs if energy had no prices."""
        coefficients, (classes, ways, users) = self._setting.coefficients, self.shape
        terms = self._way_terms.reshape(classes * ways, users, LOST + 1)
        way_cost = coefficients.route_cost if self.is_plain else frozen(terms[..., :LOST].sum(axis=2))
        ones = np.ones(self._extra_copy_cost.shape[1])
        return self._assemble(ones, float(self._setting.energy.vm_active_j_per_unit), terms, way_cost)

    def _priced(self, work_per_bit: Floats, energy_price: Floats) -> Costs:
        """Transport is not priced, and the work of an unserved request counts at 1."""
        unpriced, (_, ways, _) = self.unpriced, self.shape
        by_way = np.resize(np.append(energy_price, 1.0), ways)[:, None]
        active = np.where(self.served, by_way, 1.0) * (work_per_bit * unpriced.work_cost)[:, None, None]
        active = active.reshape(unpriced.way_cost.shape)
        terms = np.concatenate([unpriced.way_terms, active[..., None]], axis=2)
        at_sites = np.append(energy_price[:-1], 1.0)
        return self._assemble(at_sites, 0.0, frozen(terms), frozen(unpriced.way_cost + active))

    def _assemble(self, price: Floats, work_cost: float, way_terms: Floats, way_cost: Floats) -> Costs:
        setting, (classes, ways, users) = self._setting, self.shape
        is_compute, sources = setting.coefficients.is_compute, len(price) + 1
        cache_j_per_bit = setting.energy.cache_w_per_bit * setting.duration_s
        vm_static_j = setting.energy.vm_static_w * setting.duration_s
        copy_terms = np.empty((*self._extra_copy_cost.shape, 2))
        copy_terms[..., 0] = ~is_compute[:, None] * (cache_j_per_bit * price)
        copy_terms[..., 1] = is_compute[:, None] * (vm_static_j * price) + self._extra_copy_cost
        by_access = way_cost.reshape(classes, ways // sources, sources, users)
        route_cost = by_access[:, 0] if ways == sources else frozen(by_access.min(axis=1))
        figures = frozen(copy_terms), work_cost, way_terms, way_cost, route_cost
        return Costs(is_compute, self.class_of, *figures, setting.is_origin_only, self._unit)

    def extra_copy_cost(self, placement: Bools) -> float:
        """The joules of a placement's copies that are not energy."""
        return float(self._extra_copy_cost[:, :-1][placement].sum())

    def limits(self, size_bits: Floats, workload_units: Floats) -> Limits:
        if not self._is_throughput.any():
            return self.unscaled_limits
        key = size_bits.tobytes(), workload_units.tobytes()
        limits: Limits = self._remembered(
            "limits", key, lambda: self._with_work(self._work_per_bit(size_bits, workload_units))
        )
        return limits

    def _with_work(self, work_per_bit: Floats) -> Limits:
        """A server's throughput is measured in bits of the computation that needs most work."""
        limits, most = self.unscaled_limits, work_per_bit.max() or 1.0
        scale = np.where(self._is_throughput, most, 1.0)
        factors = np.append(work_per_bit / most, 1.0)
        by_route, by_resource = self._work_classes
        return limits._replace(
            capacity_bits=frozen(limits.capacity_bits / scale),
            knots=frozen(limits.knots / scale[:, None]),
            slopes=frozen(limits.slopes * scale[:, None]),
            share=frozen(limits.share * factors[by_route]),
            route_share=frozen(limits.route_share * factors[by_resource]),
        )

    @cached_property
    def _work_classes(self) -> tuple[Ints, Ints]:
        """The class of each entry that is of a server's throughput, or else −1, in both orders."""
        limits, per_class = self.unscaled_limits, max(self.shape[1] * self.shape[2], 1)
        route = np.repeat(np.arange(len(limits.start) - 1), np.diff(limits.start))
        by_route = np.where(self._is_throughput[limits.resource], route // per_class, -1)
        return by_route, by_route[np.argsort(limits.resource, kind="stable")]

    @cached_property
    def unscaled_limits(self) -> Limits:
        """The limits if a bit of any computation were one unit of work."""
        classes, ways, users = self.shape
        route, link, share = self._setting.network.crossings(self._setting.limited_arcs)
        found = [(route + c * ways * users, link, share) for c in range(classes)]
        scales = np.ones(len(self.resources))
        for index, resource in enumerate(self._resources):
            if resource.uses:
                used = sum(map(self.by_class, resource.uses), np.zeros(self.shape)).ravel()
                scales[index] = used.max(initial=0) or 1.0  # so that each is about as large as a link
                route = np.flatnonzero(used)
                found.append((route, np.full(len(route), index), used[route] / scales[index]))
        route, resources, share = map(np.concatenate, zip(*found, strict=True))
        kept = np.flatnonzero(self.served.ravel()[route])
        kept = kept[np.argsort(route[kept], kind="stable")]
        start = np.searchsorted(route[kept], np.arange(classes * ways * users + 1))
        knots, slopes = _segments(self.resources, scales)
        return Limits.of(knots, slopes, start, resources[kept], share[kept], ways, self._setting.shape[1] + 1)

    def utilisation(self, limits: Limits, load: Floats) -> Floats:
        """Each resource's load as a share of its full capacity, or NaN where that is 0."""
        usable = np.array([one.knots[-1] / one.capacity if one.capacity else 0.0 for one in self.resources])
        return np.asarray(load * usable / np.where(limits.capacity_bits > 0, limits.capacity_bits, np.nan))
