"""The task Dynamic."""

from sdncc_env.envs.dynamic.env import DynamicEnv, DynamicVectorEnv

__all__ = ["DynamicEnv", "DynamicVectorEnv"]
