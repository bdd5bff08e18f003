"""The entries that `savings=True` adds, worked out from the rest of the observation."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sdncc_env.arrays import Array, Ints, zeros
from sdncc_env.envs.online.congestion import Loads
from sdncc_env.envs.online.gains import Seen, Shown, Work, show_gains
from sdncc_env.model.capacity import Limits

READ = frozenset({*Seen._fields, "holding_cost", "delivery_cost", "delivery_price"})
"""The entries that savings are worked out from."""
_ABSENT, _NO_PRICE = np.zeros((1, 0), np.float32), np.zeros((1, 1, 0, 0), np.float32)


class Savings:
    """Keeps `entries` for a batch's observation, whose float32 arrays it shares.

    Args:
        observation: Each entry has a leading batch axis.
        limits: Says which limited links each route crosses.
    """

    def __init__(self, observation: Mapping[str, Array], limits: Limits) -> None:
        size, services, servers = observation["placement"].shape
        self._read = {name: observation[name] for name in observation.keys() & READ}
        users, links = observation["demand"].shape[2], self.seen.link_capacity.shape[1]
        sizes = {"K": services, "S": servers, "S + 1": servers + 1, "U": users, "L": links}
        self.shown = zeros(Shown, sizes, size)
        self._limits = limits
        self._scratch = zeros(Loads, sizes), zeros(Work, sizes)
        self.entries: dict[str, Array] = self.shown._asdict()
        if not links:
            del self.entries["link_price"]

    @cached_property
    def seen(self) -> Seen:
        read = self._read
        shaped = {
            "copy_cost": read["holding_cost"] if "holding_cost" in read else read["copy_cost"][..., None],
            "route_cost": read["delivery_cost"] if "delivery_cost" in read else read["route_cost"][:, None],
            "route_price": read.get("delivery_price", _NO_PRICE),
        }
        return Seen._make((read | shaped).get(name, _ABSENT) for name in Seen._fields)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes `seen` again: its views would no longer share the observation's memory."""
        return {name: value for name, value in vars(self).items() if name != "seen"}

    def update(self, committed: Array, rows: Ints) -> None:
        """Bring `rows` up to date. `committed` is the placement that has paid its migration."""
        show_gains(self._limits, self.seen, committed, rows, *self._scratch, self.shown)
