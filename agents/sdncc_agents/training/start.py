"""`train`: starts or resumes a run."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from sdncc_agents.agent import Agent, one_thread, require_device
from sdncc_agents.catalogue import DESCRIPTION_FILE, Description, read_description
from sdncc_agents.training.learner import Plan
from sdncc_agents.training.loop import Loop
from sdncc_agents.training.recipe import Recipe, learner_type, load_recipe, recipe_from_dict
from sdncc_agents.weights import load_agent
from sdncc_baselines.evaluation.results import recorded
from sdncc_env import InputError, get_scenario
from sdncc_env.errors import require_integer
from sdncc_env.files import PathLike, blame
from sdncc_env.progress import Progress, silent
from sdncc_env.registration import task_of

_LIBRARIES = ("sdncc", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")
_LOCK_FILE = ".lock"


def _names_an_object(value: Any) -> bool:
    """Whether `recorded` wrote `<what it is>` in place of the value, or of a part of it."""
    if isinstance(value, list | dict):
        return any(map(_names_an_object, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and value.startswith("<") and value.endswith(">")


def _stored_arguments(description: Description, folder: Path) -> dict[str, Any]:
    for name, value in description.env_arguments.items():
        if _names_an_object(value):
            raise InputError(f"{folder}: its {name} was an object, so pass the same arguments to resume")
    return description.env_arguments


@contextmanager
def _sole_trainer(folder: Path) -> Iterator[None]:
    """Holds the folder, and sets torch up for training."""
    lock = FileLock(folder / _LOCK_FILE, timeout=0)
    with blame(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError("another process is training this run") from None
    torch.set_flush_denormal(True)  # masked logits breed denormal numbers, which are slow on a CPU
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        lock.release()


def _resumed(folder: Path, asked: dict[str, Any]) -> Description:
    description = read_description(folder)
    # An earlier version's recipe lacks the fields added since.
    description.recipe = recipe_from_dict(description.recipe).model_dump(mode="json")
    for name, value in asked.items():
        if value not in (None, {}) and value != getattr(description, name):
            raise InputError(
                f"{folder}: cannot resume with another {name}; it has {getattr(description, name)!r}"
            )
    return description


def _require_unused(folder: Path) -> None:
    if (folder / DESCRIPTION_FILE).exists():
        raise InputError(f"{folder}: this run exists already; resume it (--resume), or choose another folder")
    if folder.exists() and (not folder.is_dir() or any(path.name != _LOCK_FILE for path in folder.iterdir())):
        raise InputError(f"{folder}: this exists, and is not an empty folder")


def train(
    env_id: str,
    output: PathLike,
    recipe: PathLike | Recipe | None = None,
    *,
    seed: int | None = None,
    effort: float | None = None,
    resume: bool = False,
    device: str = "cpu",
    progress: Progress = silent,
    **env_arguments: Any,
) -> Agent:
    """Train an agent, validating it as it goes.

    Args:
        env_id: The environment to train on.
        output: The run's folder: a new or empty one, unless `resume` is set.
        recipe: A shipped recipe's name or a TOML file. The default depends on the task.
        seed: Fixes the first weights and every draw. The default is 0.
        effort: A factor on the recipe's steps.
        resume: Continue the run in `output`. Other settings may be left out, but not changed.
        device: Where torch runs the network.
        progress: Called with the activity, the stages done and their number.
        **env_arguments: Passed to the environment, such as `scenario=` or `instance=`.

    Returns:
        The checkpoint with the best validation gap.
    """
    folder = Path(output)
    task = task_of(env_id)
    for name in ("split", "reward"):
        if name in env_arguments:
            raise InputError(f"{name} cannot be chosen: training sets it")
    if effort is not None and not 0 < effort < 1e6:
        raise InputError(f"effort must be a factor above 0, not {effort!r}")
    chosen = recipe if isinstance(recipe, Recipe) else load_recipe(recipe or task.default_recipe or "ppo")
    asked = {
        "env_id": env_id,
        "env_arguments": recorded(env_arguments),
        "seed": None if seed is None else require_integer("seed", seed, 0),
        "effort": effort,
        "recipe": chosen.model_dump(mode="json"),
    }
    if resume and (folder / DESCRIPTION_FILE).exists():
        description = _resumed(folder, asked if recipe else asked | {"recipe": None})
    else:
        _require_unused(folder)
        versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        description = Description.model_validate(
            asked | {"seed": seed or 0, "effort": effort or 1.0, "versions": versions}
        )
    if not description.finished:
        arguments = env_arguments or _stored_arguments(description, folder)
        _run(folder, description, arguments, device, progress)
    return load_agent(folder, device)


def _run(
    folder: Path, description: Description, arguments: dict[str, Any], device: str, progress: Progress
) -> None:
    recipe = recipe_from_dict(description.recipe)
    learner_class = learner_type(recipe.learner)
    plan = Plan(description.env_id, arguments, description.seed, folder / "scratch", device)
    # Bad arguments and scenarios are refused before a folder is made.
    require_device(device, learner_class.any_device)
    if need := learner_class.unmet_need(recipe, plan.env):
        raise InputError(f"this recipe trains on {need}, not on {description.env_id}")
    plan.env.reset(seed=0)  # a short record has no training split
    for name in recipe.validation.also:
        get_scenario(name)
    torch.manual_seed(description.seed % 2**63)
    learner = learner_class(recipe, plan)
    description.details = learner.details()
    with _sole_trainer(folder), one_thread():
        Loop(learner, folder, description, progress).train()
