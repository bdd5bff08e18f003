"""From a batch of observations to the list of cells that the network scores."""

from typing import NamedTuple

import numpy as np

from sdncc_agents.agent import Observations
from sdncc_agents.placement.messages import MESSAGES, Features, features_of, floats, messages, savings_alone
from sdncc_env.arrays import Array, Bools

CELL_INPUTS = 7
# Observed sizes are float32, so a copy that fits exactly may seem a little too big.
_ROUNDING = 1 + 1e-6


def with_placement(observations: Observations, placement: Array) -> dict[str, Array]:
    """Observations of instances, as Placement would show them with these (B, K, S) copies in place."""
    size = observations["size"]
    kind = observations["is_compute"].astype(np.int64)
    sizes = np.stack([size * (1 - kind), size * kind], axis=1, dtype=np.float32)
    room = observations["capacity"] * np.float32(_ROUNDING) - sizes @ placement.astype(np.float32)
    left = room[np.arange(len(size))[:, None], kind]
    fits = (size[:, :, None] <= left) & (left > 0) & (placement == 0)
    mask = np.concatenate([fits.reshape(len(size), -1), np.ones((len(size), 1), np.bool_)], axis=1)
    return {**observations, "placement": placement, "room": np.maximum(room, 0), "action_mask": mask}


def partly_placed(placements: Bools, random: np.random.Generator) -> Bools:
    """A random part of each placement's copies, more often a small part than a large one."""
    share = random.random((len(placements), 1, 1)) ** 1.5
    return placements & (random.random(placements.shape) < share)


class CandidateCells(NamedTuple):
    """The allowed copies worth a look. Without link limits, one that saves nothing now never will."""

    features: Features
    placement: Array  # (B, K, S)
    first: Array  # (B + 1,)
    observation: Array
    server: Array
    service: Array
    inputs: Array  # (cells, CELL_INPUTS)

    @classmethod
    def of(cls, observations: Observations) -> "CandidateCells":
        features = features_of(observations)
        placement = floats(observations["placement"])
        batch, users, _ = features.demand.shape
        limited = features.link_capacity.size > 0
        allowed = observations["action_mask"][:, :-1].reshape(placement.shape).transpose(0, 2, 1) > 0
        # Links that could each carry all the demand limit nothing. No network was trained on such loads.
        narrowest = features.link_capacity.min(axis=1, initial=np.inf)
        can_fill = narrowest * users < features.demand.sum(axis=(1, 2))
        if not can_fill.all():
            allowed &= can_fill[:, None, None] | (savings_alone(features) > users * features.copy_cost)
        b, server, k = (np.ascontiguousarray(index) for index in np.nonzero(allowed))
        kind = features.kind[b, k]
        size = features.size[b, k]
        room = features.room[b, kind, server] + 1e-9
        inputs = [
            size / room,
            np.log1p(size),
            np.log1p(room),
            kind,
            np.log1p(observations["placement"].sum(axis=2))[b, k],
            np.log1p(allowed.sum(axis=1))[b, k] / 2,
            np.full(len(b), limited or "delivery_price" in observations),
        ]
        first = np.searchsorted(b, np.arange(batch + 1))
        return cls(features, placement, first, b, server, k, np.stack(inputs, axis=1, dtype=np.float32))

    @property
    def action(self) -> Array:
        return np.asarray(self.service * self.features.room.shape[2] + self.server)

    @property
    def row(self) -> Array:
        """Equal for the cells of one service."""
        return np.asarray(self.observation * self.features.size.shape[1] + self.service)

    @property
    def column(self) -> Array:
        """Equal for the cells that draw on one capacity."""
        kind = self.features.kind[self.observation, self.service]
        return np.asarray((self.observation * 2 + kind) * self.features.room.shape[2] + self.server)

    def messages(self, beliefs: Array) -> Array:
        return messages(self.features, self.first, self.server, self.service, beliefs)

    def raw_demand(self) -> Array:
        """In place of the messages: the demand, upkeep and distances that any network needs to be shown."""
        features, b, k = self.features, self.observation, self.service
        demand, distance = features.demand[b, :, k], features.route_cost[b, self.server]
        total = demand.sum(axis=1) + 1e-9
        shown = [
            total / demand.shape[1],
            features.copy_cost[b, self.server, k],
            (demand * distance).sum(axis=1) / total,
            (demand * features.cost_now[b, :, k]).sum(axis=1) / total,
            demand[np.arange(len(b)), distance.argmin(axis=1)],
        ]
        heard = np.zeros((len(b), MESSAGES), np.float32)
        heard[:, : len(shown)] = np.log(np.stack(shown, axis=1) + 1e-3) / 2
        return heard
