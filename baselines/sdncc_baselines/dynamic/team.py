"""A policy for each server as one policy for Online, and the decentralised baselines."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdncc_baselines.evaluation.adapter import Predictor, reset_of
from sdncc_baselines.solvers.knapsack import choose, empty_sack
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.envs.multiagent.batch import Views, agent_names, joint_action, require_each_agent
from sdncc_env.envs.online import OnlineEnv
from sdncc_env.envs.online.savings import ALONE, ROUNDING
from sdncc_env.errors import require_choice
from sdncc_env.model.capacity import usable


@dataclass(frozen=True)
class Team:
    """What `evaluate` and sweeps take for agents of `parallel_env`. It plays any Online environment.

    Args:
        policies: One policy for all servers, or a dict with one for each of `server_0`, `server_1`, …
            A policy is a function from a server's observation to its action, or has SB3's `predict`.
        view: As in training, like the arguments below.
        radius: Of the view "neighbours", in hops.
        savings: Whether the servers are shown what each copy would save.
        actions: "changes" or "scores".
    """

    policies: Any
    view: str = "neighbours"
    radius: int = 1
    savings: bool = False
    actions: str = "changes"
    _fits_any_network = True

    def _other_view(self, env: Any) -> dict[str, Any]:
        require_choice("actions", self.actions, ("changes", "scores"))
        differs = isinstance(env, OnlineEnv) and env.batch.actions != self.actions
        return {"actions": self.actions} if differs else {}

    def for_env(self, env: Any) -> Callable[[Any], Array]:
        """Make the team's policy for one environment.

        Args:
            env: An Online environment, wrapped or not.

        Returns:
            A function to call once in each period. It gives the environment's action.
        """
        if not isinstance(env.unwrapped, OnlineEnv) or self._other_view(env.unwrapped):
            raise InputError(f"this Team plays Online environments with actions={self.actions!r}")
        return _Playing(self, env.unwrapped)


class _Playing:
    def __init__(self, team: Team, env: OnlineEnv) -> None:
        self._batch, self._agents = env.batch, agent_names(env.batch)
        self._views = Views(env.batch, team.view, team.radius, team.savings)
        given = team.policies
        policies = given if isinstance(given, Mapping) else dict.fromkeys(self._agents, given)
        require_each_agent("policy", policies, self._agents)
        self._acts = {}
        for name in self._agents:
            policy = policies[name]
            if not (hasattr(policy, "predict") or callable(policy)):
                raise InputError(f"{name}: a policy is a function or has `predict`, not {policy!r}")
            self._acts[name] = Predictor(policy) if hasattr(policy, "predict") else policy
        self._resets = list(filter(None, map(reset_of, [*policies.values(), *self._acts.values()])))

    def reset(self) -> None:
        for reset in dict.fromkeys(self._resets):
            reset()

    def __call__(self, _: Any) -> Array:
        self._views.update(self._batch.all_rows)
        entries = self._views.observe()
        actions = {
            name: act({entry: value[server] for entry, value in entries.items()})
            for server, (name, act) in enumerate(self._acts.items())
        }
        return joint_action(self._batch, actions, self._agents)


class _BestResponse:
    def __init__(self, turns: bool) -> None:
        self._turns, self._decisions = turns, 0

    def reset(self) -> None:
        self._decisions = 0

    def __call__(self, seen: Mapping[str, Array]) -> Array:
        held, servers = seen["held"] > 0, len(seen["server"])
        period, self._decisions = self._decisions // servers, self._decisions + 1
        # Waiting for a first turn would leave most servers empty for hours.
        if self._turns and period and not seen["server"][period % servers]:
            return np.zeros(len(held), np.int8)
        root = seen["gain"].reshape(-1, len(held))[ALONE]
        value, wanted = np.where(held, -1, 1) * root * np.abs(root), np.zeros_like(held)
        size = seen["size"].astype(np.float64)
        for kind, capacity in enumerate(seen["capacity"].tolist()):
            of_kind = np.where(seen["is_compute"] == kind, value, 0).astype(np.float64)
            choose(empty_sack(len(held)), of_kind, size, usable(capacity * ROUNDING), wanted)
        return np.asarray(wanted != held, np.int8)


def best_response(view: str = "neighbours", radius: int = 1, turns: bool = False) -> Team:
    """The team in which each server takes the copies that save most, if the others keep theirs.

    Args:
        view: What each server sees.
        radius: Of the view "neighbours", in hops.
        turns: After the first period, let only one server move in each, in rotation.

    Returns:
        A policy for `evaluate`.
    """
    return Team(_BestResponse(turns), view, radius, savings=True)
