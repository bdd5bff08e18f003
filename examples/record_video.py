"""Film an optimal placement being built, to videos/. Needs `pip install ".[video]"`."""

import gymnasium as gym

from sdncc_baselines import solve

env = gym.make("sdncc/Placement-Tiny-v0", render_mode="rgb_array")
env = gym.wrappers.RecordVideo(env, "videos")
env.reset(seed=0)
for action in env.unwrapped.encode(solve(env.unwrapped.instance)):
    env.step(action)
env.close()
