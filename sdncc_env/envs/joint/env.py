"""`sdncc/Joint-v0`: decide a period's placement and server selection in one action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Ints, zeros
from sdncc_env.envs.batch import Batch, Group
from sdncc_env.envs.joint import rules
from sdncc_env.envs.observation import EVERY_SERVICE, SavingsView, cost_unit, show_savings, space_of
from sdncc_env.envs.shells import BatchVectorEnv, SingleEnv
from sdncc_env.errors import InputError, require_choice, require_integer, require_switches
from sdncc_env.model.selection import Selection, best_tolls, nearest_ways
from sdncc_env.model.simplex import Basis
from sdncc_env.model.solution import Solution, score
from sdncc_env.scenarios.sampler import Draws


class JointBatch(Batch):
    def __init__(
        self,
        size: int,
        selection: str = "agent",
        periods: int = 1,
        compact: bool = False,
        savings: bool = False,
        **arguments: Any,
    ) -> None:
        super().__init__(size, **arguments)
        require_choice("selection", selection, ("agent", "tolls", "optimal", "nearest"))
        require_switches(compact=compact, savings=savings)
        self.selection = selection
        self.periods = require_integer("periods", periods, 1)
        setting = self.setting
        (services, servers, users), links = setting.shape, setting.resource_count
        # Where nothing is shared, the nearest copy is optimal and there is nothing to toll.
        self._rule = selection if links or selection == "agent" else "nearest"
        self._scores = max(services * servers, 1)
        entries = {"agent": services * users * setting.network.way_count, "tolls": links}
        width = self._scores + entries.get(selection, 0)
        self._allocate(compact, 32 * width)
        self._savings = SavingsView.of(setting, size) if savings else None
        self._period = np.zeros(size, np.int64)
        self._state = state = zeros(rules.JointState, setting.sizes | {"entries": width}, size)
        self._last_draws = Draws.zeros(setting, size)
        self.terms, self.cost, self.reward = state.terms, state.cost, np.zeros(size)
        self.terminated, self.truncated = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
        if self._edge_view is not None:
            self.observation |= self._edge_view.observation(setting, prices=False)
        if self._savings is not None:
            self.observation |= self._savings.observation()
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Box(-1, 1, (width,), np.float32)

    def reset(self, rows: Ints) -> None:
        self._period[rows] = self.terms[rows] = self.cost[rows] = self.reward[rows] = 0
        self.terminated[rows] = False
        self._draw_period(rows)

    def _draw_period(self, rows: Ints) -> None:
        self._load_draws(self.scenario.draw(self.take_keys(rows)), rows)
        for costs, limits, own in self._groups(rows):
            rules.start(costs, limits, self._draws, self._view, self._state, own)
            self._show_graph((costs, limits, own))
            if self._savings is not None:
                no_copies = np.zeros_like(self._savings.saving)
                empty = (
                    no_copies,
                    self._state.room,
                    np.zeros((self.size, 0)),
                    np.full(self.size, EVERY_SERVICE),
                )
                show_savings(costs, limits, self._draws, *empty, own, self._savings)

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.shape != self._state.action.shape or actions.dtype.kind not in "fiu":
            wanted = self._state.action.shape[1:]
            raise InputError(
                f"an action must be numbers of shape {wanted}, not {actions.dtype} {actions.shape[1:]}"
            )
        self.reward[rows] = 0
        rows = rows[~self.terminated[rows]]
        taken = actions[rows]
        if not np.isfinite(taken).all():
            raise InputError("an action holds NaN or an infinite number")
        self._state.action[rows] = taken
        for last, now in zip(self._last_draws, self._draws, strict=True):
            last[rows] = now[rows]
        self._period[rows] += 1
        for group in self._groups(rows):
            self._charge(group)
        unit = self._state.origin_cost[rows]
        self.reward[rows] = -self.cost[rows] / (np.where(unit > 0, unit, 1) if self.relative else 1)
        self.terminated[rows] = self._period[rows] >= self.periods
        if len(going_on := rows[~self.terminated[rows]]):
            self._draw_period(going_on)

    def _charge(self, group: Group) -> None:
        costs, limits, rows = group
        periods = self._draws, self._state, rows
        if self._rule == "optimal":
            lp, basis = self._simplex.within(limits), Basis.cold(len(limits.capacity_bits))
            for row in rows[rules.charge_optimal(costs, lp, basis, *periods)].tolist():
                solution = self.solution(row)
                self.terms[row] = *solution.breakdown, solution.unserved_bits
                self.cost[row] = solution.cost
        elif self._rule == "tolls":
            rules.charge_tolled(costs, limits, *periods)
        else:
            rules.charge_diverted(costs, limits, *periods)

    def solution(self, row: int) -> Solution:
        """The period last decided; before any action, the current one with no copies."""
        if not self._period[row]:
            instance = self.instance(row)
            return score(instance, instance.empty_placement())
        instance, action = self._last_draws.instance(self.setting, row), self._state.action[row]
        placement = rules.decode_placement(instance.costs, self._last_draws, row, action)
        entries = action[self._scores :]
        selection: Selection | str = self._rule
        if selection == "agent":
            selection = Selection(*rules.decode_selection(instance.costs, placement, entries))
        elif selection == "tolls":
            selection = Selection(*rules.decode_tolls(instance.costs, instance.limits, placement, entries))
        return score(instance, placement, selection)

    def encode(self, solution: Solution) -> Array:
        self.require_own(solution)
        instance, placement, unit = solution.instance, solution.placement, cost_unit(self.setting)
        # With no servers one score remains, unused: a Box cannot be empty.
        scores = np.where(placement, 1.0, -1.0).ravel() if placement.size else np.zeros(1)
        entries = np.zeros(0)
        if self._rule == "tolls":
            toll = best_tolls(instance, placement, rules.TEMPERATURE * unit)
            entries = rules.entry_for_toll(toll / unit)
        elif self._rule == "agent":
            service, user, source, share = solution.selection
            nearest = nearest_ways(instance.costs, placement.copy())
            diverted = np.zeros((*nearest.shape, self.setting.network.way_count))
            np.add.at(diverted, (service, user, source), share * (source != nearest[service, user]))
            entries = rules.entry_for(diverted).ravel()
        return np.concatenate([scores, entries], dtype=np.float32)


class JointEnv(SingleEnv[JointBatch]):
    """The paper's problem as it stands: one step decides one period's placement and server selection.

    Actions:
        A flat Box in [−1, 1]. First come K × S scores: each server takes the services with a positive
        score, highest first, while they fit. Then come K × U × (S + 2) entries, for the servers, the origin
        and nobody. One above 0.5 diverts a share of the user's requests to that source, and the nearest
        copy serves the rest. Traffic past a link's capacity is unserved.

    Observations:
        The instance; see docs/environments.md.

    Rewards:
        −f.

    Episode end:
        Terminates after `periods` steps, each on a freshly drawn instance.

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: Those of `PlacementEnv` but for `prices`, and the keywords below.

    Keyword Args:
        periods: The steps in an episode.
        selection: `"agent"`, as above; `"tolls"`, where a toll for each limited link follows the scores; or
            `"optimal"` or `"nearest"`, which leave only the scores.
    """

    batch_type = JointBatch

    def encode(self, solution: Solution) -> Array:
        """Turn a solution into an action.

        Args:
            solution: For an instance of this size.

        Returns:
            The action that yields it, to float32's precision. With tolls, the action for its placement and
            the best tolls, which costs slightly more than optimal selection does.
        """
        return self.batch.encode(solution)


class JointVectorEnv(BatchVectorEnv[JointBatch]):
    """Many `JointEnv`s, stepped together. `gym.make_vec` builds it."""

    batch_type = JointBatch
