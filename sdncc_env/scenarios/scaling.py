"""Changes to what a sampler has drawn. They leave its random numbers alone, so instances stay paired."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from sdncc_env.arrays import Keys
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.given import REST_IDS
from sdncc_env.scenarios.sampler import Draw, Draws, Sampler


class Scale(NamedTuple):
    """Factors on every server's cache and compute, and on every count of requests."""

    cache: float = 1.0
    compute: float = 1.0
    demand: float = 1.0

    def apply(self, setting: Setting, draws: Draws) -> Draws:
        if self == Scale():
            return draws
        scaled = Draws(
            draws.size_bits.copy(),
            draws.workload_units.copy(),
            draws.requests * self.demand,
            draws.cache_bits * self.cache,
            draws.compute_units * self.compute,
        )
        # In an instance file that lacks `origin_only`, only their size keeps a log's rare objects out of the
        # servers. So it grows, at the same traffic.
        for is_compute, name in REST_IDS.items():
            if name in setting.service_ids and name not in setting.origin_only:
                k = setting.service_ids.index(name)
                growth = max(1.0, self.compute if is_compute else self.cache)
                scaled.size_bits[:, k] *= growth
                scaled.workload_units[:, k] *= growth
                scaled.requests[:, k] /= growth
        return scaled


@dataclass(frozen=True)
class ServerSubset:
    """A sampler that draws for the nodes `servers`, and keeps those that are servers of the setting."""

    base: Sampler
    servers: tuple[int, ...]

    def bind(self, setting: Setting) -> Draw:
        network = replace(setting.network, servers=self.servers)
        draw = self.base.bind(replace(setting, network=network, unserved_cost_per_bit=None))
        return partial(self._draw, draw, [self.servers.index(node) for node in setting.network.servers])

    def _draw(self, draw: Draw, kept: list[int], keys: Keys) -> Draws:
        draws = draw(keys)
        return draws._replace(
            cache_bits=draws.cache_bits.take(kept, axis=1),
            compute_units=draws.compute_units.take(kept, axis=1),
        )
