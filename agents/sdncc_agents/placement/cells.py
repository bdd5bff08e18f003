"""From a batch of observations to the list of cells that the network scores."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdncc_agents.placement.messages import Scene, find_nearest, messages, savings_alone
from sdncc_env.arrays import Array

Observations = Mapping[str, Array]

TRAITS = 7
# Observed sizes are float32, so a copy that fits exactly may seem a little too big.
_ROUNDING = 1 + 1e-6


def _floats(values: Array) -> Array:
    return np.array(values, np.float32, order="C")


def link_numbers(observations: Observations) -> Array:
    """`route_links` as whole numbers: each link's index + 1, padded with 0."""
    scaled: Array = observations["route_links"] * observations["link_capacity"].shape[1]
    return np.asarray(np.rint(scaled), np.int64)


def scene_of(observations: Observations) -> Scene:
    demand = _floats(observations["demand"].transpose(0, 2, 1))
    route_cost, batch = _floats(observations["route_cost"]), len(demand)
    limited = "link_capacity" in observations
    scene = Scene(
        demand=demand,
        cost_now=np.empty_like(demand),
        source_now=np.empty(demand.shape, np.int64),
        route_cost=route_cost,
        by_distance=np.ascontiguousarray(
            route_cost[:, :-1].transpose(0, 2, 1).argsort(axis=2, kind="stable")
        ),
        copy_cost=_floats(observations["copy_cost"]),
        size=_floats(observations["size"]),
        kind=observations["is_compute"].astype(np.int64),
        room=_floats(observations["room"]),
        route_links=link_numbers(observations) if limited else np.zeros((batch, 0, 0), np.int64),
        route_shares=_floats(observations["route_shares"] if limited else np.zeros((batch, 0, 0))),
        link_capacity=_floats(observations["link_capacity"] if limited else np.zeros((batch, 0))),
    )
    find_nearest(scene, _floats(observations["placement"]))
    return scene


def with_placement(observations: Observations, placement: Array) -> dict[str, Array]:
    """Observations of instances, as Placement would show them with these (B, K, S) copies in place."""
    size, kind, capacity = (
        observations["size"],
        observations["is_compute"].astype(np.int64),
        observations["capacity"],
    )
    sizes = np.stack([size * (1 - kind), size * kind], axis=1, dtype=np.float32)
    room = capacity * np.float32(_ROUNDING) - sizes @ placement.astype(np.float32)
    left = room[np.arange(len(size))[:, None], kind]
    fits = (size[:, :, None] <= left) & (left > 0) & (placement == 0)
    mask = np.concatenate([fits.reshape(len(size), -1), np.ones((len(size), 1), np.bool_)], axis=1)
    return {**observations, "placement": placement, "room": np.maximum(room, 0), "action_mask": mask}


class Cells(NamedTuple):
    """The allowed copies worth a look. Without link limits, one that saves nothing now never will."""

    scene: Scene
    first: Array  # (B + 1,)
    observation: Array
    server: Array
    service: Array
    traits: Array  # (cells, TRAITS)

    @classmethod
    def of(cls, observations: Observations) -> "Cells":
        scene, placement = scene_of(observations), observations["placement"]
        (batch, users, _), limited = scene.demand.shape, scene.link_capacity.size > 0
        allowed = observations["action_mask"][:, :-1].reshape(placement.shape).transpose(0, 2, 1) > 0
        if not limited:
            allowed &= savings_alone(scene) > users * scene.copy_cost[:, None]
        b, server, k = (np.ascontiguousarray(index) for index in np.nonzero(allowed))
        kind = scene.kind[b, k]
        size, room = scene.size[b, k], scene.room[b, kind, server] + 1e-9
        traits = [
            size / room,
            np.log1p(size),
            np.log1p(room),
            kind,
            np.log1p(placement.sum(axis=2))[b, k],
            np.log1p(allowed.sum(axis=1))[b, k] / 2,
            np.full(len(b), limited),
        ]
        first = np.searchsorted(b, np.arange(batch + 1))
        return cls(scene, first, b, server, k, np.stack(traits, axis=1, dtype=np.float32))

    @property
    def action(self) -> Array:
        return np.asarray(self.service * self.scene.room.shape[2] + self.server)

    @property
    def row(self) -> Array:
        """Equal for the cells of one service."""
        return np.asarray(self.observation * self.scene.size.shape[1] + self.service)

    @property
    def column(self) -> Array:
        """Equal for the cells that draw on one capacity."""
        kind = self.scene.kind[self.observation, self.service]
        return np.asarray((self.observation * 2 + kind) * self.scene.room.shape[2] + self.server)

    def messages(self, beliefs: Array) -> Array:
        return messages(self.scene, self.first, self.server, self.service, beliefs)
