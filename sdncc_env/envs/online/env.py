"""`sdncc/Online-v0`: Dynamic's day, with one step for each period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.dynamic.day import Day
from sdncc_env.envs.dynamic.env import DayBatch, DayEnv, DayVectorEnv
from sdncc_env.envs.joint.rules import entry_for_toll
from sdncc_env.envs.observation import cost_unit, space_of
from sdncc_env.envs.online import rules
from sdncc_env.envs.online.savings import Savings
from sdncc_env.envs.online.tolls import score_period, serve_tolled
from sdncc_env.errors import InputError, require_choice, require_switches
from sdncc_env.model.instance import Setting, frozen_figures
from sdncc_env.model.solution import Solution


def home_servers(setting: Setting) -> Ints:
    """Each user's cheapest server, (U,), or −1 if there are no servers."""
    _, servers, users = setting.shape
    by_route = setting.coefficients.route_cost.reshape(setting.network.ways_per_source, servers + 2, users)
    return by_route.min(axis=0)[:servers].argmin(axis=0) if servers else np.full(users, -1)


class OnlineBatch(DayBatch):
    def __init__(
        self,
        size: int,
        actions: str | None = None,
        savings: bool = False,
        reward_parts: bool = False,
        selection: str = "optimal",
        **arguments: Any,
    ) -> None:
        require_choice("selection", selection, ("optimal", "tolls"))
        if actions is None:
            actions = "scores" if selection == "tolls" else "changes"
        require_choice("actions", actions, ("changes", "scores"))
        if selection == "tolls" and actions == "changes":
            raise InputError(
                'selection="tolls" puts tolls in the action, so it needs actions="scores"; an agent that '
                "only changes copies cannot play it"
            )
        require_switches(savings=savings, reward_parts=reward_parts)
        self.actions, self.savings, self.selection = actions, savings, selection
        self._itemised = self.informs_each_step = reward_parts
        super().__init__(size, **arguments)
        services, servers, _ = self.setting.shape
        if not (services and servers):
            raise InputError(
                "Online needs at least one server and one service, or there is nothing to choose"
            )
        del self.observation["action_mask"], self.observation["committed"]
        self._savings = Savings(self.observation, self.setting.limits) if savings else None
        self.observation |= self._savings.entries if self._savings else {}
        parts = {"reward_by_service": services, "reward_by_server": servers} if reward_parts else {}
        self._parts = {name: np.zeros((size, count)) for name, count in parts.items()}
        self.home = home_servers(self.setting)
        self.observation_space = space_of(self.observation)
        tolls = self.setting.resource_count if selection == "tolls" else 0
        self._toll_entries = np.zeros((size, self.calendar.periods, tolls))
        self.action_space = self.space_of_actions(services * servers + tolls)

    def space_of_actions(self, copies: int) -> spaces.Space[Any]:
        if self.actions == "scores":
            return spaces.Box(-1, 1, (copies,), np.float32)
        return spaces.MultiBinary(copies)

    def require_allowed(self, actions: Array, agents: Sequence[str] = ()) -> None:
        """`agents` names who chose each row, if several did."""
        is_scores = self.actions == "scores"
        wrong = ~np.isfinite(actions) if is_scores else (actions != 0) & (actions != 1)
        if wrong.any():
            who = f"{agents[np.nonzero(wrong)[0][0]]}: " if agents else ""
            allowed = "finite numbers" if is_scores else '0 and 1, unless actions="scores"'
            raise InputError(f"{who}an action holds only {allowed}, not {actions[wrong][0]}")

    def step(self, actions: Array, rows: Ints) -> None:
        scores = self._scores(actions, rows)
        for reward in (self.reward, *self._parts.values()):
            reward[rows] = 0
        if self.signals is not None:
            self.signals.values[rows] = 0
        rows = rows[~self.terminated[rows]]
        if tolls := self._toll_entries.shape[2]:
            self._toll_entries[rows, self.period[rows]] = actions[rows, -tolls:]
        for costs, _, own in self._groups(rows):
            rules.change(costs, self._draws, self._state, self._memory, scores, own)
        self._commit(rows)

    def load(self, days: list[Day], rows: Ints) -> None:
        super().load(days, rows)
        for part in self._parts.values():
            part[rows] = 0

    def _serve(self, rows: Ints) -> None:
        is_tolled = self._toll_entries.size > 0
        if not is_tolled or "resource_price" in self.observation:  # which shows the LP's prices even so
            super()._serve(rows)
        if is_tolled:
            for costs, limits, own in self._groups(rows):
                counts = None if self.signals is None else self.signals.counts_under(costs)
                serve_tolled(costs, limits, self._draws, self._state, self._toll_entries, own, counts)
        if self._parts:
            for costs, _, own in self._groups(rows):
                rules.split_reward(costs, self._draws, self._state, self.home, own, *self._parts.values())

    def _begin(self, rows: Ints) -> None:
        super()._begin(rows)
        if self._savings is not None:
            self._savings.update(self._seen.committed, rows)

    def toll_entries(self, row: int) -> Floats | None:
        return self._toll_entries[row, : self.period[row]].copy() if self._toll_entries.size else None

    def solution(self, row: int) -> Solution:
        entries = self.toll_entries(row)
        if entries is None or not len(entries):
            return super().solution(row)
        return score_period(self.day(row).instance(len(entries) - 1), self.plan(row)[-1], entries[-1])

    def info(self, row: int) -> dict[str, Any]:
        return super().info(row) | {name: part[row].copy() for name, part in self._parts.items()}

    def infos(self) -> dict[str, Any]:
        return super().infos() | {name: part.copy() for name, part in self._parts.items()}

    def _scores(self, actions: Array, rows: Ints) -> Array:
        """Either kind of action as scores, (size, K, S)."""
        held, shape = self._state.held, self.action_space.shape
        if actions.dtype.kind not in "biuf" or actions.shape[1:] != shape or len(actions) != self.size:
            count = f"; there are {len(actions)} for {self.size} environments"
            tolls = self._toll_entries.shape[2]
            then = f" and then {tolls} for tolls" if tolls else ""
            raise InputError(
                f"an action must be {held[0].size} numbers in a row, one for each service and server"
                f"{then}, not {actions.dtype} {actions.shape[1:]}"
                f"{count if len(actions) != self.size else ''}"
            )
        self.require_allowed(actions[rows])
        given = actions[:, : held[0].size].reshape(held.shape)
        if self.actions == "scores":
            return np.ascontiguousarray(given.clip(-1, 1), np.float32)
        return np.ascontiguousarray((given != 0) * (1 - 2 * held.view(np.int8)), np.float32)  # −1 evicts


class OnlineEnv(DayEnv[OnlineBatch]):
    """Change a placement once in each period of a day, knowing only past demand and the time of day.

    Actions:
        One bit for each copy, at `service × number_of_servers + server`. A 1 adds that copy, or evicts it
        if it is there. With `actions="scores"`, a score above 0.5 asks for the copy, and one below −0.5
        evicts it. Zeros keep the placement. Every action is legal: new copies take a server's room first,
        and push out those that save least for their size. With `selection="tolls"`, a toll for each shared
        resource follows the scores, as in Joint.

    Observations:
        Past demand, local times, the placement and what a new copy costs. With `savings=True`, also what
        each copy would save; see docs/online.md.

    Rewards:
        −(f + migration) of the period.

    Episode end:
        Terminates after the last period.

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: Those of `DynamicEnv`, and the keywords below.

    Keyword Args:
        actions: `"changes"` or `"scores"`.
        savings: Observe what each change would have gained on past demand.
        reward_parts: Add the reward's parts by service and by server to `info`.
        selection: `"optimal"`, or `"tolls"`, which the agent sets before it sees the period's demand.
    """

    batch_type = OnlineBatch

    def encode(self, placement: Solution | Bools, tolls: ArrayLike | None = None) -> Array:
        """Turn a placement into an action.

        Args:
            placement: A solution, or a (K, S) array of 0 and 1.
            tolls: With `selection="tolls"`, the joules per bit of each shared resource, (L,). By default 0.

        Returns:
            The action that leads to it from the present placement, if it fits.
        """
        self._require_reset()
        change: Array = (self.batch.as_placement(placement).astype(np.int8) - self.batch.placement(0)).ravel()
        if tolls is not None and self.batch.selection != "tolls":
            raise InputError('tolls need an environment with selection="tolls"')
        if self.batch.actions != "scores":
            return np.abs(change)
        action = np.zeros(self.action_space.shape or (), np.float32)
        action[: change.size] = change
        if tolls is not None:
            setting = self.day.base.setting
            joules = frozen_figures("tolls", tolls, (setting.resource_count,))
            action[change.size :][: len(joules)] = entry_for_toll(joules / cost_unit(setting))
        return action


class OnlineVectorEnv(DayVectorEnv[OnlineBatch]):
    """Many days of `OnlineEnv`, stepped together. It takes the same arguments, and `num_envs`."""

    batch_type = OnlineBatch
