"""The task Placement."""

from sdncc_env.envs.placement.env import PlacementEnv, PlacementVectorEnv

__all__ = ["PlacementEnv", "PlacementVectorEnv"]
