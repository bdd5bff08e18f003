"""The optional entries that say what each copy would save, and how much of the room left it would take."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Floats, Floats32, Ints, inlined_kernel, kernel, zeros
from sdncc_env.envs.observation import CEILING, demand_sum, footprint_of, per_mean
from sdncc_env.model.capacity import Limits, add_tolls
from sdncc_env.model.cheapest import NO_SERVER, find_cheapest, saving
from sdncc_env.model.cost import WAY_ACTIVE, Costs, copy_cost
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.sampler import Draws

NO_SERVICE, EVERY_SERVICE = -1, -2
"""In place of the one service whose copies have changed."""


class SavingsView(NamedTuple):
    """`savings=True` in Placement and Joint. All but the scratch space have a leading batch axis."""

    saving: Annotated[Floats32, "K", "S"]
    saving_to_best: Annotated[Floats32, "K", "S"]
    size_to_room: Annotated[Floats32, "K", "S"]
    tolled: Floats  # (C, S + 2, U) scratch
    cheapest: Floats  # (U,) scratch

    @classmethod
    def of(cls, setting: Setting, count: int) -> "SavingsView":
        tolled, cheapest = setting.compiler.unpriced.route_cost.copy(), np.zeros(setting.sizes["U"])
        return zeros(cls, setting.sizes, count, tolled=tolled, cheapest=cheapest)

    def observation(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("saving", "saving_to_best", "size_to_room")}


@inlined_kernel
def _show_service(
    costs: Costs, draws: Draws, row: int, k: int, held: Array, scale: float, view: SavingsView
) -> None:
    tolled, cheapest, size_bits = view.tolled[costs.class_of[k]], view.cheapest, draws.size_bits[row, k]
    find_cheapest(tolled, held, NO_SERVER, cheapest)
    for server in range(len(held)):
        joules = size_bits * saving(draws.requests[row, k], cheapest, tolled[server])
        joules -= copy_cost(costs, k, server, size_bits)
        # An episode's first savings are hundreds of times its last. The root brings both near 1.
        view.saving[row, k, server] = math.copysign(min(math.sqrt(abs(joules) * scale), CEILING), joules)


@kernel
def show_savings(
    costs: Costs,
    limits: Limits,
    draws: Draws,
    placement: Array,
    room: Floats,
    toll: Floats,
    changed: Ints,
    rows: Ints,
    view: SavingsView,
) -> None:
    """Bring `rows` up to date. `placement`, `room`, `toll` and the `changed` service have a batch axis."""
    services, servers = placement.shape[1:]
    limited = toll.shape[1] > 0
    for row in rows:
        if changed[row] == NO_SERVICE:
            continue
        if limited or costs.way_terms.shape[2] > WAY_ACTIVE:  # or else the costs never change
            add_tolls(limits, costs.way_cost, toll[row], view.tolled)
        scale = per_mean(demand_sum(draws, row), services) / costs.unit
        best = 1e-30
        for k in range(services):
            if limited or changed[row] == k or changed[row] == EVERY_SERVICE:
                _show_service(costs, draws, row, k, placement[row, k], scale, view)
            needed = footprint_of(costs, draws, row, k)
            for server in range(servers):
                left = room[row, 1 if costs.is_compute[k] else 0, server]
                allowed = (needed <= left) & (placement[row, k, server] == 0)
                view.size_to_room[row, k, server] = needed / max(left, 1e-300) if allowed else 1.0
                view.saving[row, k, server] = view.saving[row, k, server] if allowed else 0.0
                best = max(best, view.saving[row, k, server])
        for k in range(services):
            for server in range(servers):
                view.saving_to_best[row, k, server] = (max(view.saving[row, k, server], 0.0) / best) ** 2
