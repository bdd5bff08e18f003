"""The specs in Minari datasets of sdncc 0.1 name this path."""

from sdncc_env.envs.dynamic import DynamicEnv, DynamicVectorEnv

__all__ = ["DynamicEnv", "DynamicVectorEnv"]
