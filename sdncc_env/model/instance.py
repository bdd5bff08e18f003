"""An instance: one period's problem, as a fixed `Setting` and the figures that a scenario draws."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, RebuiltOnCopy, frozen
from sdncc_env.errors import InputError
from sdncc_env.model import capacity, cost
from sdncc_env.model.capacity import Limits
from sdncc_env.model.cost import Costs
from sdncc_env.model.description import SettingSpec
from sdncc_env.model.fields import MAX_FIGURE, FiguresByName
from sdncc_env.model.network import Network
from sdncc_env.model.period import Compiler

_KEPT_ROUTES = 300_000  # in all of a setting's compiled outages, which bounds their memory


def cannot_honour_edge_parts(what: str) -> InputError:
    return InputError(
        f"{what} cannot honour deadlines, throughput, queues, energy prices, radio, own terms, several "
        "paths or failing links, and this scenario has some; see docs/edge.md"
    )


@dataclass(frozen=True)
class Setting(SettingSpec):
    """What all instances of a scenario share. Routes are priced once for them all, in read-only arrays.

    Attributes:
        network: The nodes, links and routes.
        service_ids: The K services' names.
        is_compute: For each service, True if it is a computation and False if it is a content.
        duration_s: The length of the period. The paper's t.
        gamma: The joules that one bit-second of network usage counts as. The paper's γ.
        energy: The energy constants.
        unserved_cost_per_bit: Joules. The default is 10 times the dearest route's cost per bit.
        edge: Deadlines, throughput, queues, energy prices and the user's own terms.
        origin_only: The services that no server can hold, such as a log's rare objects taken as one.
    """

    @cached_property
    def compiler(self) -> Compiler:
        """Makes each instance's `costs` and `limits`."""
        return Compiler(self)

    @property
    def limits(self) -> Limits:
        """The shared resources. With `work_per_s`, only an instance's own `limits` are to scale."""
        return self.compiler.unscaled_limits

    @property
    def resource_count(self) -> int:
        """L."""
        return len(self.compiler.resources)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis that `arrays.zeros` may be asked for."""
        (services, servers, users), (classes, ways, _) = self.shape, self.compiler.shape
        sizes = {"K": services, "S": servers, "U": users, "C": classes, "W": ways, "L": self.resource_count}
        return sizes | {"S + 1": servers + 1, "C × W": classes * ways, "actions": services * servers + 1}

    @cached_property
    def energy_price(self) -> Floats:
        """The factor on the energy spent at each server, then at the origin, (S + 1,)."""
        return frozen(self.network.at_nodes(self.edge.energy_price, 1.0)[self.network.sources])

    def at_prices(self, energy_price: Floats) -> "Setting":
        """The same setting, with another `energy_price` and none of its tables made again."""
        names = (self.network.node_ids[node] for node in self.network.sources)
        prices = FiguresByName(dict(zip(names, energy_price.tolist(), strict=True)))
        priced = self._with_edge(energy_price=prices)
        if self.compiler.priced:
            vars(priced)["compiler"] = self.compiler
        return priced

    def without_links(self, down: tuple[int, ...]) -> "Setting":
        """The same setting, with these links down too. Failures recur, so the latest are kept compiled."""
        if not down:
            return self
        known = self._outages
        found = known.pop(down, None) or self._with_edge(
            links_down=tuple(sorted({*down, *(self.edge.links_down or ())}))
        )
        known[down] = found
        if len(known) > max(_KEPT_ROUTES // max(math.prod(self.compiler.shape), 1), 1):
            del known[next(iter(known))]
        return found

    @cached_property
    def _outages(self) -> dict[tuple[int, ...], "Setting"]:
        return {}

    def _with_edge(self, **parts: Any) -> "Setting":
        """For parts that leave the routes and their costs as they are."""
        changed = object.__new__(Setting)
        vars(changed).update(vars(self), edge=self.edge.model_copy(update=parts))
        for name in ("digest", "energy_price", "_edge_figures", "compiler", "_outages"):
            vars(changed).pop(name, None)
        return changed

    def require_plain(self, what: str) -> None:
        """For what knows only the paper's model."""
        if not self.compiler.is_plain:
            raise cannot_honour_edge_parts(what)


DRAWN_FIELDS = ("size_bits", "workload_units", "requests", "cache_bits", "compute_units")


@dataclass(frozen=True, eq=False)
class Instance(RebuiltOnCopy):
    """One period of SD-NCC. Arrays are read-only; vary one with `dataclasses.replace`.

    Attributes:
        setting: The network, the services' names and kinds, and the constants.
        size_bits: (K,) A content's size, or the traffic of one computation request. The paper's o.
        workload_units: (K,) What a computation's VM takes of a server's compute; 0 for contents.
        requests: (K, U) Each user's requests in the period. The paper's λ is their sum over users.
        cache_bits: (S,) Each server's cache.
        compute_units: (S,) Each server's compute.
    """

    setting: Setting
    size_bits: Floats
    workload_units: Floats
    requests: Floats
    cache_bits: Floats
    compute_units: Floats

    def __post_init__(self) -> None:
        services, servers, users = self.setting.shape
        shapes = (services,), (services,), (services, users), (servers,), (servers,)
        for name, shape in zip(DRAWN_FIELDS, shapes, strict=True):
            object.__setattr__(self, name, frozen_figures(name, getattr(self, name), shape))
        if not self.size_bits.all() and self.setting.compiler.varies:
            _ = self.costs, self.limits  # refuses work that has no bits

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return self.setting == other.setting and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return "Instance({} services, {} servers, {} users)".format(*self.setting.shape)

    @property
    def network(self) -> Network:
        """The nodes, links and routes."""
        return self.setting.network

    @property
    def service_ids(self) -> tuple[str, ...]:
        """The services' names, in the order of the arrays' rows."""
        return self.setting.service_ids

    @cached_property
    def fingerprint(self) -> str:
        """Equal for instances that pose the same problem in the same order."""
        figures = np.concatenate([getattr(self, name).ravel() for name in DRAWN_FIELDS], dtype="<f8")
        return hashlib.sha256(self.setting.digest + figures.tobytes()).hexdigest()[:32]

    @property
    def demand_bits(self) -> Floats:
        """The bits that each user wants of each service, (K, U). The paper's m."""
        return self.requests * self.size_bits[:, None]

    @property
    def kind(self) -> Ints:
        """Each service's row of `capacity`: 0 for a content, 1 for a computation."""
        return self.setting.coefficients.is_compute.astype(np.int64)

    @property
    def capacity(self) -> Floats:
        """Each server's cache in bits, then its compute in units, (2, S)."""
        return np.stack([self.cache_bits, self.compute_units])

    @cached_property
    def footprint(self) -> Floats:
        """What one copy of each service takes of its kind of capacity, (K,)."""
        services = zip(self.setting.is_compute, self.size_bits, self.workload_units, strict=True)
        needed = np.array([capacity.footprint(*service) for service in services], np.float64)
        for k in np.flatnonzero(self.setting.is_origin_only):
            needed[k] = capacity.too_large_for(self.capacity[self.kind[k]])
        return frozen(needed)

    @cached_property
    def costs(self) -> Costs:
        """What each decision costs, with every part of the model counted in."""
        return self.setting.compiler.costs(self.size_bits, self.workload_units, self.setting.energy_price)

    @cached_property
    def limits(self) -> Limits:
        """The shared resources, and how much of them each route takes."""
        return self.setting.compiler.limits(self.size_bits, self.workload_units)

    def _copy_costs(self, sites: int | slice) -> Floats:
        per_bit, besides = self.costs.copy_terms[:, sites].T
        return frozen((self.size_bits * per_bit + besides).T)

    @cached_property
    def copy_cost(self) -> Floats:
        """The joules of one copy of each service, (K,), before any price or extra cost of a site."""
        return self._copy_costs(cost.ANYWHERE)

    @cached_property
    def holding_cost(self) -> Floats:
        """The joules of one copy of each service at each server, (K, S)."""
        return self._copy_costs(slice(cost.ANYWHERE))

    @property
    def fixed_cost(self) -> float:
        """The joules that no decision changes."""
        work = self.requests.sum(axis=1) * self.workload_units
        return float(work[self.costs.is_compute].sum() * self.costs.work_cost)

    def used(self, placement: Bools) -> Floats:
        """What a placement takes of `capacity`.

        Args:
            placement: (K, S) booleans.

        Returns:
            Cache in bits, then compute in units, (2, S).
        """
        taken = placement * self.footprint[:, None]
        return np.stack([taken[self.kind == kind].sum(axis=0) for kind in (0, 1)])

    def room(self, placement: Bools | None = None) -> Floats:
        """What a placement leaves of `capacity`.

        Args:
            placement: (K, S) booleans. The default has no copies.

        Returns:
            Cache in bits, then compute in units, (2, S). Negative where nothing fits.
        """
        empty = np.array([capacity.usable(limit) for limit in self.capacity.flat]).reshape(2, -1)
        return empty if placement is None else empty - self.used(placement)

    def empty_placement(self) -> Bools:
        """A new, writable (K, S) placement with no copies."""
        return np.zeros(self.setting.shape[:2], np.bool_)


def frozen_figures(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """A read-only copy of a user's array, which must hold finite numbers, 0 or more."""
    try:
        figures = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers with shape {shape}") from None
    if figures.size == math.prod(shape) == 0:
        figures = figures.reshape(shape)
    if figures.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {figures.shape}")
    valid = (figures >= 0) & (figures <= MAX_FIGURE)
    if not valid.all():
        place = np.argwhere(~valid)[0].tolist()
        raise InputError(f"{name}{place} must be a finite number, 0 or more, not {figures[tuple(place)]}")
    return frozen(figures)
