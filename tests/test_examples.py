"""Runs every script in examples/ as a user would: in its own process, outside the checkout.

The tests after those hand our environments to other libraries.
"""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from sdncc_bench import run_sweep
from sdncc_env import get_scenario, parallel_env
from sdncc_env.wrappers import VectorReward
from support import ROOT

pytestmark = pytest.mark.slow

ARGUMENTS = {
    "film_a_day": ("--periods", "3"),
    "learn_graph": ("--steps", "150", "--episodes", "2"),
    "learn_joint": ("--updates", "150", "--episodes", "10"),
    "learn_online": ("--updates", "100", "--episodes", "3"),
    "mappo": ("--updates", "60", "--episodes", "3"),
    "learn_placement": ("--updates", "60", "--episodes", "10"),
}
OUTSIDE_DEV = {"rllib_ppo": "ray", "tianshou_dqn": "tianshou", "torchrl_env": "torchrl"}
OUTSIDE_DEV |= {"torchrl_team": "torchrl", "team_wrappers": "supersuit", "pyg_observation": "torch_geometric"}


def figures(pattern, text):
    return [float(figure) for figure in re.search(pattern, text).groups()]


def film_a_day(printed, folder):
    with Image.open(folder / "day.gif") as film:
        assert (film.n_frames, film.size) == (3, (1120, 608))


def gymnasium_batch(printed, folder):
    assert printed.startswith("640 episodes in 10 steps") and figures(r"cost (\S+) J", printed)[0] > 0


def gymnasium_loop(printed, folder):
    total, cost = figures(r"return (\S+), cost (\S+) J", printed)
    assert -total == pytest.approx(cost) and cost > 0
    assert re.search(r"float\d+ \(\d+,\)", printed)


def learn_graph(printed, folder):
    learned, untrained = (figures(rf"{name} +\S+ +(\S+)%", printed)[0] for name in ("learned", "untrained"))
    assert learned < min(10, untrained / 2)
    source = (ROOT / "examples/learn_graph.py").read_text()
    assert source.count("\n") < 300 and not re.search(r"savings|\._[a-z]", source)


def learn_joint(printed, folder):
    assert figures(r"learned +\S+ +(\S+)%", printed)[0] < 40


def learn_placement(printed, folder):
    assert figures(r"learned +\S+ +(\S+)%", printed)[0] < 15


def learn_online(printed, folder):
    assert figures(r"learned +\S+ +(\S+)%", printed)[0] < 20 < figures(r"lfu +\S+ +(\S+)%", printed)[0]


def mappo(printed, folder):
    assert figures(r"mappo +\S+ +(\S+)%", printed)[0] < 30


def sb3_team(printed, folder):
    before, after = (figures(rf"{name} +\S+ +(\S+)%", printed)[0] for name in ("untrained", r"\btrained"))
    assert after < before / 2


def torchrl_team(printed, folder):
    first, last = figures(r"mean reward (\S+) at first, (\S+) at last", printed)
    assert first < last < 0


def team_wrappers(printed, folder):
    assert printed.splitlines() == ["SuperSuit: 4 steps of 5 agents", "RLlib: 4 steps of 5 agents"]


def minari_dataset(printed, folder):
    stored, replayed = figures(r"stored return (\S+), replayed (\S+)", printed)
    assert printed.startswith("10 episodes") and stored == pytest.approx(replayed) and stored < 0


def own_task(printed, folder):
    _, first, busiest, caption = printed.splitlines()
    assert figures(r"^first .*? (\S+)%", first)[0] > 0 and busiest.startswith("busiest")
    assert caption.startswith("20 test episodes of sdncc/Hub-Small-v0")


def pyg_observation(printed, folder):
    def sizes(scenario):
        network = get_scenario(scenario).setting.network
        return np.array([len(network.node_ids), 2 * len(network.links), len(network.servers)])

    counts = r": (\d+) nodes, (\d+) edges, embedded (\d+) servers"
    assert figures(f"one{counts}", printed) == sizes("small").tolist()
    mixes = [(tiny * sizes("tiny") + (4 - tiny) * sizes("small")).tolist() for tiny in (1, 2, 3)]
    assert figures(f"batch{counts}", printed) in mixes


def record_video(printed, folder):
    (video,) = folder.glob("videos/*.mp4")
    assert video.stat().st_size > 10_000


def rl_zoo(printed, folder):
    assert -1 < figures(r"Mean reward: (\S+)", printed)[0] < 0  # -1 is the relative return of no copies
    assert list(folder.glob("logs/ppo/*/*.zip")) and list(folder.glob("states/**/events.out.tfevents.*"))


def sb3_subprocesses(printed, folder):
    assert [line.split()[0] for line in printed.splitlines()] == ["policy", "ppo", "greedy", "10"]


def sb3_normalized(printed, folder):
    for pattern in (r"ep_rew_mean +\| (\S+)", r"mean return (\S+)"):
        assert -1.2 < figures(pattern, printed)[0] < -0.1  # relative returns, not normalised ones


def masked_actions(printed, folder):
    allowed, taken, mean_return = figures(r"(\d+) of (\d+) actions allowed, mean return (\S+)", printed)
    assert allowed == taken > 100 and -1 < mean_return < 0


rllib_ppo = tianshou_dqn = torchrl_env = masked_actions


def examples():
    for path in sorted((ROOT / "examples").glob("*.py")):
        marks = []
        if library := OUTSIDE_DEV.get(path.stem):
            absent = pytest.mark.skipif(not find_spec(library), reason="`make test-libraries` runs this")
            marks = [pytest.mark.libraries, absent]
        yield pytest.param(path, id=path.stem, marks=marks)


@pytest.mark.parametrize("script", list(examples()))
def test_the_example_runs(script, tmp_path):
    environment = os.environ | {
        "MINARI_DATASETS_PATH": str(tmp_path / "datasets"),
        "RAY_ENABLE_AUTO_CONNECT": "0",  # a call that needs Ray fails, and does not start it
    }
    command = [sys.executable, script, *ARGUMENTS.get(script.stem, ())]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    globals()[script.stem](printed, tmp_path)


def test_the_deadline_study_shows_that_a_tight_deadline_costs(tmp_path):
    text = (ROOT / "examples/deadline_study.toml").read_text(encoding="utf-8")
    shorter = text.replace("episodes = 5", "episodes = 1").replace("0.0007, 0.001, 0.0015, ", "")
    (tmp_path / "study.toml").write_text(shorter, encoding="utf-8")
    results = run_sweep(tmp_path / "study.toml", tmp_path / "out", workers=1).to_frame()
    tight, loose = results[results["method"] == "optimal"].sort_values("deadline.computations")["cost"]
    assert tight > 1.1 * loose and (tmp_path / "out/figures/cost-by-deadline-computations.pdf").exists()


def test_the_paths_study_shows_that_choosing_together_costs_least(tmp_path):
    text = (ROOT / "examples/paths_study.toml").read_text(encoding="utf-8")
    # At the usual demand and with time enough, both solvers end with a proof, on any machine.
    changes = {"episodes = 6": "episodes = 1", "2, 3, 5]": "3]", "1, 2.5": "1", "limit = 2": "limit = 60"}
    shorter = text
    for old, new in changes.items():
        shorter = shorter.replace(old, new)
    (tmp_path / "study.toml").write_text(shorter, encoding="utf-8")
    results = run_sweep(tmp_path / "study.toml", tmp_path / "out", workers=1).to_frame()
    cost = results.set_index(["method", "paths"])["cost"]
    assert cost["optimal", 3] < cost["copies-first", 3] < cost["copies-first", 1]
    assert list((tmp_path / "out/figures").glob("cost-by-paths*.pdf"))


def library(name):
    return pytest.importorskip(name, reason="`make test-libraries` runs this")


def new_day(**arguments):
    return gym.make("sdncc/Online-Tiny-v0", periods=4, reward="relative", **arguments)


def assert_that_it_trains(algorithm, policy, env):
    model = algorithm(policy, env, n_steps=8, batch_size=8, n_epochs=1, device="cpu")
    before = model.policy.parameters_to_vector()
    after = model.learn(16).policy.parameters_to_vector()
    assert np.isfinite(after).all() and (after != before).any()


@pytest.mark.libraries
def test_ppo_trains_on_scores_under_supersuit():
    supersuit = library("supersuit")
    team = parallel_env(scenario="tiny", periods=4, reward="relative", actions="scores")
    envs = supersuit.pettingzoo_env_to_vec_env_v1(team)
    envs = supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3")
    assert_that_it_trains(PPO, "MultiInputPolicy", envs)


def test_recurrent_ppo_trains_on_scores():
    assert_that_it_trains(RecurrentPPO, "MultiInputLstmPolicy", new_day(actions="scores"))


GRAPH = {"scenario": "congested", "graph": True, "signals": ["mean_latency_s"], "periods": 4}


def test_ppo_trains_on_the_graph():
    assert_that_it_trains(PPO, "MultiInputPolicy", gym.make("sdncc/Online-v0", reward="relative", **GRAPH))


@pytest.mark.filterwarnings("ignore:.* is set to None")
def test_minari_stores_the_graph_and_the_signals(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make("sdncc/Online-v0", **GRAPH), record_infos=True)
    env.reset(seed=0)
    *_, (seen, _, _, _, info) = (env.step(env.action_space.sample()) for _ in range(4))
    (episode,) = env.create_dataset("graph/random-v0", algorithm_name="random")
    np.testing.assert_equal({name: values[-1] for name, values in episode.observations.items()}, seen)
    assert episode.infos["signals"]["mean_latency_s"][-1] == info["signals"]["mean_latency_s"] > 0


@pytest.mark.libraries
def test_torchrl_takes_the_graph():
    torchrl = library("torchrl.envs")
    env = torchrl.GymEnv("sdncc/Online-v0", **GRAPH)
    torchrl.check_env_specs(env)
    wanted = gym.make("sdncc/Online-v0", **GRAPH).reset()[0]["edge_index"]
    np.testing.assert_equal(env.rollout(4)["edge_index"][-1].numpy(), wanted)


@pytest.mark.libraries
def test_mo_gymnasiums_wrappers_take_a_vector_reward():
    wrappers, vector = library("mo_gymnasium.wrappers"), library("mo_gymnasium.wrappers.vector")
    names, weight = ["mean_latency_s", "energy_kwh"], np.array([100.0, 1.0])

    def new():
        return VectorReward(new_day(signals=names), names)

    one = wrappers.LinearReward(wrappers.MORecordEpisodeStatistics(new()), weight)
    many = vector.MORecordEpisodeStatistics(vector.MOSyncVectorEnv([new, new]))
    one.reset(seed=0), many.reset(seed=0)
    actions = np.ones(many.action_space.shape, np.int8)
    _, rewards, _, _, infos = zip(*(one.step(actions[0]) for _ in range(4)), strict=True)
    returns = [-sum(info["signals"][name] for info in infos) for name in names]
    assert infos[-1]["episode"]["r"] == pytest.approx(returns) and sum(rewards) == pytest.approx(
        weight @ returns
    )
    assert [many.step(actions) for _ in range(4)][-1][4]["episode"]["r"][0] == pytest.approx(returns)
