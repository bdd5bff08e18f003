"""The PettingZoo environment."""

import secrets
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from pettingzoo import ParallelEnv

from sdncc_env.arrays import Array
from sdncc_env.envs.multiagent.batch import TeamBatch, agent_names, joint_action
from sdncc_env.envs.shells import Observation, refuse_instance_option
from sdncc_env.rendering.viewer import RENDER_METADATA, Viewer


class ServersEnv(ParallelEnv):  # type: ignore[misc]
    """Online's day, in which each server chooses its own copies. `sdncc_env.parallel_env` makes it."""

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self.batch = batch = TeamBatch(1, **arguments)
        self.metadata = RENDER_METADATA | {"name": "sdncc_servers_v0", "is_parallelizable": True}
        self.render_mode, self._viewer = render_mode, Viewer(batch, render_mode)
        self.possible_agents = agent_names(batch)
        self.agents: list[str] = []
        # Each agent has its own, so that seeding one space leaves the others alone.
        self.observation_spaces = {name: deepcopy(batch.views.space) for name in self.possible_agents}
        self.action_spaces = {name: deepcopy(batch.agent_action_space) for name in self.possible_agents}
        self.state_space = batch.state_space
        self._started = False

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def _observe(self) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        if self.render_mode == "human":
            self.render()
        entries = self.batch.views.observe()
        rows = (dict(zip(entries, row, strict=False)) for row in zip(*entries.values(), strict=False))
        info = self.batch.info(0)
        # TorchRL takes numbers alone.
        flat = {"cost": info["cost"], "unserved_bits": info["unserved_bits"], "period": info["period"]}
        flat |= {name: info[name] for name in self.batch._parts if self.batch.reward_parts}
        flat |= {f"signals_{name}": value for name, value in info.get("signals", {}).items()}
        agents = self.possible_agents
        return dict(zip(agents, rows, strict=True)), {name: flat.copy() for name in agents}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Start the day that Online starts for this seed."""
        refuse_instance_option(options)
        if seed is None and not self._started:  # so that copies of a new environment play days of their own
            seed = secrets.randbits(62)
        self.batch.seed([seed])
        self._started = True
        self.batch.reset(self.batch.all_rows)
        self.agents = self.possible_agents.copy()
        return self._observe()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one period. It needs an action for every agent, a failed server included."""
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() first")
        batch, agents = self.batch, self.possible_agents
        batch.step(joint_action(batch, actions, agents)[None], batch.all_rows)
        rewards, ended = dict(zip(agents, batch.rewards[0].tolist(), strict=True)), batch.terminated.item()
        self.agents = [] if ended else self.agents
        observations, infos = self._observe()
        return observations, rewards, dict.fromkeys(agents, ended), dict.fromkeys(agents, False), infos

    def state(self) -> Array:
        """Online's own observation as one vector, for a centralised critic."""
        state: Array = self.batch.state()[0]
        return state

    def render(self) -> Any:
        frames = self._viewer.render()
        return frames and frames[0]

    def close(self) -> None:
        self._viewer.close()
