"""A scenario: a setting, a sampler that turns a seed into an instance, and what it keeps of its files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from sdncc_env.arrays import Floats, Keys
from sdncc_env.files import blame
from sdncc_env.model.fields import Figure, Strict
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.model.network import require_within
from sdncc_env.scenarios.keys import key_of
from sdncc_env.scenarios.networks import RadioCells
from sdncc_env.scenarios.prices import PriceSeries
from sdncc_env.scenarios.sampler import DEMAND_KEYS, Draw, Draws, InstanceSampler, Sampler, ZipfSampler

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


DemandModel = Callable[[np.random.Generator, Instance], ArrayLike]
"""Given a seeded generator and the instance as drawn, returns the (K, U) requests to use instead."""
Factor = Annotated[Figure, Field(le=1e12)]


class Scale(Strict):
    """Factors on every server's cache and compute, on every count of requests, and on the links' speeds."""

    cache: Factor = 1.0
    compute: Factor = 1.0
    demand: Annotated[Factor, Field(gt=0)] = 1.0
    link_speed: Annotated[Factor, Field(gt=0)] = 1.0
    """The setting has this one in it already."""

    def apply(self, setting: Setting, draws: Draws) -> Draws:
        if self.cache == self.compute == self.demand == 1:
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
class Scenario:
    """A distribution of instances on one network.

    Args:
        name: What commands and results call it.
        setting: The network, services and constants that its instances share.
        sampler: Draws each instance's sizes, capacities and demand.
        demand: Given a seeded generator and the instance as drawn, returns the (K, U) requests to use.
        description: One line for `sdncc list`.
        test_size: The standard test set is the seeds 0 … test_size − 1 of the test split.
        series: A folder of measured series that a day's demand follows, unless `demand=` is given. A function
            gives their files once a day needs them.
        imported: What a day needs of the files that the scenario was imported from.
        scale: Factors on what the sampler and the demand model give.
        prices: The energy prices of its days. A single period has the setting's.
        flash_reach_s: In place of that of `DailyDemand`, which suits a continent and would cover a city.
        replay: Request logs that its days replay, unless `demand=` is given.
        radio: What made its radio links, so that a change of one figure keeps the others.
        stated: Those of its keys that some days have no use for, and so refuse.
        link_failures: Whether links fail in its days, unless `link_failures=` says otherwise.
    """

    name: str
    setting: Setting
    sampler: Sampler = field(default_factory=ZipfSampler)
    demand: DemandModel | None = None
    description: str = ""
    test_size: int = 100
    series: Path | Callable[[], list[Path]] | None = None
    imported: ImportRecord | None = None
    scale: Scale = Scale()  # noqa: RUF009
    prices: PriceSeries | None = None
    flash_reach_s: float | None = None
    replay: tuple[Path, ...] = ()
    radio: RadioCells | None = None
    stated: tuple[str, ...] = ()
    link_failures: bool = False

    @classmethod
    def from_instance(cls, instance: Instance, noise: float = 0.0, name: str = "instance") -> "Scenario":
        """A scenario that always draws `instance`.

        Args:
            instance: The problem.
            noise: The standard deviation of the logarithm of a factor on each request count, of mean 1.
            name: The scenario's.
        """
        return cls(name, instance.setting, InstanceSampler((instance,), noise))

    @cached_property
    def _draw(self) -> Draw:
        return self.sampler.bind(self.setting)

    def draw(self, keys: Keys) -> Draws:
        """The arrays of each key's instance, stacked.

        Args:
            keys: Each stands for a seed and a split.
        """
        if self.prices is not None:
            self.prices.require_days(keys)
        draws = self._draw(keys)
        if self.demand is not None:
            for row, key in enumerate(keys.tolist()):
                drawn = draws.instance(self.setting, row)
                requests = np.asarray(self.demand(np.random.default_rng(key), drawn))
                with blame(f"the demand model of scenario {self.name!r}"):
                    draws.requests[row] = replace(drawn, requests=requests).requests
        return self.scale.apply(self.setting, draws)

    def instance(self, seed: int, split: str = "train") -> Instance:
        """The instance that an environment starts with after `reset(seed=seed)`.

        Args:
            seed: A whole number, 0 or more.
            split: `"train"`, `"validation"` or `"test"`. No two share an instance.
        """
        return self.draw(np.array([key_of(seed, split)], np.uint64)).instance(self.setting, 0)


def stated_keys(distributions: Iterable[str], noise: float | None, has_period: bool) -> tuple[str, ...]:
    """What `Scenario.stated` holds of these keys."""
    is_stated = {f"distributions.{key}": key in DEMAND_KEYS for key in sorted(distributions)}
    return tuple(key for key, given in (is_stated | {"noise": noise, "period": has_period}).items() if given)
