"""A run's folder. The checkpoint is one file, so a kill at any moment leaves a state to resume from."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import nn

from sdncc_agents.arrays_file import read_arrays, write_arrays
from sdncc_agents.catalogue import DESCRIPTION_FILE, WEIGHTS_FILE, Description, description_from_dict
from sdncc_agents.training.learner import Stage
from sdncc_agents.weights import load_weights, weights_of
from sdncc_env.arrays import Array
from sdncc_env.files import blame, require_format, write_json
from sdncc_env.inputs import own_files

CHECKPOINT_FORMAT = "sdncc-checkpoint/1"
CHECKPOINT_FILE = "checkpoint.npz"
SCRATCH_FOLDER = "scratch"


def _under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


def _trained(stages: Sequence[Stage]) -> list[tuple[torch.optim.Optimizer, torch.Tensor]]:
    return [
        (optimizer, parameter)
        for stage in stages
        for optimizer in stage.optimizers
        for group in optimizer.param_groups
        for parameter in group["params"]
    ]


@dataclass
class Run:
    folder: Path
    description: Description
    steps: list[int] = field(default_factory=list)
    """Taken in each stage that has begun."""
    best: dict[str, Array] = field(default_factory=dict)

    @own_files()
    def publish(self) -> None:
        """Write what `load_agent` reads."""
        if self.best:
            write_arrays(self.folder / WEIGHTS_FILE, self.best)
        write_json(self.folder / DESCRIPTION_FILE, self.description.model_dump())

    @own_files()
    def save_checkpoint(self, network: nn.Module, stages: Sequence[Stage]) -> None:
        state = {"format": CHECKPOINT_FORMAT, "steps": self.steps, "agent": self.description.model_dump()}
        arrays = {"state": np.frombuffer(json.dumps(state).encode(), np.uint8)}
        arrays |= {f"best/{name}": value for name, value in self.best.items()}
        arrays |= {f"now/{name}": value for name, value in weights_of(network).items()}
        for index, (optimizer, parameter) in enumerate(_trained(stages)):
            for name, value in {"value": parameter, **optimizer.state.get(parameter, {})}.items():
                arrays[f"optimizer/{index}/{name}"] = value.detach().cpu().numpy()
        write_arrays(self.folder / CHECKPOINT_FILE, arrays)
        self.publish()

    def restore_checkpoint(self, network: nn.Module, stages: Sequence[Stage]) -> None:
        """Does nothing if the run stopped before its first checkpoint."""
        if not (path := self.folder / CHECKPOINT_FILE).exists():
            return
        arrays = read_arrays(path)
        with blame(path):
            state = json.loads(arrays["state"].tobytes()) if "state" in arrays else {}
            require_format(state, CHECKPOINT_FORMAT)
            self.description, self.steps = description_from_dict(state["agent"]), state["steps"]
            load_weights(network, _under("now/", arrays))
        self.best = _under("best/", arrays)
        for index, (optimizer, parameter) in enumerate(_trained(stages)):
            saved = {
                name: torch.tensor(value, device=parameter.device)
                for name, value in _under(f"optimizer/{index}/", arrays).items()
            }
            parameter.data.copy_(saved.pop("value"))
            optimizer.state[parameter] = saved

    def finish(self) -> None:
        self.description.finished = True
        self.publish()
        (self.folder / CHECKPOINT_FILE).unlink(missing_ok=True)
        shutil.rmtree(self.folder / SCRATCH_FOLDER, ignore_errors=True)
