"""A setting as its user describes it: the network, the services, the constants and the edge parts."""

import hashlib
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, RebuiltOnCopy, frozen, frozen_as
from sdncc_env.errors import InputError
from sdncc_env.model import cost
from sdncc_env.model.cost import CostCoefficients, Energy
from sdncc_env.model.edge import Edge
from sdncc_env.model.fields import MAX_FIGURE, Index
from sdncc_env.model.network import Network, require_unique, require_within

MAX_SERVICES = 10_000
MAX_CELLS = 2_000_000
_NO_EDGE = Edge()


def require_size(services: int, nodes: int) -> None:
    require_within("services", services, MAX_SERVICES)
    require_within("services × nodes", services * nodes, MAX_CELLS)


@dataclass(frozen=True)
class SettingSpec(RebuiltOnCopy):
    """The fields of a `Setting`, and all that follows from them before it is compiled."""

    network: Network
    service_ids: tuple[str, ...]
    is_compute: tuple[bool, ...]
    duration_s: float = 3600.0
    gamma: float = 1e-5
    energy: Energy = field(default_factory=Energy)
    unserved_cost_per_bit: float | None = None
    edge: Edge = _NO_EDGE
    origin_only: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("service_ids", "is_compute", "origin_only"):  # a list could be changed by its owner
            object.__setattr__(self, name, tuple(getattr(self, name)))
        require_size(len(self.service_ids), len(self.network.node_ids))
        require_unique("service", self.service_ids)
        if len(self.is_compute) != len(self.service_ids):
            raise InputError(f"is_compute must have one entry for each of {len(self.service_ids)} services")
        figures = {"duration_s": self.duration_s, "gamma": self.gamma, **vars(self.energy)}
        for name, figure in (figures | {"unserved_cost_per_bit": self.unserved_cost_per_bit or 0}).items():
            if not 0 <= figure <= MAX_FIGURE:
                raise InputError(f"{name} must be a finite number, 0 or more, not {figure!r}")
        if self.duration_s == 0:
            raise InputError("duration_s must be more than 0")
        # These refuse unknown ids, and an unserved price that is too low.
        _ = self._edge_figures, self.is_origin_only, self.coefficients

    def __deepcopy__(self, memo: Any) -> Self:
        """Nothing in it can change, so a copied environment need not find its routes again."""
        return self

    @property
    def shape(self) -> tuple[int, int, int]:
        """K, S and U."""
        return len(self.service_ids), len(self.network.servers), len(self.network.users)

    @cached_property
    def coefficients(self) -> CostCoefficients:
        network = self.network
        transmit_w: Floats | float = 0.0
        if network.radio:
            transmit_w = network.at_nodes(self.edge.transmit_w, 0.0)[network.end_of_ways()]
        route_terms = cost.price_routes(
            network, self.energy, self.gamma, self.unserved_cost_per_bit, transmit_w
        )
        route_cost = route_terms[:, :, :-1].sum(axis=2)
        return frozen_as(CostCoefficients, np.array(self.is_compute, np.bool_), route_terms, route_cost)

    @cached_property
    def is_origin_only(self) -> Bools:
        """Whether each service is among `origin_only`, (K,)."""
        chosen = np.zeros(len(self.service_ids), np.bool_)
        for name in self.origin_only:
            chosen[Index("service", self.service_ids).find(name, "origin_only")] = True
        return frozen(chosen)

    @cached_property
    def limited_arcs(self) -> Ints:
        return frozen(np.flatnonzero(np.isfinite(self.network.arc_capacity_bps)))

    @cached_property
    def _edge_figures(self) -> bytes:
        if self.edge == _NO_EDGE:
            return b""
        for link in self.edge.links_down or ():
            if not 0 <= link < len(self.network.links):
                raise InputError(f"links_down: {link} is not the index of a link")
        require_unique("resource", tuple(resource.id for resource in self.edge.resources))
        return self.edge.by_position(Index("service", self.service_ids), Index("node", self.network.node_ids))

    @cached_property
    def digest(self) -> bytes:
        """A hash of all that decides costs. Names and positions do not."""
        network = self.network
        price = -1 if self.unserved_cost_per_bit is None else self.unserved_cost_per_bit
        figures = [
            *(*self.shape, len(network.links), network.origin, *network.servers, *network.users),
            *(figure for link in network.links for figure in link),
            *(*self.is_compute, self.duration_s, self.gamma, *astuple(self.energy), price),
        ]
        # Parts that are not set add nothing, so that the references of earlier releases still hold.
        figures += [figure for link in network.radio for figure in link]
        text = network.routing.encode() + self._edge_figures
        if network.paths > 1:
            text += f"{network.paths} paths".encode()
        if self.origin_only:
            text += self.is_origin_only.tobytes()
        return hashlib.sha256(text + np.array(figures, "<f8").tobytes()).digest()
