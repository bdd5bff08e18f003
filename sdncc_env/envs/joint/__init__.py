"""The task Joint."""

from sdncc_env.envs.joint.env import JointEnv, JointVectorEnv

__all__ = ["JointEnv", "JointVectorEnv"]
