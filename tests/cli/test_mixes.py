"""Several scenarios under the commands, the agents and Stable-Baselines3."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from sdncc_agents import load_agent, make_vec_env
from sdncc_baselines import Team, evaluate
from sdncc_env import InputError, parallel_env

BOTH = ["tiny", "small"]
OPTIONS = ["--scenario", "tiny", "--scenario", "small"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_evaluate_reports_by_scenario_and_in_all(sdncc):
    words = ["evaluate", "sdncc/Placement-v0", "--policy", "greedy", "--episodes", 4, *OPTIONS]
    lines = sdncc(*words, "--report", "report.html").out.splitlines()
    stored = json.loads(sdncc(*words, "--json").out)
    for name, own in stored["by_scenario"].items():
        assert [name, "2", f"{own['policies']['greedy']['mean_gap']:.2%}"] in [line.split() for line in lines]
    assert list(stored["by_scenario"]) == BOTH
    assert any(line.startswith("greedy") for line in lines)
    assert '<th scope="row">tiny</th>' in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("task", "name"),
    [("Placement", "placement"), ("Online", "online"), ("Online", "dynamic"), ("Online", "team")],
)
def test_our_agents_and_teams_play_each_scenario_as_they_do_alone(task, name):
    policy = Team(lambda seen: np.arange(len(seen["size"])) == 0) if name == "team" else load_agent(name)
    arguments = {"periods": 2} if task == "Online" else {}
    found = evaluate(policy, f"sdncc/{task}-v0", 2, scenario=BOTH, **arguments)
    for seed, scenario in enumerate(BOTH):
        alone = evaluate(policy, f"sdncc/{task}-v0", 1, seed=seed, scenario=scenario, **arguments)
        assert found.policies["policy"].costs[seed] == alone.policies["policy"].costs[0]


def test_the_sb3_batch_matches_gymnasiums():
    given = {"scenario": BOTH, "periods": 2}
    ours = make_vec_env("sdncc/Online-v0", 3, 4, **given)
    theirs = gym.make_vec("sdncc/Online-v0", 3, autoreset_mode="SameStep", **given)
    np.testing.assert_equal(ours.reset(), theirs.reset(seed=4)[0])
    for actions in np.random.default_rng(0).random((4, 3, 132)) < 0.1:
        (seen, rewards, _, infos), (expected, due, *_) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal((seen, rewards), (expected, due.astype(np.float32)))
    assert all(
        info["terminal_observation"]["server_mask"].sum() == (5, 11)[info["scenario"]] for info in infos
    )


def test_a_stock_recipe_trains_on_several_and_its_run_is_evaluated_on_them(sdncc):
    Path("short.toml").write_text(
        'format = "sdncc-recipe/1"\nlearner = "stock"\nalgorithm = "maskable-ppo"\nsteps = 16\n'
        "environments = 2\noptions = { n_steps = 8, batch_size = 16 }\n"
        "validation = { checks = 1, episodes = 2 }\n"
    )
    trained = sdncc("train", "sdncc/Placement-v0", "-o", "run", "--recipe", "short.toml", *OPTIONS)
    advice = trained.out.split("Next: sdncc ")[1].split()
    assert advice[-4:] == OPTIONS
    assert json.loads(sdncc(*advice, "--episodes", 2, "--json").out)["scenarios"] == BOTH


def test_what_needs_one_scenario_says_so(sdncc):
    refused = sdncc("train", "sdncc/Online-v0", "-o", "run", "--recipe", "online", *OPTIONS)
    assert refused.code == 2 and "trains on one scenario (planner and stock recipes" in refused.err
    assert not Path("run").exists()
    env = gym.make("sdncc/Online-v0", scenario=BOTH)
    for use in (lambda: parallel_env(scenario=BOTH), lambda: load_agent("online").for_env(env)):
        with pytest.raises(InputError, match="needs one scenario, and was given several"):
            use()
