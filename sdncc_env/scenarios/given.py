"""A sampler for figures that are partly given, as in a user's tables, and otherwise drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sdncc_env.arrays import Floats, Keys
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import require_within
from sdncc_env.scenarios.sampler import Draw, Draws, Sampler, with_noise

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
    """What an imported scenario keeps of its files for Dynamic."""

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


@dataclass(frozen=True, eq=False)
class GivenSampler:
    """The arrays are those of `Instance`, with NaN wherever `base` is to draw the figure."""

    base: Sampler
    size_bits: Floats
    workload_units: Floats
    cache_bits: Floats
    compute_units: Floats
    requests: Floats | None = None
    noise: float = 0.0
    """On the given requests."""

    def bind(self, setting: Setting) -> Draw:
        return partial(self._draw, setting, self.base.bind(setting))

    def _draw(self, setting: Setting, draw: Draw, keys: Keys) -> Draws:
        draws = draw(keys)
        drawn_sizes = draws.size_bits.copy()
        for name in ("size_bits", "workload_units", "cache_bits", "compute_units"):
            given = getattr(self, name)
            np.copyto(getattr(draws, name), given, where=~np.isnan(given))
        if self.requests is not None:
            draws.requests[:] = self.requests
            return with_noise(draws, self.noise, ~keys)  # other keys keep it independent of what `base` drew
        # Each kind keeps the traffic that `base` drew for it, whatever the sizes now are.
        counts = draws.requests.sum(axis=2)
        for kind in (setting.coefficients.is_compute, ~setting.coefficients.is_compute):
            before, after = ((counts * sizes * kind).sum(axis=1) for sizes in (drawn_sizes, draws.size_bits))
            factors = np.divide(before, after, np.ones(len(keys)), where=after > 0)
            draws.requests[:, kind] *= factors[:, None, None]
        return draws
