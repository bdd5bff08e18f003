"""Loading a Stable-Baselines3 zip, with what was saved beside it."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import sb3_contrib
import stable_baselines3
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from sdncc_baselines.evaluation.adapter import Wrapped
from sdncc_baselines.evaluation.sb3 import saw_normalised
from sdncc_cli.console import note
from sdncc_env import InputError
from sdncc_env.files import as_input, blame

# A zip does not name its algorithm. Those that share a policy class predict alike, so one stands for all.
_ALGORITHMS = (
    *(
        getattr(sb3_contrib, name)
        for name in ("MaskablePPO", "RecurrentPPO", "TQC", "QRDQN", "CrossQ", "ARS")
    ),
    *(getattr(stable_baselines3, name) for name in ("PPO", "SAC", "TD3", "DQN")),
)


def _load(path: Path) -> Any:
    with blame(path):
        content = io.BytesIO(as_input(path).read_bytes())
        if not zipfile.is_zipfile(content) or "data" not in zipfile.ZipFile(content).namelist():
            raise InputError("not a model that Stable-Baselines3 saved")
        policy = (load_from_zip_file(content, device="cpu")[0] or {}).get("policy_class")
        for algorithm in _ALGORITHMS:
            if isinstance(policy, type) and issubclass(policy, tuple(algorithm.policy_aliases.values())):
                return algorithm.load(content, device="cpu", custom_objects={"buffer_size": 1})
        raise InputError("cannot tell its algorithm; load it in a module, and give module:variable")


def _statistics_beside(path: Path) -> Path | None:
    """Under the names that SB3's checkpoints and its manual give them."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    files = (path.with_name(f"{stem}.pkl") for stem in (checkpoint, "vecnormalize", "vec_normalize"))
    return next((file for file in files if file.is_file()), None)


def _as_in_the_zoo(model: Any, folder: Path) -> Wrapped:
    from rl_zoo3.utils import get_saved_hyperparams, get_wrapper_class

    as_input(folder / "config.yml")
    settings, _ = get_saved_hyperparams(str(folder))
    statistics = folder / "vecnormalize.pkl" if settings["normalize"] else None
    single, vector = (get_wrapper_class(settings, key) for key in ("env_wrapper", "vec_env_wrapper"))
    if statistics is not None and not statistics.is_file():
        raise InputError(f"{statistics}: this run was normalised, but its statistics are missing")
    note(f"Using the wrappers and normalisation of {folder}.")
    if not (single or vector or settings.get("frame_stack")):
        return Wrapped(model, None, statistics)

    def wrap(env: Any) -> Any:
        stack: Any = DummyVecEnv([lambda: single(env) if single else env])
        stack = vector(stack) if vector else stack
        stack = VecNormalize.load(str(as_input(statistics)), stack) if statistics else stack
        return VecFrameStack(stack, settings["frame_stack"]) if settings.get("frame_stack") else stack

    return Wrapped(model, wrap)


def load_model(path: Path) -> Wrapped:
    """A zip, or the folder of an RL Zoo run, which stands for its final model."""
    configurations = sorted((path if path.is_dir() else path.parent).glob("*/config.yml"))
    zoo = next((file.parent for file in configurations if file.with_name("args.yml").is_file()), None)
    if path.is_dir():
        if zoo is None:
            raise InputError(f"{path}: not the folder of an RL Zoo run")
        path = zoo.with_name(f"{zoo.name}.zip")
    model = _load(path)
    if zoo is not None:
        return _as_in_the_zoo(model, zoo)
    if saw_normalised(model) and (statistics := _statistics_beside(path)):
        note(f"Using the normalisation in {statistics}.")
        return Wrapped(model, None, statistics)
    return Wrapped(model)
