"""`sdncc/Placement-v0`: build one period's placement copy by copy."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Ints, zeros
from sdncc_env.envs.batch import Batch, Group
from sdncc_env.envs.observation import SavingsView, show_prices, show_savings, space_of
from sdncc_env.envs.placement import rules
from sdncc_env.envs.placement.rules import LinkView, show_links
from sdncc_env.envs.shells import BatchVectorEnv, SingleEnv
from sdncc_env.errors import InputError, require_switches
from sdncc_env.model.capacity import shed_overflow, toll_ways
from sdncc_env.model.cost import charge
from sdncc_env.model.selection import flow_of, solve_with_highs
from sdncc_env.model.simplex import Basis, Simplex
from sdncc_env.model.solution import Solution, score
from sdncc_env.scenarios.sampler import Draws


class PlacementBatch(Batch):
    def __init__(
        self, size: int, compact: bool = False, prices: bool = False, savings: bool = False, **arguments: Any
    ) -> None:
        super().__init__(size, **arguments)
        require_switches(compact=compact, prices=prices, savings=savings)
        setting = self.setting
        self._allocate(compact)
        self._state = state = zeros(rules.PlacementState, setting.sizes, size)
        state.action_mask[:] = 1
        self._bases = Basis.cold(setting.resource_count, size)
        self._limited = setting.resource_count > 0
        self._link_view = zeros(LinkView, setting.sizes, size)
        self._savings = SavingsView.of(setting, size) if savings else None
        self.terms, self.cost, self.reward = state.terms, state.cost, state.reward
        self.terminated, self.truncated = state.terminated, state.truncated
        self.observation |= {
            "placement": state.placement,
            "room": state.room_seen,
            "action_mask": state.action_mask,
        }
        if self._edge_view is not None:
            self.observation |= self._edge_view.observation(setting)
        if self._limited:
            self.observation["link_load" if self._edge_view is None else "resource_load"] = (
                self._link_view.link_load
            )
            if prices and self._edge_view is None:
                self.observation |= self._link_view._asdict()
        if self._savings is not None:
            self.observation |= self._savings.observation()
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Discrete(state.action_mask.shape[1])

    def reset(self, rows: Ints) -> None:
        self.load(self.scenario.draw(self.take_keys(rows)), rows)

    def load(self, fresh: Draws, rows: Ints) -> None:
        """Start episodes on given instances of this batch's setting."""
        self._load_draws(fresh, rows)
        if self._limited:
            self._bases.toll[rows], self._bases.splits[rows] = Basis.cold(self._bases.toll.shape[1])
        for group in self._groups(rows):
            costs, limits, own = group
            rules.start(costs, limits.capacity_bits, self.relative, own, self._draws, self._view, self._state)
            self._serve_and_show(group)

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.dtype.kind not in "iu" or actions.shape != (self.size,):
            raise InputError(f"an action must be one whole number, not {actions.dtype} {actions.shape[1:]}")
        actions, groups = actions.astype(np.int64, copy=False), self._groups(rows)
        if len(groups) > 1:  # no row may move before every action has been checked
            self._require_in_space(actions[rows])
        for group in groups:
            costs, _, own = group
            if rules.play(costs, self._draws, self._state, actions, own, not self._limited) >= 0:
                self._require_in_space(actions[own])
            if self._limited or self._savings is not None:
                self._serve_and_show(group)
        if self._limited:
            rules.pay(self._state, rows)

    def _require_in_space(self, actions: Ints) -> None:
        outside = actions[(actions < 0) | (actions >= self._state.action_mask.shape[1])]
        if len(outside):
            raise InputError(f"action {outside[0]} is not in {self.action_space}")

    def _serve_and_show(self, group: Group) -> None:
        """Replace nearest-copy selection by the LP's, wherever the placement has changed."""
        costs, limits, rows = group
        if self._limited:
            lp, left = self._simplex.within(limits), rows
            arguments = costs, self._draws, self._state, self._bases
            while (done := rules.select_optimally(lp, *arguments, left, self._link_view)) < len(left):
                self._select_with_highs(lp, int(left[done]))
                left = left[done + 1 :]
            if self._edge_view is not None:
                show_prices(*group, self._bases.toll, self._edge_view)
        self._show_graph(group, self._link_view.link_load)
        if self._savings is not None:
            episodes = self._state.placement, self._state.room, self._bases.toll, self._state.changed
            show_savings(costs, limits, self._draws, *episodes, rows, self._savings)

    def _select_with_highs(self, lp: Simplex, row: int) -> None:
        instance, placement, toll = self.instance(row), self.placement(row), self._bases.toll[row]
        selection, toll[:] = solve_with_highs(instance, placement)
        flow, costs = flow_of(instance, selection), instance.costs
        shed_overflow(lp.limits, flow, lp.load)
        toll_ways(lp.limits, costs.way_cost, toll, lp.tolled)
        asked = instance.size_bits, instance.workload_units, instance.requests
        self.cost[row] = charge(costs, lp.limits, asked, placement, flow, lp.load, self.terms[row])
        show_links(lp, costs, toll, row, self._link_view)

    def placement(self, row: int) -> Bools:
        held: Bools = self._state.placement[row] > 0
        return held

    def solution(self, row: int) -> Solution:
        return score(self.instance(row), self.placement(row))

    def encode(self, solution: Solution) -> list[int]:
        self.require_own(solution)
        return [*np.flatnonzero(solution.placement).tolist(), solution.placement.size]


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

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: The keywords below. docs/environments.md explains them.

    Keyword Args:
        scenario: A built-in scenario's name, a scenario file or a `Scenario`.
        instance: In place of a scenario: an instance, its file, or several.
        split: `"train"`, `"validation"` or `"test"`.
        reward: `"cost"` for joules, or `"relative"` to divide by the cost of having no copies.
        compact: Leave the route tables out of the observation.
        graph: Observe the network as a graph.
        savings: Observe what each copy would save.
        prices: Observe the links' prices.
    """

    batch_type = PlacementBatch

    def action_masks(self) -> Bools:
        """Which of the K × S + 1 actions are feasible now, as MaskablePPO asks for them."""
        return np.array(self.batch.observation["action_mask"][0], np.bool_)

    def encode(self, solution: Solution) -> list[int]:
        """Turn a solution into an episode.

        Args:
            solution: For an instance of this size.

        Returns:
            The actions that build its placement, and stop.
        """
        return self.batch.encode(solution)


class PlacementVectorEnv(BatchVectorEnv[PlacementBatch]):
    """Many `PlacementEnv`s, stepped together. `gym.make_vec` builds it."""

    batch_type = PlacementBatch

    def action_masks(self) -> Bools:
        """Which actions are feasible now, (num_envs, K × S + 1)."""
        return self.batch.observation["action_mask"].astype(np.bool_)
