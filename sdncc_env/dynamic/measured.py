"""Demand that follows measured series."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.arrays import Floats
from sdncc_env.dynamic.clock import DAY_S, zone_offsets_s
from sdncc_env.dynamic.demand import Timeline, periods_per_day, poisson_counts, random_stream
from sdncc_env.dynamic.replay import count_episodes
from sdncc_env.errors import InputError, require_switches
from sdncc_env.files import PathLike, blame
from sdncc_env.model.instance import Instance
from sdncc_env.scenarios.instance_set import pick, split_range
from sdncc_env.scenarios.readers import read_series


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
