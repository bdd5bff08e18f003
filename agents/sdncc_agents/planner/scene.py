"""A batch of observations with `graph=True`, read back into the period model.

Bits are in units of a mean service's demand, and costs in those of the observation's `copy_cost`.
"""

import threading
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sdncc_agents.agent import Observations
from sdncc_agents.planner.places import Places, places_of, shares
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, Floats, frozen
from sdncc_env.model.capacity import Limits
from sdncc_env.model.simplex import Simplex

_ROUNDING = 1 + 4e-7  # sizes are observed in 32 bits
_INDICES = {"edge_index", "server_node", "user_node", "way_resources", "resource_edge", "resource_node"}


def require_graph(entries: Mapping[str, Any]) -> None:
    if not ("way_cost" in entries and "history" in entries):
        raise InputError("the planner reads the observations of an Online environment with graph=True")


class Scene:
    """Arrays and tensors have a leading batch axis. Padding has no demand, no room and no share."""

    def __init__(self, observations: Observations) -> None:
        require_graph(observations)
        seen: dict[str, Array] = {
            name: np.asarray(value).astype(np.int64 if name in _INDICES else np.float32, order="C")
            for name, value in observations.items()
        }
        self.arrays = seen
        self.committed: Bools = seen["placement"] > 0
        self.size, services, servers = self.committed.shape
        is_real = seen.get("service_mask", np.ones((self.size, services), np.float32))
        self.kind = seen["is_compute"].astype(np.int64)
        self.class_of = seen.get("service_class", 0 * self.kind).astype(np.int64)
        self.footprint = np.where(is_real, seen["size"], np.inf).astype(np.float64)
        self.room = np.where(seen["capacity"] > 0, seen["capacity"].astype(np.float64) * _ROUNDING, -1)
        self.is_limited = "way_resources" in seen
        self.has_demand = seen["history"].any(axis=(1, 2, 3))
        """Without any, the observation's units mean nothing."""

        self.service_share = shares(torch.from_numpy(is_real))
        self.kind_sign = torch.from_numpy(2 * seen["is_compute"][..., None, None] - 1)
        upkeep = self["holding_cost"] if "holding_cost" in seen else self["copy_cost"][..., None]
        self.upkeep, self.migration = upkeep.expand(-1, -1, servers), self["migration_cost"]
        self.copy_cost = self.upkeep + self.migration * torch.from_numpy(~self.committed)
        self.close = (self.service_share * upkeep.amax(2)).sum(1) / 4 + 1e-4
        """A small difference in cost, (B,): a quarter of a copy's upkeep."""

    def __getitem__(self, name: str) -> Tensor:
        return torch.from_numpy(self.arrays[name])

    @cached_property
    def places(self) -> Places:
        return places_of(self.arrays)

    @cached_property
    def to_bits(self) -> Tensor:
        """The factor on the observation's `demand`, (B, K, U)."""
        return (self.service_share > 0)[..., None] * self.places.user_share[:, None]

    def price_trend(self) -> Tensor:
        """How each server's energy price went on from here a day ago, (B, 1, S, 1), or else 0."""
        if "price_history" not in self.arrays:
            return torch.zeros(1, 1, 1, 1)
        yesterday = self["price_history"][:, :4, :-1] + 0.01
        return 10 * (yesterday.mean(1) / yesterday[:, 0]).log()[:, None, :, None]

    @cached_property
    def programs(self) -> list[tuple[Simplex, Floats]]:
        """Each row's selection LP, and the costs of its ways."""
        seen, programs = self.arrays, []
        knots = np.maximum.accumulate(seen["resource_knots"].astype(np.float64), axis=2)
        slopes = np.full((*knots.shape[:2], knots.shape[2] + 1), np.inf)
        np.copyto(slopes[..., :-1], seen["resource_slopes"], where=np.diff(knots, prepend=-1) > 0)
        for row, way_cost in enumerate(seen["way_cost"].astype(np.float64)):
            tables = seen["way_resources"][row], seen["way_shares"][row], self.class_of[row], slopes[row]
            lp = _simplex(
                threading.get_ident(),
                tables[0].shape,
                slopes.shape[1:],
                *(table.tobytes() for table in tables),
            )
            limits = lp.limits._replace(capacity_bits=frozen(knots[row, :, -1]), knots=frozen(knots[row]))
            programs.append((lp.within(limits), frozen(way_cost.reshape(-1, way_cost.shape[-1]))))
        return programs

    def what_came(self, following: Observations, ended: Bools) -> tuple[Tensor, Tensor]:
        """The period's demand in this scene's unit, and each cell's weight: 0 where it is not known."""
        unit = self.arrays["request_size"] / (following["request_size"] + 1e-30)
        is_known = torch.from_numpy(self.has_demand & ~ended)[:, None, None]
        weight = self.service_share[..., None] * self.places.user_share[:, None] * is_known
        return torch.from_numpy(following["demand"] * unit[..., None]).where(weight > 0, 0), weight

    def action(self, placement: Bools) -> Array:
        return np.asarray(placement != self.committed, np.int8).reshape(self.size, -1)


@lru_cache(128)
def _simplex(thread: int, ways: tuple[int, ...], segments: tuple[int, ...], *tables: bytes) -> Simplex:
    """Without its capacities, whose unit changes in every period. The rest lasts for a day or more.

    It holds scratch space, so each thread has its own.
    """
    resources, amounts, class_of, slopes = map(np.frombuffer, tables, (np.int64, np.float32, np.int64, float))
    classes, routes, sources, users, longest = ways
    is_used, slopes = resources >= 0, slopes.reshape(segments)
    start = np.append(0, is_used.reshape(-1, longest).sum(axis=1).cumsum())
    entries = start, resources[is_used], amounts[is_used].astype(np.float64)
    limits = Limits.of(np.zeros_like(slopes[:, 1:]), slopes, *entries, routes * sources, sources - 1)
    return Simplex.for_tables(limits, class_of, classes, users, cheapest_route=0.01)
