"""Film the shipped agent through a day on Abilene, to day.gif: the moving picture of the README."""

import argparse

import gymnasium as gym
from PIL import Image, ImageDraw  # Pillow comes with matplotlib

from sdncc_agents import load_agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0, help="the test day")
parser.add_argument("--periods", type=int, default=96, help="how many quarters of an hour to film")
options = parser.parse_args()

agent = load_agent("online")
env = gym.make("sdncc/Online-Congested-v0", split="test", savings=True, render_mode="rgb_array")
observation, info = env.reset(seed=options.seed)

frames = []
for period in range(options.periods):
    action, _ = agent.predict(observation)
    observation, reward, terminated, truncated, info = env.step(action)
    frame = Image.fromarray(env.render())
    hour, minute = divmod(15 * period, 60)
    ImageDraw.Draw(frame).text((680, 12), f"{hour:02}:{minute:02}", fill="black", font_size=28)
    frames.append(frame)

# With one palette for all frames, the file holds only what changes between them.
palette = frames[-1].quantize(64, Image.Quantize.FASTOCTREE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save("day.gif", save_all=True, append_images=rest, duration=300, loop=0)
