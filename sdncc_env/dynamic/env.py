"""`sdncc/Dynamic-v0`: keep a placement through a day, knowing only past demand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.dynamic import rules
from sdncc_env.dynamic.calendar import Calendar
from sdncc_env.dynamic.clock import zone_offsets_s
from sdncc_env.dynamic.day import Day
from sdncc_env.dynamic.demand import periods_per_day
from sdncc_env.dynamic.memory import Memory, remember
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.single import SingleEnv
from sdncc_env.envs.state import View, cost_unit, instance_observation, observation_bytes, space_of, store
from sdncc_env.envs.vector import BatchVectorEnv
from sdncc_env.errors import InputError
from sdncc_env.model.capacity import load_links
from sdncc_env.model.instance import Instance
from sdncc_env.model.solution import Solution, score
from sdncc_env.scenarios.sampler import Draws

_CALENDAR_ARGUMENTS = ("period_s", "periods", "demand", "migration", "failures")


@dataclass(frozen=True)
class Situation:
    """All that a controller may know when it chooses a period's placement, in the model's own units."""

    instance: Instance  # the last observed demand, and the coming period's capacities
    past: Floats  # (n, K, U) every observed period's requests, oldest first; n may be 0
    placement: Bools  # (K, S) what the last commit left on the servers that are still up
    migration_prices: Floats  # (K, S + 1, S)
    periods_left: int  # the coming one included


class DynamicBatch(Batch):
    def __init__(self, size: int, foresight: bool = False, **arguments: Any) -> None:
        timing = {name: arguments.pop(name) for name in _CALENDAR_ARGUMENTS if name in arguments}
        super().__init__(size, **arguments)
        if not isinstance(foresight, bool):
            raise InputError(f"foresight must be true or false, not {foresight!r}")
        self.foresight = foresight
        self.calendar = Calendar(self.scenario, **timing)
        self.setting = setting = self.calendar.setting
        services, servers, users = setting.shape
        kept_periods = 2 * self.calendar.periods + periods_per_day(setting.duration_s) + 12
        figures = services * (kept_periods * users + 2 * servers**2)
        self.require_memory(observation_bytes(setting) + 8 * figures)

        self._unit_cost = cost_unit(setting)
        self._drawn: dict[int, Day] = {}
        self._draws, self._view = Draws.zeros(setting, size), View.zeros(setting, size)
        self._days = rules.Days.zeros(setting, self.calendar.periods, size)
        self._clock = rules.Clock(setting.duration_s, zone_offsets_s(setting.network), np.zeros(size))
        self._memory = Memory.zeros(size, services, users)
        self._board = board = rules.Board.zeros(setting, size)
        self._seen = rules.Seen.zeros(setting, size)
        self._due = np.zeros(size, np.int64)
        self.ledger, self.cost, self.reward = board.ledger, board.cost, board.reward
        self.period, self.migration = board.period, board.migration
        self.terminated, self.truncated = board.terminated, np.zeros(size, np.bool_)
        self.observation = instance_observation(setting, self._view) | self._seen._asdict()
        if len(setting.limited_arcs):
            self.observation["link_load"] = np.zeros_like(self._view.link_capacity)
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Discrete(services * servers + 1)

    def reset(self, rows: Ints) -> None:
        self.load([self.calendar.draw(key) for key in self.take_keys(rows).tolist()], rows)

    def load(self, days: list[Day], rows: Ints) -> None:
        """Start episodes on given days of this batch's calendar."""
        for part in (*self._board, *self._memory):
            part[rows] = 0
        for row, day in zip(rows.tolist(), days, strict=True):
            self._drawn[row] = day
            store(Draws.of([day.base]), np.array([row]), self._draws)
            for name, part in self._days._asdict().items():
                part[row] = getattr(day, name)
            self._clock.start_s[row] = day.start_s
            self._board.reward_unit[row] = self._reward_unit(day)
            remember(self._memory, row, self._past(row))
        self._begin(rows)

    def _reward_unit(self, day: Day) -> float:
        if not self.relative:
            return 1.0
        mean_period = day.instance(0, day.requests.mean(axis=0))
        return score(mean_period, mean_period.empty_placement(), "nearest").cost or 1.0

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.dtype.kind not in "iu" or actions.shape != (self.size,):
            raise InputError(f"an action must be one whole number, not {actions.dtype} {actions.shape[1:]}")
        state = self.setting.tariff, self._draws, self._days, self._board, self._seen
        count = rules.edit(*state, actions.astype(np.int64, copy=False), rows, self._due)
        if count < 0:
            raise InputError(f"action {actions[-1 - count]} is not in {self.action_space}")
        if count:
            self._commit(self._due[:count])

    def _commit(self, rows: Ints) -> None:
        board, limits = self._board, self.setting.limits
        overloaded = rules.serve(self.setting.tariff, limits, self._draws, self._days, board, rows)
        for row in rows[overloaded].tolist():
            served = score(self._drawn[row].instance(board.period[row]), board.held[row])
            board.period_ledger[row] = *served.breakdown, served.unserved_bits
            load_links(limits, served.selection.flow(served.instance), board.link_bits[row])
        rules.settle(self._days, board, self._memory, int(self.foresight), rows)
        self._begin(rows)

    def _begin(self, rows: Ints) -> None:
        link_bits = self.setting.limits.capacity_bits
        state = self._draws, self._days, self._board, self._memory, self._view, self._seen, self._clock
        rules.begin(self.setting.tariff, link_bits, self._unit_cost, *state, rows)
        if len(link_bits):
            load = self._board.link_bits[rows] / np.maximum(link_bits, 1e-300)
            self.observation["link_load"][rows] = np.minimum(load, 1)

    def info(self, row: int) -> dict[str, Any]:
        info = super().info(row)
        info["breakdown"]["migration"] = self.migration.item(row)
        return info | {"period": self.period.item(row)}

    def infos(self) -> dict[str, Any]:
        infos = super().infos()
        infos["breakdown"]["migration"] = self.migration.copy()
        return infos | {"period": self.period.copy()}

    def day(self, row: int) -> Day:
        return self._drawn[row]

    def placement(self, row: int) -> Bools:
        held: Bools = self._board.held[row].copy()
        return held

    def _past(self, row: int) -> Floats:
        day = self._drawn[row]
        return np.concatenate([day.past, day.requests[: self.period[row] + self.foresight]])

    def instance(self, row: int) -> Instance:
        day = self._drawn[row]
        return day.instance(min(self.period[row], day.periods - 1), self._memory.recent[row, 0])

    def solution(self, row: int) -> Solution:
        return score(self.instance(row), self.placement(row))

    def situation(self, row: int) -> Situation:
        day, committed = self._drawn[row], self._board.committed[row].copy()
        left = day.periods - self.period.item(row)
        return Situation(self.instance(row), self._past(row), committed, day.migration_prices, left)

    def encode(self, row: int, placement: Bools) -> list[int]:
        """Actions that turn the row's placement into this one, evictions first, and commit it."""
        held = self._board.held[row]
        edits = np.flatnonzero(held & ~placement), np.flatnonzero(placement & ~held)
        return [*np.concatenate(edits).tolist(), held.size]


class DynamicEnv(SingleEnv[DynamicBatch]):
    """Keep a placement through a day of periods, knowing only past demand and the time of day.

    Actions:
        `service × number_of_servers + server` adds that copy, or evicts it if it is there. The last action
        commits the placement for the coming period. The mask hides copies that do not fit, and those
        already edited in this period. A masked action changes nothing.

    Observations:
        Past demand, local times, the placement, what a new copy costs, and `action_mask`;
        see docs/dynamic.md.

    Rewards:
        −(f + migration) for a commit, and 0 for an edit.

    Episode end:
        Terminates on the last period's commit. A period commits itself after as many steps as there are
        actions.

    Arguments:
        `scenario` or `instance`, `reward` ("cost" or "relative"), `split`, `render_mode`, `period_s`,
        `periods`, `demand`, `migration`, `failures` and `foresight`.
    """

    batch_type = DynamicBatch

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

    def action_masks(self) -> Bools:
        return np.array(self.batch.observation["action_mask"][0], np.bool_)

    def encode(self, placement: Solution | Bools) -> list[int]:
        """Actions that commit this placement, from the start of a period."""
        self._require_reset()
        wanted = placement.placement if isinstance(placement, Solution) else np.asarray(placement, np.bool_)
        return self.batch.encode(0, wanted)


class DynamicVectorEnv(BatchVectorEnv[DynamicBatch]):
    batch_type = DynamicBatch

    def action_masks(self) -> Bools:
        return self.batch.observation["action_mask"].astype(np.bool_)
