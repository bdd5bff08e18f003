import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from filelock import FileLock
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sdncc_agents import load_agent, train
from sdncc_agents.catalogue import read_description, shipped_recipes
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_agents.weights import read_arrays
from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario

TINY = "sdncc/Placement-Tiny-v0"
SHORT = """
format = "sdncc-recipe/1"
learner = "placement"
network = { width = 16, layers = 2 }
sources = [{ scenario = "own", lessons = 2, cells = 600 }]
imitation = { steps = 90, cells = 400, learning_rate = 0.01 }
ppo = { steps = 200, rollout = 128 }
validation = { checks = 2, episodes = 10 }
"""


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipes") / "short.toml"
    path.write_text(SHORT)
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory, recipe):
    folder = tmp_path_factory.mktemp("runs") / "short"
    train(TINY, folder, recipe, seed=4)
    return folder


def costs(policy, env_id=TINY):
    return evaluate(policy, env_id, 5).policies["policy"].costs


def assert_same_run(folder, other):
    np.testing.assert_equal(read_arrays(folder / "weights.npz"), read_arrays(other / "weights.npz"))
    curves = [[(check.steps, check.gap) for check in read_description(one).curve] for one in (folder, other)]
    assert curves[0] == curves[1]


def test_a_short_training_lowers_the_gap_and_keeps_its_best(run):
    description = read_description(run)
    gaps = [check.gap for check in description.curve]
    assert description.validation_gap == min(gaps) < gaps[0] / 2
    found = evaluate(load_agent(run), TINY, 10, split="validation")
    assert found.policies["policy"].mean_gap == pytest.approx(min(gaps))


def test_a_recipe_may_keep_its_last_weights_though_earlier_ones_were_better(tmp_path, recipe, monkeypatch):
    fields = load_recipe(recipe).model_dump()
    fields["validation"]["keep"] = "last"
    gaps = iter(range(1, 100))

    def ever_worse(*arguments, **options):
        found = SimpleNamespace(mean_gap=next(gaps))
        return SimpleNamespace(policies={"policy": found}, scenario="tiny", measured_against="")

    monkeypatch.setattr("sdncc_agents.training.loop.evaluate", ever_worse)
    train(TINY, tmp_path / "last", recipe_from_dict(fields))
    description = read_description(tmp_path / "last")
    assert description.validation_gap == description.curve[-1].gap > description.curve[0].gap
    train(TINY, tmp_path / "best", recipe)
    last, first = (read_arrays(tmp_path / name / "weights.npz") for name in ("last", "best"))
    assert any((last[name] != first[name]).any() for name in last)


@pytest.mark.parametrize(
    ("env_id", "fields", "arguments"),
    [
        (TINY, {"learner": "placement", "network": {"layers": 1}, "ppo": {"steps": 256, "rollout": 256}}, {}),
        ("sdncc/Online-Tiny-v0", {"learner": "online", "steps": 400, "days": 2}, {"periods": 8}),
        ("sdncc/Online-Tiny-v0", {"learner": "planner", "steps": 6, "demands": 1}, {"periods": 8}),
    ],
)
def test_a_seed_fixes_the_weights(env_id, fields, arguments, tmp_path):
    validation = {"checks": 1, "episodes": 1, "keep": "last"}
    recipe = recipe_from_dict({"format": "sdncc-recipe/1", "validation": validation, **fields})
    for name in ("first", "second"):
        np.random.seed()  # noqa: NPY002 (as a new process has it)
        train(env_id, tmp_path / name, recipe, **arguments)
    assert_same_run(tmp_path / "first", tmp_path / "second")


def test_annealing_lowers_a_stock_learning_rate(tmp_path):
    settings = {"anneal": True, "steps": 4096, "environments": 8, "validation": {"checks": 1, "episodes": 1}}
    recipe = recipe_from_dict(load_recipe("maskable-ppo").model_dump() | settings)
    train(TINY, tmp_path, recipe)
    (rate,) = {
        group["lr"] for group in MaskablePPO.load(tmp_path / "model.zip").policy.optimizer.param_groups
    }
    assert rate == pytest.approx(recipe.options["learning_rate"] / 4)  # in the last of four rollouts


def test_a_run_records_how_it_was_made(run):
    description = read_description(run)
    assert {path.name for path in run.glob("[!.]*")} == {
        "agent.json",
        "model.zip",
        "tensorboard",
        "weights.npz",
    }
    assert (description.seed, description.env_id, description.finished) == (4, TINY, True)
    assert description.recipe["imitation"]["steps"] == 90
    assert {"sdncc", "torch", "stable-baselines3"} <= description.versions.keys()
    assert description.gap_measured_against == {"tiny": "the proven optimum"}


def test_tensorboard_reads_the_learning_curve(run):
    logged = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("validation/gap")
    curve = read_description(run).curve
    assert [event.step for event in logged] == [check.steps for check in curve] != []
    assert [event.value for event in logged] == pytest.approx([check.gap for check in curve])


def test_tensorboard_reads_the_losses_of_each_stage(run):
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    imitation = [event.value for event in events.Scalars("train/imitation_loss")]
    assert np.mean(imitation[-10:]) < np.mean(imitation[:10]) / 2
    assert all(event.step > 90 for event in events.Scalars("train/value_loss"))


def test_the_zip_acts_as_the_agent(run):
    np.testing.assert_allclose(costs(MaskablePPO.load(run / "model.zip")), costs(load_agent(run)))


def test_an_interrupted_run_resumes_to_the_same_result(run, recipe, tmp_path):
    reports = iter(range(70))

    def interrupt_later(activity, *_):
        if activity.startswith("imitation") and next(reports, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path, recipe, seed=4, progress=interrupt_later)
    assert [check.steps for check in read_description(tmp_path).curve] == [0, 45]
    train(TINY, tmp_path, resume=True)
    assert_same_run(tmp_path, run)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(run, recipe, tmp_path, sdncc):
    command = ["train", TINY, "-o", str(tmp_path), "--recipe", str(recipe), "--seed", "4"]
    with subprocess.Popen([sys.executable, "-m", "sdncc_cli", *command]) as process:
        while process.poll() is None and not (tmp_path / "checkpoint.npz").exists():
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert sdncc(*command, "--resume").code == 0
    assert_same_run(tmp_path, run)


def test_a_run_is_never_overwritten(run, recipe, tmp_path):
    before = (run / "agent.json").read_bytes()
    with pytest.raises(InputError, match="exists already"):
        train(TINY, run, recipe)
    with pytest.raises(InputError, match="another seed"):
        train(TINY, run, resume=True, seed=5)
    train(TINY, run, resume=True)
    assert (run / "agent.json").read_bytes() == before
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="not an empty folder"):
        train(TINY, tmp_path, recipe, resume=True)


def test_two_trainers_cannot_share_a_folder(recipe, tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another process"):
        train(TINY, tmp_path, recipe)


@pytest.mark.parametrize(
    ("name", "env_id", "algorithm", "changes"),
    [
        ("maskable-ppo", TINY, MaskablePPO, {"options": {"n_steps": 8, "batch_size": 32}}),
        ("ppo", "sdncc/Joint-Tiny-v0", PPO, {"options": {"n_steps": 8, "batch_size": 32}}),
        ("sac", "sdncc/Joint-Tiny-v0", SAC, {"options": {"buffer_size": 100, "learning_starts": 16}}),
        (
            "scratch",
            TINY,
            MaskablePPO,
            {"self_imitation": {"steps": 64, "cells": 200}, "ppo": {"steps": 256, "rollout": 256}},
        ),
    ],
)
def test_learners_without_a_teacher_train_and_reload(name, env_id, algorithm, changes, tmp_path):
    settings = load_recipe(name).model_dump() | changes | {"validation": {"checks": 1, "episodes": 2}}
    if "steps" in settings:
        settings |= {"steps": 64, "environments": 4}
    agent = train(env_id, tmp_path, recipe_from_dict(settings))
    assert len(read_description(tmp_path).curve) == (3 if name == "scratch" else 2)
    np.testing.assert_allclose(costs(algorithm.load(tmp_path / "model.zip"), env_id), costs(agent, env_id))
    if name != "scratch":
        with pytest.raises(InputError, match="size it was trained on"):
            agent.solve(get_scenario("small").instance(0))


def test_a_run_that_diverges_says_so_and_keeps_its_best(tmp_path):
    settings = {"options": {"n_steps": 8, "batch_size": 64, "learning_rate": 10}, "environments": 16}
    recipe = recipe_from_dict(load_recipe("ppo").model_dump() | settings | {"validation": {"episodes": 1}})
    with pytest.raises(InputError, match="diverged"):
        train("sdncc/Joint-Tiny-v0", tmp_path, recipe, effort=0.1)
    assert np.isfinite(costs(load_agent(tmp_path), "sdncc/Joint-Tiny-v0")).all()


@pytest.mark.parametrize("name", shipped_recipes())
def test_shipped_recipes_survive_being_recorded(name):
    recipe = load_recipe(name)
    assert recipe_from_dict(json.loads(recipe.model_dump_json())) == recipe


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("recipe/1", "recipe/2", "newer"),
        ('"placement"', '"os:system"', "learner"),
        ("steps = 90", "stpes = 90", "stpes"),
        ("steps = 90", "steps = -1", "imitation.steps"),
        ("learning_rate = 0.01", "learning_rate = nan", "learning_rate"),
        ('"own"', '"smal"', "smal"),
        ("episodes = 10", "also = { smal = 3 }", "smal"),
        ("network =", "network", "TOML"),
    ],
)
def test_a_bad_recipe_is_refused_before_anything_is_written(old, new, cause, tmp_path, sdncc):
    (tmp_path / "bad.toml").write_text(SHORT.replace(old, new))
    outcome = sdncc("train", TINY, "-o", tmp_path / "run", "--recipe", tmp_path / "bad.toml")
    assert outcome.code == 2 and cause in outcome.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sdncc/Placement-Smal-v0"], "Placement-Small-v0"),
        ([TINY, "--recipe", "sac"], "trains on Joint"),
        ([TINY, "--recipe", "quik"], "quick"),
        ([TINY, "--effort", "0"], "effort"),
        ([TINY, "--seed", "-1"], "seed"),
        (["sdncc/Placement-v0", "--scenario", "nowhere"], "nowhere"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, cause, tmp_path, sdncc):
    outcome = sdncc("train", *arguments, "-o", tmp_path / "run")
    assert outcome.code == 2 and cause in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_record_that_is_all_for_test_is_refused_before_a_folder_is_made(tmp_path):
    instances = [get_scenario("tiny").instance(seed) for seed in range(2)]
    with pytest.raises(InputError, match="the train split is empty"):
        train("sdncc/Placement-v0", tmp_path / "run", instance=instances)
    assert not (tmp_path / "run").exists()
