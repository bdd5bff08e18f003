"""Stock MaskablePPO on environments in subprocesses. Needs `pip install ".[agents]"`.

This is far too short to learn much; `sdncc train` has the recipes that do.
"""

from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from sdncc_baselines import evaluate

# The prefix makes each subprocess import the package that registers the ID.
ENV_ID = "sdncc_env:sdncc/Placement-Tiny-v0"

if __name__ == "__main__":
    envs = make_vec_env(ENV_ID, 2, seed=0, vec_env_cls=SubprocVecEnv, env_kwargs={"reward": "relative"})
    model = MaskablePPO("MultiInputPolicy", envs, n_steps=128, seed=0).learn(1024)
    envs.close()
    print(evaluate({"ppo": model, "greedy": "greedy"}, ENV_ID, episodes=10))
