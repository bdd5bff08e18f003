"""Demand replayed from a record."""

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.dynamic.clock import DAY_S
from sdncc_env.dynamic.demand import Timeline, periods_per_day
from sdncc_env.errors import InputError
from sdncc_env.files import PathLike
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.scenarios.keys import SPLITS, key_of


class Replay:
    """Recorded requests, (periods, K, U), cut into episodes. `start_s` is the first one's time of day.

    The last fifth of the episodes is the test split and the fifth before it validation, so that nothing
    is trained on the future. With fewer than three episodes, every split replays them all.
    """

    def __init__(self, requests: ArrayLike, start_s: float = 0.0) -> None:
        try:
            self.requests = np.array(requests, np.float64)
        except (TypeError, ValueError):
            raise InputError("a replay's requests must be an array of numbers") from None
        if self.requests.ndim != 3 or not len(self.requests):
            raise InputError(
                f"a replay needs requests by period, service and user, not {self.requests.shape}"
            )
        if not 0 <= start_s < DAY_S:
            raise InputError(f"start_s must be a time of day, from 0 to under {DAY_S}, not {start_s!r}")
        self.start_s = start_s

    @classmethod
    def from_log(cls, path: PathLike, setting: Setting) -> "Replay":
        """A request log with times, counted in periods of the setting's duration."""
        from sdncc_env.importing.timeline import read_timeline

        return cls(read_timeline(path, setting, setting.duration_s))

    def episodes(self, periods: int, split: str) -> range:
        """The episodes of this length that a split replays. Seed n takes the nth, counting round."""
        count = len(self.requests) // periods
        if not count:
            raise InputError(f"periods: {periods} is more than the {len(self.requests)} that the replay has")
        if count < len(SPLITS):
            return range(count)
        held_out = max(1, count // 5)
        edges = 0, count - 2 * held_out, count - held_out, count
        return range(*edges[SPLITS.index(split) :][:2])

    def draw(self, base: Instance, periods: int, key: int) -> Timeline:
        split = next(name for name in reversed(SPLITS) if key >= key_of(0, name))
        episodes, period_s = self.episodes(periods, split), base.setting.duration_s
        first = periods * episodes[(key - key_of(0, split)) % len(episodes)]
        past = self.requests[max(0, first - periods_per_day(period_s)) : first]
        return Timeline(
            past, self.requests[first : first + periods], (self.start_s + first * period_s) % DAY_S
        )
