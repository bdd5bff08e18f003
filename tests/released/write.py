"""Writes small files of every stored format with the installed sdncc, into a folder named for its version.

Run it once for each release, in an environment that has that release and its agents extra:

    python tests/released/write.py

tests/test_released.py opens the files with today's code. Never write a release's folder again.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import sdncc_agents
import sdncc_baselines
import sdncc_env

RECIPE = 'format = "sdncc-recipe/1"\nvalidation = { checks = 4, episodes = 2 }\n'
NETWORK = "network = { width = 8, layers = 1 }\n"
USERS_FILES = {
    "ring.csv": "source,target,latency,capacity\na,b,5 ms,1 Gbps\nb,c,3 ms,50 Mbps\nc,d,4 ms,\nd,a,7 ms,\n",
    "ring.toml": 'format = "sdncc-scenario/1"\ntopology = "ring.csv"\ncontents = 3\ncomputations = 1\n'
    "\n[distributions]\nzipf_exponent = 0.9\n",
    "placement.toml": f'{RECIPE}learner = "placement"\n{NETWORK}'
    'sources = [{ scenario = "own", lessons = 1, cells = 200 }]\n'
    "imitation = { steps = 40, cells = 100, learning_rate = 0.01 }\nppo = { steps = 128, rollout = 64 }\n",
    "joint.toml": f'{RECIPE}learner = "joint"\n{NETWORK}placer = "agents/placement"\n'
    "steps = 8\nbatches = 1\n",
    "dynamic.toml": f'{RECIPE}learner = "dynamic"\n{NETWORK}'
    "forecast = { steps = 8, round = 8, batch = 8 }\nimitation = { steps = 16, round = 16, batch = 8 }\n",
    "hedging.toml": f'{RECIPE}learner = "hedging"\nnetwork = {{ width = 8, layers = 4 }}\n'
    "forecast = { steps = 20, round = 10 }\nevolution = { steps = 2 }\n",
    "online.toml": f'{RECIPE}learner = "online"\nwidth = 8\nsteps = 60_000\nlearning_rate = 0.05\n',
    "stock.toml": f'{RECIPE}learner = "stock"\nalgorithm = "maskable-ppo"\nsteps = 64\nenvironments = 2\n'
    "options = { n_steps = 32 }\npolicy = { net_arch = [4] }\n",
    "mine.py": 'def first(observation):\n    return observation["action_mask"].argmax()\n',
    "sweep.toml": 'format = "sdncc-bench/1"\nscenarios = ["tiny", "ring.toml"]\n'
    'policies = ["greedy", "agents/placement", "mine:first"]\nalgorithms = ["placement.toml"]\n'
    "seeds = [0]\nepisodes = 4\n",
}
RUNS = {
    "placement": ("sdncc/Placement-Tiny-v0", {}),
    "joint": ("sdncc/Joint-Congested-v0", {}),
    "dynamic": ("sdncc/Dynamic-Tiny-v0", {"periods": 4}),
    "hedging": ("sdncc/Dynamic-Tiny-v0", {"periods": 4}),
    "online": ("sdncc/Online-Tiny-v0", {"periods": 8}),
    "stock": ("sdncc/Placement-Tiny-v0", {}),
}


def write_json(name, document):
    Path(name).write_text(json.dumps(document) + "\n")


def stop_halfway(activity, done, total):
    if Path("agents/unfinished/checkpoint.npz").exists() and done > 0.3 * total:
        raise KeyboardInterrupt


def write_run(name):
    """Trains it, and records what its agent and its zip then do."""
    env_id, arguments = RUNS[name]
    agent = sdncc_agents.train(env_id, f"agents/{name}", f"{name}.toml", **arguments)
    model = (PPO if name in ("joint", "online") else MaskablePPO).load(f"agents/{name}/model.zip")
    for label, policy in {name: agent, f"{name}-zip": model}.items():
        evaluation = sdncc_baselines.evaluate({name: policy}, env_id, 3, **arguments)
        write_json(f"evaluation-{label}.json", evaluation.to_dict())


def write_files():
    for name, text in USERS_FILES.items():
        Path(name).write_text(text)
    instance = sdncc_env.get_scenario("ring.toml").instance(3)
    sdncc_env.save_instance(instance, "instance.json")
    write_json("solution.json", sdncc_baselines.solve(instance, "optimal").to_dict())

    for name in RUNS:
        write_run(name)
    with suppress(KeyboardInterrupt):
        sdncc_agents.train(RUNS["placement"][0], "agents/unfinished", "placement.toml", progress=stop_halfway)

    bench = "-m", "sdncc_cli", "bench", "sweep.toml", "-o", "sweep", "--workers", "1", "--json"
    write_json("sweep.json", json.loads(subprocess.check_output([sys.executable, *bench])))


def remove_other_libraries_files():
    """They are large, and name the machine that wrote them."""
    for folder in Path().glob("agents/*/tensorboard"):
        shutil.rmtree(folder)
    for pattern in ("agents/*/.lock", "sweep/profiles.*", "sweep/**/*.png", "sweep/**/*.pdf"):
        for path in Path().glob(pattern):
            path.unlink()


def shrink_zips():
    """Compresses them, and leaves out SB3's description of the machine, which `load` does not need."""
    for path in Path().glob("agents/*/model.zip"):
        with ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist() if name != "system_info.txt"}
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)


if __name__ == "__main__":
    (folder := Path(__file__).resolve().parent / version("sdncc")).mkdir()
    os.chdir(folder)
    os.environ["SDNCC_CACHE"] = str(folder / "cache")
    write_files()
    remove_other_libraries_files()
    shrink_zips()
