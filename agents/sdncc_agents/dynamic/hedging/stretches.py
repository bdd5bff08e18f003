"""Training days: examples for the forecaster, and stretches of a day played under several coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdncc_agents.dynamic.hedging.coefficients import Coefficients
from sdncc_agents.dynamic.hedging.forecaster import FADE, examples_of, user_pools
from sdncc_agents.dynamic.hedging.messages import pass_messages
from sdncc_agents.dynamic.hedging.network import HedgingNetwork, edit_logits, keenness
from sdncc_agents.dynamic.hedging.state import new_state
from sdncc_baselines.dynamic.congestion import mean_delivery
from sdncc_env.arrays import Array, Floats
from sdncc_env.dynamic import DailyDemand, Day
from sdncc_env.envs.dynamic.batch import DynamicBatch
from sdncc_env.model.cost import TRANSPORT, UNSERVED_BITS
from sdncc_env.model.simplex import Basis, Simplex
from sdncc_env.registration import make_batch

_SHOWN_SHARE = 0.3  # of a stretch's periods, as neighbours teach much the same


class Stretch(NamedTuple):
    day: Day
    redrawn: Floats | None = None
    """(T, N, K, U) other requests that each period might have brought."""


class Stretches:
    """Draws stretches of `periods` from an environment's training days, and plays `rows` copies of one."""

    def __init__(self, env_id: str, arguments: dict[str, Any], periods: int, rows: int) -> None:
        self._calendar = make_batch(env_id, 1, **arguments).calendar
        self.periods = min(periods, self._calendar.periods)
        own = {"periods": self.periods, "compact": False}
        self._batch: DynamicBatch = make_batch(env_id, rows, **arguments | own)
        self._first = {name: value[0] for name, value in self._batch.observation.items()}
        self.limited = "link_capacity" in self._first

    @cached_property
    def pools(self) -> Array:
        """The network's `user_pools`. Their clocks keep their distance, so any period's will do."""
        self._batch.load([self.draw(np.random.default_rng(0)).day], self._batch.all_rows[:1])
        return user_pools(self._first)

    def draw(self, random: np.random.Generator, redraws: int = 0) -> Stretch:
        """Only drawn demand can be drawn again, and only link limits make that worth its time."""
        key, demand = int(random.integers(2**61)), self._calendar.demand
        day: Day = self._calendar.draw(key)
        # The day's ends would otherwise be seen least.
        first = int(
            np.clip(
                random.integers(-self.periods // 2, day.periods - self.periods // 2),
                0,
                day.periods - self.periods,
            )
        )
        day = replace(
            day,
            past=np.concatenate([day.past, day.requests[:first]]),
            requests=day.requests[first : first + self.periods],
            up=day.up[first : first + self.periods],
            start_s=day.start_s + first * day.base.setting.duration_s,
        )
        if redraws and self.limited and isinstance(demand, DailyDemand):
            return Stretch(day, demand.redraw(day.base, range(first, first + self.periods), key, redraws))
        return Stretch(day)

    def examples(self, random: np.random.Generator) -> Array:
        """Some of one stretch's periods as `forecast_loss` takes them, (N, K, U, FEATURES + 3)."""
        day, batch, seen, pools = self.draw(random).day, self._batch, self._first, self.pools
        row = batch.all_rows[:1]
        batch.load([day], row)
        found = []
        commit = np.full(batch.size, seen["placement"].size)
        taught = max(self.periods - 8, 1)  # the last periods have too little future
        for t in range(taught):
            if not t or random.random() < _SHOWN_SHARE:
                weights = FADE ** np.arange(self.periods - t)
                lasting = np.tensordot(weights / weights.sum(), day.requests[t:], 1)
                targets = (seen["request_size"][:, None] * one for one in (day.requests[t], lasting))
                found.append(np.dstack([*examples_of(seen, pools), *targets]))
            batch.step(commit, row)
        return np.stack(found, dtype=np.float32)

    def costs(self, stretch: Stretch, network: HedgingNetwork, variants: Sequence[Coefficients]) -> Floats:
        """What the stretch costs under each variant, past the first period's filling."""
        day, batch, seen = stretch.day, self._batch, self._batch.observation
        batch.load([day] * batch.size, batch.all_rows)
        topology = network.topology(self._first)
        messages, risks, traffic = new_state(len(self._first["size"]), topology.graph)
        margins, costs = np.zeros_like(seen["placement"]), np.zeros(batch.size)
        for t in range(day.periods):
            period = network.period(self._first, topology)  # the forecast is the same in every row
            for row, coefficients in enumerate(variants):
                period.migration_cost[:] = seen["migration_cost"][row]
                period.committed[:] = seen["committed"][row]
                pass_messages(topology.graph, period, coefficients, messages, risks, traffic)
                margins[row] = messages.margin.T
            keen, editing = keenness(margins), batch.all_rows
            while len(editing):
                actions = edit_logits(keen, seen["placement"], seen["action_mask"]).argmax(1)
                if len(editing := editing[actions[editing] < keen.shape[1]]):
                    batch.step(actions, editing)
            if not t and day.periods > 1:
                batch.step(actions, batch.all_rows)  # every row's action is now the commit
            else:
                costs += self._commit(stretch, t, actions)
        return costs

    def _commit(self, stretch: Stretch, t: int, actions: Array) -> Floats:
        """What the period costs each row. Its redraws, if any, stand in for its own delivery."""
        batch = self._batch
        placements = [batch.placement(row) for row in range(batch.size)]
        before, terms = batch.cost.copy(), batch.terms.copy()
        batch.step(actions, batch.all_rows)
        cost: Floats = batch.cost - before
        if stretch.redrawn is None:
            return cost
        demands = stretch.redrawn[t] * stretch.day.base.size_bits[:, None]
        delivery = {
            key: mean_delivery(self._lp, demands, placement, Basis.cold(len(self._lp.load)))
            for key, placement in {one.tobytes(): one for one in placements}.items()
        }
        cost -= (batch.terms - terms)[:, TRANSPORT:UNSERVED_BITS].sum(1)
        cost += [delivery[one.tobytes()] for one in placements]
        return cost

    @cached_property
    def _lp(self) -> Simplex:
        return Simplex.of(self._batch.setting)
