"""Stable-Baselines3 agents for SD-NCC. torch is imported when one of these names is first used."""

import pkgutil
from typing import TYPE_CHECKING, Any

from sdncc_env.registration import TASKS

if TYPE_CHECKING:
    from sdncc_agents.agent import Agent
    from sdncc_agents.joint.policy import JointPolicy
    from sdncc_agents.online.policy import OnlinePolicy
    from sdncc_agents.placement.policy import PlacementPolicy
    from sdncc_agents.placement.self_imitation import SelfImitation
    from sdncc_agents.planner.algorithm import WhatIfLearning
    from sdncc_agents.planner.policy import PlannerPolicy
    from sdncc_agents.training.start import train
    from sdncc_agents.vec_env import VecPairedDays, make_team_vec_env, make_vec_env
    from sdncc_agents.weights import load_agent

__all__ = [
    "Agent",
    "JointPolicy",
    "OnlinePolicy",
    "PlacementPolicy",
    "PlannerPolicy",
    "SelfImitation",
    "VecPairedDays",
    "WhatIfLearning",
    "load_agent",
    "make_team_vec_env",
    "make_vec_env",
    "train",
]

TASKS["Placement"].default_recipe = "quick"
TASKS["Joint"].default_recipe = "joint-scratch"
TASKS["Dynamic"].default_recipe = "dynamic"
TASKS["Online"].default_recipe = "planner"

_HOMES = {
    "Agent": "agent",
    "JointPolicy": "joint.policy",
    "OnlinePolicy": "online.policy",
    "PlacementPolicy": "placement.policy",
    "PlannerPolicy": "planner.policy",
    "WhatIfLearning": "planner.algorithm",
    "SelfImitation": "placement.self_imitation",
    "VecPairedDays": "vec_env",
    "load_agent": "weights",
    "make_team_vec_env": "vec_env",
    "make_vec_env": "vec_env",
    "train": "training.start",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
