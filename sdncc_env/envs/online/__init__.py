"""The task Online."""

from sdncc_env.envs.online.env import OnlineEnv, OnlineVectorEnv

__all__ = ["OnlineEnv", "OnlineVectorEnv"]
