"""Online's batch, with an observation, an action and a reward for each server."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Floats, Ints
from sdncc_env.dynamic.migration import migration_cost
from sdncc_env.envs.multiagent.views import Views
from sdncc_env.envs.observation import CEILING
from sdncc_env.envs.online.batch import OnlineBatch
from sdncc_env.errors import InputError, require_choice, unknown
from sdncc_env.model.cost import UNSERVED_BITS

CREDITS = ("team", "difference", "selfish")
_FIXED = ("route_cost", "route_links", "route_shares", "unserved_cost", "is_compute", "service_class")


def agent_names(batch: OnlineBatch) -> list[str]:
    return [f"server_{server}" for server in range(batch.setting.shape[1])]


def require_each_agent(what: str, given: Mapping[str, Any], agents: list[str]) -> None:
    if strangers := given.keys() - agents:
        raise unknown("agent", strangers.pop(), agents)
    if len(given) < len(agents):
        raise InputError(f"there is no {what} for {next(name for name in agents if name not in given)}")


def joint_action(batch: OnlineBatch, actions: Mapping[str, Any], agents: list[str]) -> Array:
    """One day's Online action, from each agent's."""
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict by agent, not {type(actions).__name__}")
    require_each_agent("action", actions, agents)
    services = batch.setting.shape[0]
    joint = np.empty((services, len(agents)))
    for server, name in enumerate(agents):
        action = np.asarray(actions[name])
        if action.shape != (services,) or action.dtype.kind not in "biuf":
            raise InputError(
                f"{name}: an action must be {services} numbers, one for each service, not "
                f"{action.dtype} {action.shape}"
            )
        joint[:, server] = action
    batch.require_allowed(joint.T, agents)
    return joint.ravel()


class TeamBatch(OnlineBatch):
    """`views` and `rewards` are by day and server. The rest is Online's."""

    def __init__(
        self,
        size: int,
        view: str = "neighbours",
        radius: int = 1,
        credit: str = "team",
        savings: bool = False,
        reward_parts: bool = False,
        **arguments: Any,
    ) -> None:
        require_choice("credit", credit, CREDITS)
        super().__init__(size, reward_parts=credit == "selfish" or reward_parts, **arguments)
        self.credit, self.views = credit, Views(self, view, radius, savings)
        self.informs_each_step = reward_parts
        services, servers, _ = self.setting.shape
        self._differences = np.zeros((size, servers))
        self.agent_action_space = self.space_of_actions(services)
        self.state_space = spaces.Box(0, CEILING, self.state().shape[1:], np.float32)

    @property
    def rewards(self) -> Floats:
        """(size, S), for the last step."""
        if self.credit == "team":
            return self.reward[:, None].repeat(self._differences.shape[1], 1)
        return (self._differences if self.credit == "difference" else self._parts["reward_by_server"]).copy()

    def state(self) -> Array:
        """All of Online's observation that changes, as one row for each day."""
        parts = (
            value.reshape(self.size, -1) for name, value in self.observation.items() if name not in _FIXED
        )
        return np.concatenate(list(parts), axis=1, dtype=np.float32)

    def _charge(self, rows: Ints) -> Floats:
        """Serve the period without settling it, and return its cost with migration."""
        super()._serve(rows)
        state = self._state
        moved = [
            migration_cost(
                state.migration_prices[row], state.committed[row], state.held[row], state.up[row, t]
            )
            for row, t in zip(rows, state.period[rows], strict=True)
        ]
        return np.asarray(state.period_terms[rows, :UNSERVED_BITS].sum(axis=1) + moved)

    def _serve(self, rows: Ints) -> None:
        if self.credit != "difference":
            return super()._serve(rows)
        held = self._state.held
        for server in range(held.shape[2]):
            copies, held[:, :, server] = held[:, :, server].copy(), False
            self._differences[rows, server] = self._charge(rows)
            held[:, :, server] = copies
        self._differences[rows] -= self._charge(rows)[:, None]
        self._differences[rows] /= self._state.reward_unit[rows, None]
        return None

    def _begin(self, rows: Ints) -> None:
        super()._begin(rows)
        self.views.update(rows)
