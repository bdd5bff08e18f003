"""Route tables for agents that read them, where an environment's observation leaves them out."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from sdncc_agents.agent import Agent, Observations, lacks_routes, require_routes
from sdncc_agents.training.learner import Plan
from sdncc_env.envs.observation import route_tables


def showing_routes(plan: Plan) -> Plan:
    if not lacks_routes(plan.env.observation_space.spaces):
        return plan
    return replace(plan, env_arguments={**plan.env_arguments, "compact": False})


class RouteReader(Agent):
    """An agent that takes the tables from the environment if the observation has none."""

    _routes: Observations = {}  # noqa: RUF012

    def for_env(self, env: Any) -> Any:
        policy = super().for_env(env)
        if policy is self and lacks_routes(env.unwrapped.observation_space.spaces):
            policy = copy(self)
            policy._routes = route_tables(env.unwrapped.scenario.setting)
        return policy

    def _with_routes(self, observations: Observations) -> Observations:
        batch = len(observations["demand"])
        tables = {name: np.broadcast_to(one, (batch, *one.shape)) for name, one in self._routes.items()}
        whole = {**tables, **observations}
        require_routes(whole)
        return whole
