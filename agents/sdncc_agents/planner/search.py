"""The solvers' local search, on the network's estimate."""

import math

import numpy as np

from sdncc_agents.planner.network import LATER, NOW, Estimate
from sdncc_agents.planner.scene import Scene
from sdncc_baselines.solvers.kicks import improve_by_kicks, neighbours
from sdncc_baselines.solvers.problem import ANY_COUNT, Problem
from sdncc_env.arrays import Bools, Floats

_KICKS_FOR_A_CLOSE_CALL = 6


class Search:
    """For one row of a scene. `inertia` is the share that counts of what holds copies where they are."""

    def __init__(
        self, scene: Scene, estimate: Estimate, row: int, random: np.random.Generator, inertia: float = 1
    ) -> None:
        self.scene, self.row, self.random = scene, row, random
        price, bits, copy_cost, upkeep = (part.detach().numpy()[row].astype(np.float64) for part in estimate)
        self.bits_now = bits[..., NOW]
        self.problem = Problem(
            demand=self.bits_now + bits[..., LATER],
            class_of=scene.class_of[row],
            route_cost=price,
            fallback=np.full(self.bits_now.shape, np.inf),
            copy_cost=upkeep + inertia * (copy_cost[..., NOW] + copy_cost[..., LATER] - upkeep),
            footprint=scene.footprint[row],
            kind=scene.kind[row],
            room=scene.room[row],
            counts=np.full(len(bits), ANY_COUNT),
            constant=0.0,
        )
        # How many periods each service's copies count for. Those that are dear to move live long.
        self._lives = self.problem.demand.sum(axis=1) / (self.bits_now.sum(axis=1) + 1e-30)

    def improved(self, draft: Bools, kicks: float) -> Bools:
        """`kicks` is for each service and each server."""
        placement, luck = draft.copy(), self.random.random((math.ceil(kicks * sum(draft.shape)), 4))
        improve_by_kicks(self.problem, placement, luck)
        return placement

    def life_of(self, placements: Bools, other: Bools) -> Floats:
        """The longest of the services in which each placement differs from the other, or 1."""
        return np.asarray(((placements != other).any(axis=2) * self._lives).max(axis=1, initial=1))

    def close_calls(self, best: Bools, count: int) -> tuple[Bools, Floats]:
        """A few times `count` placements near `best`, and what each costs more in a period, least first."""
        found, more = neighbours(self.problem, best, self.random.random((_KICKS_FOR_A_CLOSE_CALL * count, 4)))
        more, first = np.unique((more / self.life_of(found, best)).astype(np.float32), return_index=True)
        return found[first], more
