"""The time of day, and each user's time zone."""

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.network import Network

DAY_S = 86_400
HOUR_S = 3_600


def _east(network: Network) -> tuple[float, dict[int, float]]:
    """One user's longitude, and how far east of it each user is. Other kinds of position give no users."""
    positions = network.positions or [None] * len(network.node_ids)
    places = {u: at for u, node in enumerate(network.users) if (at := positions[node]) is not None}
    if not places or any(abs(east) > 180 or abs(north) > 90 for east, north in places.values()):
        return 0.0, {}
    first = next(iter(places.values()))[0]
    # Measured the short way round, so that a network may span the date line.
    return first, {u: (longitude - first + 180) % 360 - 180 for u, (longitude, _) in places.items()}


def zone_offsets_s(network: Network) -> Floats:
    """How far each user's solar time is ahead of the network's mean, (U,).

    Positions are read as longitude and latitude. Where they cannot be, there is one time zone.
    """
    offsets, (_, users) = np.zeros(len(network.users)), _east(network)
    if users:
        east = np.array(list(users.values()))
        offsets[list(users)] = np.round((east - east.mean()) / 360 * DAY_S)
    return offsets


def utc_offset_s(network: Network) -> float:
    """How far the network's mean solar time is ahead of UTC, to the hour."""
    first, users = _east(network)
    return float(HOUR_S * round((first + sum(users.values()) / max(len(users), 1)) / 15))
