"""Demand over time: each user's time of day, the interface, and the synthetic model."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from pydantic import Field

from sdncc_env.arrays import Floats, inner_kernel, kernel
from sdncc_env.model.fields import Figure, Strict
from sdncc_env.model.instance import Instance
from sdncc_env.model.network import Network
from sdncc_env.scenarios.sampler import Spread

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


# Past this mean, counting noise is under 0.003%, and far past it numpy refuses to count.
_MOST_COUNTED = 1e9
# By this many rise times a flash crowd is below a thousandth of its peak.
_FLASH_LIFE = 11
_CYCLE, _DRIFT, _FLASHES, _BURSTS, _COUNTS, _REDRAWS, _CROWD = range(7)  # the random streams

Duration = Annotated[Figure, Field(gt=0)]


class Timeline(NamedTuple):
    """What a demand model draws for one episode.

    Args:
        past: The (H, K, U) requests before the episode, oldest first. H may be 0.
        requests: The episode's own, (T, K, U).
        start_s: The network's time of day when it starts, in seconds.
    """

    past: Floats
    requests: Floats
    start_s: float = 0.0


@runtime_checkable
class Demand(Protocol):
    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        """An episode's requests. They must depend on the arguments alone.

        Args:
            base: A mean period.
            periods: How many the episode has.
            key: The episode's 64-bit key, whose top two bits name its split.

        Returns:
            The requests before and during the episode.
        """


class _NoSeed(ISeedSequence):
    """A generator's usual first seeding takes as long as 10,000 draws, and we replace it at once."""

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return [0] * n_words


def random_stream(key: int, purpose: int) -> np.random.RandomState:
    """numpy keeps the draws of `RandomState` the same in every version, unlike those of `Generator`."""
    random = np.random.RandomState(np.random.MT19937(_NoSeed()))  # type: ignore[arg-type]
    random.seed([key >> 32, key & 0xFFFFFFFF, purpose])
    return random


def periods_per_day(period_s: float) -> int:
    return max(1, round(DAY_S / period_s))


def poisson_counts(random: np.random.RandomState, rate: Floats) -> Floats:
    return np.where(rate < _MOST_COUNTED, random.poisson(np.minimum(rate, _MOST_COUNTED)), rate)


class DailyDemand(Strict):
    """The scenario's demand × a daily cycle × drift × bursts, plus flash crowds, as Poisson counts.

    Every factor has mean 1. An episode starts at midnight, after a day of history. A spread is the standard
    deviation of a factor's logarithm, unless it has a unit.

    Attributes:
        cycle_depth: Demand swings between 1 − depth and 1 + depth times its mean.
        content_peak_h: The hour at which contents are asked for most, in each user's solar time.
        compute_peak_h: The same for computations.
        peak_spread_h: The standard deviation of each service's own peak hour.
        drift_spread: Of a service's popularity everywhere.
        local_drift_spread: Of its popularity with one user.
        drift_time_s: How long drift takes to lose all but 1/e of its memory.
        burst_spread: Of a factor drawn afresh for each period, service and user.
        flashes_per_day: The mean number of flash crowds for each service.
        flash_size: The median peak at a crowd's centre, in multiples of the mean demand of its kind.
        flash_rise_s: How long a crowd takes to reach its peak.
        flash_reach_s: The latency from the centre at which a crowd is 1/e as large: 800 km of fibre.
        poisson: Whether requests are whole counts, drawn around their means.
        commute_depth: With radio, the most that a zone gains or loses of its demand as people go to work.
    """

    cycle_depth: Annotated[Figure, Field(le=1)] = 0.6
    content_peak_h: Figure = 21.0
    compute_peak_h: Figure = 14.0
    peak_spread_h: Figure = 2.0
    drift_spread: Spread = 0.5
    local_drift_spread: Spread = 0.4
    drift_time_s: Duration = 6.0 * HOUR_S
    burst_spread: Spread = 0.3
    flashes_per_day: Annotated[Figure, Field(le=100)] = 1.0
    flash_size: Annotated[Figure, Field(le=1e6)] = 6.0
    flash_rise_s: Duration = 1800.0
    flash_reach_s: Duration = 0.004
    poisson: bool = True
    commute_depth: Annotated[Figure, Field(le=1)] = 0.6

    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        """Draw an episode's requests.

        Args:
            base: A mean period.
            periods: How many the episode has.
            key: The episode's key.
        """
        rate = self._rates(base, periods, key)
        requests = self._with_noise(rate, random_stream(key, _BURSTS), random_stream(key, _COUNTS))
        history = len(rate) - periods
        return Timeline(requests[:history], requests[history:])

    def rates(self, base: Instance, periods: int, key: int) -> Floats:
        """The mean requests behind an episode: its flash crowds are in them, and its noise is not.

        Args:
            base: A mean period.
            periods: How many the episode has.
            key: The episode's key.

        Returns:
            The means, (T, K, U).
        """
        return self._rates(base, periods, key)[-periods:]

    def _rates(self, base: Instance, periods: int, key: int) -> Floats:
        time_s, rate = self._without_flashes(base, periods, key)
        extra = np.zeros_like(rate)
        for k, first, crowd in self._flashes(random_stream(key, _FLASHES), base, time_s):
            extra[first : first + len(crowd), k] += crowd
        return rate + extra

    def redraw(self, base: Instance, periods: range, key: int, count: int) -> Floats:
        """What else some of an episode's periods might have brought, each after the episode's own past.

        Noise, and the flash crowds that start in a period, are drawn again. A cost's mean over these has
        the expectation of the period's own cost, with far less variance.

        Args:
            base: A mean period.
            periods: Consecutive periods of the episode.
            key: The episode's key.
            count: How often to draw each.

        Returns:
            The requests, (len(periods), count, K, U).
        """
        time_s, rate = self._without_flashes(base, periods.stop, key)
        for k, first, crowd in self._flashes(random_stream(key, _FLASHES), base, time_s):
            rate[first + 1 : first + len(crowd), k] += crowd[1:]
        start, random = len(time_s) - len(periods), random_stream(key, _REDRAWS)
        rates = rate[start:, None].repeat(count, 1)
        for draw in range(count):
            for k, first, crowd in self._flashes(random, base, time_s[start - 1 :]):
                rates[first - 1, draw, k] += crowd[:1].sum(0)
        return self._with_noise(rates, random, random)

    def _without_flashes(self, base: Instance, periods: int, key: int) -> tuple[Floats, Floats]:
        """The middle of each period, a day of history included, and its mean requests."""
        period_s = base.setting.duration_s
        time_s = (np.arange(-periods_per_day(period_s), periods) + 0.5) * period_s
        rate = base.requests * self._cycle(random_stream(key, _CYCLE), base, time_s)
        if base.network.radio and rate.any():
            rate *= self._commute(random_stream(key, _CROWD), base, time_s)[:, None]
        return time_s, rate * self._drift(random_stream(key, _DRIFT), rate.shape, period_s)

    def _with_noise(
        self, rate: Floats, bursts: np.random.RandomState, counts: np.random.RandomState
    ) -> Floats:
        rate = rate * _factor(bursts.standard_normal(rate.shape), self.burst_spread)
        return poisson_counts(counts, rate) if self.poisson else rate

    def _cycle(self, random: np.random.RandomState, base: Instance, time_s: Floats) -> Floats:
        peak_h = np.where(base.kind, self.compute_peak_h, self.content_peak_h)
        peak_s = HOUR_S * (peak_h + self.peak_spread_h * random.standard_normal(len(peak_h)))
        # The cosine of a sum of angles, as a product, needs one cosine for each term and not for each sum.
        now = np.exp(2j * np.pi / DAY_S * time_s)[:, None, None]
        phase = np.exp(2j * np.pi / DAY_S * (zone_offsets_s(base.network) - peak_s[:, None]))
        return np.asarray(np.maximum(1 + (now * (self.cycle_depth * phase)).real, 0))

    def _commute(self, random: np.random.RandomState, base: Instance, time_s: Floats) -> Floats:
        """(periods, U). The crowd gathers round one zone at 13:00, and is farthest from it at night."""
        network, bits = base.network, base.demand_bits.sum(axis=0)
        places = [network.positions and network.positions[user] for user in network.users]
        if all(places):
            distance = np.hypot(*(np.array(places) - np.array(places)[random.randint(len(places))]).T)
        else:
            distance = random.random_sample(len(places))
        # Its mean is 0, so that what some zones gain the others lose.
        pull = (distance @ bits / bits.sum() if bits.any() else 0) - distance
        at_work = self.commute_depth * np.cos(2 * np.pi / DAY_S * (time_s - 13 * HOUR_S))
        factors: Floats = 1 + at_work[:, None] * pull / (abs(pull).max() or 1)
        return factors

    def _drift(self, random: np.random.RandomState, shape: tuple[int, ...], period_s: float) -> Floats:
        """The exponential of Ornstein–Uhlenbeck processes: one for each user, and one that they share."""
        periods, services, users = shape
        memory = math.exp(-period_s / self.drift_time_s)
        walk = random.standard_normal((periods, services, users + 1))
        walk[1:] *= math.sqrt(1 - memory**2)
        _accumulate(walk.reshape(periods, -1), memory)
        return _factor(walk[..., :1], self.drift_spread) * _factor(walk[..., 1:], self.local_drift_spread)

    def _flashes(
        self, random: np.random.RandomState, base: Instance, time_s: Floats
    ) -> Iterator[tuple[int, int, Floats]]:
        """Each crowd's service, its first period, and its (periods, U) mean requests from then on."""
        services, users = base.requests.shape
        if not base.requests.size:
            return
        network = base.network
        nearness = np.exp(-network.routes.latency_s[:, network.access[0].node] / self.flash_reach_s)
        kinds = base.kind.tolist()
        mean_bits = {kind: base.demand_bits[base.kind == kind].mean() for kind in set(kinds)}
        # Drawn as arrivals, so that a longer episode begins as a shorter one does.
        onset_s = time_s[0]
        while self.flashes_per_day:
            onset_s += random.exponential(DAY_S / (self.flashes_per_day * services))
            if onset_s > time_s[-1]:
                break
            k, centre = random.randint(services), random.randint(users)
            bits = self.flash_size * random.lognormal(0, 0.5) * mean_bits[kinds[k]]
            if base.size_bits[k] > 0:
                peak = bits / base.size_bits[k]
                yield k, *_crowd(time_s, onset_s, self.flash_rise_s, peak, nearness[centre])


@kernel
def _crowd(
    time_s: Floats, onset_s: float, rise_s: float, peak: float, nearness: Floats
) -> tuple[int, Floats]:
    """A flash crowd's first period, and its mean requests from then on."""
    first = end = 0
    for now_s in time_s:
        first += now_s < onset_s
        end += now_s < onset_s + _FLASH_LIFE * rise_s
    crowd = np.empty((end - first, len(nearness)))
    for t in range(len(crowd)):
        age = (time_s[first + t] - onset_s) / rise_s
        at_centre = peak * age * math.exp(1 - age)
        for u in range(len(nearness)):
            crowd[t, u] = at_centre * nearness[u]
    return first, crowd


@inner_kernel
def _accumulate(walk: Floats, memory: float) -> None:
    for t in range(1, len(walk)):
        for i in range(walk.shape[1]):
            walk[t, i] += memory * walk[t - 1, i]


def _factor(normal: Floats, spread: float) -> Floats:
    return np.exp(spread * normal - spread**2 / 2)
