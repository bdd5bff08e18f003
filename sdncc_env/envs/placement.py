"""`sdncc/Placement-v0`: build one period's placement copy by copy."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.envs import placement_rules as rules
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.single import SingleEnv
from sdncc_env.envs.state import View, cost_unit, instance_observation, observation_bytes, space_of
from sdncc_env.envs.vector import BatchVectorEnv
from sdncc_env.errors import InputError
from sdncc_env.model.capacity import load_links
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import drop_overflow
from sdncc_env.model.selection_lp import Selector
from sdncc_env.model.solution import Solution, score
from sdncc_env.scenarios.sampler import Draws


class PlacementBatch(Batch):
    def __init__(self, size: int, **arguments: Any) -> None:
        super().__init__(size, **arguments)
        setting = self.setting
        self.require_memory(observation_bytes(setting))
        self._tariff, self._limits, self._unit_cost = setting.tariff, setting.limits, cost_unit(setting)
        self._limited = len(setting.limited_arcs) > 0
        self._draws = Draws.zeros(setting, size)
        self._view = View.zeros(setting, size)
        self._board = board = rules.Board.zeros(setting, size)
        self._selectors: dict[int, Selector] = {}
        self._selected_copies = np.zeros(size, np.int64)
        self.ledger, self.cost, self.reward = board.ledger, board.cost, board.reward
        self.terminated, self.truncated = board.terminated, board.truncated
        self.observation = instance_observation(setting, self._view) | {
            "placement": board.placement,
            "room": board.room_seen,
            "action_mask": board.action_mask,
        }
        if self._limited:
            self.observation["link_load"] = np.zeros_like(self._view.link_capacity)
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Discrete(board.action_mask.shape[1])

    def reset(self, rows: Ints) -> None:
        self.load(self.scenario.draw(self.take_keys(rows)), rows)

    def load(self, fresh: Draws, rows: Ints) -> None:
        """Start episodes on given instances of this batch's setting."""
        constants = self._tariff, self._limits.capacity_bits, self._unit_cost, self.relative
        rules.start(*constants, fresh, rows, self._draws, self._view, self._board)
        if self._limited:
            self._selected_copies[rows] = -1
            for row in rows.tolist():
                self._selectors.pop(row, None)
                self._respect_links(row)

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.dtype.kind not in "iu" or actions.shape != (self.size,):
            raise InputError(f"an action must be one whole number, not {actions.dtype} {actions.shape[1:]}")
        actions = actions.astype(np.int64, copy=False)
        refused = rules.play(self._tariff, self._draws, self._board, actions, rows, not self._limited)
        if refused >= 0:
            raise InputError(f"action {actions[refused]} is not in {self.action_space}")
        if self._limited:
            for row in rows.tolist():
                self._respect_links(row)
            rules.pay(self._board, rows)

    def _respect_links(self, row: int) -> None:
        """After a new copy, replace nearest-copy selection by the LP's if it overloads a link."""
        placement = self.placement(row)
        if (copies := np.count_nonzero(placement)) == self._selected_copies[row]:
            return
        self._selected_copies[row] = copies
        flow, load = np.empty_like(self._tariff.route_cost), np.empty_like(self._limits.capacity_bits)
        if rules.nearest_overloads(self._limits, self._draws, self._board, row, flow, load):
            if row not in self._selectors:
                self._selectors[row] = Selector(self.instance(row), replayable=True)
            selector = self._selectors[row]
            selection = selector.solve(placement)
            flow = selection.flow(selector.instance)
            if load_links(self._limits, flow, load):  # by the LP's tolerance
                flow = drop_overflow(selector.instance, selection).flow(selector.instance)
            self.cost[row] = rules.recharge_delivery(self._tariff, flow, self.ledger[row])
        self.observation["link_load"][row] = np.minimum(
            load / np.maximum(self._limits.capacity_bits, 1e-300), 1
        )

    def placement(self, row: int) -> Bools:
        held: Bools = self._board.placement[row] > 0
        return held

    def instance(self, row: int) -> Instance:
        return self._draws.instance(self.setting, row)

    def solution(self, row: int) -> Solution:
        return score(self.instance(row), self.placement(row))


class PlacementEnv(SingleEnv[PlacementBatch]):
    """Build one period's placement copy by copy. Server selection is always optimal.

    Actions:
        `service × number_of_servers + server` adds that copy, and the last action stops. The mask hides
        only copies that exist or do not fit. A masked action changes nothing.

    Observations:
        The instance, the placement so far, the room left, link loads and `action_mask`;
        see docs/environments.md.

    Rewards:
        The fall in cost. The first step also pays the cost of having no copies, so rewards add up to −f.

    Episode end:
        Terminates on stop, and is truncated after as many steps as there are actions.

    Arguments:
        `scenario` or `instance`, `reward` ("cost" or "relative"), `split`, `render_mode`.
    """

    batch_type = PlacementBatch

    def action_masks(self) -> Bools:
        return np.array(self.batch.observation["action_mask"][0], np.bool_)

    def encode(self, solution: Solution) -> list[int]:
        """Actions that build this solution's placement, and stop."""
        self.batch.require_own(solution)
        return [*np.flatnonzero(solution.placement).tolist(), solution.placement.size]


class PlacementVectorEnv(BatchVectorEnv[PlacementBatch]):
    batch_type = PlacementBatch

    def action_masks(self) -> Bools:
        return self.batch.observation["action_mask"].astype(np.bool_)
