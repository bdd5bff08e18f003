"""The task Dynamic."""

from sdncc_env.envs.dynamic.env import DynamicEnv, DynamicVectorEnv
from sdncc_env.envs.observation import COMPACT_SCENARIOS
from sdncc_env.envs.task import Task
from sdncc_env.scenarios.builtin import BUILTIN

__all__ = ["TASK", "DynamicEnv", "DynamicVectorEnv"]

# A day of `large` has nearly 4 million placement variables: too many to give a reference worth the name.
_PRESETS = {
    name: {"compact": True} if name in COMPACT_SCENARIOS else {} for name in BUILTIN if name != "large"
}

TASK = Task("Dynamic", DynamicEnv, DynamicVectorEnv, _PRESETS)
