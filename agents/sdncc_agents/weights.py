"""Weights as plain arrays in an .npz file, and `load_agent`. Reading never unpickles, so it runs no code."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from sdncc_agents.agent import Agent, require_device
from sdncc_agents.catalogue import DESCRIPTION_FILE, WEIGHTS_FILE, agent_folder, read_description
from sdncc_agents.training.recipe import learner_type, recipe_from_dict
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.files import PathLike, as_input, blame, replacing


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    # np.savez takes `allow_pickle` only from numpy 2.2, and stores it as an array before that.
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    with blame(path), as_input(path).open("rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
        except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"not a file of plain arrays: {error}") from None
    arrays.pop("allow_pickle", None)  # which sdncc 0.1.0 stored under numpy 2.0 and 2.1
    return arrays


def weights_of(network: nn.Module) -> dict[str, Array]:
    return {name: value.detach().cpu().numpy().copy() for name, value in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Mapping[str, Array]) -> None:
    expected = network.state_dict()
    for name in sorted(expected.keys() | weights.keys()):
        if name not in expected or name not in weights or weights[name].shape != expected[name].shape:
            raise InputError(f"the weights do not fit the recipe's network, at {name!r}")
        if weights[name].dtype.kind not in "fiub" or not np.isfinite(weights[name]).all():
            raise InputError(f"the weights {name!r} are not all finite numbers")
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})


def load_agent(name_or_run: PathLike, device: str = "cpu") -> Agent:
    """Load a trained agent. Only JSON and plain arrays are read, so no code is run.

    Args:
        name_or_run: A shipped agent's name, such as `"placement"`, or a run's folder.
        device: Where torch runs its network.

    Returns:
        The agent, with the weights that had the best validation gap.
    """
    folder, description = agent_folder(name_or_run), read_description(name_or_run)
    with blame(folder / DESCRIPTION_FILE), torch.random.fork_rng(devices=[]):
        recipe = recipe_from_dict(description.recipe)
        learner = learner_type(recipe.learner)
        agent: Agent = learner.untrained(recipe, description.details)
    require_device(device, learner.any_device)
    weights = read_arrays(folder / WEIGHTS_FILE)
    with blame(folder / WEIGHTS_FILE):
        load_weights(agent.network, weights)
    agent.network.to(device)
    agent.name = str(name_or_run)
    return agent
