"""What an imported scenario keeps of its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.network import require_within

MAX_TIMELINE_CELLS = 50_000_000
REST_IDS = {False: "(other contents)", True: "(other computations)"}
"""The services that stand for a log's objects past `top`, by whether they are computations."""


@dataclass(frozen=True, eq=False)
class TrafficSeries:
    """Each user's traffic over time, from a series of traffic matrices, as a multiple of its mean."""

    start_s: float
    """The time of day of the first matrix."""
    step_s: float
    factors: Floats  # (T, U)
    gaps_s: tuple[float, ...] = ()
    """Where whole days were cut out, as the seconds from the first matrix to the one after each gap."""

    def per_period(self, period_s: float) -> Floats:
        """The mean factors of each whole period from `start_s` on, (periods, U). There is at least one."""
        steps, users = self.factors.shape
        periods = max(1, int(steps * self.step_s / period_s + 1e-9))
        require_within("periods × users", periods * users, MAX_TIMELINE_CELLS)
        edges = np.minimum(np.arange(periods + 1) * period_s / self.step_s, steps)
        area = np.vstack([np.zeros(users), self.factors.cumsum(axis=0)])
        at_edges = np.stack([np.interp(edges, np.arange(steps + 1), column) for column in area.T], axis=1)
        means: Floats = np.maximum(np.diff(at_edges, axis=0), 0) / np.diff(edges)[:, None]
        return means


@dataclass(frozen=True, eq=False)
class ImportRecord:
    """What an imported scenario keeps of its files for its days."""

    options: Mapping[str, Any] = field(default_factory=dict)
    """How its tables were read. A log to replay is read the same way."""
    user_weights: Floats | None = None  # (U,) how requests with no node were shared out
    traffic: TrafficSeries | None = None
    user_aliases: Sequence[tuple[str, int]] = ()
    """The ids that the topology's file has for the users."""
    are_sizes_logged: bool = True
    """False if a services table gave them all."""
    services: Sequence[tuple[str, bool, float | None]] = ()
    """If `top` cut a services table: each one's name, whether it is a computation, and its size."""
    nodes_left_out: Sequence[str] = ()
    """Those outside the largest piece. A log's rows at them are left out too."""
    has_timed_log: bool = False
    """Whether its requests have times, and so could be replayed."""

    @property
    def has_series(self) -> bool:
        return self.has_timed_log or self.traffic is not None
