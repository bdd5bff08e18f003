"""The planner as an agent, and as a Stable-Baselines3 policy."""

import zlib
from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from sdncc_agents.agent import Agent, Observations, one_thread
from sdncc_agents.planner.check import Check
from sdncc_agents.planner.network import PlannerNetwork
from sdncc_agents.planner.optimizer import Soap
from sdncc_agents.planner.scene import Scene, require_graph
from sdncc_agents.planner.search import Search
from sdncc_agents.policy import arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools

VIEW = {"actions": "changes", "graph": True}
"""What an environment must be made with."""
_MOST_EFFORT = 1000
_KICKS, _KICKS_IF_LIMITED = (32,), (2, 8)
"""In each look at the draft, for each service and each server."""
_INERTIA = 0.5
"""Training lets later periods undo a choice with hindsight, so waiting looks better there than it is."""


def _require_effort(effort: Any) -> float:
    if isinstance(effort, bool) or not isinstance(effort, int | float) or not 0 < effort <= _MOST_EFFORT:
        raise InputError(f"effort must be a factor above 0 and up to {_MOST_EFFORT}, not {effort!r}")
    return effort


def decide(network: PlannerNetwork, scene: Scene, effort: float, seed: int) -> Bools:
    """Each row's placement, (B, K, S). Its random numbers depend only on the seed and its own demand."""
    randoms = [np.random.default_rng([seed, zlib.crc32(row.tobytes())]) for row in scene.arrays["demand"]]
    rows, drafts = np.flatnonzero(scene.has_demand).tolist(), scene.committed.copy()
    if not rows:
        return drafts
    reading = network.read(scene)
    # Tolls depend on the draft, so where there are any, a quick search makes the draft that counts.
    for kicks in _KICKS_IF_LIMITED if scene.is_limited else _KICKS:
        estimate, earlier = network(reading, drafts), drafts.copy()
        searches = [Search(scene, estimate, row, randoms[row], _INERTIA) for row in rows]
        for row, search in zip(rows, searches, strict=True):
            drafts[row] = search.improved(drafts[row], effort * kicks)
    if scene.is_limited:
        for row, search in zip(rows, searches, strict=True):
            check = Check(search, reading.forecast, drafts[row], effort)
            drafts[row] = check.best_near(drafts[row], earlier[row])
    return drafts


def _actions(network: PlannerNetwork, observations: Observations, effort: float, seed: int) -> Array:
    scene = Scene(observations)
    return scene.action(decide(network, scene, effort, seed))


class PlannerAgent(Agent):
    task = "Online"
    network: PlannerNetwork

    def __init__(self, network: PlannerNetwork) -> None:
        super().__init__(network, VIEW)
        self._effort = 1.0

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        seed = int(random.integers(2**62)) if temperature.any() else 0
        return _actions(self.network, observations, self._effort, seed)

    def with_effort(self, effort: float) -> "PlannerAgent":
        """Trade time for cost.

        Args:
            effort: A factor on the search for each decision.

        Returns:
            An agent with the same network.
        """
        changed = copy(self)
        changed._effort = _require_effort(effort)
        return changed

    def for_env(self, env: Any) -> "PlannerAgent":
        if self._in_own_task(env) and not self._acts_in(env):
            raise InputError(f'{self.name!r} needs an environment with graph=True and actions="changes"')
        super().for_env(env)
        return self


class PlannerPolicy(BasePolicy):
    """An SB3 policy for Online whose weights fit any scenario. `WhatIfLearning` trains it.

    Its network forecasts demand and says what each delivery and copy is worth, and a search chooses.

    Args:
        observation_space: An Online environment's, with `graph=True`.
        action_space: The same environment's, with `actions="changes"`.
        lr_schedule: From the share of training that remains to the learning rate.
        width: The size of the network's hidden layers.
        effort: A factor on the search for each decision.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        effort: float = 1.0,
    ) -> None:
        require_graph(getattr(observation_space, "spaces", {}))
        if not isinstance(action_space, spaces.MultiBinary):
            raise InputError('PlannerPolicy needs an environment with actions="changes"')
        super().__init__(observation_space, action_space)
        self.width, self.effort = width, _require_effort(effort)
        self.network = PlannerNetwork(width)
        self.optimizer = Soap(self.parameters(), lr_schedule(1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        shared = {
            name: getattr(self, name) for name in ("observation_space", "action_space", "width", "effort")
        }
        return shared | {"lr_schedule": self._dummy_schedule}

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        seed = 0 if deterministic else int(torch.randint(2**62, ()))
        with one_thread():
            return torch.as_tensor(_actions(self.network, arrays_of(observation), self.effort, seed))
