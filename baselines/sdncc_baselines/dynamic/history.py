"""A day's history, which is the placements that were charged, and its metrics, migration included."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_baselines.evaluation.history import EpisodeMetrics, History, Period
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Day
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.envs.dynamic.signals import usage_shares
from sdncc_env.envs.online.tolls import score_period
from sdncc_env.model.metrics import KINDS, Tally


class DayHistory(History[Day]):
    """A day, and each period's placement, (T, K, S), with any entries for tolls, (T, L)."""

    def __init__(self, day: Day, plan: Bools, tolls: Floats | None = None) -> None:
        super().__init__(day)
        self._plan, self._tolls = plan, tolls

    def periods(self) -> Iterator[Period]:
        day = self.problem()
        before = day.base.empty_placement()
        for t, (after, up) in enumerate(zip(self._plan, day.up, strict=True)):
            migration = np.zeros(len(after))
            for k in np.flatnonzero((after & ~before).any(axis=1)):
                service = slice(k, k + 1)
                migration[k] = migration_cost(
                    day.migration_prices_in(t)[service], before[service], after[service], up
                )
            tolls = None if self._tolls is None else self._tolls[t]
            yield Period(score_period(day.instance(t), after, tolls), before, migration, up)
            before = after

    def fingerprint(self) -> str:
        return self.problem().fingerprint

    def best(self, time_limit: float) -> "DayHistory":
        day = self.problem()
        return DayHistory(day, clairvoyant(day, time_limit).plan)


def with_migration(tally: Tally, day: Day, plan: Bools) -> Tally:
    """Add the transfer and start-up of each new copy in a (T, K, S) plan, from the source it paid for."""
    kind, usage_share = day.base.kind, usage_shares(day.base.setting)
    energy_j, priced_j = tally.energy_j.copy(), tally.priced_j
    before = day.base.empty_placement()
    for t, after in enumerate(plan):
        service, server = np.nonzero(after & ~before)
        can_send = np.pad(before & day.up[t], ((0, 0), (0, 1)), constant_values=True)  # the origin always can
        offers = np.where(can_send[service], day.migration_prices[service, :, server], np.inf)
        source = offers.argmin(axis=1)
        unpriced = day.migration_prices[service, source, server]
        usage = np.maximum(unpriced - day.startup_j * kind[service], 0) * usage_share[source, server]
        energy_j += np.bincount(kind[service], unpriced - usage, len(KINDS))
        priced_j += float((day.migration_prices_in(t)[service, source, server] - usage).sum())
        before = after
    return replace(tally, energy_j=energy_j, priced_j=priced_j)


class DayMetrics(EpisodeMetrics):
    """The metrics of a day that was played with a (T, K, S) plan."""

    def __init__(self, day: Day, plan: Bools, tolls: Floats | None = None) -> None:
        super().__init__(DayHistory(day, plan, tolls))
        self._plan = plan

    def _tally(self) -> Tally:
        return with_migration(super()._tally(), self.history.problem(), self._plan)
