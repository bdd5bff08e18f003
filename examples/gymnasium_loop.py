"""A plain Gymnasium loop on flat observations, which CleanRL's scripts and RLlib's encoders expect."""

import gymnasium as gym
import numpy as np

env = gym.wrappers.FlattenObservation(gym.make("sdncc_env:sdncc/Placement-Small-v0"))
observation, info = env.reset(seed=0)
env.action_space.seed(0)
print(f"observation: {observation.dtype} {observation.shape}")

total, ended = 0.0, False
while not ended:
    allowed = env.unwrapped.action_masks().astype(np.int8)
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample(allowed))
    total += reward
    ended = terminated or truncated
print(f"return {total:.0f}, cost {info['cost']:.0f} J")
env.close()
