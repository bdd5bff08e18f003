"""`sdncc/Dynamic-v0`: keep a placement through a day, knowing only past demand.

Online plays the same days, and differs only in how actions choose a period's placement.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Floats, Ints, zeros
from sdncc_env.dynamic.calendar import Calendar
from sdncc_env.dynamic.day import Day, Situation
from sdncc_env.dynamic.demand import periods_per_day, zone_offsets_s
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.dynamic import rules
from sdncc_env.envs.dynamic.rules import Clock, DayView, Memory, remember
from sdncc_env.envs.dynamic.signals import Signals
from sdncc_env.envs.dynamic.what_if import WhatIf
from sdncc_env.envs.observation import CEILING, EdgeView, show_costs, show_prices, space_of
from sdncc_env.envs.shells import BatchVectorEnv, SingleEnv
from sdncc_env.errors import InputError, require_switches
from sdncc_env.model.capacity import charged_per_bit
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import load_of, rows_of
from sdncc_env.model.simplex import Basis
from sdncc_env.model.solution import Solution, as_numbers, score

_CALENDAR_ARGUMENTS = ("period_s", "periods", "demand", "migration", "failures", "link_failures")


class DayBatch(Batch):
    """A subclass's `step` edits `_state.held`, and calls `_commit`."""

    _itemised = False
    """Whether `_state.delivery` is kept."""

    def __init__(
        self,
        size: int,
        foresight: bool = False,
        compact: bool = False,
        signals: Sequence[str] | None = None,
        **arguments: Any,
    ) -> None:
        timing = {name: arguments.pop(name) for name in _CALENDAR_ARGUMENTS if name in arguments}
        super().__init__(size, **arguments)
        require_switches(foresight=foresight, compact=compact)
        self.foresight, self.compact = foresight, compact
        self.calendar = Calendar(self.scenario, **timing)
        self.setting = setting = self.calendar.setting
        services, servers, users = setting.shape
        kept_periods = 2 * self.calendar.periods + periods_per_day(setting.duration_s) + 12
        figures = services * (kept_periods * users + 2 * servers**2)
        self._allocate(compact, 8 * figures)
        self.signals = None if signals is None else Signals(signals, setting, size)
        self.informs_each_step |= signals is not None

        self._usual = setting.compiler.unpriced  # for what no price changes, such as the services' kinds
        self._drawn: dict[int, Day] = {}
        self._revealed: dict[int, tuple[Floats, int]] = {}
        sizes = setting.sizes | {"T": self.calendar.periods, "itemised": services if self._itemised else 0}
        self._clock = Clock(setting.duration_s, zone_offsets_s(setting.network), np.zeros(size))
        self._memory = zeros(Memory, sizes, size)
        self._state = state = zeros(rules.DayState, sizes, size)
        self._seen = zeros(DayView, sizes, size)
        self._seen.action_mask[:] = 1
        self.terms, self.cost, self.reward = state.terms, state.cost, state.reward
        self.period, self.migration = state.period, state.migration
        self.terminated, self.truncated = state.terminated, np.zeros(size, np.bool_)
        self.observation |= self._seen._asdict()
        self._scratch = np.empty((services, users), np.int64), np.empty_like(self._usual.way_cost)
        self._load_seen = np.zeros_like(self._view.link_capacity)
        if self._edge_view is not None:
            self.observation |= self._edge_view.observation(setting)
        if setting.resource_count:
            self.observation["link_load" if self._edge_view is None else "resource_load"] = self._load_seen
        if setting.compiler.links_down is not None:
            self.observation["link_down"] = np.zeros((size, len(setting.network.links)), np.float32)
        self._prices: dict[int, Floats] = {}  # each row's since yesterday, if they are shown
        if self.graph and setting.compiler.priced:
            shape = size, periods_per_day(setting.duration_s), servers + 1
            self.observation["price_history"] = np.zeros(shape, np.float32)
        self._redrawn: dict[int, tuple[Day, Floats]] = {}  # for `what_if`

    def reset(self, rows: Ints) -> None:
        keys = self.take_keys(rows).tolist()
        days = {key: self.calendar.draw(key) for key in set(keys)}
        self.load([days[key] for key in keys], rows)

    def load(self, days: list[Day], rows: Ints) -> None:
        """Start episodes on given days of this batch's calendar."""
        for part in (*self._state, *self._memory):
            part[rows] = 0
        self._state.splits[rows] = Basis.cold(self.setting.resource_count).splits
        players: dict[Day, list[int]] = {}
        for row, day in zip(rows.tolist(), days, strict=True):
            self._drawn[row] = day
            self._revealed.pop(row, None)
            players.setdefault(day, []).append(row)
        for day, group in players.items():
            self._load_day(day, group)
        self._begin(rows)

    def _load_day(self, day: Day, rows: list[int]) -> None:
        for name, part in self._draws._asdict().items():
            part[rows] = getattr(day.base, name)
        for name in ("requests", "up", "migration_prices"):
            getattr(self._state, name)[rows] = getattr(day, name)
        self._compile(np.array(rows), day.energy_price(0), day.links_down[0])
        if "price_history" in self.observation:
            self._prices |= dict.fromkeys(
                rows, np.minimum(self.calendar.prices_since_yesterday(day), CEILING)
            )
        if self.signals is not None:
            self.signals.load(day, rows)
        self._clock.start_s[rows] = day.start_s
        self._state.reward_unit[rows] = self._reward_unit(day)
        known = np.concatenate([day.past, day.requests[: int(self.foresight)]])
        remember(self._memory, rows[0], np.ascontiguousarray(known))
        for part in self._memory:
            part[rows[1:]] = part[rows[0]]

    def _reward_unit(self, day: Day) -> float:
        if not self.relative:
            return 1.0
        intact = day if day.links_up is None else replace(day, links_up=None)
        mean_period = intact.instance(0, day.requests.mean(axis=0))
        return score(mean_period, mean_period.empty_placement(), "nearest").cost or 1.0

    def _commit(self, rows: Ints) -> None:
        """Charge each row's period, and open its next."""
        self._serve(rows)
        if self.signals is not None:
            self.signals.update(self._draws, self._state, rows)
        rules.settle(self._state, self._memory, int(self.foresight), rows)
        self._begin(rows)

    def _serve(self, rows: Ints) -> None:
        arrays = self._draws, self._state
        for costs, limits, own in self._groups(rows):
            counts = None if self.signals is None else self.signals.counts_under(costs)
            rules.serve(costs, limits, *arrays, own, *self._scratch, counts)
            if len(bound := own[self._state.binding[own]]):
                in_doubt = rules.reroute(costs, self._simplex.within(limits), *arrays, bound, counts)
                for row in bound[in_doubt].tolist():
                    self._serve_with_highs(row)

    def _serve_with_highs(self, row: int) -> None:
        state = self._state
        served = score(self._drawn[row].instance(state.period[row]), state.held[row])
        instance, selection = served.instance, served.selection
        state.period_terms[row] = *served.breakdown, served.unserved_bits
        state.link_bits[row] = load = load_of(instance, selection)
        if self.signals is not None:
            self.signals.count(served, row)
        if self._itemised:
            state.delivery[row] = 0
            for k, u, _, share, way in zip(*selection, rows_of(instance, selection), strict=True):
                per_bit = charged_per_bit(instance.limits, instance.costs.way_cost, load, way, u)
                state.delivery[row, k, u] += share * instance.demand_bits[k, u] * per_bit

    def _recompile(self, rows: Ints, view: EdgeView) -> None:
        """Take on the coming period's energy prices and failed links, where they have changed."""
        for row in rows.tolist():
            day = self._drawn[row]
            if self._prices:
                history = self.observation["price_history"]
                history[row] = self._prices[row][self.period[row] :][: history.shape[1]]
            t = min(self.period.item(row), day.periods - 1)
            price, down = day.energy_price(t), day.links_down[t]
            if not t or down != day.links_down[t - 1] or price.tobytes() != day.energy_price(t - 1).tobytes():
                self._compile(self.all_rows[row : row + 1], price, down)
                self._state.migration_prices[row] = day.migration_prices_in(t)
                view.energy_price[row] = np.minimum(price, CEILING)
                if (shown := self.observation.get("link_down")) is not None:
                    shown[row] = 0
                    shown[row, [*down, *(self.setting.compiler.links_down or ())]] = 1

    def _show_failed_links(self, rows: Ints, view: EdgeView) -> None:
        """Like a server that is down, they have no capacity."""
        limited = self.setting.limited_arcs
        arcs_down = self.observation["link_down"][rows].repeat(2, axis=1) > 0
        view.resource_capacity[rows, : len(limited)] *= ~arcs_down[:, limited]
        if self._graph is not None:
            self._graph.show_failures(rows, arcs_down)

    def _begin(self, rows: Ints) -> None:
        state, edge_view, links_fail = self._state, self._edge_view, "link_down" in self.observation
        if edge_view is not None and (links_fail or self.setting.compiler.priced):
            self._recompile(rows, edge_view)
        arrays = self._draws, self._state, self._memory, self._view, self._seen, self._clock
        rules.begin(self._usual, self.setting.limits.capacity_bits, *arrays, rows)
        for group in self._groups(rows):
            _, limits, own = group
            if len(limits.capacity_bits):
                load = state.link_bits[own] / np.maximum(limits.capacity_bits, 1e-300)
                self._load_seen[own] = np.minimum(load, 1)
                if edge_view is not None:
                    show_prices(*group, state.toll * state.binding[:, None], edge_view)
            if edge_view is not None:
                show_costs(*group, self._draws, edge_view)
            self._show_graph(group, self._load_seen)
        if edge_view is not None and links_fail:
            self._show_failed_links(rows, edge_view)

    def what_if(
        self,
        placements: Any,
        periods: int | None = None,
        redraws: int | None = None,
        scaled: bool = False,
        rows: Ints | None = None,
    ) -> Floats:
        """`DayEnv.what_if`, with a leading axis for `rows`, which are all by default."""
        return WhatIf(self).costs(
            placements, self.all_rows if rows is None else rows, periods, redraws, scaled
        )

    def info(self, row: int) -> dict[str, Any]:
        info = super().info(row)
        info["breakdown"]["migration"] = self.migration.item(row)
        info["period"] = self.period.item(row)
        return info if self.signals is None else info | self.signals.info(row)

    def infos(self) -> dict[str, Any]:
        infos = super().infos()
        infos["breakdown"]["migration"] = self.migration.copy()
        infos["period"] = self.period.copy()
        return infos if self.signals is None else infos | self.signals.infos()

    def day(self, row: int) -> Day:
        return self._drawn[row]

    def placement(self, row: int) -> Bools:
        held: Bools = self._state.held[row].copy()
        return held

    def plan(self, row: int) -> Bools:
        """The placements that have been charged, (periods so far, K, S). The next reset overwrites them."""
        return _read_only(self._state.plan[row, : self.period[row]])

    def toll_entries(self, row: int) -> Floats | None:
        """Where the agent selects by tolls, its actions' entries for them, (periods so far, L)."""
        return None

    def _past(self, row: int) -> Floats:
        """A view of an array that grows with the day, so that it costs no copy and holds no future."""
        day = self._drawn[row]
        before = len(day.past)
        if row not in self._revealed:
            self._revealed[row] = np.concatenate([day.past, np.zeros_like(day.requests)]), 0
        requests, filled = self._revealed[row]
        known = min(self.period.item(row) + self.foresight, day.periods)
        requests[before + filled : before + known] = day.requests[filled:known]
        self._revealed[row] = requests, known
        return _read_only(requests[: before + known])

    def instance(self, row: int) -> Instance:
        day = self._drawn[row]
        return day.instance(min(self.period[row], day.periods - 1), self._memory.recent[row, 0])

    def solution(self, row: int) -> Solution:
        """The last period as it was charged, or before the first, the empty placement."""
        if not (played := self.period.item(row)):
            return score(self.instance(row), self.placement(row))
        return score(self._drawn[row].instance(played - 1), self.plan(row)[-1])

    def situation(self, row: int) -> Situation:
        day, committed = self._drawn[row], self._state.committed[row].copy()
        left = day.periods - self.period.item(row)
        prices = day.migration_prices_in(day.periods - max(left, 1))
        return Situation(self.instance(row), self._past(row), committed, prices, left)

    def as_placement(self, given: Any) -> Bools:
        """A solution's placement, or a (K, S) array of 0 and 1, as booleans. It need not fit."""
        values = as_numbers("a placement", given.placement if isinstance(given, Solution) else given)
        if values.shape != (cells := self.setting.shape[:2]):
            raise InputError(f"a placement must have shape {cells}, services by servers, not {values.shape}")
        placement = values.astype(np.bool_)
        if (placement != values).any():
            raise InputError(f"a placement holds only 0 and 1, not {values[placement != values][0]}")
        return placement


def _read_only(view: Array) -> Array:
    view.flags.writeable = False
    return view


class DynamicBatch(DayBatch):
    def __init__(self, size: int, foresight: bool = False, compact: bool = False, **arguments: Any) -> None:
        super().__init__(size, foresight, compact, **arguments)
        services, servers, _ = self.setting.shape
        self._due = np.zeros(size, np.int64)
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Discrete(services * servers + 1)

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.dtype.kind not in "iu" or actions.shape != (self.size,):
            raise InputError(f"an action must be one whole number, not {actions.dtype} {actions.shape[1:]}")
        arrays = self._usual.is_compute, self._draws, self._state, self._seen
        count = rules.edit(*arrays, actions.astype(np.int64, copy=False), rows, self._due)
        if count < 0:
            raise InputError(f"action {actions[-1 - count]} is not in {self.action_space}")
        if self.signals is not None:
            self.signals.values[rows] = 0
        if count:
            self._commit(self._due[:count])

    def solution(self, row: int) -> Solution:
        """While a period is edited, or once its demand is shown, that period with its edits so far."""
        if self._state.steps[row] or self.foresight:
            return score(self.instance(row), self.placement(row))
        return super().solution(row)


DayBatchType = TypeVar("DayBatchType", bound=DayBatch)


class DayEnv(SingleEnv[DayBatchType]):
    """What the environments that play a day have in common."""

    @property
    def day(self) -> Day:
        """The whole episode, its future included: for references, not for policies."""
        self._require_reset()
        return self.batch.day(0)

    @property
    def situation(self) -> Situation:
        """What the observation summarises, in full and in the model's units."""
        self._require_reset()
        return self.batch.situation(0)

    def what_if(
        self, placements: Any, periods: int | None = None, redraws: int | None = None, scaled: bool = False
    ) -> Floats:
        """What each of some placements would cost in the coming period, with its migration.

        That is minus the reward that `reward="cost"` would pay. It changes nothing. It shows the future, so
        it is refused outside the training split.

        Args:
            placements: (N, K, S), of 0 and 1. Each must fit, to within a millionth of a capacity. Those near
                the first are the quickest.
            periods: Adds an axis for this many periods, the coming one first, with the placement held. A
                server that fails loses its copies, and periods after the episode cost 0.
            redraws: Adds a last axis for this many other draws of each period's noise, in place of its own.
                They are the same at each call.
            scaled: Use the unit of the observation's `copy_cost`, and not joules.

        Returns:
            The joules, (N,), or with both further axes (N, periods, redraws).
        """
        self._require_reset()
        return np.asarray(
            self.batch.what_if(as_numbers("placements", placements)[None], periods, redraws, scaled)[0]
        )


class DayVectorEnv(BatchVectorEnv[DayBatchType]):
    def what_if(
        self, placements: Any, periods: int | None = None, redraws: int | None = None, scaled: bool = False
    ) -> Floats:
        """A single environment's `what_if` for each, with a leading axis of `num_envs`.

        Args:
            placements: (num_envs, N, K, S).
            periods: As for a single environment.
            redraws: Likewise.
            scaled: Likewise.
        """
        self._require_reset()
        return self.batch.what_if(placements, periods, redraws, scaled)


class DynamicEnv(DayEnv[DynamicBatch]):
    """Keep a placement through a day of periods, knowing only past demand and the time of day.

    Actions:
        `service × number_of_servers + server` adds that copy, or evicts it if it is there. The last action
        commits the placement for the coming period. The mask hides copies that do not fit, and those
        already edited in this period. A masked action changes nothing.

    Observations:
        Past demand, local times, the placement, what a new copy costs, and `action_mask`;
        see docs/online.md.

    Rewards:
        −(f + migration) for a commit, and 0 for an edit.

    Episode end:
        Terminates on the last period's commit. A period commits itself after as many steps as there are
        actions.

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: Those of `PlacementEnv` but for `savings` and `prices`, and the keywords below.

    Keyword Args:
        period_s: The length of a period, by default 900 s.
        periods: How many an episode has, by default a day's.
        demand: A `Demand` model, the fields of `DailyDemand`, a folder of series or a request log.
        migration: A `Migration`, or its fields.
        failures: True, a `Failures`, or its fields. By default no server fails.
        link_failures: The same for links. By default they fail only on `backbone`.
        foresight: Show each period's demand before its placement is chosen.
        signals: The names of metrics to put in `info["signals"]`, of the period that each step plays; see
            docs/metrics.md.
    """

    batch_type = DynamicBatch

    def action_masks(self) -> Bools:
        """Which actions change something, (K × S + 1,)."""
        return np.array(self.batch.observation["action_mask"][0], np.bool_)

    def encode(self, placement: Solution | Bools) -> list[int]:
        """Turn a placement into actions.

        Args:
            placement: A solution, or a (K, S) array of 0 and 1.

        Returns:
            The edits that lead to it from the start of a period, and the commit.
        """
        self._require_reset()
        wanted, held = self.batch.as_placement(placement), self.batch.placement(0)
        evicted, added = np.flatnonzero(held & ~wanted), np.flatnonzero(wanted & ~held)
        return [*evicted.tolist(), *added.tolist(), held.size]


class DynamicVectorEnv(DayVectorEnv[DynamicBatch]):
    """Many days of `DynamicEnv`, stepped together. It takes the same arguments, and `num_envs`."""

    batch_type = DynamicBatch

    def action_masks(self) -> Bools:
        """Which actions change something, (num_envs, K × S + 1)."""
        return self.batch.observation["action_mask"].astype(np.bool_)
