"""The time of day, and each user's time zone."""

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.network import Network

DAY_S = 86_400
HOUR_S = 3_600


def zone_offsets_s(network: Network) -> Floats:
    """How far each user's solar time is ahead of the network's mean, (U,).

    Positions are read as longitude and latitude. Where they cannot be, there is one time zone.
    """
    offsets = np.zeros(len(network.users))
    places = {u: at for u, node in enumerate(network.users) if (at := _position(network, node)) is not None}
    if not places or any(
        abs(longitude) > 180 or abs(latitude) > 90 for longitude, latitude in places.values()
    ):
        return offsets
    longitudes = np.array([longitude for longitude, _ in places.values()])
    # Measured the short way round, so that a network may span the date line.
    east = (longitudes - longitudes[0] + 180) % 360 - 180
    offsets[list(places)] = np.round((east - east.mean()) / 360 * DAY_S)
    return offsets


def _position(network: Network, node: int) -> tuple[float, float] | None:
    return None if network.positions is None else network.positions[node]
