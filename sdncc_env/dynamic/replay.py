"""Demand from a record: replayed requests, or measured series that the scenario's demand follows."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.arrays import Floats, frozen
from sdncc_env.dynamic.demand import (
    DAY_S,
    Timeline,
    periods_per_day,
    poisson_counts,
    random_stream,
    zone_offsets_s,
)
from sdncc_env.errors import InputError, require_switches
from sdncc_env.files import PathLike, blame
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.scenarios.keys import pick, split_range
from sdncc_env.scenarios.readers import read_series, read_timeline
from sdncc_env.scenarios.scenario import Scenario, TrafficSeries


def count_episodes(recorded_periods: int, periods: int) -> int:
    if recorded_periods < periods:
        raise InputError(f"periods: {periods} is more than the {recorded_periods} that the record has")
    return recorded_periods // periods


class Replay:
    """Recorded requests, cut into episodes.

    The last fifth of the episodes is the test split and the fifth before it validation, so that nothing
    is trained on the future. With fewer than three episodes, all are for test.

    Args:
        requests: By period, service and user.
        start_s: The first period's time of day, in seconds.
        gaps: The periods that come after days missing from the record. No history reaches back past one.
    """

    def __init__(self, requests: ArrayLike, start_s: float = 0.0, gaps: Sequence[int] = ()) -> None:
        try:
            self.requests = frozen(np.asarray(requests, np.float64))
        except (TypeError, ValueError):
            raise InputError("a replay's requests must be an array of numbers") from None
        if self.requests.ndim != 3 or not len(self.requests):
            raise InputError(
                f"a replay needs requests by period, service and user, not {self.requests.shape}"
            )
        if not 0 <= start_s < DAY_S:
            raise InputError(f"start_s must be a time of day, from 0 to under {DAY_S}, not {start_s!r}")
        self.start_s = start_s
        self._gaps = tuple(gaps)

    @classmethod
    def from_log(cls, path: PathLike, setting: Setting, scenario: Scenario | None = None) -> "Replay":
        """Count a request log in periods.

        Args:
            path: A log with times, as a file or a pandas DataFrame.
            setting: Gives the services, the users and the length of a period.
            scenario: If it was imported, the log is read as its own tables were.

        Returns:
            The replay of each day that has a request, from midnight.
        """
        requests = read_timeline(path, setting, setting.duration_s, scenario)
        day = (np.arange(len(requests)) * setting.duration_s // DAY_S).astype(np.int64)
        kept = np.flatnonzero(np.isin(day, day[requests.any(axis=(1, 2))]))
        if not len(kept):
            raise InputError("a log to replay needs at least one request")
        return cls(requests[kept], gaps=(np.flatnonzero(np.diff(kept) > 1) + 1).tolist())

    def episodes(self, periods: int, split: str) -> range:
        """Which episodes a split replays. Seed n takes the nth, counting round.

        Args:
            periods: The length of an episode.
            split: "train", "validation" or "test".

        Returns:
            Their numbers, from 0.
        """
        return split_range(count_episodes(len(self.requests), periods), split)

    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        """Draw an episode's requests.

        Args:
            base: A mean period.
            periods: How many the episode has.
            key: The episode's key.
        """
        period_s = base.setting.duration_s
        first = periods * pick(count_episodes(len(self.requests), periods), key, "recorded episodes")
        # A gap may end some hours into the episode, which then has no yesterday either.
        gaps = (gap for gap in self._gaps if gap < first + periods)
        since = max(0, first - periods_per_day(period_s), *gaps)
        past = self.requests[since:first]
        return Timeline(
            past, self.requests[first : first + periods], (self.start_s + first * period_s) % DAY_S
        )


class TrafficReplay(Replay):
    """The scenario's demand × each user's recorded traffic. `requests` holds the factors, (periods, 1, U)."""

    def __init__(self, traffic: TrafficSeries, period_s: float) -> None:
        gaps = [math.floor(gap_s / period_s) for gap_s in traffic.gaps_s]
        super().__init__(traffic.per_period(period_s)[:, None], traffic.start_s, gaps)

    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        past, coming, start_s = super().draw(base, periods, key)
        return Timeline(past * base.requests, coming * base.requests, start_s)


class _Series:
    """A level that holds from each time until the next, and beyond the ends."""

    def __init__(self, time_s: ArrayLike, levels: ArrayLike) -> None:
        try:
            self.time_s, self.levels = np.array(time_s, np.float64), np.array(levels, np.float64)
        except (TypeError, ValueError):
            raise InputError("times and values must be arrays of numbers") from None
        if self.time_s.ndim != 1 or self.time_s.shape != self.levels.shape or len(self.levels) < 2:
            raise InputError("a series needs at least two times, and one value for each")
        if not (np.isfinite(self.time_s).all() and (np.diff(self.time_s) > 0).all()):
            raise InputError("times must be finite and increasing")
        if not (np.isfinite(self.levels).all() and (self.levels >= 0).all()):
            raise InputError("values must be finite numbers, 0 or more")
        step_s = np.median(np.diff(self.time_s))
        self.end_s: float = self.time_s[-1] + step_s
        self.resumed_s: Floats = self.time_s[1:][np.diff(self.time_s) - step_s >= max(DAY_S, step_s)]
        """The first time after each gap of a day or more."""
        self._area = np.concatenate([[0], np.cumsum(self.levels[:-1] * np.diff(self.time_s))])

    def means(self, edges_s: Floats) -> Floats:
        """The mean level between each edge and the next, along the first axis."""
        row = np.maximum(np.searchsorted(self.time_s, edges_s, side="right") - 1, 0)
        area = self._area[row] + self.levels[row] * (edges_s - self.time_s[row])
        means: Floats = np.maximum(np.diff(area, axis=0), 0) / np.diff(edges_s, axis=0)
        return means


class MeasuredDemand:
    """The scenario's demand × a measured series for each service.

    The series are cut to the whole days that they share. The first is history, and the rest are episodes,
    split as in `Replay`. Each series is divided by its mean up to the end of the training episodes, and each
    episode deals the series to the services in a random order.

    Args:
        series: By name, the times in seconds, with midnights at multiples of 86,400, and the values.
        poisson: Whether requests are whole counts drawn around these rates.
        time_zones: By default a burst reaches all users at once. If True, each user follows the series on
            its own clock, so the east's past shows the west's future.
    """

    def __init__(
        self,
        series: Mapping[str, tuple[ArrayLike, ArrayLike]],
        poisson: bool = True,
        time_zones: bool = False,
    ) -> None:
        require_switches(time_zones=time_zones)
        self.poisson = poisson
        self.time_zones = time_zones
        self._series: dict[str, _Series] = {}
        for name, (time_s, values) in series.items():
            with blame(f"series {name!r}"):
                self._series[name] = _Series(time_s, values)
        if not series:
            raise InputError("measured demand needs at least one series")
        first_day = math.ceil(max(one.time_s[0] for one in self._series.values()) / DAY_S)
        days = math.floor(min(one.end_s for one in self._series.values()) / DAY_S) - first_day
        if days < 2:
            raise InputError(
                f"the series share {max(days, 0)} whole days, and need 2: one of history and one to play"
            )
        self._start_s = (first_day + 1) * DAY_S
        self._length_s = (days - 1) * DAY_S

    @classmethod
    def from_folder(
        cls, folder: PathLike, poisson: bool = True, time_zones: bool = False
    ) -> "MeasuredDemand":
        """Read one series from each `timestamp,value` file in a folder.

        Args:
            folder: Where the files are.
            poisson: As for the class.
            time_zones: As for the class.

        Returns:
            The demand model.
        """
        series = read_series(folder)
        with blame(folder):
            return cls(series, poisson, time_zones)

    def episodes(self, periods: int, split: str, period_s: float = 900.0) -> range:
        """Which episodes a split plays. Seed n takes the nth, counting round.

        Args:
            periods: The length of an episode.
            split: "train", "validation" or "test".
            period_s: The length of a period, in seconds.

        Returns:
            Their numbers, where 0 follows the day of history.
        """
        return split_range(self._count(periods, period_s), split)

    def _count(self, periods: int, period_s: float) -> int:
        return count_episodes(int(self._length_s // period_s), periods)

    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        """Draw an episode's requests.

        Args:
            base: A mean period.
            periods: How many the episode has.
            key: The episode's key.
        """
        period_s = base.setting.duration_s
        history, episode_s = periods_per_day(period_s), periods * period_s
        episode = pick(self._count(periods, period_s), key, "measured episodes after the day of history")
        start_s = self._start_s + episode_s * episode
        offsets_s = zone_offsets_s(base.network) if self.time_zones else 0.0
        edges_s = start_s + period_s * np.arange(-history, periods + 1)[:, None] + offsets_s
        trained_until_s = self._start_s + episode_s * self.episodes(periods, "train", period_s).stop
        names = list(self._series)
        dealt = np.resize(random_stream(key, 0).permutation(len(names)), len(base.requests))
        rate = np.tile(base.requests, (history + periods, 1, 1))
        for k, index in enumerate(dealt):
            series = self._series[names[index]]
            (usual,) = series.means(np.array([self._start_s - DAY_S, trained_until_s]))
            if not usual:
                raise InputError(
                    f"series {names[index]!r} is 0 throughout its day of history and the training days"
                )
            rate[:, k] *= series.means(edges_s) / usual
        if self.poisson:
            rate = poisson_counts(random_stream(key, 1), rate)
        # What a series holds through a gap is no measure of the day before.
        resumed_s = np.concatenate([one.resumed_s for one in self._series.values()])
        since_s = start_s - resumed_s[resumed_s < start_s + episode_s].max(initial=-np.inf)
        known = int(np.clip(since_s, 0, history * period_s) / period_s + 1e-9)
        return Timeline(rate[history - known : history], rate[history:], start_s % DAY_S)
