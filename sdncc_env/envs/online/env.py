"""`sdncc/Online-v0`: Dynamic's day, with one step for each period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.dynamic.day import Day
from sdncc_env.envs.dynamic.env import DayBatch, DayEnv, DayVectorEnv
from sdncc_env.envs.observation import space_of
from sdncc_env.envs.online import rules
from sdncc_env.envs.online.savings import Savings
from sdncc_env.errors import InputError, require_choice, require_switches
from sdncc_env.model.instance import Setting
from sdncc_env.model.solution import Solution


def home_servers(setting: Setting) -> Ints:
    """Each user's cheapest server, (U,), or −1 if there are no servers."""
    _, servers, users = setting.shape
    by_access = setting.coefficients.route_cost.reshape(len(setting.network.access), servers + 2, users)
    return by_access.min(axis=0)[:servers].argmin(axis=0) if servers else np.full(users, -1)


class OnlineBatch(DayBatch):
    def __init__(
        self,
        size: int,
        actions: str = "changes",
        savings: bool = False,
        reward_parts: bool = False,
        **arguments: Any,
    ) -> None:
        require_choice("actions", actions, ("changes", "scores"))
        require_switches(savings=savings, reward_parts=reward_parts)
        self.actions, self.savings = actions, savings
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
        self.action_space = self.space_of_actions(services * servers)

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
        for costs, _, own in self._groups(rows):
            rules.change(costs, self._draws, self._state, self._memory, scores, own)
        self._commit(rows)

    def load(self, days: list[Day], rows: Ints) -> None:
        super().load(days, rows)
        for part in self._parts.values():
            part[rows] = 0

    def _serve(self, rows: Ints) -> None:
        super()._serve(rows)
        if self._parts:
            for costs, _, own in self._groups(rows):
                rules.split_reward(costs, self._draws, self._state, self.home, own, *self._parts.values())

    def _begin(self, rows: Ints) -> None:
        super()._begin(rows)
        if self._savings is not None:
            self._savings.update(self._seen.committed, rows)

    def info(self, row: int) -> dict[str, Any]:
        return super().info(row) | {name: part[row].copy() for name, part in self._parts.items()}

    def infos(self) -> dict[str, Any]:
        return super().infos() | {name: part.copy() for name, part in self._parts.items()}

    def _scores(self, actions: Array, rows: Ints) -> Array:
        """Either kind of action as scores, (size, K, S)."""
        held, shape = self._state.held, self.action_space.shape
        if actions.dtype.kind not in "biuf" or actions.shape[1:] != shape or len(actions) != self.size:
            count = f"; there are {len(actions)} for {self.size} environments"
            raise InputError(
                f"an action must be {held[0].size} numbers in a row, one for each service and server, not "
                f"{actions.dtype} {actions.shape[1:]}{count if len(actions) != self.size else ''}"
            )
        given = actions.reshape(held.shape)
        self.require_allowed(given[rows])
        if self.actions == "scores":
            return np.ascontiguousarray(given.clip(-1, 1), np.float32)
        return np.ascontiguousarray((given != 0) * (1 - 2 * held.view(np.int8)), np.float32)  # −1 evicts


class OnlineEnv(DayEnv[OnlineBatch]):
    """Change a placement once in each period of a day, knowing only past demand and the time of day.

    Actions:
        One bit for each copy, at `service × number_of_servers + server`. A 1 adds that copy, or evicts it
        if it is there. With `actions="scores"`, a score above 0.5 asks for the copy, and one below −0.5
        evicts it. Zeros keep the placement. Every action is legal: new copies take a server's room first,
        and push out those that save least for their size.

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
    """

    batch_type = OnlineBatch

    def encode(self, placement: Solution | Bools) -> Array:
        """Turn a placement into an action.

        Args:
            placement: A solution, or a (K, S) array of 0 and 1.

        Returns:
            The action that leads to it from the present placement, if it fits.
        """
        self._require_reset()
        change: Array = (self.batch.as_placement(placement).astype(np.int8) - self.batch.placement(0)).ravel()
        return change.astype(np.float32) if self.batch.actions == "scores" else np.abs(change)


class OnlineVectorEnv(DayVectorEnv[OnlineBatch]):
    """Many days of `OnlineEnv`, stepped together. It takes the same arguments, and `num_envs`."""

    batch_type = OnlineBatch
