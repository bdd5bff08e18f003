"""Demand replayed from a record."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.arrays import frozen
from sdncc_env.dynamic.clock import DAY_S
from sdncc_env.dynamic.demand import Timeline, periods_per_day
from sdncc_env.errors import InputError
from sdncc_env.files import PathLike
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.scenarios.given import TrafficSeries
from sdncc_env.scenarios.instance_set import pick, split_range
from sdncc_env.scenarios.readers import read_timeline
from sdncc_env.scenarios.scenario import Scenario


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
