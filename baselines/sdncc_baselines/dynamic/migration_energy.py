"""The energy that a plan's migration takes, which a day's metrics add to that of its periods."""

from dataclasses import replace

import numpy as np

from sdncc_baselines.dynamic.history import DayHistory
from sdncc_baselines.evaluation.history import EpisodeMetrics
from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic import Day
from sdncc_env.dynamic.migration import transfer_routes
from sdncc_env.model.instance import Setting
from sdncc_env.model.metrics import KINDS, Tally


def _usage_shares(setting: Setting) -> Floats:
    """The part of a transfer's cost that is γ × traffic and not energy, by source and server, (S + 1, S)."""
    cost, _ = transfer_routes(setting)
    energy, _ = transfer_routes(replace(setting, gamma=0.0, unserved_cost_per_bit=None))
    return np.asarray((cost - energy) / np.where(cost > 0, cost, 1))


def with_migration(tally: Tally, day: Day, plan: Bools) -> Tally:
    """Add the transfer and start-up of each new copy in a (T, K, S) plan, from the source it paid for."""
    kind, usage_share = day.base.kind, _usage_shares(day.base.setting)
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

    def __init__(self, day: Day, plan: Bools) -> None:
        super().__init__(DayHistory(day, plan))
        self._plan = plan

    def _tally(self) -> Tally:
        return with_migration(super()._tally(), self.history.problem(), self._plan)
