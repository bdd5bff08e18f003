"""Samplers draw the sizes, capacities and demand of many instances at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import NormalDist
from typing import Annotated, NamedTuple, Protocol

import numpy as np
from pydantic import AfterValidator, Field

from sdncc_env.arrays import Array, Bools, Floats, Ints, Keys, inner_kernel, kernel
from sdncc_env.errors import InputError
from sdncc_env.model.fields import Figure, Strict
from sdncc_env.model.instance import DRAWN_FIELDS, Instance, Setting
from sdncc_env.scenarios.keys import GOLDEN, pick, scramble

_QUANTILES = 1024
DEMAND_KEYS = {"content_bps_per_user", "compute_bps_per_user", "zipf_exponent"}
DEMAND_KEYS |= {"user_spread", "locality_spread", "user_weights"}
"""The fields of `ZipfSampler` that shape the requests."""


class Draws(NamedTuple):
    """The arrays of `Instance`, with a leading batch axis."""

    size_bits: Floats
    workload_units: Floats
    requests: Floats
    cache_bits: Floats
    compute_units: Floats

    @classmethod
    def of(cls, instances: list[Instance]) -> "Draws":
        return cls(*(np.stack([getattr(instance, name) for instance in instances]) for name in DRAWN_FIELDS))

    @classmethod
    def zeros(cls, setting: Setting, count: int) -> "Draws":
        services, servers, users = setting.shape
        shapes = (services,), (services,), (services, users), (servers,), (servers,)
        return cls(*(np.zeros((count, *shape)) for shape in shapes))

    def instance(self, setting: Setting, row: int) -> Instance:
        return Instance(setting, *(part[row] for part in self))


Draw = Callable[[Keys], Draws]


class Sampler(Protocol):
    def bind(self, setting: Setting) -> Draw:
        """A function from keys to their instances. A key's instance must depend on that key alone."""


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Range = Annotated[tuple[Figure, Figure], AfterValidator(_ascending)]
Spread = Annotated[Figure, Field(le=5)]
"""The standard deviation of a factor's logarithm."""


def _rounded(values: Array, digits: int) -> Floats:
    """Rounding hides the last bits of exp and pow, which differ between platforms."""
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()])


@cache
def _lognormal(median: float, spread: float) -> Floats:
    normal = np.array([NormalDist().inv_cdf((i + 0.5) / _QUANTILES) for i in range(_QUANTILES)])
    return _rounded(median * np.exp(spread * normal), 4)


@cache
def _uniform(low: float, high: float) -> Floats:
    return _rounded(np.linspace(low, high, _QUANTILES), 4)


def _whole_steps(low: float, high: float) -> Floats:
    return np.arange(float(low), high + 1e-9) if high - low < _QUANTILES else _uniform(low, high)


class _Tables(NamedTuple):
    """Each distribution as equally likely values, so that a draw is one look-up."""

    content_size_bits: Floats
    workload_units: Floats
    cache_bits: Floats
    compute_units: Floats
    user_factor: Floats
    locality_factor: Floats
    popularity: Floats  # (K,) by rank
    user_weight: Floats  # (U,)
    is_compute: Bools  # (K,)
    compute_size_bits: float
    content_bits: float
    compute_bits: float


@inner_kernel
def _fill(out: Floats, table: Floats, state: np.uint64) -> np.uint64:
    """Fill `out` with picks from `table`, and return the random stream's new state."""
    for i in range(len(out)):
        state += GOLDEN
        out[i] = table[((scramble(state) >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32)]
    return state


@inner_kernel
def _draw_zipf(tables: _Tables, keys: Keys, out: Draws, users: Floats, members: Ints) -> None:
    """`users` (U,) and `members` (K,) are scratch."""
    for row in range(len(keys)):
        size, workload, requests = out.size_bits[row], out.workload_units[row], out.requests[row]
        state = _fill(size, tables.content_size_bits, scramble(keys[row]))
        state = _fill(workload, tables.workload_units, state)
        state = _fill(out.cache_bits[row], tables.cache_bits, state)
        state = _fill(out.compute_units[row], tables.compute_units, state)
        state = _fill(users, tables.user_factor, state)
        for kind in range(2):
            bits, count = 0.0, 0
            for k in range(len(members)):
                members[count] = k
                count += tables.is_compute[k] == kind
            for rank in range(count):
                # A Fisher–Yates step picks the service that takes this rank.
                state += GOLDEN
                pick = rank + np.int64(scramble(state) % np.uint64(count - rank))
                k = members[pick]
                members[pick], members[rank] = members[rank], k
                if kind:
                    size[k] = tables.compute_size_bits
                else:
                    workload[k] = 0.0
                state = _fill(requests[k], tables.locality_factor, state)
                for u in range(len(users)):
                    requests[k, u] *= tables.popularity[rank] * tables.user_weight[u] * users[u]
                    bits += requests[k, u] * size[k]
            scale = (tables.compute_bits if kind else tables.content_bits) / bits if bits > 0 else 0.0
            for rank in range(count):
                for u in range(len(users)):
                    requests[members[rank], u] *= scale


def _draw_tables(setting: Setting, tables: _Tables, keys: Keys) -> Draws:
    draws = Draws.zeros(setting, len(keys))
    services, _, users = setting.shape
    _draw_zipf(tables, keys, draws, np.empty(users), np.empty(services, np.int64))
    return draws


class ZipfSampler(Strict):
    """Zipf popularity in a random order, with demand that differs by place.

    A service's requests at a user are its popularity × the user's factor × a factor of their own,
    scaled so that the mean user's traffic is as stated. A spread is the standard deviation of a logarithm.

    Attributes:
        content_bps_per_user: The mean user's traffic for contents.
        compute_bps_per_user: The same for computations.
        zipf_exponent: Popularity falls as the rank to this power, within each kind.
        user_spread: Of each user's factor.
        locality_spread: Of each service's factor at each user.
        user_weights: Each user's lasting share of the demand, such as its population.
        content_size_bits: The median size of a content.
        size_spread: Of those sizes.
        compute_size_bits: The traffic of one computation request.
        workload_units: The range of a computation's workload, in steps of 1.
        cache_bits: The range of a server's cache.
        compute_units: The range of a server's compute, in steps of 1.
    """

    content_bps_per_user: Figure = 0.6e9
    compute_bps_per_user: Figure = 0.4e9
    zipf_exponent: Annotated[Figure, Field(le=10)] = 0.8
    user_spread: Spread = 0.5
    locality_spread: Spread = 0.6
    user_weights: tuple[Figure, ...] | None = None
    content_size_bits: Figure = 8e9
    size_spread: Spread = 0.5
    compute_size_bits: Figure = 8e6
    workload_units: Range = (1, 4)
    cache_bits: Range = (7e9, 21e9)
    compute_units: Range = (2, 5)

    def bind(self, setting: Setting) -> Draw:
        """Prepare to draw. `Scenario` calls this.

        Args:
            setting: What the instances share.

        Returns:
            A function from keys to their instances.
        """
        services, _, users = setting.shape
        weights = np.ones(users) if self.user_weights is None else np.array(self.user_weights, np.float64)
        if len(weights) != users:
            raise InputError(f"user_weights: {len(weights)} weights for {users} users")
        tables = _Tables(
            content_size_bits=_lognormal(self.content_size_bits, self.size_spread),
            workload_units=_whole_steps(*self.workload_units),
            cache_bits=_uniform(*self.cache_bits),
            compute_units=_whole_steps(*self.compute_units),
            user_factor=_lognormal(1, self.user_spread),
            locality_factor=_lognormal(1, self.locality_spread),
            popularity=_rounded(np.arange(1.0, services + 1) ** -self.zipf_exponent, 8),
            user_weight=weights,
            is_compute=setting.coefficients.is_compute,
            compute_size_bits=float(self.compute_size_bits),
            content_bits=float(self.content_bps_per_user * users * setting.duration_s),
            compute_bits=float(self.compute_bps_per_user * users * setting.duration_s),
        )
        return partial(_draw_tables, setting, tables)


@dataclass(frozen=True)
class InstanceSampler:
    """One instance always, or those of a set that belong to a key's split. They share one setting."""

    instances: tuple[Instance, ...]
    noise: float = 0.0

    def __post_init__(self) -> None:
        require_noise(self.noise)

    def bind(self, setting: Setting) -> Draw:
        return self._draw

    def _draw(self, keys: Keys) -> Draws:
        count = len(self.instances)
        places = [0] * len(keys) if count == 1 else [pick(count, key, "instances") for key in keys.tolist()]
        return _with_noise(Draws.of([self.instances[place] for place in places]), self.noise, keys)


def require_noise(noise: float) -> None:
    if not 0 <= noise <= 5:
        raise InputError(f"noise must be between 0 and 5, not {noise!r}")


def _with_noise(draws: Draws, noise: float, keys: Keys) -> Draws:
    """Each request count is multiplied, in place, by a log-normal factor of mean 1."""
    if noise:
        _add_noise(draws.requests, _lognormal(float(np.exp(-(noise**2) / 2)), noise), keys)
    return draws


@kernel
def _add_noise(requests: Floats, table: Floats, keys: Keys) -> None:
    factors = np.empty(requests.shape[2])
    for row in range(len(keys)):
        state = scramble(keys[row])
        for k in range(requests.shape[1]):
            state = _fill(factors, table, state)
            requests[row, k] *= factors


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
            return _with_noise(draws, self.noise, ~keys)  # other keys keep it independent of what `base` drew
        # Each kind keeps the traffic that `base` drew for it, whatever the sizes now are.
        counts = draws.requests.sum(axis=2)
        for kind in (setting.coefficients.is_compute, ~setting.coefficients.is_compute):
            before, after = ((counts * sizes * kind).sum(axis=1) for sizes in (drawn_sizes, draws.size_bits))
            factors = np.divide(before, after, np.ones(len(keys)), where=after > 0)
            draws.requests[:, kind] *= factors[:, None, None]
        return draws
